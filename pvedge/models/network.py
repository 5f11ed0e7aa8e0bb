"""A trained network as a correction to the physical model: bounded, and fading in unfamiliar weather."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from pvedge.models.cell import (
    OUTPUTS,
    Batch,
    Cell,
    IoLayout,
    LeastSquares,
    NumpyOps,
    Ops,
    Tensor,
    initial_weights,
    unpack,
)
from pvedge.models.dataset import Dataset
from pvedge.models.features import (
    FEATURE_INDICES,
    Features,
    all_features,
    dff_features,
    five_minutes_before,
    mlfnn_features,
    selected_features,
)
from pvedge.models.feedforward import dff, mlfnn
from pvedge.models.fitting import current_scale, robust_weights, voltage_trust
from pvedge.models.gru import Gru
from pvedge.models.inputs import Array
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.models.physics import Physics
from pvedge.models.settings import USUAL_NARX, NarxSettings

CELLS: dict[str, Cell] = {"gru": Gru(), "lstm": Lstm(), "narx": Narx(), "dff": dff(), "mlfnn": mlfnn()}
BOUNDS = np.array([0.10, 0.04])  # the largest corrections to current and voltage: less than a fault
FADE_DISTANCE = 0.4  # in feature units beyond the trained range: 200 W/m², 10 K or about two hours
SETTLING_STEPS = 2  # a run starts from a blank state, unlike service, so its first steps do not count


@dataclass(frozen=True)
class Design:
    """A network's architecture."""

    name: str
    narx: NarxSettings | None  # None for the defaults, and for any other network

    @classmethod
    def of(cls, name: str, narx: NarxSettings) -> "Design":
        return cls(name, narx if name == "narx" and narx != USUAL_NARX else None)

    @property
    def cell(self) -> Cell:
        return CELLS[self.name] if self.narx is None else _narx(self.narx)

    @property
    def looks_back(self) -> bool:
        """Whether it also takes its features of five minutes ago. The caller's state is their history."""
        return self.name == "mlfnn"

    def takes_state(self, state: list[float]) -> bool:
        if self.looks_back:
            return len(state) % (1 + self.cell.io.inputs // 2) == 0
        return len(state) == self.cell.state_size

    def features(self, physics: Physics) -> Features:
        if self.narx is not None:
            return partial(selected_features, _feature_indices(self.narx))
        if self.name == "dff":
            return partial(dff_features, physics)
        return mlfnn_features if self.looks_back else all_features

    def table(self, physics: Physics, data: Dataset) -> Array:
        """The network's inputs, by [step, run, input]."""
        x = np.stack(self.features(physics)(data.inputs, physics.cell_temperature(data.inputs)), axis=-1)
        if not self.looks_back:
            return x
        time, rows = np.unique(data.time, return_index=True)
        before = five_minutes_before(data.time, time, x.reshape(-1, x.shape[-1])[rows])
        return np.concatenate([x, before], axis=-1)


def _feature_indices(narx: NarxSettings) -> list[int]:
    return [index for name in narx.inputs for index in FEATURE_INDICES[name]]


@lru_cache(maxsize=8)
def _narx(settings: NarxSettings) -> Narx:
    return Narx(settings, IoLayout(len(_feature_indices(settings))))


@dataclass(frozen=True)
class Network:
    name: str
    packed: bytes  # the weights as little-endian float32, an eighth of the memory that a list takes
    lowest: list[float]  # the range of each feature in training
    highest: list[float]
    narx: NarxSettings | None = None  # as in `Design`, so that weights outlive a change of settings

    @property
    def design(self) -> Design:
        return Design(self.name, self.narx)

    @property
    def weights(self) -> Array:
        return np.frombuffer(self.packed, "<f4").astype(float)


@lru_cache(maxsize=8)
def _fading_layers(inputs: int) -> tuple[Array, ...]:
    layers = (
        np.hstack([np.eye(inputs), -np.eye(inputs)]),
        np.tile(-BOUNDS / FADE_DISTANCE, (2 * inputs, 1)),
        BOUNDS.copy(),
    )
    for array in layers:
        array.flags.writeable = False
    return layers


class Step:
    """One step of a network: features and state in, relative corrections and the next state out."""

    def __init__(self, network: Network) -> None:
        self.cell = cell = network.design.cell
        self._weights = unpack(cell, network.weights)
        self._limits = np.concatenate([np.negative(network.highest), network.lowest])
        self._both_ways, self._fading, self._bounds = _fading_layers(cell.io.inputs)

    def __call__(self, ops: Ops, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        output, state = self.cell.step(ops, self._weights, x, state)
        if self.cell.io.outputs == 1:  # it corrects the power, by way of the current
            output = ops.dense(output, np.eye(1, OUTPUTS))
        beyond_range = ops.relu(ops.dense(x, self._both_ways, self._limits))
        return output * ops.relu(ops.dense(beyond_range, self._fading, self._bounds)), state


def corrections(network: Network, physics: Physics, data: Dataset) -> Array:
    """The corrections for each row that has weight, with the state carried from run to run as in service."""
    x = network.design.table(physics, data)
    step, ops = Step(network), NumpyOps()
    state, result = np.zeros(step.cell.state_size), np.zeros((*data.time.shape, OUTPUTS))
    for run in np.flatnonzero(data.weight.any(axis=0)):
        for t in range(len(x)):
            result[t, run], state = step(ops, x[t, run], state)
    return result


def fit_network(design: Design, physics: Physics, data: Dataset, start: Network | None) -> Network:
    """Train on the physical model's residuals. `start` must be of the same design."""
    cell, sun, healthy = design.cell, data.inputs.sun, data.healthy
    x = design.table(physics, data)
    current, voltage = physics.maximum_power_point(data.inputs, physics.cell_temperature(data.inputs))
    modelled = np.stack([np.maximum(current, 0.001 * physics.i_ref), voltage], axis=-1)
    measured = np.stack(data.operating_point(tuple(physics.outputs), voltage), axis=-1)
    if cell.io.outputs == 1:
        measured[..., 0] = _measured_power(physics, data) / voltage
    target = np.where(healthy[..., None], measured / modelled - 1, np.nan)

    # Errors are weighted as in the physical fit, so that both stages minimise the same loss.
    weight = np.stack([modelled[..., 0] / current_scale(physics, data.inputs), voltage_trust(sun)], axis=-1)
    for output in range(OUTPUTS):
        weight[..., output] *= robust_weights(target[..., output] * weight[..., output])
    weight *= BOUNDS * np.sqrt(data.weight / data.weight[healthy].sum())[..., None]
    if cell.state_size:
        weight[: max(SETTLING_STEPS, design.narx.delays if design.narx else 0)] = 0

    used = np.s_[:, healthy.any(axis=0)]
    target, weight = (values[..., : cell.io.outputs] for values in (np.nan_to_num(target / BOUNDS), weight))
    precision = np.float64 if isinstance(cell, LeastSquares) else np.float32  # enough for Adam, and faster
    batch = Batch(*(values[used].astype(precision) for values in (x, target, weight)))
    weights = cell.fit((initial_weights(cell) if start is None else start.weights).astype(precision), batch)
    lowest, highest = x[healthy].min(axis=0).tolist(), x[healthy].max(axis=0).tolist()
    return Network(design.name, weights.astype("<f4").tobytes(), lowest, highest, design.narx)


def _measured_power(physics: Physics, data: Dataset) -> Array:
    """In the model's unit: from the AC power if the string reports it, and else from the DC side."""
    slope, offset = physics.outputs.get("p_ac", (0.0, 0.0))
    return (data.measured["p_ac"] - offset) / slope if slope > 0 else data.power(tuple(physics.outputs))
