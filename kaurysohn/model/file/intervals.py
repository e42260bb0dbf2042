"""A model's held-out residuals, and the widths of its intervals, in a model file."""

from typing import Any

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.model.file.entries import ResidualsEntry, WidthsEntry
from kaurysohn.model.function import Function
from kaurysohn.model.intervals import Residuals, Widths
from kaurysohn.model.section import input_number, require, rising_nodes
from kaurysohn.support.arrays import Floats


def residuals_entry(residuals: Residuals, schema: Schema) -> dict[str, Any]:
    entry = {"count": residuals.count, "sizes": residuals.sizes.T.tolist()}
    widths = [
        {
            "nodes": width.nodes.tolist(),
            "below": width.below.tolist(),
            "above": width.above.tolist(),
            "factors": [
                {
                    "input": schema.inputs[index].name,
                    "nodes": factor.nodes.tolist(),
                    "values": factor.values.tolist(),
                    "blank": factor.blank or 0.0,
                }
                for index, factor in width.factors.items()
            ],
            "positive": width.is_positive,
            "zeros": width.has_zeros,
        }
        for width in residuals.widths
    ]
    return entry | {"widths": widths} if widths else entry


def residuals_of(entry: ResidualsEntry, schema: Schema) -> Residuals:
    sizes = entry.sizes
    fitting = len(sizes) == len(schema.targets) and len(set(map(len, sizes))) == 1
    require(fitting, "residuals.sizes", "needs one list for each target, all equally long")
    is_rising = (np.diff(sizes, prepend=0) >= 0).all()
    require(is_rising, "residuals.sizes", "must rise from zero or more")
    require(len(entry.widths) in (0, len(sizes)), "residuals.widths", "needs one for each target")
    widths = (_widths(one, schema, f"residuals.widths.{i}") for i, one in enumerate(entry.widths))
    return Residuals(np.array(sizes).T, entry.count, tuple(widths))


def _widths(entry: WidthsEntry, schema: Schema, place: str) -> Widths:
    factors = {}
    for number, factor in enumerate(entry.factors):
        here = f"{place}.factors.{number}"
        nodes, values = _table(here, factor.nodes, factor.values)
        index = input_number(factor.input, schema, here)
        factors[index] = Function(nodes, values, None, factor.blank)
    nodes, below, above = _table(place, entry.nodes, entry.below, entry.above)
    return Widths(nodes, below, above, factors, entry.positive, entry.positive and entry.zeros)


def _table(place: str, nodes: list[float], *lines: list[float]) -> Floats:
    rising = rising_nodes(nodes, place)
    require({*map(len, lines)} == {len(nodes)}, place, "needs one value for each node")
    return np.array([rising, *lines])
