"""A NARX network, run and trained closed-loop by Levenberg-Marquardt.

It is fed its own earlier outputs, never measured ones, which would let it follow a fault.
"""

import numpy as np

from pvedge.models.cell import (
    FEATURES,
    OUTPUTS,
    WEIGHT_DECAY,
    Batch,
    NumpyOps,
    Ops,
    Tensor,
    Weights,
    unpack,
)
from pvedge.models.inputs import Array
from pvedge.models.optimizers import levenberg_marquardt


class Narx:
    def __init__(self, units: int = 5, epochs: int = 6) -> None:
        self.state_size = OUTPUTS  # the previous outputs; delayed inputs are among the features
        self.epochs = epochs
        self.shapes: dict[str, tuple[int, ...]] = {
            "input": (FEATURES, units),
            "feedback": (OUTPUTS, units),
            "bias": (units,),
            "output": (units, OUTPUTS),
            "output_bias": (OUTPUTS,),
        }

    def step(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        output = ops.tanh(ops.dense(self._hidden(ops, w, x, state), w["output"], w["output_bias"]))
        return output, output

    def _hidden(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> Tensor:
        return ops.tanh(ops.dense(x, w["input"], w["bias"]) + ops.dense(state, w["feedback"]))

    def fit(self, start: Array, batch: Batch) -> Array:
        return levenberg_marquardt(
            lambda flat: self.residuals(flat, batch),
            lambda flat: self.jacobian(flat, batch),
            start,
            self.epochs,
            WEIGHT_DECAY,
        )

    def _outputs(self, w: Weights, batch: Batch) -> Array:
        """The zero state, then each step's outputs."""
        steps, runs, _ = batch.features.shape
        outputs, ops = np.zeros((steps + 1, runs, OUTPUTS)), NumpyOps()
        for t in range(steps):
            outputs[t + 1], _ = self.step(ops, w, batch.features[t], outputs[t])
        return outputs

    def residuals(self, flat: Array, batch: Batch) -> Array:
        return np.ravel(batch.weight * (self._outputs(unpack(self, flat), batch)[1:] - batch.target))

    def jacobian(self, flat: Array, batch: Batch) -> Array:
        w = unpack(self, flat)
        outputs = self._outputs(w, batch)
        before = outputs[:-1]
        hidden = self._hidden(NumpyOps(), w, batch.features, before)
        # Indexed by [step, run, output, ...]: how each output moves with each layer's sums.
        by_output_sum = (1 - outputs[1:] ** 2)[..., None] * np.eye(OUTPUTS)
        by_hidden_sum = by_output_sum @ w["output"].T * (1 - hidden**2)[:, :, None]
        slopes = np.empty((*before.shape, len(flat)))
        by = unpack(self, slopes)
        by["input"][:] = batch.features[:, :, None, :, None] * by_hidden_sum[..., None, :]
        by["feedback"][:] = before[:, :, None, :, None] * by_hidden_sum[..., None, :]
        by["bias"][:] = by_hidden_sum
        by["output"][:] = hidden[:, :, None, :, None] * by_output_sum[..., None, :]
        by["output_bias"][:] = by_output_sum
        # A weight also acts through every earlier output that is fed back.
        by_previous = by_hidden_sum @ w["feedback"].T
        for t in range(1, len(slopes)):
            slopes[t] += by_previous[t] @ slopes[t - 1]
        return np.reshape(slopes * batch.weight[..., None], (-1, len(flat)))
