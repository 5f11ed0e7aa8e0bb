"""What every source of expectation gives the detector."""

import math
from dataclasses import dataclass

from pvedge.monitor import thresholds


@dataclass(slots=True)
class Band:
    expected: float
    least: float  # the lowest value of a healthy string in like conditions
    spread: float = 0.0  # the share by which it has fallen short in them: the band without its margins
    nearby_spread: float = 0.0  # the most that this has been in the sun within some hours of this time

    @property
    def width(self) -> float:
        return 1.0 - self.least / self.expected


@dataclass(slots=True)
class Expectation:
    """*Amounts* are in amperes where the current is known, and else in watts."""

    source: str  # `irradiance`, `siblings` or `clear_days`
    amount: Band
    voltage: Band | None
    peak: float  # the amount in full sun
    likely: float  # the expected amount; by clear days, that of a usual day
    darkest: float  # the least amount; by clear days, that under thick cloud
    weight: float = 1.0  # from 0 to 1: how much a shortfall from `amount` proves
    most: float = math.inf  # the most that the string can make, whatever its source says
    highest: float | None = None  # a greater amount shows that the sensor reads low
    knows_heat: bool = True  # False where the modules' temperature is worked out from the light
    is_provisional: bool = False  # its model has learned only an hour or two
    is_young: bool = False  # its model has learned only a day or so

    @property
    def knows_sky(self) -> bool:
        """Whether it rests on a measurement of this moment's light."""
        return self.source != "clear_days"


def allow_for_heat(voltage: Band, has_air: bool = False) -> None:
    """Widen it, where the modules' temperature is not measured."""
    voltage.least *= 1 - thresholds.UNKNOWN_HEAT[has_air]
