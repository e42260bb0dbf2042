"""Sites and processes in a model file."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.model.kriging.kernel import Kernel
from kaurysohn.model.kriging.process import Process, Sites
from kaurysohn.model.kriging.warp import MOST_BEND, Transform, usable
from kaurysohn.model.section import Entry, Number, require, require_values
from kaurysohn.support import limits

# Far beyond any fitted value, and small enough that no product of them overflows.
Size = Annotated[float, Field(ge=1e-50, le=1e50)]
Variance = Annotated[float, Field(ge=0, le=1e50)]
Signed = Annotated[float, Field(ge=-1e50, le=1e50)]
Bend = Annotated[float, Field(ge=-MOST_BEND, le=MOST_BEND)]
_VARIANCES = ("constant", "linear", "smooth", "rough")


class SitesEntry(Entry):
    rows: list[list[Number | None]] = Field(min_length=1, max_length=limits.KRIGING_ROWS)
    precisions: list[Annotated[float, Field(gt=0)]]
    groups: list[Annotated[int, Field(ge=0, le=limits.KRIGING_ROWS)]] | None = None


class ProcessEntry(Entry):
    low: Number
    span: Annotated[float, Field(ge=0, le=1e200)]
    bend: Bend
    lengths: list[Size]
    bends: list[Bend]
    additive: list[Variance]
    constant: Size
    linear: Variance
    smooth: Variance
    rough: Variance
    noise: Variance
    group_noise: Variance
    centre: Signed
    weights: list[Signed]


def sites_section(sites: Sites) -> dict[str, Any]:
    rows = np.where(np.isnan(sites.x), np.array(None), sites.x).tolist()
    entry = {"rows": rows, "precisions": sites.precisions.tolist()}
    return entry if sites.groups is None else entry | {"groups": sites.groups.tolist()}


def sites_of(entry: SitesEntry, schema: Schema) -> Sites:
    for number, row in enumerate(entry.rows):
        require_values(row, len(schema.inputs), f"sites.rows.{number}", "inputs")
    x = np.array(entry.rows, dtype=float)
    for item, column in zip(schema.inputs, x.T, strict=True):
        is_level = np.isin(column, np.arange(len(item.levels or ()))) | np.isnan(column)
        require(not item.levels or is_level.all(), "sites.rows", "levels are numbered from 0")
    require_values(entry.precisions, len(x), "sites.precisions", "rows")
    groups = None
    if entry.groups is not None:
        require_values(entry.groups, len(x), "sites.groups", "rows")
        groups = np.array(entry.groups)
    return Sites.of(x, schema.level_counts, np.array(entry.precisions), groups)


def process_section(process: Process) -> dict[str, Any]:
    kernel = process.kernel
    return {
        **process.transform._asdict(),
        **{name: getattr(kernel, name).tolist() for name in ("lengths", "bends", "additive")},
        **{name: getattr(kernel, name) for name in _VARIANCES},
        "noise": process.noise,
        "group_noise": process.group_noise,
        "centre": process.centre,
        "weights": process.weights.tolist(),
    }


def process_of(entry: ProcessEntry, sites: Sites, place: str) -> Process:
    count, inputs = sites.x.shape
    for name in ("lengths", "bends", "additive"):
        require_values(getattr(entry, name), inputs, f"{place}.{name}", "inputs")
    require_values(entry.weights, count, f"{place}.weights", "rows")
    by_input = np.array(entry.lengths), usable(np.array(entry.bends)), np.array(entry.additive)
    kernel = Kernel(*by_input, *(getattr(entry, name) for name in _VARIANCES))
    transform = Transform(entry.low, entry.span, float(usable(entry.bend)))
    noises = entry.noise, entry.group_noise
    return Process(sites, kernel, transform, *noises, entry.centre, np.array(entry.weights))
