"""The entries of a dynamic model's file, and their way to and from a model."""

from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.file.entries import ResidualsEntry, TableEntries
from kaurysohn.model.intervals import Residuals
from kaurysohn.model.section import Entry, require
from kaurysohn.support import limits

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Matrix = list[list[Number]]


class RangeEntry(Entry):
    column: str
    low: Number
    mean: Number
    high: Number


class AddendEntry(Entry):
    inner: list[Number]
    nodes: list[Number] = Field(min_length=2, max_length=limits.NODES)
    values: list[Number]
    mixing: list[Number]
    seen: list[Number] = Field(min_length=2, max_length=2)


class MemberEntry(Entry):
    states: int = Field(ge=1, le=limits.STATES)
    integrators: int = Field(default=0, ge=0)
    linear: Matrix
    addends: list[AddendEntry] = Field(max_length=limits.DYNAMIC_ADDENDS)


class DynamicFile(TableEntries):
    kind: Literal["dynamic"]
    inputs: list[RangeEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    delay: int = Field(ge=0, le=limits.STATES)
    warm_up: int = Field(ge=0, le=limits.LAG)
    settling: int = Field(ge=1, le=limits.LAG)
    noise: list[Annotated[float, Field(gt=0, le=1e100)]]
    members: list[MemberEntry] = Field(min_length=1, max_length=limits.LAYERS)
    residuals: ResidualsEntry


def entries_of(model: DynamicModel) -> dict[str, Any]:
    ranges = zip(model.schema.inputs, model.input_ranges.tolist(), strict=True)
    return {
        "inputs": [
            {"column": item.column, "low": a, "mean": b, "high": c} for item, (a, b, c) in ranges
        ],
        "delay": model.delay,
        "warm_up": model.warm_up,
        "settling": model.settling,
        "noise": model.noise.tolist(),
        "members": list(map(_member_entry, model.members)),
    }


def _member_entry(member: Member) -> dict[str, Any]:
    system = member.system
    parts = (system.inner, system.nodes, system.values, system.mixing.T, member.sum_ranges)
    addends = zip(*(part.tolist() for part in parts), strict=True)
    return {
        "states": system.states,
        "integrators": member.integrators,
        "linear": system.linear.tolist(),
        "addends": [dict(zip(AddendEntry.model_fields, addend, strict=True)) for addend in addends],
    }


def dynamic_model(file: DynamicFile, schema: Schema, residuals: Residuals) -> DynamicModel:
    require(not schema.classifies, "targets", "a dynamic model has no classes")
    require(not schema.exposure, "exposure", "a dynamic model has none")
    require(not residuals.widths, "residuals", "a dynamic model has no 'widths'")
    require(len(file.noise) == len(schema.targets), "noise", "needs one value for each target")
    require(file.delay * len(file.inputs) <= limits.STATES, "delay", "is too long")
    ranges = np.array([(entry.low, entry.mean, entry.high) for entry in file.inputs])
    require((ranges[:, 0] < ranges[:, 2]).all(), "inputs", "'low' must be below 'high'")
    members = tuple(_member(entry, schema, f"members.{i}") for i, entry in enumerate(file.members))
    return DynamicModel(
        schema, members, file.delay, file.warm_up, file.settling, ranges, np.array(file.noise),
        file.rows, residuals,
    )  # fmt: skip


def _member(entry: MemberEntry, schema: Schema, place: str) -> Member:
    rows, columns = entry.states + len(schema.targets), entry.states + len(schema.inputs) + 1
    fits = len(entry.linear) == rows and all(len(row) == columns for row in entry.linear)
    require(fits, f"{place}.linear", f"needs {rows} lists of {columns} values")
    require(entry.integrators <= entry.states, f"{place}.integrators", "is more than the states")
    count = len(entry.addends[0].nodes) if entry.addends else 2
    sizes = {"inner": columns, "nodes": count, "values": count, "mixing": rows, "seen": 2}
    for number, addend in enumerate(entry.addends):
        here = f"{place}.addends.{number}"
        for key, size in sizes.items():
            require(len(getattr(addend, key)) == size, f"{here}.{key}", f"needs {size} values")
        require((np.diff(addend.nodes) > 1e-50).all(), f"{here}.nodes", "must rise strictly")
    inner, nodes, values, mixing, seen = (
        np.reshape([getattr(addend, key) for addend in entry.addends], (-1, size))
        for key, size in sizes.items()
    )
    system = System(entry.states, np.array(entry.linear), inner, nodes, values, mixing.T)
    return Member(system, seen, entry.integrators)
