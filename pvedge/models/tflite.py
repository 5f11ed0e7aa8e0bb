"""Records arithmetic as a .tflite graph of built-in operators, with no TensorFlow."""

from dataclasses import dataclass
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from pvedge.models.inputs import Array

SCHEMA_VERSION = 3


@dataclass(frozen=True)
class Node:
    """A tensor of shape [1, size] in a graph, with enough of a number's arithmetic to trace a formula."""

    graph: "Graph"
    index: int
    size: int

    def _with(self, other: "Node | float", operator: str, options: str) -> "Node":
        index = other.index if isinstance(other, Node) else self.graph.number(other).index
        return self.graph.apply(operator, [self.index, index], self.size, options)

    def __add__(self, other: "Node | float") -> "Node":
        return self._with(other, "ADD", "AddOptions")

    def __sub__(self, other: "Node | float") -> "Node":
        return self._with(other, "SUB", "SubOptions")

    def __mul__(self, other: "Node | float") -> "Node":
        return self._with(other, "MUL", "MulOptions")

    def __truediv__(self, other: "Node | float") -> "Node":
        return self._with(other, "DIV", "DivOptions")

    def __pow__(self, other: float) -> "Node":
        return self._with(other, "POW", "PowOptions")

    def __rsub__(self, other: float) -> "Node":
        return self * -1 + other

    __radd__, __rmul__ = __add__, __mul__

    def at_least(self, other: "Node | float") -> "Node":
        return self._with(other, "MAXIMUM", "MaximumMinimumOptions")

    def at_most(self, other: "Node | float") -> "Node":
        return self._with(other, "MINIMUM", "MaximumMinimumOptions")

    def unary(self, function: str) -> "Node":
        """A built-in operator of one argument, such as LOG."""
        return self.graph.apply(function, [self.index], self.size)


class Graph:
    """`Ops` that record each operation in a graph instead of computing it."""

    def __init__(self) -> None:
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._codes: list[int] = []
        self._buffers = [schema.BufferT()]  # the format reserves the first for tensors with no data

    def node(self, size: int, name: str = "") -> Node:
        return Node(self, self._tensor([1, size], schema.TensorType.FLOAT32, 0, name), size)

    def rename(self, node: Node, name: str) -> None:
        self._tensors[node.index].name = name

    def number(self, value: float) -> Node:
        return Node(self, self._constant(np.full((1, 1), value, "<f4")), 1)

    def apply(self, operator: str, inputs: list[int], size: int, options: str = "", **values: int) -> Node:
        result = self.node(size)
        self._operator(operator, inputs, [result.index], options, values)
        return result

    def dense(self, x: Node, weight: Array, bias: Array | None = None) -> Node:
        size = weight.shape[1]
        constants = [weight.T, np.zeros(size) if bias is None else bias]
        inputs = [x.index, *(self._constant(array.astype("<f4")) for array in constants)]
        return self.apply("FULLY_CONNECTED", inputs, size, "FullyConnectedOptions")

    def tanh(self, x: Node) -> Node:
        return x.unary("TANH")

    def sigmoid(self, x: Node) -> Node:
        return x.unary("LOGISTIC")

    def relu(self, x: Node) -> Node:
        return x.unary("RELU")

    def join(self, *parts: Node) -> Node:
        size = sum(part.size for part in parts)
        return self.apply(
            "CONCATENATION", [part.index for part in parts], size, "ConcatenationOptions", axis=1
        )

    def split(self, x: Node, count: int) -> list[Node]:
        parts = [self.node(x.size // count) for _ in range(count)]
        inputs = [self._constant(np.array(1, "<i4")), x.index]
        self._operator("SPLIT", inputs, [part.index for part in parts], "SplitOptions", {"numSplits": count})
        return parts

    def serialize(self, inputs: list[Node], outputs: list[Node], description: str) -> bytes:
        graph = schema.SubGraphT()
        graph.tensors, graph.operators = self._tensors, self._operators
        graph.inputs, graph.outputs = [node.index for node in inputs], [node.index for node in outputs]
        model = schema.ModelT()
        model.version, model.description = SCHEMA_VERSION, description
        model.subgraphs, model.buffers, model.operatorCodes = [graph], self._buffers, []
        for number in self._codes:
            code = schema.OperatorCodeT()
            code.builtinCode = code.deprecatedBuiltinCode = number
            model.operatorCodes.append(code)
        builder = flatbuffers.Builder(4096)
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _tensor(self, shape: list[int], kind: int, buffer: int, name: str = "") -> int:
        tensor = schema.TensorT()
        tensor.shape, tensor.type, tensor.buffer = shape, kind, buffer
        tensor.name = name or f"t{len(self._tensors)}"
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def _constant(self, array: Array) -> int:
        buffer = schema.BufferT()
        buffer.data = np.frombuffer(array.tobytes(), np.uint8)
        self._buffers.append(buffer)
        kind = schema.TensorType.INT32 if array.dtype.kind == "i" else schema.TensorType.FLOAT32
        return self._tensor(list(array.shape), kind, len(self._buffers) - 1)

    def _operator(
        self, name: str, inputs: list[int], outputs: list[int], options: str, values: dict[str, int]
    ) -> None:
        code = getattr(schema.BuiltinOperator, name)
        if code not in self._codes:
            self._codes.append(code)
        operator = schema.OperatorT()
        operator.opcodeIndex, operator.inputs, operator.outputs = self._codes.index(code), inputs, outputs
        if options:
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, options)
            operator.builtinOptions = getattr(schema, f"{options}T")()
            for key, value in values.items():
                setattr(operator.builtinOptions, key, value)
        self._operators.append(operator)
