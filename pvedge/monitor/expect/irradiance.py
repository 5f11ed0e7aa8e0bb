"""What the serving model makes of a string's irradiance, in the detector's units."""

import math
from dataclasses import dataclass

from pvedge.models.physics import Physics
from pvedge.monitor.quantities import Output


@dataclass(slots=True)
class Prediction:
    output: Output  # at the maximum power point
    peak: float  # its amount in full sun
    in_amperes: bool
    ceiling: float  # the most that the inverter takes of amount times voltage

    @classmethod
    def of(cls, physics: Physics, current: float, voltage: float) -> "Prediction":
        has_voltage = "v_dc" in physics.outputs
        output = Output(current, voltage) if has_voltage else Output(current * voltage, None)
        return cls(
            output, physics.i_ref, has_voltage or "i_dc" in physics.outputs, physics.ceiling or math.inf
        )
