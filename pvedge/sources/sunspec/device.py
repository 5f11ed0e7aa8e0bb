"""Turns a SunSpec device's models into the values of its strings."""

import contextlib
import math
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from pvedge.errors import UserError
from pvedge.monitor.quantities import watts
from pvedge.readings import BadValue, Reading, parse_value
from pvedge.settings.devices import DeviceSettings
from pvedge.sources.devices.clock import Arrival
from pvedge.sources.devices.device import DeviceReading
from pvedge.sources.devices.limits import TYPICAL_EFFICIENCY, InverterLimit
from pvedge.sources.payloads import Refusal
from pvedge.sources.sunspec import solaredge
from pvedge.sources.sunspec.link import Link, NoAnswer, Refused
from pvedge.sources.sunspec.models import Model, Points
from pvedge.sources.sunspec.register_map import Place, Read, read_model, scan
from pvedge.times import local_offset

COMMON, NAMEPLATE, BASIC_SETTINGS, CONTROLS, STORAGE, MPPT, BATTERY = 1, 120, 121, 123, 124, 160, 802
DER_AC, DER_CAPACITY, DER_CONTROLS, DER_STORAGE, DER_DC = 701, 702, 704, 713, 714
INVERTERS = (101, 102, 103, 111, 112, 113, DER_AC)
COMBINERS = (401, 402, 403, 404)
WEATHER = (302, 303, 307, 308)
INPUTS = (MPPT, DER_DC, *COMBINERS)
READ_ONCE = (COMMON, NAMEPLATE, BASIC_SETTINGS, DER_CAPACITY)
POLLED = (*INVERTERS, *INPUTS, *WEATHER, CONTROLS, DER_CONTROLS, STORAGE, DER_STORAGE, BATTERY)

# From a point's name to its field.
DC_POINTS = {"DCV": "v_dc", "DCA": "i_dc", "DCW": "p_dc"}
COMBINER_POINTS = {"InDCV": "v_dc", "InDCA": "i_dc"}  # model 402 publishes the wrong factor for its power
WEATHER_POINTS = {
    "POAI": "poa_global",
    "GHI": "ghi",
    "TmpBOM": "temp_module",
    "TmpAmb": "temp_air",
    "WndSpd": "wind_speed",
    "RH": "relative_humidity",
}
THROTTLED, DER_THROTTLED = 5, 4  # operating states
PV_PORT, BATTERY_PORT = 0, 1
RESCAN_S = 60.0  # after a scan that did not reach the end; it doubles each time
PRODUCING_W = 100.0  # above this AC power, a DC value of zero means that it is not measured
_BATTERY_LABEL = re.compile(r"(?i)st(dis)?cha|charg|\bbat|stor|akku")  # Fronius: StCha 3, StDisCha 4

Values = dict[str, float]


@dataclass(slots=True)
class Poll:
    """What a device measured at one moment."""

    product: str  # its maker and model, as it gives them
    strings: dict[str, Values]  # by the string's name
    weather: Values  # of the site
    p_ac: float | None  # of the whole inverter
    problems: list[str] = field(default_factory=list)  # models and values that were left out

    def readings(self, settings: DeviceSettings, now: Arrival) -> Iterator[DeviceReading]:
        """The weather comes first, so that the monitor has it when it judges the strings."""
        moment, offset = round(now.time, 3), local_offset(now.time, 0, settings.timezone)
        for string, values in {"": self.weather, **self.strings}.items():
            if values:
                reading = Reading(settings.site, string, moment, values, (), offset)
                yield DeviceReading(reading, now.received, Refusal("missing", "there is no time"))


def poll_once(name: str, settings: DeviceSettings) -> Poll:
    """Connect, read the device of a `[devices.NAME]` table, and hang up. Raises UserError."""
    with contextlib.closing(Link(*settings.modbus_address)) as link:
        device = SunSpecDevice(name, settings, link)
        try:
            return device.poll()
        except NoAnswer as error:
            raise UserError(f"cannot read {device}: {error}") from None


class SunSpecDevice:
    def __init__(self, name: str, settings: DeviceSettings, link: Link) -> None:
        self.name = name
        self.settings = settings
        self._read = partial(link.read, settings.unit)
        self._inverter = settings.string or name
        self._places: list[Place] = []
        self._constants: Points = {}
        self._problems: list[str] = []
        self._inverter_limit = InverterLimit()
        # What was once seen is kept, so that a failed read or the night does not change the strings.
        self._inputs: set[str] = set()
        self._has_battery = False
        self._unmeasured: set[str] = set()  # DC fields that stay zero while the inverter produces
        self._is_one_string = False
        self._rescan_at, self._rescan_s = math.inf, RESCAN_S
        self._battery_addresses: list[int] = []  # of a SolarEdge's readable batteries
        self._has_bus_battery = False  # a battery shares the DC bus with the modules

    def __str__(self) -> str:
        return "unit {} at {}:{}".format(self.settings.unit, *self.settings.modbus_address)

    def poll(self) -> Poll:
        """Blocks while the device answers. Raises NoAnswer, and the next poll then scans it again."""
        self._problems = []
        if time.monotonic() >= self._rescan_at:
            self._places = []
        try:
            models = self._read_models(POLLED, self._read if self._places else self._scan())
            if not models:
                raise NoAnswer(self._problems[-1])
            batteries = [solaredge.read_battery(self._read, at) for at in self._battery_addresses]
        except NoAnswer:
            self._places = []
            raise
        return self._interpret(models, list(filter(None, batteries)))

    def _scan(self) -> Read:
        self._places, read, is_complete = scan(self._read)
        self._rescan_at = math.inf if is_complete else time.monotonic() + self._rescan_s
        self._rescan_s = RESCAN_S if is_complete else 2 * self._rescan_s
        if any(place.model_id == MPPT for place in self._places):  # 714 would give the same inputs again
            self._places = [place for place in self._places if place.model_id != DER_DC]
        inverters = [index for index, place in enumerate(self._places) if place.model_id in INVERTERS]
        if not any(place.model_id in POLLED for place in self._places):
            found = ", ".join(str(place.model_id) for place in self._places) or "none"
            raise NoAnswer(f"it has no model of an inverter, a combiner or the weather (it has {found})")
        for index in reversed(inverters[1:]):  # some list both an integer and a float model
            del self._places[index]
        self._constants = {}
        for _, model in self._read_models(READ_ONCE, read):
            self._constants = model.points | self._constants
        is_solaredge = self._constants.get("Mn", "").lower().startswith("solaredge")
        addresses = solaredge.BATTERIES if is_solaredge else ()
        self._battery_addresses = [at for at in addresses if solaredge.is_readable(read, at)]
        return read

    def _read_models(self, wanted: tuple[int, ...], read: Read) -> list[tuple[Place, Model]]:
        models = []
        for place in self._places:
            if place.model_id in wanted:
                try:
                    models.append((place, read_model(read, place)))
                except Refused as refusal:
                    self._problems.append(f"model {place.model_id} was left out: {refusal}")
        return models

    def _values(self, points: Points, fields: dict[str, str]) -> Values:
        values = {}
        for point in fields.keys() & points.keys():
            try:
                values[fields[point]] = round(parse_value(fields[point], points[point]), 4) + 0.0
            except BadValue as bad:
                self._problems.append(str(bad))
        return values

    def _interpret(self, models: list[tuple[Place, Model]], bus_batteries: list[tuple[float, float]]) -> Poll:
        def points_of(*model_ids: int) -> Points:
            return next((model.points for place, model in models if place.model_id in model_ids), {})

        inverter = points_of(*INVERTERS)
        battery = self._battery(points_of(STORAGE), points_of(BATTERY, DER_STORAGE))
        parts, throttled = self._input_values(models)
        whole = self._values(inverter, DC_POINTS | {"W": "p_ac"})
        p_ac = whole.get("p_ac")
        self._has_bus_battery |= bool(bus_batteries)
        if self._has_bus_battery:
            parts = {}
            if bus_batteries and "p_dc" in whole:
                powers, charges = zip(*bus_batteries, strict=True)
                # The modules' power goes to the inverter and to the batteries.
                parts = {"": {"p_dc": round(max(whole["p_dc"] + sum(powers), 0.0), 1)}}
                battery = {"battery_soc": round(min(charges), 1)}
        elif self._inputs:
            if len(self._inputs) == 1 and p_ac is not None and not self._has_battery:
                parts = {name: values | {"p_ac": p_ac} for name, values in parts.items()}
        elif self._inverter_is_the_string(p_ac):
            parts = {"": self._measured_outputs(whole)}
        parts = {name: values for name, values in parts.items() if values.keys() - {"v_dc"}}
        if (inverter.get("St") == THROTTLED or inverter.get("InvSt") == DER_THROTTLED) and not throttled:
            throttled = set(parts)
        self._add_limits(parts, throttled, self._limit(points_of(CONTROLS, DER_CONTROLS)), p_ac)

        strings = {}
        for input_name, values in parts.items():
            try:
                if string := self.settings.string_name(self._inverter, input_name):
                    strings[string] = values | battery
            except ValueError as error:
                self._problems.append(f"the name of input {input_name}: {error}")
        weather = {} if strings or self._inputs else dict(battery)
        for place, model in models:
            for points in (model.points, *model.groups) if place.model_id in WEATHER else ():
                weather = self._values(points, WEATHER_POINTS) | weather  # the first sensor counts
        product = " ".join(filter(None, map(self._constants.get, ("Mn", "Md"))))
        return Poll(product, strings, weather, p_ac, self._problems)

    def _battery(self, storage: Points, battery: Points) -> Values:
        # A hybrid with no battery fitted gives a charge of 0, and 0 W as the most that it can take.
        values = self._values(storage, {"ChaState": "battery_soc"}) if storage.get("WChaMax") != 0 else {}
        if battery.get("WHRtg") != 0 or battery.get("SoC"):
            values |= self._values(battery, {"SoC": "battery_soc"})
        self._has_battery |= bool(values)
        return values

    def _input_places(self) -> list[Place]:
        return [place for place in self._places if place.model_id in INPUTS]

    def _input_values(self, models: list[tuple[Place, Model]]) -> tuple[dict[str, Values], set[str]]:
        """The values of each input that has a current or a power, and the inputs that are throttled."""
        parts, throttled, places = {}, set(), self._input_places()
        for place, model in models:
            if place not in places:
                continue
            prefix = f"{places.index(place) + 1}." if place != places[0] else ""
            for number, points in enumerate(model.groups, 1):
                name = f"{prefix}{number}"
                port = points.get("PrtTyp", PV_PORT)
                if port == BATTERY_PORT or _BATTERY_LABEL.search(points.get("IDStr", "")):
                    self._has_battery = True
                    continue
                if port != PV_PORT:
                    continue
                if place.model_id in (MPPT, DER_DC):
                    values = self._values(points, DC_POINTS)
                else:
                    values = self._values(model.points, {"DCV": "v_dc"})
                    values |= self._values(points, COMBINER_POINTS)
                if values.keys() - {"v_dc"}:
                    parts[name] = values
                if points.get("DCSt") == THROTTLED:
                    throttled.add(name)
        self._inputs.update(parts)
        return parts, throttled

    def _inverter_is_the_string(self, p_ac: float | None) -> bool:
        """True with no inputs, or once they give no values while it produces. At night that is normal."""
        self._is_one_string |= not self._input_places() or (p_ac or 0) > 0
        return self._is_one_string

    def _measured_outputs(self, values: Values) -> Values:
        if self._has_battery:  # AC power includes the battery's
            dc = {name: value for name, value in values.items() if name != "p_ac"}
            return values if watts(dc) is None else dc
        for name in values.keys() & DC_POINTS.values():
            if values[name]:
                self._unmeasured.discard(name)
            elif values.get("p_ac", 0) > PRODUCING_W:
                self._unmeasured.add(name)
        return {name: value for name, value in values.items() if name not in self._unmeasured}

    def _limit(self, controls: Points) -> float | None:
        """In AC watts."""
        given = self.settings.rated_power
        reported = map(self._constants.get, ("WMax", "WRtg", "WMaxRtg"))
        rating = given.get(self._inverter, given.get("")) or next(filter(None, reported), None)
        is_enabled = controls.get("WMaxLim_Ena", controls.get("WMaxLimPctEna")) == 1
        percent = controls.get("WMaxLimPct", math.inf)
        return percent / 100 * rating if is_enabled and rating and percent <= 100 else None

    def _add_limits(
        self, parts: dict[str, Values], throttled: set[str], limit: float | None, p_ac: float | None
    ) -> None:
        made = {name: power for name, values in parts.items() if (power := watts(values)) is not None}
        limits: Values = {}
        if limit is not None and made and not any("p_ac" in values for values in parts.values()):
            limits = self._inverter_limit.share(limit, p_ac, made, time.monotonic())
        elif limit is not None:
            limits = dict.fromkeys(parts, limit)
        outputs = {name: max(parts[name].get("p_ac", made[name]), 0.0) for name in throttled & made.keys()}
        if outputs:
            # The state gives no limit, so the output stands in. Sharing it out keeps a dead input a fault.
            limits |= InverterLimit().share(TYPICAL_EFFICIENCY * sum(outputs.values()), None, outputs, 0.0)
        for name, its_limit in limits.items():
            parts[name] |= self._values({"limit": its_limit}, {"limit": "p_limit"})
