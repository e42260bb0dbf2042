"""From a student to a model's part and constant, in a form that other seeds share.

Every function averages zero. Main effects come first, in the target's units. The interactions
follow, largest first, each with a sum of variance 1 and an outer function that mostly rises.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kaurysohn.model.function import Function
from kaurysohn.model.parts.sparse import Addend, SparseAddends
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.knot_grid import KnotGrid, rounded
from kaurysohn.train.compact.student import Student, Term


def part_of(
    student: Student, knot_grids: Sequence[KnotGrid], objective: Objective, sample: Floats
) -> tuple[SparseAddends, Floats]:
    scores, scale = student.structure.scores, objective.scale
    addends, intercept = [], objective.centre + student.bias * scale
    for operator in range(student.structure.operators):
        below = [pair for pair in student.inner if pair[0].operator == operator]
        inner = {term.source: _centred(term, values) for term, values in below}
        mean = sum(values @ term.shares for term, values in below)
        outer = {
            term.operator: Function(_nodes(term) - mean, values * scale[term.operator])
            for term, values in student.outer
            if term.source == operator
        }
        if operator >= scores:
            addends.append(Addend(inner, outer))
        elif inner:
            intercept[operator] += mean * scale[operator]
            inner = {index: _scaled(function, scale[operator]) for index, function in inner.items()}
            addends.append(Addend(inner, {}, operator))
    return _canonical(addends, intercept, knot_grids, scale, sample)


def _nodes(term: Term) -> Floats:
    return term.knot_grid.axis.nodes[term.knots]


def _centred(term: Term, values: Floats) -> Function:
    knot_grid, count = term.knot_grid, term.knot_grid.count
    values = values - values @ term.shares
    if term.symbolic:
        slots = values[term.marks]
        blank = float(slots[count]) if knot_grid.axis.has_blank else None
        return Function(knot_grid.axis.nodes, *np.unique(slots[:count], return_inverse=True), blank)
    nodal, rest = np.split(values, [len(term.knots)])
    if knot_grid.closed:
        nodal[[0, -1]] = nodal[[0, -1]].mean()
    return Function(_nodes(term), nodal, None, float(rest[0]) if len(rest) else None)


def _canonical(
    addends: Sequence[Addend], intercept: Floats, knot_grids: Sequence[KnotGrid], scale: Floats,
    sample: Floats,
) -> tuple[SparseAddends, Floats]:  # fmt: skip
    """From addends whose inner functions are centred already."""
    mains, sized = [], []
    for addend in addends:
        if addend.adds_to is not None:
            inner = {j: _shortened(function) for j, function in addend.inner.items()}
            mains.append(replace(addend, inner=inner))
            continue
        terms = {index: function.at(sample[:, index]) for index, function in addend.inner.items()}
        sums = np.sum(list(terms.values()), axis=0)
        outputs = {score: function.at(sums) for score, function in addend.outer.items()}
        sizes = {score: output.std() / (scale[score] or 1) for score, output in outputs.items()}
        trend = _correlation(sums, outputs[max(sizes, key=sizes.__getitem__)])
        if abs(trend) < constants.CLEAR_TREND:
            # The first of the strong inputs, since chance decides which of two like ones is larger.
            bar = max(term.std() for term in terms.values()) / 2
            leading = min(index for index, term in terms.items() if term.std() >= bar)
            trend = _correlation(sample[:, leading], terms[leading])
        is_constrained = any(knot_grids[index].direction for index in terms)
        factor = (-1 if trend < 0 and not is_constrained else 1) / (sums.std() or 1)
        inner = {j: _shortened(_scaled(term, factor)) for j, term in addend.inner.items()}
        outer = {}
        for score, function in _trimmed(addend.outer, sums, factor).items():
            intercept[score] += (mean := outputs[score].mean())
            outer[score] = _shortened(replace(function, values=function.values - mean))
        sized.append((-sum(size**2 for size in sizes.values()), Addend(inner, outer)))
    ordered = mains + [addend for _, addend in sorted(sized, key=lambda pair: pair[0])]
    levels = tuple(knot_grid.count * knot_grid.axis.symbolic for knot_grid in knot_grids)
    return SparseAddends(tuple(ordered or [Addend({}, {}, 0)]), levels, len(intercept)), intercept


def _correlation(first: Floats, second: Floats) -> float:
    known = ~np.isnan(first)
    if not known.any():
        return 0.0
    first, second = (values[known] - values[known].mean() for values in (first, second))
    return float((first * second).mean() / (first.std() * second.std() or 1))


def _trimmed(outer: dict[int, Function], sums: Floats, factor: float) -> dict[int, Function]:
    """As functions of the sums times `factor`, on round nodes that end a little past the sums."""
    every = np.unique(np.concatenate([function.nodes for function in outer.values()]))
    margin, room = constants.MARGIN * (np.ptp(sums) or 1), np.diff(every).min() * abs(factor) / 100
    ends = np.array([sums.min() - margin, sums.max() + margin]).clip(every[0], every[-1])
    trimmed = {}
    for score, function in outer.items():
        inside = (function.nodes > ends[0]) & (function.nodes < ends[1])
        kept = np.array([*ends, *function.nodes[inside]])
        nodes = np.unique(rounded(kept * factor, np.full(len(kept), room)))
        trimmed[score] = Function(nodes, function.at(nodes / factor))
    return trimmed


def _scaled(function: Function, factor: float) -> Function:
    blank = None if function.blank is None else function.blank * factor
    return replace(function, values=function.values * factor, blank=blank)


def _shortened(function: Function) -> Function:
    values = np.append(function.values, function.blank or 0.0)
    room = np.abs(values).max() * 10.0 ** (1 - constants.DIGITS)
    values = rounded(values, np.full(len(values), room)) + 0.0
    blank = None if function.blank is None else float(values[-1])
    return replace(function, values=values[:-1], blank=blank)
