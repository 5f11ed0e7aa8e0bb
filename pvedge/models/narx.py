"""A NARX network: one hidden layer, fed the inputs and delay lines of its outputs and inputs.

A step feeds back its own outputs, never measured ones, which would let it follow a fault. Training goes
through that closed loop too, or else with the loop open: fed the targets.
"""

import numpy as np

from pvedge.models.cell import (
    CORRECTION_IO,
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
from pvedge.models.settings import USUAL_NARX, NarxSettings

EPOCHS = {"lm": 6, "br": 20, "scg": 80}  # of one retraining


class Narx(LeastSquares):
    """The state is the earlier outputs, then the earlier inputs, each with the newest first."""

    def __init__(self, settings: NarxSettings = USUAL_NARX, io: IoLayout = CORRECTION_IO) -> None:
        self.settings, self.io = settings, io
        self.trainer, self.epochs = settings.trainer, EPOCHS[settings.trainer]
        self.reinitialize = settings.trainer != "lm"
        fed_back, delayed = io.outputs * settings.feedback_delays, io.inputs * settings.input_delays
        self.state_size = fed_back + delayed
        self.shapes: dict[str, tuple[int, ...]] = {
            "input": (io.inputs, settings.hidden),
            "feedback": (self.state_size, settings.hidden),
            "bias": (settings.hidden,),
            **io.shapes(settings.hidden),
        }
        # Picks the next state out of outputs, inputs and state, set end to end.
        identity = np.eye(io.outputs + io.inputs + self.state_size)
        output, x, outputs, xs = np.split(identity, np.cumsum([io.outputs, io.inputs, fed_back]))
        self._shift = np.vstack([np.vstack([output, outputs])[:fed_back], np.vstack([x, xs])[:delayed]]).T

    def step(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        output = self.io.output(ops, w, self._hidden(ops, w, x, state))
        return output, self.advance(ops, output, x, state)

    def advance(self, ops: Ops, output: Tensor, x: Tensor, state: Tensor) -> Tensor:
        """The next state. Given a measured `output`, the loop is open."""
        if self.state_size == self.io.outputs:
            return output
        return ops.dense(ops.join(output, x, state), self._shift)

    def _hidden(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> Tensor:
        return ops.tanh(ops.dense(x, w["input"], w["bias"]) + ops.dense(state, w["feedback"]))

    def _run(self, w: Weights, batch: Batch) -> tuple[Array, Array]:
        """The state before each step, and each step's outputs."""
        steps, runs, _ = batch.features.shape
        states, ops = np.zeros((steps + 1, runs, self.state_size)), NumpyOps()
        if self.settings.loop == "closed":
            outputs = np.empty((steps, runs, self.io.outputs))
            for t in range(steps):
                outputs[t], states[t + 1] = self.step(ops, w, batch.features[t], states[t])
            return states[:-1], outputs
        fed = batch.target.clip(-1, 1) if self.io.bounded else batch.target
        for _ in range(self.settings.delays):
            states[1:] = self.advance(ops, fed, batch.features, states[:-1])  # fills one more delay
        return states[:-1], self.step(ops, w, batch.features, states[:-1])[0]

    def outputs(self, flat: Array, batch: Batch) -> Array:
        return self._run(unpack(self, flat), batch)[1]

    def derivatives(self, flat: Array, batch: Batch) -> Array:
        w = unpack(self, flat)
        before, outputs = self._run(w, batch)
        hidden = self._hidden(NumpyOps(), w, batch.features, before)
        derivatives = np.empty((*outputs.shape, len(flat)))
        d_weights = unpack(self, derivatives)
        d_hidden_sum = self.io.derivatives(w, d_weights, hidden, outputs) * (1 - hidden**2)[:, :, None]
        d_weights["input"][:] = batch.features[:, :, None, :, None] * d_hidden_sum[..., None, :]
        d_weights["feedback"][:] = before[:, :, None, :, None] * d_hidden_sum[..., None, :]
        d_weights["bias"][:] = d_hidden_sum
        if self.settings.loop == "closed":  # a weight also acts through every earlier output that is fed back
            delays = self.settings.feedback_delays
            d_earlier = np.split(d_hidden_sum @ w["feedback"][: delays * self.io.outputs].T, delays, -1)
            for t in range(1, len(derivatives)):
                for delay, d_output in enumerate(d_earlier[:t], 1):
                    derivatives[t] += d_output[t] @ derivatives[t - delay]
        return derivatives
