"""Pruning by the optimal brain surgeon: cut what the other values can best make up for.

A cut sets one combination of values to zero: a node's bend, the gap between two groups of levels,
a blank's distance from the mean or, once nothing else is left of a function, its slope.
"""

from collections import Counter

import numpy as np
from scipy import linalg

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.compact.monotone import made_monotone
from kaurysohn.train.compact.student import Fitted, Student, Term


def pruned(student: Student, root: Floats, size: int, least_gain: float) -> Student:
    """At most `size` parameters, none of which saves less of the loss than `least_gain`."""
    structure = student.structure
    if not structure.terms:
        return student
    blocks = [_cuts(term, values) for term, values in student.fitted]
    ends = np.cumsum([len(block) for block in blocks])
    cuts = np.zeros((ends[-1], len(student.values)))
    for number, block in enumerate(blocks):
        cuts[ends[number] - len(block) : ends[number], structure.place(number)] = block
    sides = linalg.solve_triangular(root, cuts.T, lower=True, check_finite=False)
    counter = _ParameterCounter(student, [len(block) for block in blocks])
    gaps = cuts @ student.values
    made = _choose(sides, gaps, counter, size, least_gain)
    if not made.any():
        return student
    cut_sides = sides[:, made]
    forces = linalg.solve(cut_sides.T @ cut_sides, gaps[made], assume_a="pos", check_finite=False)
    move = linalg.solve_triangular(root, cut_sides @ forces, trans="T", lower=True)
    values = student.values - move
    return made_monotone(_without(Student(structure, values), student, np.split(made, ends[:-1])))


def _cuts(term: Term, values: Floats) -> Floats:
    """[cuts, values]. The last cut removes the function."""
    if term.symbolic:
        return np.diff(np.eye(term.size)[np.argsort(values, kind="stable")], axis=0)
    blank = np.eye(term.size)[len(term.knots) :] - term.shares
    return np.vstack([term.bends, blank, term.rises.sum(axis=0)[None][: len(term.rises)]])


class _ParameterCounter:
    """Counts the parameters as cuts are made, and tells what each cut would save."""

    def __init__(self, student: Student, counts: list[int]) -> None:
        structure = self._structure = student.structure
        # A cut that puts a blank into a group of levels saves nothing, so one more is allowed for.
        spare = sum(term.has_blank_level and not term.blank_is_grouped for term in structure.inner)
        self.size, self._left = structure.size + spare, counts
        self._firsts = np.cumsum([0, *counts])
        self._owners = np.repeat(np.arange(len(counts)), counts)
        self._keys = [
            [(number >= len(structure.inner), term.source, knot) for knot in term.knots.tolist()]
            for number, term in enumerate(structure.terms)
        ]
        self._users = Counter(key for keys in self._keys for key in keys)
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
            self.size -= self._structure.terms[number].has_blank_level
        self._users.subtract(gone)
        self.size -= 1 + (not self._left[number]) + sum(not self._users[key] for key in gone)
        self.savings[cut] = 0
        if self._left[number] == 1:
            savings = self.savings[self._firsts[number] : self._firsts[number + 1]]
            last = len(savings) - 1 if len(keys) > 1 else int(savings.argmax())
            savings[last] = 2 + sum(1 / self._users[key] for key in {*keys[:1], *keys[-1:]})


def _choose(
    sides: Floats, gaps: Floats, counter: _ParameterCounter, size: int, least_gain: float
) -> Mask:
    """Greedily. Each cut changes what the others cost, as in a pivoted Cholesky factorisation."""
    freedom = sides.T @ sides
    variances, gaps = np.diag(freedom).copy(), gaps.copy()
    floor = 1e-12 * variances
    factor, made = np.empty_like(freedom), np.zeros(len(gaps), dtype=bool)
    for count in range(len(gaps)):
        costs = (gaps**2 + 1e-200) / (2 * np.maximum(variances, floor) * counter.savings + 1e-300)
        costs[counter.savings == 0] = np.inf
        cut = int(costs.argmin())
        if counter.size <= size and costs[cut] > least_gain:
            break
        pivot = np.sqrt(max(variances[cut], floor[cut]))
        factor[count] = (freedom[cut] - factor[:count, cut] @ factor[:count]) / pivot
        gaps -= factor[count] * (gaps[cut] / pivot)
        variances -= factor[count] ** 2
        made[cut] = True
        counter.cut(cut)
    return made


def _without(student: Student, before: Student, made: list[Mask]) -> Student:
    """The student whose values already keep the cuts, with the terms that are left."""
    structure, bias = student.structure, student.bias.copy()
    kept: tuple[list[Fitted], list[Fitted]] = [], []
    # What a removed function leaves is a constant, which another must carry.
    shifts = np.zeros(structure.operators)
    for number, ((term, values), is_cut) in enumerate(zip(student.fitted, made, strict=True)):
        is_outer = number >= len(structure.inner)
        if is_cut.all():
            (bias if is_outer else shifts)[term.operator] += values[0]
        elif is_cut.any():
            smaller = term.with_marks(_marks_left(term, before.fitted[number][1], is_cut))
            kept[is_outer].append((smaller, smaller.values_for(values @ term.basis)))
        else:
            kept[is_outer].append((term, values))
    bias += shifts[: structure.scores]
    shifts[: structure.scores] = 0
    inner = []
    for term, values in kept[0]:
        inner.append((term, values + shifts[term.operator]))
        shifts[term.operator] = 0
    read = {term.operator for term, _ in inner}
    for term, values in kept[1]:
        if term.source not in read:
            nodes = term.knot_grid.axis.nodes[term.knots]
            bias[term.operator] += np.interp(shifts[term.source], nodes, values)
    return Student.of(inner, kept[1], bias)


def _marks_left(term: Term, values: Floats, made: Mask) -> Ints:
    if term.symbolic:
        groups = np.empty(term.size, dtype=np.int64)
        groups[np.argsort(values, kind="stable")] = np.cumsum([0, *~made])
        return groups[term.marks]
    inside = max(len(term.knots) - 2, 0)
    blank = ~made[inside : inside + term.size - len(term.knots)]
    return term.marks[np.r_[True, ~made[:inside], [True] * (len(term.knots) > 1), blank] > 0]
