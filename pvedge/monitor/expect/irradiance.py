"""What a string should make by its irradiance sensor: the serving model, run one reading at a time."""

import math
from dataclasses import dataclass

from pvedge.models.inputs import Inputs
from pvedge.models.model import Predictor
from pvedge.models.physics import Physics
from pvedge.monitor import quantities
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


def predict(
    predictor: Predictor, x: Inputs, time: float, network_state: list[float], values: dict[str, float]
) -> tuple[float, float, list[float]]:
    """Adds the expected fields to `values`. Returns current, voltage and the next recurrent state."""
    physics = predictor.model.physics
    current, voltage, network_state = predictor.maximum_power_point(x, network_state, time)
    taken, raised = physics.under_ceiling(current, voltage)
    quantities.add_expected(physics, taken, raised, values)
    return current, voltage, network_state
