"""A layer: a bank of Urysohn operators over the same inputs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from kaurysohn.model.function import Function
from kaurysohn.support.arrays import Floats, Ints


def locate(x: Floats, nodes: Floats) -> Floats:
    """Positions among the nodes: the segment (the paper's q - 1) plus the offset in it (psi).

    Values beyond the nodes get the nearest end. NaN gets `len(nodes)`, the blank's place.
    """
    gaps = np.diff(nodes)
    if gaps.min(initial=1) > 1e-300:
        positions = np.interp(x, nodes, np.arange(len(nodes), dtype=float))
    else:
        # The slopes of `np.interp` would overflow, and kernels index by these positions.
        segment = (np.searchsorted(nodes, x) - 1).clip(0, len(gaps) - 1)
        positions = segment + (x.clip(nodes[0], nodes[-1]) - nodes[segment]) / gaps[segment]
    positions[np.isnan(x)] = len(nodes)
    return positions


def interpolate(values: Floats, positions: Floats) -> Floats:
    """[positions, operators] from one input's nodal values [nodes, operators]."""
    segment = positions.astype(np.int64)
    offset = (positions - segment)[:, None]
    following = np.minimum(segment + 1, len(values) - 1)
    return values[segment] * (1 - offset) + values[following] * offset


@dataclass(frozen=True, eq=False)
class Layer:
    """`values` is [all nodes of all inputs, operators].

    With `blanks`, as in a tree's first layer, each input has one more row after its nodes: the
    value for a blank. The checks here are what keeps compiled code inside the arrays.
    """

    nodes: tuple[Floats, ...]
    values: Floats
    blanks: bool = False

    def __post_init__(self) -> None:
        if not self.nodes or not all(len(nodes) for nodes in self.nodes):
            raise ValueError("every layer needs an input, and every input a node")
        if self.values.ndim != 2 or len(self.values) != self.starts[-1] or not self.width:
            raise ValueError("the values do not match the nodes")
        if not (np.isfinite(self.values).all() and np.isfinite(self.all_nodes).all()):
            raise ValueError("nodes and values must be finite")

    @classmethod
    def of(cls, nodes: Sequence[Floats], blocks: Sequence[Floats], blanks: bool = False) -> "Layer":
        values = np.ascontiguousarray(np.concatenate(blocks), dtype=float)
        return cls(tuple(np.array(item, dtype=float) for item in nodes), values, blanks)

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @cached_property
    def starts(self) -> Ints:
        """The first row of each input, and then the number of rows."""
        return np.cumsum([0] + [len(nodes) + self.blanks for nodes in self.nodes])

    @cached_property
    def all_nodes(self) -> Floats:
        """The node of each row of `values`, with 0 in the blanks' rows."""
        tail = [np.zeros(1)] * self.blanks
        return np.concatenate([part for nodes in self.nodes for part in (nodes, *tail)])

    def block(self, index: int) -> Floats:
        return self.values[self.starts[index] : self.starts[index + 1]]

    def blocks(self) -> list[Floats]:
        return [self.block(index) for index in range(len(self.nodes))]

    def function(self, operator: int, index: int) -> Function:
        nodes, values = self.nodes[index], self.block(index)[:, operator]
        return Function(nodes, values[: len(nodes)], None, values[-1] if self.blanks else None)

    def refined(self, nodes: Sequence[Floats]) -> "Layer":
        """The same first layer, on nodes that include its own."""
        if all(len(new) == len(old) for new, old in zip(nodes, self.nodes, strict=True)):
            return self
        blocks = [self.terms(index, np.append(new, np.nan)) for index, new in enumerate(nodes)]
        return Layer.of(nodes, blocks, blanks=True)

    def terms(self, index: int, x: Floats) -> Floats:
        """[rows, operators]: what one input adds to each operator.

        The arithmetic is the compiled engine's, so that no prediction depends on the engine.
        """
        nodes, block = self.nodes[index], self.block(index)
        inside = np.fmin(np.fmax(x, nodes[0]), nodes[-1])
        left = nodes.searchsorted(inside, "right") - 1
        right = np.minimum(left + 1, len(nodes) - 1)
        gaps = np.where(left < right, nodes[right] - nodes[left], 1)
        offset = ((inside - nodes[left]) / gaps)[:, None]
        left[np.isnan(x)] = len(block) - 1
        return np.asarray(block[left] * (1 - offset) + block[right] * offset)

    def slopes(self, index: int, x: Floats) -> Floats:
        """[rows, operators]. They are 0 outside the nodes, and at a node those to its right."""
        nodes, block = self.nodes[index], self.block(index)
        inside = np.diff(block[: len(nodes)], axis=0) / np.diff(nodes)[:, None]
        return np.pad(inside, ((1, 1), (0, 0)))[nodes.searchsorted(x, "right")]

    def means(self, x: Floats) -> Floats:
        """[inputs, operators]: each function's mean over some rows."""
        low, high, count = self.nodes[0][0], self.nodes[0][-1], len(self.nodes[0])
        is_even = count > 1 and np.array_equal(self.nodes[0], np.linspace(low, high, count))
        if self.blanks or not is_even or len({node.tobytes() for node in self.nodes}) > 1:
            return np.array([self.terms(j, column).mean(axis=0) for j, column in enumerate(x.T)])
        # The hundreds of outer functions of a forest share their nodes, and are read at once.
        offsets = (x.clip(low, high) - low) / (high - low) * (count - 1)
        offsets -= (segments := np.floor(offsets))
        left, size = (segments.astype(np.int64) + self.starts[:-1]).ravel(), len(self.values)
        passed = np.bincount(left, offsets.ravel(), size)
        shares = np.bincount(left, None, size) - passed + np.roll(passed, 1)
        return np.add.reduceat(self.values * shares[:, None], self.starts[:-1]) / len(x)

    def on_nodes(self, nodes: Sequence[Floats]) -> Floats:
        """[inputs, nodes, operators]: each input's functions read at equally many other nodes."""
        return np.stack([self.terms(index, points) for index, points in enumerate(nodes)])

    def evaluate(self, x: Floats) -> Floats:
        """[rows, operators] from [rows, inputs], in NumPy."""
        return reduce(np.add, (self.terms(index, column) for index, column in enumerate(x.T)))

    def weighted_terms(self, x: Floats, weights: Floats) -> Floats:
        """[rows, inputs]: each input's terms, summed with `weights` [rows, operators]."""
        each = [(self.terms(j, column) * weights).sum(axis=1) for j, column in enumerate(x.T)]
        return np.column_stack(each)


def side_by_side(trees: Sequence[Sequence[Layer]]) -> tuple[Layer, Layer]:
    """Trees of two layers on the same first nodes, as one tree with the addends of them all."""
    firsts, roots = zip(*trees, strict=True)
    first = Layer(firsts[0].nodes, np.hstack([layer.values for layer in firsts]), blanks=True)
    sums = [nodes for root in roots for nodes in root.nodes]
    return first, Layer.of(sums, [root.values for root in roots])
