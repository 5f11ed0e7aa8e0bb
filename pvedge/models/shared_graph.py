"""A network's step as a .tflite graph that takes the weights as input, so that one serves every string.

Its one input is the features, the state and `input_weights`, end to end.
Its output is the corrections, then the next state.
"""

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from pvedge.models.cell import NumpyOps, Tensor
from pvedge.models.inputs import Array
from pvedge.models.network import Network, Step
from pvedge.models.tflite import Graph, Node


def _is_shared(array: Array) -> bool:
    """What is the same for all networks of a design is read-only, and stays in the graph."""
    return not array.flags.writeable


class _WeightsInOrder(NumpyOps):
    def __init__(self) -> None:
        self.arrays: list[Array] = []

    def dense(self, x: Tensor, weight: Array, bias: Array | None = None) -> Tensor:
        self.arrays += [array for array in (weight.T, bias) if array is not None and not _is_shared(array)]
        return super().dense(x, weight, bias)


def input_weights(network: Network) -> Array:
    """As float32, in the order in which a step uses them."""
    step, ops = Step(network), _WeightsInOrder()
    step(ops, np.zeros(step.cell.io.inputs), np.zeros(step.cell.state_size))
    return np.concatenate([array.ravel() for array in ops.arrays], dtype=np.float32)


class SharedGraph(Graph):
    def __init__(self, network: Network) -> None:
        """Any network of the design gives the same graph."""
        super().__init__()
        self._pieces: list[Node] = []
        step = Step(network)
        x = self._piece(step.cell.io.inputs)
        if step.cell.state_size:
            self._output = self.join(*step(self, x, self._piece(step.cell.state_size)))
        else:
            self._output, _ = step(self, x, None)

    def _piece(self, size: int) -> Node:
        self._pieces.append(self.node(size))
        return self._pieces[-1]

    def _weights(self, array: Array) -> int:
        if _is_shared(array):
            return self._constant(array.astype("<f4"))
        piece = self._piece(array.size).index
        if array.ndim == 1:
            return piece
        matrix = self._tensor(list(array.shape), schema.TensorType.FLOAT32, 0)
        self._operator("RESHAPE", [piece, self._constant(np.array(array.shape, "<i4"))], [matrix], "", {})
        return matrix

    def dense(self, x: Node, weight: Array, bias: Array | None = None) -> Node:
        size, matrix = weight.shape[1], self._weights(weight.T)
        offsets = self._constant(np.zeros(size, "<f4")) if bias is None else self._weights(bias)
        return self.apply("FULLY_CONNECTED", [x.index, matrix, offsets], size, "FullyConnectedOptions")

    def to_bytes(self) -> bytes:
        """Call it once."""
        sizes = [piece.size for piece in self._pieces]
        joined = self.node(sum(sizes))
        inputs = [joined.index, *(self._constant(np.array(numbers, "<i4")) for numbers in (sizes, 1))]
        outputs = [piece.index for piece in self._pieces]
        self._operator("SPLIT_V", inputs, outputs, "SplitVOptions", {"numSplits": len(sizes)})
        self._operators.insert(0, self._operators.pop())  # it runs first, but only now are its sizes known
        return self.serialize([joined], [self._output], "pvedge")
