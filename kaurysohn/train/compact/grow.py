"""Growing a student where its residuals ask for it: new nodes, new functions, new addends."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.directions import bound_addends, made_monotone
from kaurysohn.train.compact.lattice import Lattice
from kaurysohn.train.compact.pieces import Piece, straight
from kaurysohn.train.compact.refine import (
    Change,
    Evidence,
    best_values,
    changed,
    changes,
    shaped,
)
from kaurysohn.train.compact.ridges import new_addends
from kaurysohn.train.compact.student import Fitted, Student
from kaurysohn.train.compact.survey import Survey

_NEW_KNOTS = 2


class _Offer(NamedTuple):
    """A `change` to a piece or, without one, the piece itself as a new function."""

    worth: float
    cost: float
    piece: Piece
    is_outer: bool
    change: Change | None = None


def grown(
    student: Student, survey: Survey, room: int, least_gain: float, with_addends: bool = True
) -> Student:
    """About `room` parameters more. New nodes and functions start with no effect."""
    form = student.form
    offers = [
        _Offer(change.gain / change.cost, change.cost, piece, is_outer, change)
        for is_outer, pieces in ((False, form.inner), (True, form.outer))
        for piece in pieces
        for change in changes(piece, survey.evidence(piece.source, piece.operator, is_outer))
    ]
    offers += _new_functions(student, survey, room // 4 + 2)
    offers.sort(key=lambda offer: -offer.worth)
    spent = np.cumsum([offer.cost for offer in offers])
    taken = [own for own in offers[: np.searchsorted(spent, room) + 1] if own.worth > least_gain]
    bar = taken[-1].worth if len(taken) and spent[len(taken) - 1] >= room else least_gain
    inner, outer = (
        new_addends(student, survey, bar / constants.FAVOUR, room) if with_addends else ([], [])
    )
    spare = room - sum(piece.size + 1 for piece, _ in inner + outer)
    chosen: dict[Piece, list[Change]] = defaultdict(list)
    for offer in taken[: np.searchsorted(spent, max(spare, room / 2)) + 1]:
        if offer.change:
            chosen[offer.piece].append(offer.change)
        else:
            (outer if offer.is_outer else inner).append((offer.piece, np.zeros(offer.piece.size)))

    def finer(piece: Piece, values: Floats) -> Fitted:
        if piece not in chosen:
            return piece, values
        new = changed(piece, chosen[piece])
        return new, new.values_for(values @ piece.basis)

    inner += [finer(*own) for own in student.inner]
    outer += [finer(*own) for own in student.outer]
    return made_monotone(Student.of(inner, outer, student.bias))


def _new_functions(student: Student, survey: Survey, most: int) -> Iterator[_Offer]:
    """A quick test by broad shapes makes a short list, and those on it are shaped."""
    form = student.form
    present = {(False, own.source, own.operator) for own in form.inner}
    present |= {(True, own.source, own.operator) for own in form.outer}
    # An addend can take a constrained input only if its outer functions rise.
    falling = {piece.source for piece, values in student.outer if values[-1] < values[0]}
    closed = falling | {p.source for p, values in student.outer if _dips(p, values)}
    closed -= bound_addends(form)
    listed = [
        (score, is_outer, source, operator)
        for is_outer, source, lattice, pulls, masses in survey.sources()
        for operator, score in enumerate(_broad_gains(lattice, pulls, masses).tolist())
        if (is_outer, source, operator) not in present
        and not (lattice.direction and operator in closed)
    ]
    for score, is_outer, source, operator in sorted(listed, reverse=True)[:most]:
        lattice = survey.outer_lattice if is_outer else survey.lattices[source]
        evidence: Evidence = survey.evidence(source, operator, is_outer)
        piece = shaped(straight(lattice, source, operator), evidence, _NEW_KNOTS)
        if score > 0 and piece.size > 1:
            cost = piece.size + 0.7 * max(len(piece.knots) - 2, 0)
            yield _Offer(best_values(piece, evidence)[1] / cost, cost, piece, is_outer)


def _dips(piece: Piece, values: Floats) -> bool:
    slots = values @ piece.basis
    fall = (np.maximum.accumulate(slots) - slots) @ piece.lattice.shares
    return bool(fall > 0.1 * np.abs(slots - slots @ piece.lattice.shares) @ piece.lattice.shares)


def _broad_gains(lattice: Lattice, pulls: Floats, masses: Floats) -> Floats:
    """For each operator, from [slots, operators]."""
    total = masses.sum(axis=0)
    if lattice.axis.symbolic:
        return ((pulls**2 / masses).sum(axis=0) - pulls.sum(axis=0) ** 2 / total) / 2
    return ((lattice.coarse @ pulls) ** 2).sum(axis=0) / (2 * total)
