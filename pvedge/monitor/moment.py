"""One daylight reading, as the detector sees it."""

from dataclasses import dataclass


@dataclass(slots=True)
class Moment:
    time: float
    seconds: float  # that this reading stands for
    step: float  # of the slower source, output or irradiance
    sun: float  # kW/m²
    flicker: float  # how fast the light is changing, from 0 to about 1
    sun_came_out: bool  # the light is much stronger than a few readings ago
    power: float  # measured; all powers are in the model's unit
    offered: float  # expected at the maximum power point
    expected: float  # the same under the inverter's ceiling
    rated: float
    ceiling: float  # infinite where none is known
    current_error: float  # measured over expected, less 1; of power, where no current is measured
    voltage_error: float | None
    has_current: bool
    at_ceiling: bool
    at_limit: bool  # the inverter reports a limit, and the output is on it
    wh_per_unit: float  # turns a power into this reading's energy
    thermometer: str  # "module", "air" or "none"
    air: float | None  # °C, measured or worked back from the module's
    module: float | None
    day_share: float | None

    @property
    def patience(self) -> float:
        """How long a plain deviation must last: a quarter of a minute, and several readings."""
        return max(15.0, min(6 * self.step, max(360.0, 2.9 * self.step)))
