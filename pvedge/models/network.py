"""A trained network as a correction to the physical model: bounded, and fading in unfamiliar weather."""

from dataclasses import dataclass

import numpy as np
from pydantic import Base64Bytes

from pvedge.models.cell import (
    FEATURES,
    OUTPUTS,
    Batch,
    Cell,
    NumpyOps,
    Ops,
    Tensor,
    initial_weights,
    unpack,
)
from pvedge.models.dataset import Dataset
from pvedge.models.fitting import current_scale, robust_weights, voltage_trust
from pvedge.models.gru import Gru
from pvedge.models.inputs import TYPICAL_WIND, Array, Inputs, Values
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.models.physics import Physics

CELLS: dict[str, Cell] = {"gru": Gru(), "lstm": Lstm(), "narx": Narx()}
BOUNDS = np.array([0.10, 0.04])  # the largest corrections to current and voltage: less than a fault
FADE_DISTANCE = 0.4  # in feature units beyond the trained range: 200 W/m², 10 K or about two hours
SETTLING_STEPS = 2  # a run starts from a blank state, unlike service, so its first steps do not count


def features(x: Inputs, cell_temperature: Values) -> tuple[Values, ...]:
    """Scaled by constants, not by the data, so that weights carry over from one training to the next."""
    light = x.sun + 0.1
    return (
        2 * x.sun - 1,
        x.log_sun / 2 + 0.5,
        (x.sun_2s - x.sun) / (light + x.sun_2s) * 8,
        (x.sun_10s - x.sun) / (light + x.sun_10s) * 4,
        2 * (x.sun_5min - x.sun),
        (cell_temperature - 35) / 25,
        (x.wind - TYPICAL_WIND) / 5,
        x.day_sin,
        x.day_cos,
        x.low_sun,
    )


@dataclass(frozen=True)
class Network:
    name: str
    packed: Base64Bytes  # the weights as little-endian float32, an eighth of the memory that a list takes
    lowest: list[float]  # the range of each feature in training
    highest: list[float]

    @property
    def weights(self) -> Array:
        return np.frombuffer(self.packed, "<f4").astype(float)


class Step:
    """One step of a network: features and state in, relative corrections and the next state out."""

    def __init__(self, network: Network) -> None:
        self.cell = CELLS[network.name]
        self._weights = unpack(self.cell, network.weights)
        self._both_ways = np.hstack([np.eye(FEATURES), -np.eye(FEATURES)])
        self._limits = np.concatenate([np.negative(network.highest), network.lowest])
        self._fading = np.tile(-BOUNDS / FADE_DISTANCE, (2 * FEATURES, 1))

    def __call__(self, ops: Ops, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        output, state = self.cell.step(ops, self._weights, x, state)
        beyond_range = ops.relu(ops.dense(x, self._both_ways, self._limits))
        return output * ops.relu(ops.dense(beyond_range, self._fading, BOUNDS)), state


def corrections(network: Network, physics: Physics, data: Dataset) -> Array:
    """The corrections for each row that has weight, with the state carried from run to run as in service."""
    x = np.stack(features(data.inputs, physics.cell_temperature(data.inputs)), axis=-1)
    step, ops = Step(network), NumpyOps()
    state, result = np.zeros(step.cell.state_size), np.zeros((*data.time.shape, OUTPUTS))
    for run in np.flatnonzero(data.weight.any(axis=0)):
        for t in range(len(x)):
            result[t, run], state = step(ops, x[t, run], state)
    return result


def fit_network(name: str, physics: Physics, data: Dataset, start: Network | None) -> Network:
    """Train on what the physical model leaves over."""
    cell, sun, healthy = CELLS[name], data.inputs.sun, data.healthy
    temperature = physics.cell_temperature(data.inputs)
    x = np.stack(features(data.inputs, temperature), axis=-1)
    current, voltage = physics.maximum_power_point(data.inputs, temperature)
    modelled = np.stack([np.maximum(current, 0.001 * physics.i_ref), voltage], axis=-1)
    measured = np.stack(data.operating_point(tuple(physics.outputs), voltage), axis=-1)
    target = np.where(healthy[..., None], measured / modelled - 1, np.nan)

    # Errors weigh what they did in the physical fit, so both stages chase the same thing.
    weight = np.stack([modelled[..., 0] / current_scale(physics, data.inputs), voltage_trust(sun)], axis=-1)
    for output in range(OUTPUTS):
        weight[..., output] *= robust_weights(target[..., output] * weight[..., output])
    weight *= BOUNDS * np.sqrt(data.weight / data.weight[healthy].sum())[..., None]
    weight[:SETTLING_STEPS] = 0

    used = healthy.any(axis=0)
    batch = Batch(x[:, used], np.nan_to_num(target / BOUNDS)[:, used], weight[:, used])
    weights = cell.fit(initial_weights(cell) if start is None else start.weights, batch)
    lowest, highest = x[healthy].min(axis=0).tolist(), x[healthy].max(axis=0).tolist()
    return Network(name, weights.astype("<f4").tobytes(), lowest, highest)
