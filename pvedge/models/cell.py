"""What the three networks have in common: their protocol, their data, and NumPy's operations."""

from dataclasses import dataclass
from math import prod
from typing import Any, Protocol

import numpy as np

from pvedge.models.inputs import Array

FEATURES = 10
OUTPUTS = 2  # the corrections to current and voltage, each between -1 and 1
WEIGHT_DECAY = 0.002  # against a loss that is about 1 with no correction

Weights = dict[str, Array]
Tensor = Any  # an array, or a node of a .tflite graph; both have +, - and *


class Ops(Protocol):
    """A step is written once against these, to be run by NumPy or traced into a .tflite graph."""

    def dense(self, x: Tensor, weight: Array, bias: Array | None = None) -> Tensor: ...
    def tanh(self, x: Tensor) -> Tensor: ...
    def sigmoid(self, x: Tensor) -> Tensor: ...
    def relu(self, x: Tensor) -> Tensor: ...
    def join(self, *parts: Tensor) -> Tensor: ...
    def split(self, x: Tensor, count: int) -> list[Tensor]: ...


def sigmoid(x: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * x))


class NumpyOps:
    def dense(self, x: Tensor, weight: Array, bias: Array | None = None) -> Tensor:
        return x @ weight if bias is None else x @ weight + bias

    def tanh(self, x: Tensor) -> Tensor:
        return np.tanh(x)

    def sigmoid(self, x: Tensor) -> Tensor:
        return sigmoid(x)

    def relu(self, x: Tensor) -> Tensor:
        return np.maximum(x, 0)

    def join(self, *parts: Tensor) -> Tensor:
        return np.concatenate(parts, axis=-1)

    def split(self, x: Tensor, count: int) -> list[Tensor]:
        size = x.shape[-1] // count
        return [x[..., n * size : (n + 1) * size] for n in range(count)]


@dataclass(frozen=True)
class Batch:
    """Arrays indexed by [step, run, ...]. The loss is the sum of (weight * (output - target))²."""

    features: Array
    target: Array
    weight: Array


class Cell(Protocol):
    """A recurrent network. It holds no weights: they come as one flat vector, laid out by `shapes`."""

    state_size: int
    shapes: dict[str, tuple[int, ...]]

    def step(self, ops: Ops, w: Weights, x: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Return the outputs and the next state."""

    def fit(self, start: Array, batch: Batch) -> Array:
        """Return trained weights. Each run starts from a zero state."""


def unpack(cell: Cell, flat: Array) -> Weights:
    """Named views into a flat vector, or into the last axis of a stack of them."""
    weights, used = {}, 0
    for name, shape in cell.shapes.items():
        weights[name] = flat[..., used : used + prod(shape)].reshape(*flat.shape[:-1], *shape)
        used += prod(shape)
    return weights


def weight_count(cell: Cell) -> int:
    return sum(map(prod, cell.shapes.values()))


def initial_weights(cell: Cell, seed: int = 0) -> Array:
    """Random, but for a zero output layer: an untrained network corrects nothing."""
    random = np.random.default_rng(seed)
    flat = np.zeros(weight_count(cell))
    for name, view in unpack(cell, flat).items():
        if view.ndim == 2 and name != "output":
            view[:] = random.normal(0, len(view) ** -0.5, view.shape)
    return flat


def output_gradient(w: Weights, gradient: Weights, hidden: Array, batch: Batch) -> Array:
    """Fill in the gradient of a tanh output layer, and return the loss's gradient by `hidden`."""
    output = np.tanh(hidden @ w["output"] + w["output_bias"])
    by_sum = 2 * batch.weight**2 * (output - batch.target) * (1 - output**2)
    gradient["output"][:] = outer_sum(hidden, by_sum)
    gradient["output_bias"][:] = by_sum.sum(axis=(0, 1))
    return np.asarray(by_sum @ w["output"].T)


def outer_sum(inputs: Array, by_sum: Array) -> Array:
    """A dense layer's weight gradient, over all steps and runs."""
    return np.asarray(inputs.reshape(-1, inputs.shape[-1]).T @ by_sum.reshape(-1, by_sum.shape[-1]))
