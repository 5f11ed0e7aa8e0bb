"""The model in service: physics, and perhaps a network on top of it."""

from dataclasses import dataclass

import numpy as np

from pvedge.models.dataset import Dataset
from pvedge.models.features import look_back
from pvedge.models.fitting import current_scale, voltage_trust
from pvedge.models.inputs import Inputs
from pvedge.models.network import Network, corrections
from pvedge.models.physics import Physics
from pvedge.models.runtime import open_runtime

MAX_ERROR = 0.15  # errors are capped, so that unpredictable cloud edges do not decide between models


@dataclass(frozen=True)
class Model:
    physics: Physics
    network: Network | None = None
    time: float | None = None  # of the newest reading that it was trained on
    error: float | None = None  # `validation_error` on readings that it had not seen

    @property
    def name(self) -> str:
        return "physics" if self.network is None else self.network.name

    def blank_state(self) -> list[float]:
        return [] if self.network is None else [0.0] * self.network.design.cell.state_size

    def validation_error(self, data: Dataset) -> float:
        """The mean relative error of current plus that of voltage, over the healthy rows."""
        physics, sun, rows = self.physics, data.inputs.sun, data.healthy
        current, voltage = physics.maximum_power_point(data.inputs, physics.cell_temperature(data.inputs))
        if self.network is not None:
            change = corrections(self.network, physics, data)
            current, voltage = current * (1 + change[..., 0]), voltage * (1 + change[..., 1])
        measured_current, measured_voltage = data.operating_point(tuple(physics.outputs), voltage)
        total = 0.0
        for errors in (
            (current - measured_current) / current_scale(physics, data.inputs),
            (voltage - measured_voltage) / physics.v_ref * voltage_trust(sun),
        ):
            known = rows & np.isfinite(errors)
            if known.any():
                sizes = np.minimum(np.abs(errors[known]), MAX_ERROR)
                total += float(np.average(sizes, weights=data.weight[known]))
        return total


class Predictor:
    """Runs a model one reading at a time. The caller keeps the recurrent state."""

    def __init__(self, model: Model) -> None:
        self.model, self.name = model, model.name
        self._runtime = None
        if model.network is not None:
            self._runtime, design = open_runtime(model.network), model.network.design
            self._features, self._looks_back = design.features(model.physics), design.looks_back

    def maximum_power_point(
        self, x: Inputs, state: list[float], time: float
    ) -> tuple[float, float, list[float]]:
        """Current, voltage and the next state."""
        physics = self.model.physics
        temperature = physics.cell_temperature(x)
        current, voltage = physics.maximum_power_point(x, temperature)
        if self._runtime is not None:
            features = self._features(x, temperature)
            if self._looks_back:
                features, state = look_back(features, time, state)
                (current_change, voltage_change), _ = self._runtime.step(features, [])
            else:
                (current_change, voltage_change), state = self._runtime.step(features, state)
            current, voltage = current * (1.0 + current_change), voltage * (1.0 + voltage_change)
        return current if current > 0.0 else 0.0, voltage, state
