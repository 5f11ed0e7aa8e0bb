"""A network's step as a .tflite graph that takes the weights as input, so that one serves every string.

Its one input is the features, the state and the weights, end to end.
Its output is the corrections, then the next state.
"""

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from pvedge.models.inputs import Array
from pvedge.models.network import Network, Step
from pvedge.models.tflite import Graph, Node


class SharedGraph(Graph):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.weights = b""  # this network's part of the input, as float32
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

    def _weight_input(self, array: Array) -> int:
        self.weights += array.astype(np.float32).tobytes()
        return self._piece(array.size).index

    def dense(self, x: Node, weight: Array, bias: Array | None = None) -> Node:
        rows, size = weight.shape
        matrix = self._tensor([size, rows], schema.TensorType.FLOAT32, 0)
        shape = self._constant(np.array([size, rows], "<i4"))
        self._operator("RESHAPE", [self._weight_input(weight.T), shape], [matrix], "", {})
        offsets = self._constant(np.zeros(size, "<f4")) if bias is None else self._weight_input(bias)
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
