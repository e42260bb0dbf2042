"""Where the nodes of the first layer stand, and training rows encoded against them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from kaurysohn.columns.schema import Input, Schema, inputs_named
from kaurysohn.errors import InputError, quote
from kaurysohn.model.layer import Layer, interpolate, locate
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, take_rows
from kaurysohn.train.common.constants import FOLDS
from kaurysohn.train.common.design import Design


@dataclass(frozen=True, eq=False)
class Axis:
    """The nodes of one function of input number `input`. A blank's node exists only if needed."""

    input: int
    nodes: Floats
    has_blank: bool
    symbolic: bool = False

    @property
    def size(self) -> int:
        return len(self.nodes) + self.has_blank

    def locate(self, column: Floats) -> Floats:
        if not self.symbolic:
            return locate(column, self.nodes)
        return np.fmin(column, len(self.nodes)) if self.has_blank else column


def symbolic_axis(index: int, item: Input, column: Floats) -> Axis:
    nodes = np.arange(len(item.levels or ()), dtype=float)
    return Axis(index, nodes, bool(np.isnan(column).any()), symbolic=True)


def axis_starts(axes: Sequence[Axis]) -> Ints:
    """Each axis's first row of values, and then the number of rows.

    Arrays of values have one spare row more: a record on a last node touches it with weight 0.
    """
    return np.cumsum([0] + [axis.size for axis in axes])


def positions_on(axes: Sequence[Axis], x: Floats, rows: Ints, dtype: Any) -> NDArray[Any]:
    """[rows, axes]: segment plus offset, in one number."""
    positions = np.empty((len(rows), len(axes)), dtype=dtype)
    step = max(1024, 2**18 // len(axes))
    for start in range(0, len(rows), step):
        block = take_rows(x, rows[start : start + step])
        located = [axis.locate(block[:, axis.input]) for axis in axes]
        positions[start : start + step] = np.array(located, dtype=dtype).T
    return positions


def basis(axes: Sequence[Axis], x: Floats, rows: Ints) -> sparse.csr_array:
    """[rows, all nodes]: each row's weight on each node, the paper's matrix P."""
    starts = axis_starts(axes)
    offset, segment = np.modf(positions_on(axes, x, rows, np.float64))
    return basis_matrix(segment + starts[:-1], offset, starts[-1])


def basis_matrix(node: NDArray[Any], offset: Floats, size: int) -> sparse.csr_array:
    left = node.astype(np.int32)
    columns = np.stack([left, np.minimum(left + 1, size - 1, dtype=np.int32)], axis=2).ravel()
    weights = np.stack([1 - offset, offset], axis=2).ravel()
    row_starts = np.arange(len(node) + 1) * 2 * node.shape[1]
    return sparse.csr_array((weights, columns, row_starts), shape=(len(node), size))


def check_size(parameters: int) -> None:
    advice = "Use fewer addends, nodes, trees or levels."
    limits.check(parameters, limits.PARAMETERS, "Model parameters", advice)


def requested_nodes(design: Design, schema: Schema) -> list[int | Floats | None]:
    """For each input, what the design asks: listed positions, a count, or nothing."""
    counts = dict(design.nodes) if isinstance(design.nodes, dict) else {}
    counts.pop("default", None)
    requests: list[int | Floats | None] = [design.usual_nodes] * len(schema.inputs)
    for name, count in counts.items():
        for index in _numeric_inputs(name, "nodes", schema):
            requests[index] = count
    for name, positions in design.positions.items():
        for index in _numeric_inputs(name, "positions", schema):
            requests[index] = np.array(positions)
    return requests


def _numeric_inputs(name: str, key: str, schema: Schema) -> Iterable[int]:
    inputs = inputs_named(name, schema, key)
    if any(item.levels for item in inputs.values()):
        raise InputError(
            f"{key}: {quote(name)} is symbolic, with one node for each level. Remove it here, or "
            "declare it numeric."
        )
    return inputs


def spaced_nodes(column: Floats, sample: Floats, count: int, spacing: str) -> Floats:
    """Nodes from the least to the greatest value. Ties merge, so a constant input has one."""
    sample = sample[~np.isnan(sample)]
    if np.isnan(column).all():
        return np.zeros(1)
    low, high = np.nanmin(column), np.nanmax(column)
    if spacing == "even" or not len(sample):
        return np.unique(np.linspace(low, high, count))
    return np.unique([low, *np.quantile(sample, np.linspace(0, 1, count)[1:-1]), high])


def plain_axes(design: Design, schema: Schema, x: Floats, sample: Ints, count: int) -> list[Axis]:
    """One axis for each input. `count` even nodes serve where the design is silent."""
    requests = [count if ask is None else ask for ask in requested_nodes(design, schema)]
    check_size(sum(ask if isinstance(ask, int) else len(ask) for ask in requests))
    axes = []
    for index, (item, column, ask) in enumerate(zip(schema.inputs, x.T, requests, strict=True)):
        if item.levels:
            axes.append(symbolic_axis(index, item, column))
            continue
        if isinstance(ask, int):
            ask = spaced_nodes(column, column[sample], ask, design.spacing or "even")
        axes.append(Axis(index, ask, bool(np.isnan(column).any())))
    return axes


def first_layer(axes: Sequence[Axis], values: Floats, sample: Floats) -> Layer:
    """Trained values as a layer. Several axes of one input add up to one function.

    Where training had no blank, a blank gets the function's mean over the rows in `sample`.
    """
    starts = axis_starts(axes)
    members: dict[int, list[int]] = {}
    for place, axis in enumerate(axes):
        members.setdefault(axis.input, []).append(place)
    all_nodes, blocks = [], []
    for index, places in sorted(members.items()):
        nodes = np.unique(np.concatenate([axes[place].nodes for place in places]))
        axis = replace(axes[places[0]], nodes=nodes)
        has_blank = axis.has_blank
        points = np.append(nodes, np.nan) if has_blank else nodes
        block = np.zeros((len(points), values.shape[1]))
        for place in places:
            on_axis = values[starts[place] : starts[place + 1]]
            if len(places) > 1:
                on_axis = interpolate(on_axis, axes[place].locate(points))
            block += on_axis
        if len(nodes) == 1 and np.isnan(sample[:, index]).all():
            block[0] = block[-1]
        if not has_blank:
            block = np.vstack([block, slot_shares(sample[:, index], axis) @ block])
        all_nodes.append(nodes)
        blocks.append(block)
    return Layer.of(all_nodes, blocks, blanks=True)


def slot_shares(column: Floats, axis: Axis) -> Floats:
    """Each node's share of the values, and then the blank's if the axis has one."""
    positions = axis.locate(column)
    segments, size = positions.astype(np.int64), axis.size + 1
    if axis.symbolic:
        return np.bincount(segments, minlength=size - 1) / len(column)
    offset = positions - segments
    shares = np.bincount(segments, 1 - offset, size) + np.bincount(segments + 1, offset, size)
    return shares[:-1] / len(column)


def check_least_size(design: Design, schema: Schema) -> None:
    """Refuse from the design alone what no choice of the solver could bring within the limit."""
    asks = zip(schema.inputs, requested_nodes(design, schema), strict=True)
    counts = [item.levels or (2 if ask is None else ask) for item, ask in asks]
    nodes = sum(count if isinstance(count, int) else len(count) for count in counts)
    widths = [*design.hidden, design.addends or 1]
    outer = sum(a * b for a, b in zip(widths, [*widths[1:], 1], strict=True))
    trees = getattr(design.solver, "trees", None) or FOLDS if design.is_forest else 1
    check_size(trees * (nodes * widths[0] + outer * (design.outer_nodes or 2)))
