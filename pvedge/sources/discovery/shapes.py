"""Recognises PV sensors by the daily shape of their values, where their names are not enough."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pvedge.models.inputs import Array
from pvedge.monitor.expect.sky import clear_sky
from pvedge.readings import PRODUCTION_FIELDS
from pvedge.sources.discovery.roles import DC_FIELDS, is_something_else, own_words, role_of
from pvedge.sources.discovery.sensors import Role, Sensor
from pvedge.units import find_unit

LEAST_HOURS = 12  # of daylight
DAYLIGHT = 100.0  # W/m² under a clear sky
MAX_NIGHT_SHARE = 0.03  # the mean at night, as a share of the mean by day
MIN_ACTIVE_SHARE = 0.9  # of the daylight hours, in which it must be above zero
MIN_CORRELATION = 0.75  # with the whole plant; an east and a west roof reach about this
MAINS_V, MAINS_SPREAD = (120, 230), 0.09
FALLING_CORRELATION = -0.3  # of voltage with output; below this it is a string's voltage
POWER_TOLERANCE = 0.1  # between a power and voltage × current


def _correlation(one: Array, other: Array) -> float:
    """Zero if either is constant."""
    return np.corrcoef(one, other)[0, 1] if one.std() * other.std() > 0 else 0.0


class Shapes:
    def __init__(self, times: Array, means: dict[str, Array], location: tuple[float, float]) -> None:
        """`means` are hourly, by the sensor's topic. NaN is missing."""
        self._means = means
        self._hours = (times // 3600 % 24).astype(int)
        before, light, after = (
            np.array([clear_sky(it, *location) for it in times + shift]) for shift in (-3600, 0, 3600)
        )
        self._is_day, self._is_night = light > min(DAYLIGHT, light.max() / 2), before + light + after <= 0

    def of(self, name: str) -> Array:
        """A sensor's hourly means, negated if its name has a leading minus."""
        means = self._means.get(name.removeprefix("-"), np.full(len(self._is_day), np.nan))
        return -means if name.startswith("-") else means

    def mean(self, name: str) -> float:
        """The mean over the daylight hours; NaN if too few are known."""
        means = self.of(name)
        known = means[self._is_day & np.isfinite(means)]
        return float(known.mean()) if len(known) >= LEAST_HOURS else np.nan

    def signed(self, name: str) -> str:
        """The name, with a minus if the sensor reports production as negative, as a plug does."""
        return f"-{name}" if self.mean(name) < 0 and self.follows_the_sun(name) else name

    def total(self, names: Iterable[str]) -> Array | None:
        known = [self.of(name) for name in names if self.mean(name) > 0]
        return np.sum(known, axis=0) if known else None

    def follows_the_sun(self, name: str, made: Array | None = None) -> bool:
        """Whether it is zero at night and active all day. Export and charging are active for less of it."""
        if not abs(mean := self.mean(name)) > 0:
            return False
        means = self.of(name) / mean
        is_day = self._is_day if made is None else made > np.nanmax(made) / 20
        is_night = self._is_night if made is None else made <= 0
        by_day = is_day & np.isfinite(means)
        if by_day.sum() < LEAST_HOURS or np.nansum(abs(means[is_night])) > MAX_NIGHT_SHARE * is_night.sum():
            return False
        is_alike = made is None or _correlation(made[by_day], means[by_day]) > MIN_CORRELATION
        return bool((means[by_day] > 0.01).mean() > MIN_ACTIVE_SHARE and is_alike)

    def _is_mains(self, voltage: str, output: str) -> bool:
        """A string may have 230 V too. But its voltage falls as the sun heats it, and the grid's rises."""
        volts, amount = self.of(voltage), abs(self.of(output))
        bright = (volts > 0) & (amount > np.nanmax(amount) / 3)
        if not bright.any():
            return False
        extremes = np.quantile(volts[bright], [0.02, 0.98])
        is_near = any((abs(extremes / mains - 1) < MAINS_SPREAD).all() for mains in MAINS_V)
        return is_near and not _correlation(volts[bright], amount[bright]) < FALLING_CORRELATION

    def with_roles(self, sensors: list[Sensor], made: Array | None) -> list[Sensor]:
        """Sets the roles that values show, and drops outputs that run at night.

        `made` is the whole plant's power, if that is known.
        """
        devices: defaultdict[str, list[Sensor]] = defaultdict(list)
        for sensor in sensors:
            if not self._is_on_at_night(sensor):
                devices[sensor.device_id].append(sensor)
        result = []
        for own in devices.values():
            named = [role for sensor in own if (role := role_of(sensor))]
            is_settled = any(role.input and role.field != "v_dc" for role in named)
            roles = {} if is_settled else self._roles(own, made)
            if any(role.field in ("p_dc", "p_ac") for role in named):
                roles = {name: role for name, role in roles.items() if role.input}
            is_solar = bool(roles) or any(self.follows_the_sun(it.topic, made) for it in own if role_of(it))
            result += [replace(it, role=roles.get(it.topic), is_solar=is_solar) for it in own]
        return result

    def _is_on_at_night(self, sensor: Sensor) -> bool:
        """Night is taken to be the sensor's lowest hour of the day, since the location may be wrong."""
        role, means = role_of(sensor), abs(self.of(sensor.topic))
        if role is None or role.field not in PRODUCTION_FIELDS or np.isfinite(means).sum() < 3 * 24:
            return False
        by_hour = np.bincount(self._hours, np.nan_to_num(means))
        return bool(by_hour.min() > by_hour.max() / 4 and np.nanmean(means) > 1)

    def _roles(self, own: list[Sensor], made: Array | None) -> dict[str, Role]:
        """Roles by topic. The last number in a sensor's name is taken as its input, in any language."""
        inputs: defaultdict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for sensor in own:
            field = DC_FIELDS.get(unit.quantity) if (unit := find_unit(sensor.unit)) else None
            if not field or is_something_else(sensor):
                continue
            if self.mean(sensor.topic) > 0 if field == "v_dc" else self.follows_the_sun(sensor.topic, made):
                numbers = [word for word in own_words(sensor).split() if word.isdecimal() and len(word) < 3]
                inputs[numbers[-1].lstrip("0") if numbers else ""][field].append(sensor.topic)
        whole, roles = inputs.pop("", {}), dict[str, Role]()
        for number, fields in inputs.items():
            roles |= {name: Role(field, number) for field, name in self._of_input(fields).items()}
        if not roles and (powers := whole.get("p_dc")):
            roles[max(powers, key=lambda name: abs(self.mean(name)))] = Role("p_ac", is_production=True)
        return roles

    def _of_input(self, fields: dict[str, list[str]]) -> dict[str, str]:
        """One sensor for each field of an input. Empty for an AC phase, which is numbered too."""
        if not (outputs := fields["p_dc"] + fields["i_dc"]):
            return {}
        volts = [name for name in fields["v_dc"] if not self._is_mains(name, outputs[0])]
        for voltage in volts:
            for current in fields["i_dc"]:
                product = self.of(voltage) * self.of(current)
                for power in fields["p_dc"]:
                    if np.nansum(abs(product - self.of(power))) < POWER_TOLERANCE * np.nansum(product):
                        return {"v_dc": voltage, "i_dc": current, "p_dc": power}
        if fields["v_dc"] and not volts:
            return {}
        found = {field: names[0] for field, names in (fields | {"v_dc": volts}).items() if len(names) == 1}
        return found if found.keys() - {"v_dc"} else {}
