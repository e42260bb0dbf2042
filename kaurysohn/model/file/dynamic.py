"""The entries of a dynamic model's file, and their way to and from a model."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.noise import NoiseModel
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.model.dynamic.summary import Summary
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.file.entries import ResidualsEntry, TableEntries
from kaurysohn.model.file.uncertainty import residuals_of
from kaurysohn.model.section import Entry, require
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats

Number = Annotated[float, Field(ge=-1e100, le=1e100)]
Matrix = list[list[Number]]


Positive = Annotated[float, Field(gt=0, le=1e100)]


class RangeEntry(Entry):
    """A number has a range, and a symbol has `levels` with their `shares` of the training rows."""

    column: str
    low: Number = 0.0
    mean: Number = 0.0
    high: Number = 0.0
    levels: list[str] | None = Field(default=None, min_length=2, max_length=limits.DYNAMIC_LEVELS)
    shares: list[Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=list)
    delay: int = Field(default=0, ge=0, le=limits.LAG)


class GrowthEntry(Entry):
    distances: list[Annotated[float, Field(ge=1, le=1e100)]] = Field(min_length=2)
    sizes: list[list[Positive]]


class FilterEntry(Entry):
    covariance: list[list[Annotated[float, Field(ge=-1e200, le=1e200)]]]
    drifts: list[Annotated[float, Field(ge=0, le=1e100)]]
    spreads: list[Positive]


class NoiseEntry(Entry):
    weights: list[Matrix] = Field(min_length=2, max_length=limits.STATES)
    offset: list[Number]
    rates: list[Annotated[float, Field(gt=0, le=1)]]
    filter: FilterEntry | None = None
    growth: GrowthEntry
    residuals: ResidualsEntry


class ProcessEntry(Entry):
    gain: Number
    gain_error: Number | None = None
    time_constant: Number | None = None
    time_constant_error: Number | None = None
    dead_time: Number | None = None
    dead_time_error: Number | None = None
    second_time_constant: Number | None = None
    damping: Number | None = None
    integrates: bool = False
    fit: Number | None = None


class AddendEntry(Entry):
    inner: list[Number]
    nodes: list[Number] = Field(min_length=2, max_length=limits.NODES)
    values: list[Number]
    mixing: list[Number]
    seen: list[Number] = Field(min_length=2, max_length=2)


class MemberEntry(Entry):
    states: int = Field(ge=1, le=limits.STATES)
    integrators: int = Field(default=0, ge=0)
    weight: Positive = 1.0
    linear: Matrix
    addends: list[AddendEntry] = Field(max_length=limits.DYNAMIC_ADDENDS)


class DynamicFile(TableEntries):
    kind: Literal["dynamic"]
    inputs: list[RangeEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    delay: int = Field(default=0, ge=0, le=limits.STATES)
    sample_time: float | None = Field(default=None, ge=1e-30, le=1e30)
    time_step: float | None = Field(default=None, ge=1e-30, le=1e30)
    warm_up: int = Field(ge=0, le=limits.LAG)
    settling: int = Field(ge=1, le=2 * limits.LAG)
    noise: list[Positive]
    members: list[MemberEntry] = Field(min_length=1, max_length=limits.LAYERS)
    disagreement: float = Field(default=0.0, ge=0, le=100)
    swings: list[Annotated[float, Field(gt=0, le=1e201)]] | None = None
    growth: GrowthEntry | None = None
    noise_model: NoiseEntry | None = None
    processes: list[list[ProcessEntry]] | None = None
    residuals: ResidualsEntry


def entries_of(model: DynamicModel) -> tuple[int, dict[str, Any]]:
    """The lowest version of the file that can hold the model, and its entries."""
    schema, swings = model.schema, model.usual_swings
    newer: dict[str, Any] = {
        "sample_time": model.sample_time,
        "time_step": schema.time_step,
        "swings": None if swings is None else swings.tolist(),
        "growth": None if (model.growth.sizes == 1).all() else _growth_entry(model.growth),
        "noise_model": model.noise_model and _noise_entry(*model.correction(), schema),
        "disagreement": model.disagreement or None,
        "processes": [list(map(_process_entry, each)) for each in model.processes] or None,
    }
    newer = {key: value for key, value in newer.items() if value is not None}
    inputs = [_input_entry(model, index) for index in range(len(schema.inputs))]
    is_old = not (newer or any(schema.level_counts)) and len(set(model.delays)) == 1
    if is_old := is_old and sum(model.delays) <= limits.STATES:
        entries = {"inputs": inputs, "delay": model.delays[0]}
    else:
        entries = {"inputs": [e | {"delay": n} for e, n in zip(inputs, model.delays, strict=True)]}
    entries |= {"warm_up": model.warm_up, "settling": model.settling, "noise": model.noise.tolist()}
    entries["members"] = list(map(_member_entry, model.members))
    is_weighted = model.disagreement or any(member.weight != 1 for member in model.members)
    if is_weighted or model.processes or "filter" in newer.get("noise_model", {}):
        return 5, entries | newer
    return 2 if is_old else 4, entries | newer


def _process_entry(summary: Summary) -> dict[str, Any]:
    return {key: value for key, value in summary._asdict().items() if abs(value) <= 1e100}


def _input_entry(model: DynamicModel, index: int) -> dict[str, Any]:
    item = model.schema.inputs[index]
    low, mean, high = model.input_ranges[signal_sources(model.schema.inputs)[0] == index].T.tolist()
    if item.levels:
        return {
            "column": item.column,
            "levels": item.levels,
            "shares": [max(1 - sum(mean), 0.0), *mean],
        }
    return {"column": item.column, "low": low[0], "mean": mean[0], "high": high[0]}


def _growth_entry(growth: Growth) -> dict[str, Any]:
    return {"distances": growth.distances.tolist(), "sizes": growth.sizes.T.tolist()}


def _noise_entry(noise: NoiseModel, growth: Growth, schema: Schema) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "weights": noise.weights.transpose(0, 2, 1).tolist(),
        "offset": noise.offset.tolist(),
        "rates": noise.rates.tolist(),
    }
    if noise.spreads is not None:
        parts = noise.covariance, noise.drifts, noise.spreads
        entry["filter"] = {
            k: v.tolist() for k, v in zip(FilterEntry.model_fields, parts, strict=True)
        }
    return entry | {"growth": _growth_entry(growth), "residuals": growth.residuals.section(schema)}


def _member_entry(member: Member) -> dict[str, Any]:
    system = member.system
    parts = (system.inner, system.nodes, system.values, system.mixing.T, member.sum_ranges)
    addends = zip(*(part.tolist() for part in parts), strict=True)
    return {
        "states": system.states,
        "integrators": member.integrators,
        **({} if member.weight == 1 else {"weight": member.weight}),
        "linear": system.linear.tolist(),
        "addends": [dict(zip(AddendEntry.model_fields, addend, strict=True)) for addend in addends],
    }


def dynamic_model(file: DynamicFile, schema: Schema, residuals: Residuals) -> DynamicModel:
    require(not schema.classifies, "targets", "a dynamic model has no classes")
    require(not schema.exposure, "exposure", "a dynamic model has none")
    require(not residuals.widths, "residuals", "a dynamic model has no 'widths'")
    require(len(file.noise) == len(schema.targets), "noise", "needs one value for each target")
    ranges = np.vstack([_ranges(entry, f"inputs.{i}") for i, entry in enumerate(file.inputs)])
    require(file.delay * len(file.inputs) <= limits.STATES, "delay", "is too long")
    require(len(file.swings or ranges) == len(ranges), "swings", f"needs {len(ranges)} values")
    require(file.sample_time or not file.time_step, "time_step", "needs a 'sample_time'")
    outputs, noise = len(schema.targets), file.noise_model
    ahead = noise and _growth(
        noise.growth, residuals_of(noise.residuals, schema), "noise_model.growth"
    )
    members = (_member(m, len(ranges), outputs, f"members.{i}") for i, m in enumerate(file.members))
    return DynamicModel(
        schema=replace(schema, time_step=file.time_step),
        members=tuple(members),
        delays=tuple(file.delay + entry.delay for entry in file.inputs),
        warm_up=file.warm_up,
        settling=file.settling,
        input_ranges=ranges,
        noise=np.array(file.noise),
        rows=file.rows,
        growth=_growth(file.growth, residuals, "growth")
        if file.growth
        else Growth.level(residuals),
        sample_time=file.sample_time,
        usual_swings=np.array(file.swings) if file.swings else None,
        noise_model=_noise_model(noise, len(ranges), ahead) if noise and ahead else None,
        growth_ahead=ahead or None,
        disagreement=file.disagreement,
        processes=_processes(file.processes or [], len(ranges), outputs),
    )


def _processes(
    entries: list[list[ProcessEntry]], signals: int, outputs: int
) -> tuple[tuple[Summary, ...], ...]:
    fits = list(map(len, entries)) in ([], [outputs] * signals)
    require(fits, "processes", f"needs {signals} list(s) of {outputs}")
    return tuple(
        tuple(Summary._make(np.nan if value is None else value for _, value in e) for e in each)
        for each in entries
    )


def _ranges(entry: RangeEntry, place: str) -> Floats:
    """Of each of the input's signals."""
    if not entry.levels:
        is_whole = {"low", "mean", "high"} <= entry.model_fields_set
        require(is_whole, place, "a number needs 'low', 'mean' and 'high'")
        require(entry.low < entry.high, place, "'low' must be below 'high'")
        return np.array([[entry.low, entry.mean, entry.high]])
    require(len(entry.shares) == len(entry.levels), place, "needs one share for each level")
    return np.array([[share == 1, share, share > 0] for share in entry.shares[1:]])


def _growth(entry: GrowthEntry, residuals: Residuals, place: str) -> Growth:
    count, outputs = len(entry.distances), residuals.sizes.shape[1]
    require((np.diff(entry.distances) > 0).all(), f"{place}.distances", "must rise strictly")
    fits = [len(sizes) for sizes in entry.sizes] == [count] * outputs
    require(fits, f"{place}.sizes", f"needs {outputs} list(s) of {count} values")
    require(not residuals.widths, place, "has no 'widths' in its residuals")
    return Growth(np.array(entry.distances), np.array(entry.sizes).T, residuals)


def _noise_model(entry: NoiseEntry, signals: int, growth: Growth) -> NoiseModel:
    outputs = growth.sizes.shape[1]
    shapes = {tuple(map(len, term)) for term in entry.weights}
    fits = shapes in ({(outputs,) * outputs}, {(2 * outputs + signals,) * outputs})
    rule = f"each needs {outputs} list(s), all of {outputs} or of {2 * outputs + signals} values"
    require(fits, "noise_model.weights", rule)
    require(len(entry.weights) > len(entry.rates), "noise_model.rates", "outnumber the weights")
    require(len(entry.offset) == outputs, "noise_model.offset", f"needs {outputs} value(s)")
    weights = np.array(entry.weights).transpose(0, 2, 1)
    recursion = weights, np.array(entry.offset), np.array(entry.rates)
    if (given := entry.filter) is None:
        return NoiseModel(*recursion, np.diag(growth.sizes[0] ** 2), np.zeros(outputs), None)
    lengths = {len(given.covariance), *map(len, (*given.covariance, given.drifts, given.spreads))}
    require(lengths == {outputs}, "noise_model.filter", f"each list needs {outputs} value(s)")
    covariance = np.array(given.covariance)
    rule = "must have a positive diagonal"
    require((covariance.diagonal() > 0).all(), "noise_model.filter.covariance", rule)
    return NoiseModel(*recursion, covariance, np.array(given.drifts), np.array(given.spreads))


def _member(entry: MemberEntry, signals: int, outputs: int, place: str) -> Member:
    rows, columns = entry.states + outputs, entry.states + signals + 1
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
    return Member(system, seen, entry.integrators, entry.weight)
