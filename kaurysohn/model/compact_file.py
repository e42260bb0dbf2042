"""A compact tree in a model file: addend by addend, each function on its own nodes."""

from typing import Any, Literal

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import quote
from kaurysohn.model.compact import Addend, CompactTree
from kaurysohn.model.file_format import (
    Entry,
    Number,
    Numbers,
    SourceEntry,
    TreeEntries,
    input_number,
    require,
)
from kaurysohn.model.function import Function
from kaurysohn.support import limits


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


class CompactFile(TreeEntries):
    kind: Literal["compact"]
    inputs: list[SourceEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    addends: list[AddendEntry] = Field(min_length=1, max_length=limits.COMPACT_PARAMETERS)


def addend_entries(tree: CompactTree, schema: Schema) -> list[dict[str, Any]]:
    entries = []
    for addend in tree.addends:
        inner = [_inner_entry(schema.inputs[j], own) for j, own in addend.inner.items()]
        outer = [
            {"score": score, "nodes": own.nodes.tolist(), "values": own.values.tolist()}
            for score, own in addend.outer.items()
        ]
        is_plain = addend.adds_to is not None
        entries.append(
            {"adds_to": addend.adds_to, "inner": inner}
            if is_plain
            else {"inner": inner, "outer": outer}
        )
    return entries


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


def compact_tree(file: CompactFile, schema: Schema) -> CompactTree:
    scores = len(schema.score_names)
    require(len(file.intercept) == scores, "intercept", f"needs {scores} value(s)")
    levels = [len(item.levels or ()) for item in schema.inputs]
    # The layers hold every function on the nodes of all, so their size is checked first.
    nodes = sum(len(own.values) for entry in file.addends for own in entry.inner)
    nodes += sum(len(own.values) for entry in file.addends for own in entry.outer)
    count = (nodes + sum(levels) + 2 * len(levels)) * max(len(file.addends), scores)
    limits.check(count, limits.PARAMETERS, "Values in the layers", "")
    addends = [_addend(entry, schema, f"addends.{k}") for k, entry in enumerate(file.addends)]
    return CompactTree.of(addends, np.array(file.intercept), levels)


def _addend(entry: AddendEntry, schema: Schema, place: str) -> Addend:
    numbers = {item.name: index for index, item in enumerate(schema.inputs)}
    inner, outer, count = {}, {}, len(schema.score_names)
    for number, own in enumerate(entry.inner):
        here = f"{place}.inner.{number}"
        index = input_number(own.input, numbers, here)
        require(index not in inner, here, f"this addend reads {quote(own.input)} twice")
        inner[index] = _inner(own, schema.inputs[index], here)
    for number, top in enumerate(entry.outer):
        here = f"{place}.outer.{number}"
        require(top.score < count, f"{here}.score", f"must be from 0 to {count - 1}")
        require(top.score not in outer, f"{here}.score", "stands twice in this addend")
        outer[top.score] = _numeric(top.nodes, top.values, None, here)
    require((entry.adds_to is None) == bool(outer), place, "needs either 'outer' or 'adds_to'")
    require((entry.adds_to or 0) < count, f"{place}.adds_to", f"must be from 0 to {count - 1}")
    return Addend(inner, outer, entry.adds_to)


def _inner(entry: InnerEntry, item: Input, place: str) -> Function:
    if not item.levels:
        require(entry.nodes and not entry.levels, place, "needs 'nodes', and no 'levels'")
        return _numeric(entry.nodes or [], entry.values, entry.blank, place)
    require(entry.levels and not entry.nodes, place, "needs 'levels', and no 'nodes'")
    groups, here = entry.levels or [], f"{place}.levels"
    rule = f"has {len(entry.values)} values for {len(groups)} groups of levels"
    require(len(entry.values) == len(groups), f"{place}.values", rule)
    group_of = {level: number for number, group in enumerate(groups) for level in group}
    require(len(group_of) == sum(map(len, groups)), here, "a level stands twice")
    require(all(groups), here, "a group is empty")
    for level in sorted(group_of.keys() ^ set(item.levels))[:1]:
        require(level in group_of, here, f"lacks the level {quote(level)}")
        require(level in item.levels, here, f"the input has no level {quote(level)}")
    nodes, values = np.arange(len(item.levels), dtype=float), np.array(entry.values)
    return Function(nodes, values, np.array([group_of[own] for own in item.levels]), entry.blank)


def _numeric(nodes: list[float], values: list[float], blank: float | None, place: str) -> Function:
    require((np.diff(nodes) > 0).all(), f"{place}.nodes", "must rise strictly")
    rule = f"has {len(values)} values for {len(nodes)} nodes"
    require(len(values) == len(nodes), f"{place}.values", rule)
    return Function(np.array(nodes), np.array(values), None, blank)
