"""Steps a network once a reading: on LiteRT, or in NumPy where LiteRT has no build (32-bit ARM)."""

import threading
from typing import Protocol

import numpy as np

from pvedge.models.cell import OUTPUTS, NumpyOps
from pvedge.models.inputs import Array
from pvedge.models.network import Design, Network, Step

try:
    from ai_edge_litert.interpreter import Interpreter, OpResolverType
except ImportError:
    HAS_LITERT = False
else:
    from pvedge.models.shared_graph import SharedGraph, input_weights

    HAS_LITERT = True


class Runtime(Protocol):
    def step(self, features: tuple[float, ...], state: list[float]) -> tuple[list[float], list[float]]:
        """Return the relative corrections to current and voltage, and the next state."""


class NumpyRuntime:
    def __init__(self, network: Network) -> None:
        self._step, self._ops = Step(network), NumpyOps()

    def step(self, features: tuple[float, ...], state: list[float]) -> tuple[list[float], list[float]]:
        correction, next_state = self._step(self._ops, np.array(features), np.array(state))
        return correction.tolist(), next_state.tolist()


class _Engine:
    """One interpreter for all networks of a design. One for each string would always be cold in the cache."""

    def __init__(self, network: Network) -> None:
        # The default delegate costs more memory and time than it saves on a graph this small.
        self._interpreter = interpreter = Interpreter(
            model_content=SharedGraph(network).to_bytes(),
            num_threads=1,
            experimental_op_resolver_type=OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES,
        )
        interpreter.allocate_tensors()
        (given,), (output,) = interpreter.get_input_details(), interpreter.get_output_details()
        self._input, self._output = given["index"], output["index"]
        self._lock = threading.Lock()  # `invoke` lets other threads run

    def run(self, features: tuple[float, ...], state: list[float], weights: Array) -> list[float]:
        joined = np.concatenate([np.array((*features, *state), np.float32), weights])
        with self._lock:
            self._interpreter.set_tensor(self._input, joined[None])
            self._interpreter.invoke()
            return self._interpreter.get_tensor(self._output)[0].tolist()


_engines: dict[Design, _Engine] = {}


class LiteRuntime:
    def __init__(self, network: Network) -> None:
        if network.design not in _engines:
            _engines[network.design] = _Engine(network)
        self._engine, self._weights = _engines[network.design], input_weights(network)

    def step(self, features: tuple[float, ...], state: list[float]) -> tuple[list[float], list[float]]:
        output = self._engine.run(features, state, self._weights)
        return output[:OUTPUTS], output[OUTPUTS:]


def open_runtime(network: Network) -> Runtime:
    return LiteRuntime(network) if HAS_LITERT else NumpyRuntime(network)
