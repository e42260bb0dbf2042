"""A compact tree: a few addends, each with only the inputs and the nodes that it needs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.support.pickling import FillsDefaults


@dataclass(frozen=True, eq=False)
class Addend(FillsDefaults):
    """`inner` is keyed by input, and `outer` by score.

    Main effects have no outer function: their sum is added, as it is, to the score `adds_to`.
    """

    inner: dict[int, Function]
    outer: dict[int, Function]
    adds_to: int | None = None

    def outer_functions(self) -> dict[int, Function]:
        """For main effects, the identity over all the sums that they can reach."""
        if self.adds_to is None:
            return self.outer
        ends = [np.append(own.values, own.blank or 0.0) for own in self.inner.values()]
        reach = np.unique([sum(map(np.min, ends)), sum(map(np.max, ends))]).astype(float)
        return {self.adds_to: Function(reach, reach)}


@dataclass(frozen=True, eq=False)
class CompactTree(Tree):
    """`layers` holds the same functions as `addends`, with zeros for those that do not exist."""

    addends: tuple[Addend, ...] = ()
    # For each symbolic input, the number of its levels; 0 for a numeric one.
    levels: tuple[int, ...] = ()

    @classmethod
    def of(
        cls, addends: Sequence[Addend], intercept: Floats, levels: Sequence[int]
    ) -> "CompactTree":
        idle_nodes = [np.arange(max(count, 1), dtype=float) for count in levels]
        inner = [
            {k: addend.inner[index] for k, addend in enumerate(addends) if index in addend.inner}
            for index in range(len(idle_nodes))
        ]
        outer = [addend.outer_functions() for addend in addends]
        first = _layer(inner, idle_nodes, len(addends), blanks=True)
        root = _layer(outer, [np.zeros(1)] * len(addends), len(intercept), blanks=False)
        return cls((first, root), intercept, tuple(addends), tuple(levels))

    @property
    def parameter_count(self) -> int:
        """Every stored value, and each position once for the functions that share it."""
        count, positions = 0, set()
        for number, addend in enumerate(self.addends):
            sources = [*addend.inner, *[-1 - number] * len(addend.outer)]
            functions = [*addend.inner.values(), *addend.outer.values()]
            for source, own in zip(sources, functions, strict=True):
                count += len(own.values) + (own.blank is not None)
                positions |= {(source, node) for node in own.nodes if own.groups is None}
        return count + len(positions)

    def reads(self, index: int) -> bool:
        return any(index in addend.inner for addend in self.addends)

    def functions(self, layer: int, index: int) -> dict[int, Function]:
        if layer:
            return self.addends[index].outer_functions()
        return {k: own.inner[index] for k, own in enumerate(self.addends) if index in own.inner}

    def function(self, layer: int, operator: int, index: int) -> Function:
        """One that does not exist is zero, on the nodes of its input's other functions."""
        if own := self.functions(layer, index).get(operator):
            return own
        nodes = self.layers[layer].nodes[index]
        if layer == 0 and self.levels[index]:
            return Function(nodes, np.zeros(1), np.zeros(len(nodes), dtype=np.int64))
        return Function(nodes, np.zeros(len(nodes)))

    def with_function(self, layer: int, operator: int, index: int, values: Floats) -> "Tree":
        function = self.function(layer, operator, index).with_values(values)
        addends = list(self.addends)
        if layer:
            outer = addends[index].outer_functions() | {operator: function}
            addends[index] = Addend(addends[index].inner, outer)
        else:
            inner = addends[operator].inner | {index: function}
            addends[operator] = replace(addends[operator], inner=inner)
        return self.of(addends, self.intercept, self.levels)

    def without_addends(self, addends: Collection[int]) -> "Tree":
        kept = [self.addends[number] for number in self._addends_without(addends)]
        return self.of(kept, self.intercept, self.levels)


def _layer(
    sources: Sequence[dict[int, Function]], idle_nodes: Sequence[Floats], width: int, blanks: bool
) -> Layer:
    all_nodes, blocks = [], []
    for functions, idle in zip(sources, idle_nodes, strict=True):
        own_nodes = [own.nodes for own in functions.values()]
        nodes = np.unique(np.concatenate(own_nodes or [idle]))
        block = np.zeros((len(nodes) + blanks, width))
        for operator, own in functions.items():
            block[: len(nodes), operator] = np.interp(nodes, own.nodes, own.nodal_values)
            block[len(nodes) :, operator] = own.blank or 0.0
        all_nodes.append(nodes)
        blocks.append(block)
    return Layer.of(all_nodes, blocks, blanks)
