"""A feed-forward network, trained by Levenberg-Marquardt. It has no state."""

from itertools import pairwise

import numpy as np

from pvedge.models.cell import (
    WEIGHT_DECAY,
    Batch,
    IoLayout,
    LeastSquares,
    NumpyOps,
    Ops,
    Tensor,
    Weights,
    unpack,
)
from pvedge.models.inputs import Array


class FeedForward(LeastSquares):
    state_size = 0
    trainer, epochs, reinitialize = "lm", 20, True
    decay = WEIGHT_DECAY / 10  # a second layer, or a logistic one, needs larger weights to the same effect

    def __init__(self, hidden: tuple[int, ...], io: IoLayout, logistic: bool = False) -> None:
        """The hidden units are tanh, or else logistic."""
        self.io, self._depth, self._logistic = io, len(hidden), logistic
        self.shapes: dict[str, tuple[int, ...]] = {}
        for n, (before, units) in enumerate(pairwise((io.inputs, *hidden))):
            self.shapes |= {f"layer{n}": (before, units), f"bias{n}": (units,)}
        self.shapes |= io.shapes(hidden[-1])

    def _layers(self, ops: Ops, w: Weights, x: Tensor) -> list[Tensor]:
        """The inputs, then each hidden layer."""
        layers, activation = [x], ops.sigmoid if self._logistic else ops.tanh
        for n in range(self._depth):
            layers.append(activation(ops.dense(layers[-1], w[f"layer{n}"], w[f"bias{n}"])))
        return layers

    def step(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        return self.io.output(ops, w, self._layers(ops, w, x)[-1]), state

    def outputs(self, flat: Array, batch: Batch) -> Array:
        return self.step(NumpyOps(), unpack(self, flat), batch.features, None)[0]

    def derivatives(self, flat: Array, batch: Batch) -> Array:
        w, ops = unpack(self, flat), NumpyOps()
        layers = self._layers(ops, w, batch.features)
        derivatives = np.empty((*batch.target.shape, len(flat)))
        d_weights = unpack(self, derivatives)
        d_layer = self.io.derivatives(w, d_weights, layers[-1], self.io.output(ops, w, layers[-1]))
        for n in reversed(range(self._depth)):
            before, layer = layers[n][:, :, None], layers[n + 1][:, :, None]
            d_sum = d_layer * (layer * (1 - layer) if self._logistic else 1 - layer**2)
            d_weights[f"layer{n}"][:] = before[..., None] * d_sum[..., None, :]
            d_weights[f"bias{n}"][:] = d_sum
            d_layer = d_sum @ w[f"layer{n}"].T
        return derivatives


def dff(bounded: bool = True) -> FeedForward:
    """Natsheh and Samara's 4-5-5-2."""
    return FeedForward((5, 5), IoLayout(4, 2, bounded))


def mlfnn(inputs: int = 6, bounded: bool = True) -> FeedForward:
    """The 6-9-1 network for AC power."""
    return FeedForward((9,), IoLayout(inputs, 1, bounded), logistic=True)
