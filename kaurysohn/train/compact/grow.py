"""Growing a student where its residuals ask for it: new nodes, new functions, new addends."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.histograms import Histograms
from kaurysohn.train.compact.knot_grid import KnotGrid
from kaurysohn.train.compact.monotone import constrained_addends, made_monotone
from kaurysohn.train.compact.refine import (
    Change,
    Histogram,
    best_values,
    changed,
    changes,
    shaped,
)
from kaurysohn.train.compact.ridges import new_addends
from kaurysohn.train.compact.student import Fitted, Student, Term, straight


class _Candidate(NamedTuple):
    """A `change` to a term or, without one, the term itself as a new function."""

    gain_rate: float
    cost: float
    term: Term
    is_outer: bool
    change: Change | None = None


def grown(
    student: Student, histograms: Histograms, room: int, least_gain: float, with_addends: bool
) -> Student:
    """About `room` parameters more. New nodes and functions start with no effect."""
    structure = student.structure
    candidates = [
        _Candidate(change.gain / change.cost, change.cost, term, is_outer, change)
        for is_outer, terms in ((False, structure.inner), (True, structure.outer))
        for term in terms
        for change in changes(term, histograms.histogram(term.source, term.operator, is_outer))
    ]
    candidates += _new_functions(student, histograms, room // 4 + 2)
    candidates.sort(key=lambda candidate: -candidate.gain_rate)
    spent = np.cumsum([candidate.cost for candidate in candidates])
    affordable = candidates[: np.searchsorted(spent, room) + 1]
    taken = [candidate for candidate in affordable if candidate.gain_rate > least_gain]
    bar = taken[-1].gain_rate if len(taken) and spent[len(taken) - 1] >= room else least_gain
    bar /= constants.ADDEND_BONUS
    inner, outer = new_addends(student, histograms, bar, room) if with_addends else ([], [])
    spare = room - sum(term.size + 1 for term, _ in inner + outer)
    chosen: dict[Term, list[Change]] = defaultdict(list)
    for candidate in taken[: np.searchsorted(spent, max(spare, room / 2)) + 1]:
        if candidate.change:
            chosen[candidate.term].append(candidate.change)
        else:
            side = outer if candidate.is_outer else inner
            side.append((candidate.term, np.zeros(candidate.term.size)))

    def finer(term: Term, values: Floats) -> Fitted:
        if term not in chosen:
            return term, values
        new = changed(term, chosen[term])
        return new, new.values_for(values @ term.basis)

    inner += [finer(*pair) for pair in student.inner]
    outer += [finer(*pair) for pair in student.outer]
    return made_monotone(Student.of(inner, outer, student.bias))


def _new_functions(student: Student, histograms: Histograms, most: int) -> Iterator[_Candidate]:
    """A quick test by broad shapes makes a short list, and those on it are shaped."""
    structure = student.structure
    present = {(False, term.source, term.operator) for term in structure.inner}
    present |= {(True, term.source, term.operator) for term in structure.outer}
    # An addend can take a constrained input only if its outer functions rise.
    falling = {term.source for term, values in student.outer if values[-1] < values[0]}
    closed = falling | {p.source for p, values in student.outer if _dips(p, values)}
    closed -= constrained_addends(structure)
    listed = [
        (score, is_outer, source, operator)
        for is_outer, source, knot_grid, gradients, curvatures in histograms.sources()
        for operator, score in enumerate(_broad_gains(knot_grid, gradients, curvatures).tolist())
        if (is_outer, source, operator) not in present
        and not (knot_grid.direction and operator in closed)
    ]
    for score, is_outer, source, operator in sorted(listed, reverse=True)[:most]:
        knot_grid = histograms.outer_grid if is_outer else histograms.knot_grids[source]
        histogram: Histogram = histograms.histogram(source, operator, is_outer)
        term = shaped(straight(knot_grid, source, operator), histogram, constants.NEW_KNOTS)
        if score > 0 and term.size > 1:
            cost = term.size + 0.7 * max(len(term.knots) - 2, 0)
            yield _Candidate(best_values(term, histogram)[1] / cost, cost, term, is_outer)


def _dips(term: Term, values: Floats) -> bool:
    slots = values @ term.basis
    fall = (np.maximum.accumulate(slots) - slots) @ term.knot_grid.shares
    return bool(fall > 0.1 * np.abs(slots - slots @ term.knot_grid.shares) @ term.knot_grid.shares)


def _broad_gains(knot_grid: KnotGrid, gradients: Floats, curvatures: Floats) -> Floats:
    """For each operator, from [slots, operators]."""
    total = curvatures.sum(axis=0)
    if knot_grid.axis.symbolic:
        return ((gradients**2 / curvatures).sum(axis=0) - gradients.sum(axis=0) ** 2 / total) / 2
    return ((knot_grid.coarse @ gradients) ** 2).sum(axis=0) / (2 * total)
