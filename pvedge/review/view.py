"""A string and its references on one grid of solar days. Tables are indexed by [..., hour, day]."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvedge.models.inputs import Array
from pvedge.review.hours import Hours, during
from pvedge.review.sky import HALF_DAY, Sky

HEAT_COEFFICIENT = -0.0038  # of a silicon module's power and voltage, for each K
TWILIGHT = 0.04  # kW/m²
NO_DAY = 0  # the first column is blank, and stands for a day that a short record lacks


@dataclass(frozen=True)
class View:
    sky: Sky
    until: int  # the hour before which all is known
    days: Array  # since 1970
    power: Array
    crest: Array
    voltage: Array  # at 25 °C, where the heat is known
    in_fault: Array  # the string's own hours under an alarm
    siblings: Array  # their power, but for hours under their own alarms
    sibling_voltages: Array
    outside: Array  # references that a loss of the whole site spares: a sensor, then neighbours
    has_sensor: bool

    @classmethod
    def of(
        cls, own: Hours, siblings: Sequence[Hours], neighbours: Sequence[Hours], sky: Sky, until: int
    ) -> "View":
        days = np.arange(sky.day_of(own.first) - 1, sky.day_of(until - 1) + 1)
        first = sky.noon_of(days[0]) - HALF_DAY

        def table(hourly: Array) -> Array:
            whole = np.full(24 * len(days), np.nan, "f4")
            whole[24 : len(hourly)] = hourly[24 : len(whole)]
            return whole.reshape(-1, 24)[:, : 2 * HALF_DAY].T

        def healthy(others: Sequence[Hours], channel: str) -> list[Array]:
            return [
                table(np.where(during(it.faults.values(), first, until), np.nan, values(it, channel)))
                for it in others
                if channel in it.channels
            ]

        def values(hours: Hours, channel: str) -> Array:
            return hours.between(channel, first, until)

        def stacked(tables: list[Array]) -> Array:
            return np.array(tables, "f4").reshape(-1, 2 * HALF_DAY, len(days))

        heat = 1 + HEAT_COEFFICIENT * (table(values(own, "heat")) - 25) if "heat" in own.channels else 1.0
        voltage, has_sensor = table(values(own, "voltage")), "light" in own.channels
        sensor = [table(values(own, "light")) * heat] if has_sensor else []
        return cls(
            sky,
            until,
            days,
            table(values(own, "power")),
            table(values(own, "crest")),
            voltage / heat,
            table(during(own.faults.values(), first, until)) > 0,
            stacked(healthy(siblings, "power")),
            stacked([it / heat for it in healthy(siblings, "voltage")] * ("voltage" in own.channels)),
            stacked(sensor + healthy(neighbours, "power")),
            has_sensor,
        )

    def hours(self, days: Array) -> Array:
        return self.sky.noon_of(0) + 24 * self.days[days] + np.arange(-HALF_DAY, HALF_DAY)[:, None]

    @cached_property
    def clear(self) -> Array:
        return self.sky.clear(self.days)

    @cached_property
    def clearness(self) -> Array:
        """Power over a clear sky's light. NaN in twilight, where that ratio is mostly noise."""
        return np.where(self.clear > TWILIGHT, self.power / self.clear, np.nan)

    @cached_property
    def healthy_days(self) -> Array:
        """By day: whether it had output and no alarm, so that it may enter a baseline."""
        return np.logical_and((self.power > 0).any(axis=0), ~self.in_fault.any(axis=0))
