"""The evolving polynomial network of Mellit, Drif and Malek (2010).

Each node is a quadratic of two signals. Layer by layer, a genetic algorithm chooses the pairs and their
terms, with description length as fitness; least squares gives the coefficients.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pvedge.models.inputs import Array

Genes = NDArray[np.int64]  # a row for each node: its two signals, then a bit for each term but the constant

TERMS = 6
POPULATION = 40
GENERATIONS = 30
CROSSOVER, MUTATION = 0.9, 0.1  # probabilities, per child and per gene
NICHE_GENES = 3  # nodes that differ in fewer genes share their fitness
NODES_PER_LAYER = 4
MAX_LAYERS = 6


def _terms(first: Array, second: Array) -> Array:
    return np.stack([np.ones_like(first), first, second, first * second, first**2, second**2], axis=-1)


@dataclass(frozen=True)
class Node:
    sources: tuple[int, int]  # signals: the inputs come first, and then the nodes
    coefficients: Array  # zero for a term that is left out
    span: tuple[float, float]  # its output's range in training; polynomials extrapolate badly

    def output(self, signals: list[Array]) -> Array:
        return np.clip(_terms(*(signals[s] for s in self.sources)) @ self.coefficients, *self.span)


@dataclass(frozen=True)
class Network:
    lowest: Array  # of each input in training
    highest: Array
    nodes: list[Node]
    used: frozenset[int]  # the signals that the output depends on; the last of them is the output

    def predict(self, inputs: Array) -> Array:
        signals = list(np.clip(inputs, self.lowest, self.highest).T)
        for node in self.nodes:
            signals.append(node.output(signals))
        return signals[max(self.used)]

    def used_inputs(self) -> list[int]:
        return sorted(signal for signal in self.used if signal < len(self.lowest))

    def used_nodes(self) -> list[Node]:
        return [node for signal, node in enumerate(self.nodes, len(self.lowest)) if signal in self.used]


def description_length(mean_square: float, coefficients: int, rows: int) -> float:
    """The paper's equation 5."""
    return 0.5 * rows * float(np.log(max(mean_square, 1e-12))) + 0.5 * coefficients * float(np.log(rows))


class _NetworkBuilder:
    """Holds the signals and nodes so far, and fits candidate nodes on them."""

    def __init__(self, inputs: Array, target: Array, weights: Array) -> None:
        self.signals = list(inputs.T)
        self.nodes: list[Node] = []
        # For each signal: the coefficient counts of itself and of all it depends on, each counted once.
        self.costs: list[dict[int, int]] = [{signal: 0} for signal in range(len(self.signals))]
        self._scale = np.sqrt(weights / weights.sum())
        self._target = target * self._scale
        self._moments: dict[tuple[int, int], tuple[Array, Array]] = {}
        self._fits: dict[tuple[int, ...], tuple[float, Array]] = {}

    def fit(self, genes: tuple[int, ...]) -> tuple[float, Array]:
        """A node's description length, and its coefficients."""
        if genes not in self._fits:
            first, second, *bits = genes
            if (first, second) not in self._moments:
                terms = _terms(self.signals[first], self.signals[second]) * self._scale[:, None]
                self._moments[first, second] = terms.T @ terms + 1e-9 * np.eye(TERMS), terms.T @ self._target
            gram, moments = self._moments[first, second]
            kept, coefficients = np.flatnonzero([1, *bits]), np.zeros(TERMS)
            coefficients[kept] = np.linalg.solve(gram[kept][:, kept], moments[kept])
            mean_square = self._target @ self._target - coefficients @ moments
            count = len(kept) + sum(self._upstream_costs(genes).values())
            self._fits[genes] = description_length(mean_square, count, len(self._target)), coefficients
        return self._fits[genes]

    def _upstream_costs(self, genes: tuple[int, ...]) -> dict[int, int]:
        first, second, a, b, ab, aa, bb = genes
        return (self.costs[first] if a or ab or aa else {}) | (self.costs[second] if b or ab or bb else {})

    def add(self, genes: tuple[int, ...]) -> None:
        first, second, *bits = genes
        coefficients = self.fit(genes)[1]
        output = _terms(self.signals[first], self.signals[second]) @ coefficients
        self.costs.append(self._upstream_costs(genes) | {len(self.signals): 1 + sum(bits)})
        self.nodes.append(Node((first, second), coefficients, (output.min(), output.max())))
        self.signals.append(output)


def _random_genes(signals: int, random: np.random.Generator) -> Genes:
    return random.integers([signals, signals, *[2] * (TERMS - 1)], size=(POPULATION, TERMS + 1))


def _children(parents: Genes, lengths: Array, signals: int, random: np.random.Generator) -> Genes:
    """By fitness sharing, tournaments, mating within a niche, one-point crossover, mutation and elitism."""
    distance = (parents[:, None] != parents[None]).sum(axis=2)
    crowding = np.maximum(1 - distance / NICHE_GENES, 0).sum(axis=1)
    fitness = (lengths.max() - lengths) / crowding
    rivals = random.integers(POPULATION, size=(2, POPULATION))
    winners = np.where(fitness[rivals[0]] >= fitness[rivals[1]], *rivals)
    same_niche = ((distance > 0) & (distance < NICHE_GENES))[winners][:, winners]
    mates = winners[np.argmax(same_niche + random.random(same_niche.shape), axis=1)]
    cuts = random.integers(1, TERMS + 1, size=(POPULATION, 1))
    from_mate = (np.arange(TERMS + 1) >= cuts) & (random.random((POPULATION, 1)) < CROSSOVER)
    children = np.where(from_mate, parents[mates], parents[winners])
    children = np.where(random.random(children.shape) < MUTATION, _random_genes(signals, random), children)
    children[0] = parents[np.argmin(lengths)]
    return children


def _next_layer(builder: _NetworkBuilder, random: np.random.Generator) -> list[tuple[int, ...]]:
    """The best node on each of the best few pairs of signals, best first."""
    signals, seen = len(builder.signals), dict[tuple[int, ...], float]()
    population = _random_genes(signals, random)
    for _ in range(GENERATIONS):
        members = [tuple(genes) for genes in population.tolist()]
        seen |= {genes: builder.fit(genes)[0] for genes in members}
        population = _children(population, np.array([seen[genes] for genes in members]), signals, random)
    best: dict[frozenset[int], tuple[int, ...]] = {}
    for genes in sorted(seen, key=seen.__getitem__):
        best.setdefault(frozenset(genes[:2]), genes)
    return list(best.values())[:NODES_PER_LAYER]


def evolve(inputs: Array, target: Array, weights: Array, seed: int = 0) -> Network:
    """Add layers for as long as they shorten the description. `inputs` has a row for each target."""
    random, builder = np.random.default_rng(seed), _NetworkBuilder(inputs, target, weights)
    shortest, output = np.inf, 0
    for _ in range(MAX_LAYERS):
        layer = _next_layer(builder, random)
        if (length := builder.fit(layer[0])[0]) >= shortest:
            break
        shortest, output = length, len(builder.signals)
        for genes in layer:
            builder.add(genes)
    return Network(inputs.min(axis=0), inputs.max(axis=0), builder.nodes, frozenset(builder.costs[output]))
