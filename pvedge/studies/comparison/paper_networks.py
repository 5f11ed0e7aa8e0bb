"""Networks as the papers use them: scaled to the data, and predicting the output itself."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from pvedge.models.cell import Batch, NumpyOps, initial_weights, unpack, weight_count
from pvedge.models.feedforward import FeedForward
from pvedge.models.gru import Gru
from pvedge.models.inputs import Array
from pvedge.models.lstm import Lstm
from pvedge.models.narx import Narx
from pvedge.models.optimizers import TRAINERS, adam

# Values that the papers do not state. EPOCHS and PATIENCE are MATLAB's defaults, and RATE is Keras's.
EPOCHS, PATIENCE = 1000, 6
STARTS = 5  # trainings from random weights, of which the best is kept
WINDOW = 30
RATE = 0.001
# Khatib et al.
BATCH, DROPOUT = 256, 0.25

RUN_STEPS, WARM_UP, MAX_RUNS = 48, 4, 100


@dataclass(frozen=True)
class Scale:
    """Maps each column's training range to [`low`, 1]. A constant column becomes zero."""

    factor: Array
    offset: Array

    @classmethod
    def of(cls, table: Array, low: float) -> "Scale":
        span = np.ptp(table, axis=0)
        factor = (1 - low) / np.where(span > 0, span, 1 - low)
        return cls(factor, low * (span > 0) - table.min(axis=0) * factor)

    def apply(self, table: Array) -> Array:
        return table * self.factor + self.offset

    def undo(self, table: Array) -> Array:
        return (table - self.offset) / self.factor


def _batch(sequences: list[tuple[Array, Array]], start: int, stop: int) -> Batch:
    """These rows of each sequence, in runs that begin with a few earlier rows to fill the delay lines."""
    starts = np.arange(start, stop, RUN_STEPS)
    steps = np.arange(-WARM_UP, min(RUN_STEPS, stop - start))[:, None]
    rows = steps + starts[:: math.ceil(len(starts) * len(sequences) / MAX_RUNS)]
    counted = np.tile((steps >= 0) & (rows < stop), len(sequences))
    x, y = (
        np.hstack([table[rows.clip(0, stop - 1)] for table in side]) for side in zip(*sequences, strict=True)
    )
    return Batch(x, y, np.ones_like(y) * counted[..., None])


class _EarlyStop:
    """Keeps the weights with the least error on the validation rows, and stops when it no longer falls."""

    def __init__(self, cell: Narx | FeedForward, validation: Batch, start: Array) -> None:
        self._residuals = partial(cell.residuals, batch=validation)
        self.error, self.weights, self._failures = math.inf, start, 0

    def __call__(self, weights: Array) -> bool:
        error = float(np.sum(self._residuals(weights) ** 2))
        self._failures += 1
        if error < self.error:
            self.error, self.weights, self._failures = error, weights, 0
        return self._failures >= PATIENCE


class ShallowNetwork:
    """A NARX or a feed-forward network, trained on sequences of inputs and outputs up to the row `cut`.

    The rows from `validation_start` on are only for early stopping and for choosing the best start.
    Bayesian regularisation needs no stopping, so it trains on them too. It gets one start, since the best
    of several fits would overfit.
    """

    def __init__(
        self,
        cell: Narx | FeedForward,
        sequences: list[tuple[Array, Array]],
        validation_start: int,
        cut: int,
        low: float,
        epochs: int,
        seed: int,
    ) -> None:
        self.cell = cell
        self._x, self._y = (
            Scale.of(np.vstack([table[:cut] for table in side]), low) for side in zip(*sequences, strict=True)
        )
        scaled = [(self._x.apply(x), self._y.apply(y)) for x, y in sequences]
        bayesian = cell.trainer == "br"
        batch = _batch(scaled, 0, cut if bayesian else validation_start)
        validation = _batch(scaled, validation_start, cut)
        residuals, jacobian = partial(cell.residuals, batch=batch), partial(cell.jacobian, batch=batch)
        attempts = []
        for attempt in range(1 if bayesian else STARTS):
            start = initial_weights(cell, seed * STARTS + attempt)
            stop = _EarlyStop(cell, validation, start)
            stop(TRAINERS[cell.trainer](residuals, jacobian, start, epochs, 0.0, None if bayesian else stop))
            attempts.append(stop)
        self._weights = unpack(cell, min(attempts, key=lambda stop: stop.error).weights)

    def predict(self, x: Array, measured: Array) -> Array:
        """A row at a time. The loop is open for as many rows as `measured` has, and closed from then on."""
        cell, ops, state = self.cell, NumpyOps(), np.zeros(self.cell.state_size)
        measured, predicted = self._y.apply(measured), np.empty((len(x), cell.io.outputs))
        for n, row in enumerate(self._x.apply(x)):
            predicted[n], next_state = cell.step(ops, self._weights, row, state)
            if isinstance(cell, Narx):
                state = cell.advance(ops, measured[n], row, state) if n < len(measured) else next_state
        return self._y.undo(predicted)


class WindowedNetwork:
    """A GRU or an LSTM that is shown the last WINDOW rows, from a blank state, for each prediction."""

    def __init__(self, cell: Gru | Lstm, x: Array, y: Array, epochs: int, seed: int) -> None:
        self.cell, self._x, self._y = cell, Scale.of(x, 0), Scale.of(y, 0)
        random = np.random.default_rng(seed)
        batches = self._batches(self._x.apply(x), self._y.apply(y), random)
        steps = epochs * math.ceil(len(x) / BATCH)
        flat = adam(lambda flat: cell.gradient(flat, next(batches)), self._start(random), steps, RATE, False)
        self._weights = unpack(cell, flat)

    def _start(self, random: np.random.Generator) -> Array:
        """Glorot's uniform weights, and a bias of 1 on an LSTM's forget gate."""
        flat = np.zeros(weight_count(self.cell), np.float32)
        for name, view in unpack(self.cell, flat).items():
            if view.ndim == 2:
                view[:] = random.uniform(-1, 1, view.shape) * math.sqrt(6 / sum(view.shape))
            elif name == "bias":
                np.split(view, 4)[1][:] = 1
        return flat

    def _batches(self, x: Array, y: Array, random: np.random.Generator) -> Iterator[Batch]:
        units = self.cell.shapes["output"][0]
        while True:
            for rows in np.split(random.permutation(len(x)), range(BATCH, len(x), BATCH)):
                weight = np.zeros((WINDOW, len(rows), y.shape[1]), np.float32)
                weight[-1] = len(rows) ** -0.5
                kept = (random.random((len(rows), units)) >= DROPOUT) / np.float32(1 - DROPOUT)
                yield Batch(_windows(x, rows), y[rows].astype(np.float32), weight, kept)

    def predict(self, x: Array, rows: Array) -> Array:
        x, ops, predicted = self._x.apply(x), NumpyOps(), []
        for some in np.split(rows, range(BATCH, len(rows), BATCH)):
            state = np.zeros((len(some), self.cell.state_size), np.float32)
            for step in _windows(x, some):
                output, state = self.cell.step(ops, self._weights, step, state)
            predicted.append(output)
        return self._y.undo(np.vstack(predicted))


def _windows(x: Array, rows: Array) -> Array:
    return x[(rows + np.arange(1 - WINDOW, 1)[:, None]).clip(min=0)].astype(np.float32)
