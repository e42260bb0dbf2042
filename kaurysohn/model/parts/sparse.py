"""Sparse addends, the part of a compact model: each has only the inputs and nodes that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import quote
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.part import Attribution, Curves, Operations, Rescorer, Sparsity, Value
from kaurysohn.model.section import (
    Entry,
    Number,
    Numbers,
    input_number,
    require,
    require_values,
    rising_nodes,
)
from kaurysohn.model.spread import Spread
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class InnerEntry(Entry):
    input: str
    nodes: Numbers | None = Field(default=None, min_length=1, max_length=limits.NODES)
    levels: list[list[str]] | None = Field(default=None, min_length=1, max_length=limits.LEVELS)
    values: Numbers
    blank: Number | None = None


class OuterEntry(Entry):
    score: int = Field(ge=0)
    nodes: Numbers = Field(min_length=1, max_length=limits.NODES)
    values: Numbers


class AddendEntry(Entry):
    adds_to: int | None = Field(default=None, ge=0)
    inner: list[InnerEntry]
    outer: list[OuterEntry] = Field(default_factory=list)


class SparseEntry(Entry):
    addends: list[AddendEntry] = Field(min_length=1, max_length=limits.COMPACT_PARAMETERS)


@dataclass(frozen=True, eq=False)
class Addend:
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
        ends = [np.append(inner.values, inner.blank or 0.0) for inner in self.inner.values()]
        reach = np.unique([sum(map(np.min, ends)), sum(map(np.max, ends))]).astype(float)
        return {self.adds_to: Function(reach, reach)}


@dataclass(frozen=True, eq=False)
class SparseAddends(Curves):
    addends: tuple[Addend, ...]
    level_counts: tuple[int, ...]
    score_count: int

    kind, Section = "sparse", SparseEntry

    @cached_property
    def _sparsity(self) -> Sparsity:
        inner: list[dict[int, Function]] = [{} for _ in self.level_counts]
        for number, addend in enumerate(self.addends):
            for index, function in addend.inner.items():
                inner[index][number] = function
        return inner, [addend.outer_functions() for addend in self.addends]

    @cached_property
    def _dense(self) -> Layers:
        """The same functions, with zeros for those that do not exist. It does the arithmetic."""
        inner, outer = self._sparsity
        first = _layer(inner, self.level_counts, len(self.addends), blanks=True)
        return Layers((first, _layer(outer, [0] * len(outer), self.score_count, blanks=False)))

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return self._dense.scores(x, engine)

    def slopes(self, x: Floats) -> Floats:
        return self._dense.slopes(x)

    def rescorer(self, x: Floats) -> Rescorer:
        return self._dense.rescorer(x)

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        return self._dense.attribution(spreads, engine)

    @property
    def parameter_count(self) -> int:
        """Every stored value, and each position once for the functions that share it."""
        count, positions = 0, set()
        for number, addend in enumerate(self.addends):
            sources = [*addend.inner, *[-1 - number] * len(addend.outer)]
            functions = [*addend.inner.values(), *addend.outer.values()]
            for source, function in zip(sources, functions, strict=True):
                count += len(function.values) + (function.blank is not None)
                positions |= {(source, node) for node in function.nodes if function.groups is None}
        return count + len(positions)

    @property
    def widths(self) -> tuple[int, ...]:
        return len(self.addends), self.score_count

    def reads(self, index: int) -> bool:
        return bool(self._sparsity[0][index])

    def nodes(self, index: int) -> Floats:
        return self._dense.nodes(index)

    def layers_on(self, nodes: Sequence[Floats]) -> tuple[Layer, ...]:
        return self._dense.layers_on(nodes)

    def function(self, layer: int, operator: int, index: int) -> Function | None:
        return self._sparsity[layer][index].get(operator)

    def with_function(self, layer: int, operator: int, index: int, new: Function) -> Self:
        addends, old = list(self.addends), self.function(layer, operator, index)
        if layer:
            outer = addends[index].outer_functions() | {operator: new}
            addends[index] = Addend(addends[index].inner, outer)
            return replace(self, addends=tuple(addends))
        if not new.blank and (old is None or old.blank is None):
            new = replace(new, blank=None)
        if self.level_counts[index]:
            new = Function(new.nodes, *np.unique(new.values, return_inverse=True), new.blank)
        addends[operator] = replace(addends[operator], inner=addends[operator].inner | {index: new})
        return replace(self, addends=tuple(addends))

    def with_addends(self, kept: Sequence[int]) -> Self:
        return replace(self, addends=tuple(self.addends[addend] for addend in kept))

    def section(self, schema: Schema) -> dict[str, Any]:
        return {"addends": [_addend_entry(addend, schema) for addend in self.addends]}

    @classmethod
    def from_section(cls, section: SparseEntry, schema: Schema) -> Self:
        entries, levels, scores = section.addends, schema.level_counts, len(schema.score_names)
        # The dense layers hold every function on the nodes of all, so their size is checked first.
        nodes = sum(len(inner.values) for entry in entries for inner in entry.inner)
        nodes += sum(len(outer.values) for entry in entries for outer in entry.outer)
        count = (nodes + sum(levels) + 2 * len(levels)) * max(len(entries), scores)
        limits.check(count, limits.PARAMETERS, "Values in the layers", "")
        addends = (_addend(entry, schema, f"addends.{k}") for k, entry in enumerate(entries))
        return cls(tuple(addends), levels, scores)

    def written(self, operations: Operations[Value]) -> Value:
        return operations.look_up(self._dense.layers, self._sparsity)


def _layer(
    sources: Sequence[Mapping[int, Function]], level_counts: Sequence[int], width: int, blanks: bool
) -> Layer:
    all_nodes, blocks = [], []
    for functions, levels in zip(sources, level_counts, strict=True):
        each = [function.nodes for function in functions.values()]
        nodes = np.unique(np.concatenate(each or [np.arange(max(levels, 1), dtype=float)]))
        block = np.zeros((len(nodes) + blanks, width))
        for operator, function in functions.items():
            block[:, operator] = function.at(np.append(nodes, [np.nan] * blanks))
        all_nodes.append(nodes)
        blocks.append(block)
    return Layer.of(all_nodes, blocks, blanks)


def _addend_entry(addend: Addend, schema: Schema) -> dict[str, Any]:
    inner = [_inner_entry(schema.inputs[j], function) for j, function in addend.inner.items()]
    if addend.adds_to is not None:
        return {"adds_to": addend.adds_to, "inner": inner}
    outer = [
        {"score": score, "nodes": function.nodes.tolist(), "values": function.values.tolist()}
        for score, function in addend.outer.items()
    ]
    return {"inner": inner, "outer": outer}


def _inner_entry(item: Input, function: Function) -> dict[str, Any]:
    entry: dict[str, Any] = {"input": item.name}
    if item.levels and function.groups is not None:
        entry["levels"] = [[] for _ in function.values]
        for level, group in zip(item.levels, function.groups, strict=True):
            entry["levels"][group].append(level)
    else:
        entry["nodes"] = function.nodes.tolist()
    entry["values"] = function.values.tolist()
    return entry if function.blank is None else entry | {"blank": function.blank}


def _addend(entry: AddendEntry, schema: Schema, place: str) -> Addend:
    inner, outer, count = {}, {}, len(schema.score_names)
    for number, below in enumerate(entry.inner):
        here = f"{place}.inner.{number}"
        index = input_number(below.input, schema, here)
        require(index not in inner, here, f"this addend reads {quote(below.input)} twice")
        inner[index] = _inner(below, schema.inputs[index], here)
    for number, above in enumerate(entry.outer):
        here = f"{place}.outer.{number}"
        require(above.score < count, f"{here}.score", f"must be from 0 to {count - 1}")
        require(above.score not in outer, f"{here}.score", "stands twice in this addend")
        outer[above.score] = _numeric(above.nodes, above.values, None, here)
    require((entry.adds_to is None) == bool(outer), place, "needs either 'outer' or 'adds_to'")
    require((entry.adds_to or 0) < count, f"{place}.adds_to", f"must be from 0 to {count - 1}")
    return Addend(inner, outer, entry.adds_to)


def _inner(entry: InnerEntry, item: Input, place: str) -> Function:
    if not item.levels:
        require(entry.nodes and not entry.levels, place, "needs 'nodes', and no 'levels'")
        return _numeric(entry.nodes or [], entry.values, entry.blank, place)
    require(entry.levels and not entry.nodes, place, "needs 'levels', and no 'nodes'")
    groups, here = entry.levels or [], f"{place}.levels"
    require_values(entry.values, len(groups), f"{place}.values", "groups of levels")
    group_of = {level: number for number, group in enumerate(groups) for level in group}
    require(len(group_of) == sum(map(len, groups)), here, "a level stands twice")
    require(all(groups), here, "a group is empty")
    for level in sorted(group_of.keys() ^ set(item.levels))[:1]:
        require(level in group_of, here, f"lacks the level {quote(level)}")
        require(level in item.levels, here, f"the input has no level {quote(level)}")
    nodes, numbers = np.arange(len(item.levels), dtype=float), [*map(group_of.get, item.levels)]
    return Function(nodes, np.array(entry.values), np.array(numbers), entry.blank)


def _numeric(nodes: list[float], values: list[float], blank: float | None, place: str) -> Function:
    function = Function(rising_nodes(nodes, place), np.array(values), None, blank)
    require_values(values, len(nodes), f"{place}.values")
    return function
