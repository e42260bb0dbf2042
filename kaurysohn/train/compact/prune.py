"""Pruning by the optimal brain surgeon: cut what the other values can best make up for.

A cut sets one combination of values to zero: a node's bend, the gap between two groups of levels,
a blank's distance from the mean or, once nothing else is left of a function, its slope.
"""

from collections import Counter

import numpy as np
from scipy import linalg

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.compact.directions import made_monotone
from kaurysohn.train.compact.pieces import Piece
from kaurysohn.train.compact.student import Fitted, Student


def pruned(student: Student, root: Floats, size: int, least_gain: float) -> Student:
    """At most `size` parameters, none of which saves less of the loss than `least_gain`."""
    form = student.form
    if not form.pieces:
        return student
    blocks = [_cuts(piece, values) for piece, values in student.fitted]
    ends = np.cumsum([len(block) for block in blocks])
    cuts = np.zeros((ends[-1], len(student.values)))
    for number, block in enumerate(blocks):
        cuts[ends[number] - len(block) : ends[number], form.place(number)] = block
    sides = linalg.solve_triangular(root, cuts.T, lower=True, check_finite=False)
    ledger = _Ledger(student, [len(block) for block in blocks])
    gaps = cuts @ student.values
    made = _choose(sides, gaps, ledger, size, least_gain)
    if not made.any():
        return student
    own = sides[:, made]
    forces = linalg.solve(own.T @ own, gaps[made], assume_a="pos", check_finite=False)
    values = student.values - linalg.solve_triangular(root, own @ forces, trans="T", lower=True)
    return made_monotone(_without(Student(form, values), student, np.split(made, ends[:-1])))


def _cuts(piece: Piece, values: Floats) -> Floats:
    """[cuts, values]. The last cut removes the function."""
    if piece.symbolic:
        return np.diff(np.eye(piece.size)[np.argsort(values, kind="stable")], axis=0)
    blank = np.eye(piece.size)[len(piece.knots) :] - piece.shares
    return np.vstack([piece.bends, blank, piece.rises.sum(axis=0)[None][: len(piece.rises)]])


class _Ledger:
    """Counts the parameters as cuts are made, and tells what each cut would save."""

    def __init__(self, student: Student, counts: list[int]) -> None:
        form = self._form = student.form
        self.size, self._left = form.size, counts
        self._firsts = np.cumsum([0, *counts])
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self._keys = [
            [(number >= len(form.inner), piece.source, knot) for knot in piece.knots.tolist()]
            for number, piece in enumerate(form.pieces)
        ]
        self._users = Counter(key for own in self._keys for key in own)
        self.savings = np.concatenate(list(map(self._savings, range(len(counts)))))

    def _savings(self, number: int) -> Floats:
        keys, count = self._keys[number], self._firsts[number + 1] - self._firsts[number]
        savings = np.ones(count)
        savings[: max(len(keys) - 2, 0)] += [1 / self._users[key] for key in keys[1:-1]]
        if self._left[number] == 1:
            savings += 1 + sum(1 / self._users[key] for key in keys[:1] + keys[-1:])
        elif len(keys) > 1:
            savings[-1] = 0
        return savings

    def cut(self, cut: int) -> None:
        number = self._owners[cut]
        keys, place = self._keys[number], cut - self._firsts[number]
        self._left[number] -= 1
        gone = keys[place + 1 : place + 2] if place < len(keys) - 2 else []
        if not self._left[number]:
            gone = list({*keys[:1], *keys[-1:]})
        self._users.subtract(gone)
        self.size -= 1 + (not self._left[number]) + sum(not self._users[key] for key in gone)
        self.savings[cut] = 0
        if self._left[number] == 1:
            own = self.savings[self._firsts[number] : self._firsts[number + 1]]
            last = len(own) - 1 if len(keys) > 1 else int(own.argmax())
            own[last] = 2 + sum(1 / self._users[key] for key in {*keys[:1], *keys[-1:]})


def _choose(sides: Floats, gaps: Floats, ledger: _Ledger, size: int, least_gain: float) -> Mask:
    """Greedily. Each cut changes what the others cost, as in a pivoted Cholesky factorisation."""
    freedom = sides.T @ sides
    variances, gaps = np.diag(freedom).copy(), gaps.copy()
    floor = 1e-12 * variances
    factor, made = np.empty_like(freedom), np.zeros(len(gaps), dtype=bool)
    for count in range(len(gaps)):
        costs = (gaps**2 + 1e-200) / (2 * np.maximum(variances, floor) * ledger.savings + 1e-300)
        costs[ledger.savings == 0] = np.inf
        cut = int(costs.argmin())
        if ledger.size <= size and costs[cut] > least_gain:
            break
        pivot = np.sqrt(max(variances[cut], floor[cut]))
        factor[count] = (freedom[cut] - factor[:count, cut] @ factor[:count]) / pivot
        gaps -= factor[count] * (gaps[cut] / pivot)
        variances -= factor[count] ** 2
        made[cut] = True
        ledger.cut(cut)
    return made


def _without(student: Student, before: Student, made: list[Mask]) -> Student:
    """The student whose values already keep the cuts, with the pieces that are left."""
    form, bias = student.form, student.bias.copy()
    kept: tuple[list[Fitted], list[Fitted]] = [], []
    # What a removed function leaves is a constant, which another must carry.
    shifts = np.zeros(form.operators)
    for number, ((piece, values), own) in enumerate(zip(student.fitted, made, strict=True)):
        is_outer = number >= len(form.inner)
        if own.all():
            (bias if is_outer else shifts)[piece.operator] += values[0]
        elif own.any():
            smaller = piece.with_marks(_marks_left(piece, before.fitted[number][1], own))
            kept[is_outer].append((smaller, smaller.values_for(values @ piece.basis)))
        else:
            kept[is_outer].append((piece, values))
    bias += shifts[: form.scores]
    shifts[: form.scores] = 0
    inner = []
    for piece, values in kept[0]:
        inner.append((piece, values + shifts[piece.operator]))
        shifts[piece.operator] = 0
    read = {piece.operator for piece, _ in inner}
    for piece, values in kept[1]:
        if piece.source not in read:
            nodes = piece.lattice.axis.nodes[piece.knots]
            bias[piece.operator] += np.interp(shifts[piece.source], nodes, values)
    return Student.of(inner, kept[1], bias)


def _marks_left(piece: Piece, values: Floats, made: Mask) -> Ints:
    if piece.symbolic:
        groups = np.empty(piece.size, dtype=np.int64)
        groups[np.argsort(values, kind="stable")] = np.cumsum([0, *~made])
        return groups[piece.marks]
    inside = max(len(piece.knots) - 2, 0)
    blank = ~made[inside : inside + piece.size - len(piece.knots)]
    return piece.marks[np.r_[True, ~made[:inside], [True] * (len(piece.knots) > 1), blank] > 0]
