"""The two GRUs that weigh each half day, on LiteRT or, where that has no build, in NumPy."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import numpy as np

from pvedge.models.cell import NumpyOps, Ops, Tensor, Weights
from pvedge.models.inputs import Array
from pvedge.models.runtime import HAS_LITERT

WEIGHTS = Path(__file__).with_name("weights.npz")  # docs/methods/review.md credits the data behind them

# From a half day's features and the state, None at first: the log odds of a fault, and the next state
Network = Callable[[Array, Array | None], tuple[float, Array]]


def step(ops: Ops, w: Weights, features: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
    """The weights have PyTorch's names and order of gates."""
    x = ops.relu(ops.dense(features, w["input.weight"], w["input.bias"]))
    reset, keep, new = ops.split(ops.dense(x, w["cell.weight_ih_l0"], w["cell.bias_ih_l0"]), 3)
    old_reset, old_keep, old = ops.split(ops.dense(state, w["cell.weight_hh_l0"], w["cell.bias_hh_l0"]), 3)
    new = ops.tanh(new + ops.sigmoid(reset + old_reset) * old)
    state = new + ops.sigmoid(keep + old_keep) * (state - new)
    hidden = ops.relu(ops.dense(ops.join(x, state), w["hidden.weight"], w["hidden.bias"]))
    return ops.dense(hidden, w["output.weight"], w["output.bias"]), state


def in_numpy(w: Weights) -> Network:
    def run(features: Array, state: Array | None) -> tuple[float, Array]:
        odds, state = step(NumpyOps(), w, features, _blank(w) if state is None else state)
        return float(odds[0]), state

    return run


def on_litert(w: Weights) -> Network:
    from ai_edge_litert.interpreter import Interpreter, OpResolverType

    from pvedge.models.tflite import Graph

    graph = Graph()
    given = [graph.node(len(w["input.weight"])), graph.node(len(_blank(w)))]
    results = list(step(graph, w, *given))
    interpreter = Interpreter(
        model_content=graph.serialize(given, results, "pvedge review"),
        num_threads=1,
        experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
    )
    interpreter.allocate_tensors()

    def run(features: Array, state: Array | None) -> tuple[float, Array]:
        for node, values in zip(given, (features, _blank(w) if state is None else state), strict=True):
            interpreter.set_tensor(node.index, values[None])
        interpreter.invoke()
        odds, next_state = (interpreter.get_tensor(node.index)[0] for node in results)
        return float(odds[0]), next_state

    return run


def _blank(w: Weights) -> Array:
    return np.zeros(len(w["cell.weight_hh_l0"]), "f4")


def averaged(members: Sequence[Network]) -> Network:
    """An ensemble. Its members' false alarms differ, so the mean has fewer."""

    def run(features: Array, state: Array | None) -> tuple[float, Array]:
        results = [it(features, None if state is None else state[n]) for n, it in enumerate(members)]
        odds, states = zip(*results, strict=True)
        return sum(odds) / len(odds), np.array(states)

    return run


def write_weights(path: Path, members: Sequence[Weights]) -> None:
    np.savez(path, **{name: [it[name] for it in members] for name in members[0]})  # type: ignore[arg-type]


def read_weights(path: Path = WEIGHTS) -> list[Weights]:
    with np.load(path) as file:
        members = zip(*(values.astype("f4") for values in file.values()), strict=True)
        return [dict(zip(file, arrays, strict=True)) for arrays in members]


@cache
def shipped() -> Network:
    return averaged([(on_litert if HAS_LITERT else in_numpy)(it) for it in read_weights()])
