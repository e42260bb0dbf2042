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
from kaurysohn.train.compact.lattice import Lattice, rounded
from kaurysohn.train.compact.pieces import Piece
from kaurysohn.train.compact.student import Student

# An outer function runs on for this share of the range of the training sums, and is then flat.
_MARGIN = 0.1
# Below this correlation an outer function has no direction of its own, as a parabola has none.
_CLEAR_TREND = 0.3
_DIGITS = 6


def part_of(
    student: Student, lattices: Sequence[Lattice], objective: Objective, sample: Floats
) -> tuple[SparseAddends, Floats]:
    scores, scale = student.form.scores, objective.scale
    addends, intercept = [], objective.centre + student.bias * scale
    for operator in range(student.form.operators):
        below = [own for own in student.inner if own[0].operator == operator]
        inner = {piece.source: _centred(piece, values) for piece, values in below}
        mean = sum(values @ piece.shares for piece, values in below)
        outer = {
            piece.operator: Function(_nodes(piece) - mean, values * scale[piece.operator])
            for piece, values in student.outer
            if piece.source == operator
        }
        if operator >= scores:
            addends.append(Addend(inner, outer))
        elif inner:
            intercept[operator] += mean * scale[operator]
            inner = {index: _scaled(own, scale[operator]) for index, own in inner.items()}
            addends.append(Addend(inner, {}, operator))
    return settled(addends, intercept, lattices, scale, sample, _DIGITS)


def _nodes(piece: Piece) -> Floats:
    return piece.lattice.axis.nodes[piece.knots]


def _centred(piece: Piece, values: Floats) -> Function:
    lattice, count = piece.lattice, piece.lattice.count
    values = values - values @ piece.shares
    if piece.symbolic:
        slots = values[piece.marks]
        blank = float(slots[count]) if lattice.axis.has_blank else None
        return Function(lattice.axis.nodes, *np.unique(slots[:count], return_inverse=True), blank)
    own, rest = np.split(values, [len(piece.knots)])
    if lattice.closed:
        own[[0, -1]] = own[[0, -1]].mean()
    return Function(_nodes(piece), own, None, float(rest[0]) if len(rest) else None)


def settled(
    addends: Sequence[Addend], intercept: Floats, lattices: Sequence[Lattice], scale: Floats,
    sample: Floats, digits: int,
) -> tuple[SparseAddends, Floats]:  # fmt: skip
    """From addends whose inner functions are centred already. Values keep so many `digits`."""
    mains, sized, intercept = [], [], intercept.copy()
    for addend in addends:
        if addend.adds_to is not None:
            inner = {index: _shortened(own, digits) for index, own in addend.inner.items()}
            mains.append(replace(addend, inner=inner))
            continue
        terms = {index: own.at(sample[:, index]) for index, own in addend.inner.items()}
        sums = np.sum(list(terms.values()), axis=0)
        outputs = {score: own.at(sums) for score, own in addend.outer.items()}
        sizes = {score: own.std() / (scale[score] or 1) for score, own in outputs.items()}
        trend = _correlation(sums, outputs[max(sizes, key=sizes.__getitem__)])
        if abs(trend) < _CLEAR_TREND:
            # The first of the strong inputs, since chance decides which of two like ones is larger.
            bar = max(own.std() for own in terms.values()) / 2
            leading = min(index for index, own in terms.items() if own.std() >= bar)
            trend = _correlation(sample[:, leading], terms[leading])
        is_bound = any(lattices[index].direction for index in terms)
        factor = (-1 if trend < 0 and not is_bound else 1) / (sums.std() or 1)
        inner = {j: _shortened(_scaled(own, factor), digits) for j, own in addend.inner.items()}
        outer = {}
        for score, own in _trimmed(addend.outer, sums, factor).items():
            intercept[score] += (mean := outputs[score].mean())
            outer[score] = _shortened(replace(own, values=own.values - mean), digits)
        sized.append((-sum(size**2 for size in sizes.values()), Addend(inner, outer)))
    ordered = mains + [addend for _, addend in sorted(sized, key=lambda pair: pair[0])]
    levels = tuple(own.count * own.axis.symbolic for own in lattices)
    return SparseAddends(tuple(ordered or [Addend({}, {}, 0)]), levels, len(intercept)), intercept


def _correlation(first: Floats, second: Floats) -> float:
    known = ~np.isnan(first)
    if not known.any():
        return 0.0
    first, second = (own[known] - own[known].mean() for own in (first, second))
    return float((first * second).mean() / (first.std() * second.std() or 1))


def _trimmed(outer: dict[int, Function], sums: Floats, factor: float) -> dict[int, Function]:
    """As functions of the sums times `factor`, on round nodes that end a little past the sums."""
    every = np.unique(np.concatenate([own.nodes for own in outer.values()]))
    margin, room = _MARGIN * (np.ptp(sums) or 1), np.diff(every).min() * abs(factor) / 100
    ends = np.array([sums.min() - margin, sums.max() + margin]).clip(every[0], every[-1])
    trimmed = {}
    for score, own in outer.items():
        kept = np.array([*ends, *own.nodes[(own.nodes > ends[0]) & (own.nodes < ends[1])]])
        nodes = np.unique(rounded(kept * factor, np.full(len(kept), room)))
        trimmed[score] = Function(nodes, own.at(nodes / factor))
    return trimmed


def _scaled(function: Function, factor: float) -> Function:
    blank = None if function.blank is None else function.blank * factor
    return replace(function, values=function.values * factor, blank=blank)


def _shortened(function: Function, digits: int) -> Function:
    values = np.append(function.values, function.blank or 0.0)
    values = (
        rounded(values, np.full(len(values), np.abs(values).max() * 10.0 ** (1 - digits))) + 0.0
    )
    blank = None if function.blank is None else float(values[-1])
    return replace(function, values=values[:-1], blank=blank)
