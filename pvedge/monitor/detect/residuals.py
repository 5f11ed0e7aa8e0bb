"""One daylight reading, set against its expectation: what the detector sees."""

import math

from pvedge.models.ceiling import PLATEAU
from pvedge.models.inputs import InputFilter
from pvedge.models.physics import Physics
from pvedge.monitor import quantities
from pvedge.monitor.detect.light import Light
from pvedge.monitor.expect.sun import LOW_SUN_SHARE

LOW_SUN_LIGHT = 0.35  # kW/m²
HEATING = 25.0  # K per kW/m², to work the air's temperature back from a module's


def patience(step: float) -> float:
    """How long a plain deviation must last: a quarter of a minute, and several readings."""
    return max(15.0, min(6 * step, max(360.0, 2.9 * step)))


class Moment:
    """All powers are in the model's unit. An error is the measured value over the expected one, less 1."""

    __slots__ = (
        "at_ceiling",
        "at_limit",
        "ceiling",
        "current_error",
        "expected",
        "has_current",
        "inputs",
        "light",
        "offered",
        "physics",
        "power",
        "seconds",
        "step",
        "sun",
        "time",
        "voltage_error",
    )

    def __init__(
        self,
        physics: Physics,
        inputs: InputFilter,
        light: Light,
        seconds: float,
        step: float,
        measured: dict[str, float],
        power: float,
        current: float,
        voltage: float,
    ) -> None:
        """`current` and `voltage` are those expected at the maximum power point."""
        self.physics, self.inputs, self.light = physics, inputs, light
        self.time, self.sun = inputs.time, light.sun
        self.seconds = seconds  # that this reading stands for
        self.step = step  # of the slower source, output or irradiance
        self.power = power
        self.offered = offered = current * voltage + 1e-9
        self.ceiling = ceiling = physics.ceiling or math.inf
        self.expected = offered if offered < ceiling else ceiling
        self.has_current = "i_dc" in measured and "i_dc" in physics.outputs
        self.current_error = power / offered - 1  # of power, where there is no voltage to divide it by
        self.voltage_error: float | None = None
        if "v_dc" in measured and "v_dc" in physics.outputs:
            ratio = measured["v_dc"] / voltage
            self.voltage_error = ratio - 1
            self.current_error = power / offered / (ratio if ratio > 0.01 else 0.01) - 1
        self.at_ceiling = abs(power / ceiling - 1) < PLATEAU
        self.at_limit = "p_limit" in measured and power < 0.97 * offered and quantities.is_on_limit(measured)

    @property
    def patience(self) -> float:
        return patience(self.step)

    @property
    def thermometer(self) -> str:
        return "module" if self.inputs.has_module else "air" if self.inputs.has_air else "none"

    @property
    def module(self) -> float | None:
        return self.inputs.module if self.inputs.has_module else None

    @property
    def air(self) -> float | None:
        if self.inputs.has_air:
            return self.inputs.air
        return None if self.module is None else self.module - HEATING * self.inputs.sun_5min

    def sun_is_low(self, within: float = LOW_SUN_SHARE) -> bool:
        share = self.light.share
        if share is None:  # no dawn or dusk has been seen yet
            return self.sun < LOW_SUN_LIGHT
        return not within < share < 1 - within

    def watt_hours(self, power: float) -> float:
        return power * quantities.watts_per_unit(self.physics) * self.seconds / 3600
