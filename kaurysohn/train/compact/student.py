"""The small model that is being fitted. Each of its functions is a term, on a knot grid."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.knot_grid import KnotGrid


@dataclass(frozen=True, eq=False)
class Term:
    """The form of a function, without its values.

    `marks` are the slots that have a value: rising nodes, and then perhaps the blank. For a
    symbolic input they are instead, for every slot, the number of the value that it gets.
    """

    knot_grid: KnotGrid
    source: int
    operator: int
    marks: Ints

    def moved(self, source: int, operator: int) -> "Term":
        """The same form elsewhere, which keeps the matrices that were made for it."""
        if (source, operator) == (self.source, self.operator):
            return self
        term = copy.copy(self)
        vars(term).update(source=source, operator=operator)
        return term

    @property
    def symbolic(self) -> bool:
        return self.knot_grid.axis.symbolic

    @cached_property
    def size(self) -> int:
        return int(self.marks.max()) + 1 if self.symbolic else len(self.marks)

    @property
    def has_blank_level(self) -> bool:
        return self.symbolic and self.knot_grid.axis.has_blank

    @property
    def blank_is_grouped(self) -> bool:
        return bool(self.marks[-1] in self.marks[:-1])

    @cached_property
    def knots(self) -> Ints:
        """The slots that are nodes."""
        return self.marks[:0] if self.symbolic else self.marks[self.marks < self.knot_grid.count]

    @cached_property
    def basis(self) -> Floats:
        """[values, slots]. A blank that has no value of its own gets the function's mean."""
        if self.symbolic:
            return (self.marks == np.arange(self.size)[:, None]).astype(float)
        knot_grid, count = self.knot_grid, self.knot_grid.count
        nodes = knot_grid.axis.nodes
        place = np.interp(nodes, nodes[self.knots], np.arange(len(self.knots), dtype=float))
        basis = np.zeros((self.size, knot_grid.axis.size))
        basis[:, :count] = np.maximum(1 - np.abs(place - np.arange(self.size)[:, None]), 0)
        if self.size > len(self.knots):
            basis[-1, count] = 1
        elif knot_grid.axis.has_blank:
            basis[:, count] = basis @ knot_grid.shares / (knot_grid.shares[:count].sum() or 1)
        return basis

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The value, the slot and the weight of each entry of `basis` that is not zero."""
        value, slot = np.nonzero(self.basis)
        return value, slot, self.basis[value, slot]

    @cached_property
    def shares(self) -> Floats:
        return self.basis @ self.knot_grid.shares

    @cached_property
    def bends(self) -> Floats:
        """[inner nodes, values]: how far each lies from the chord between its neighbours."""
        nodes = self.knot_grid.axis.nodes[self.knots]
        rows = np.arange(max(len(nodes) - 2, 0))
        along = (nodes[1:-1] - nodes[:-2]) / (nodes[2:] - nodes[:-2])
        bends = np.zeros((len(rows), self.size))
        bends[rows, rows], bends[rows, rows + 1], bends[rows, rows + 2] = along - 1, 1, -along
        return bends

    @cached_property
    def rises(self) -> Floats:
        """[segments, values]: each segment's change."""
        return np.diff(np.eye(len(self.knots), self.size), axis=0)

    @cached_property
    def roughness(self) -> Floats:
        """[values, values]: the penalty on bends, and on values far from the function's mean."""
        centred = np.eye(self.size) - self.shares
        size = constants.BENDING if self.symbolic else constants.SHRINKING
        return constants.BENDING * self.bends.T @ self.bends + size * centred.T @ centred

    def with_marks(self, marks: Ints) -> "Term":
        return Term(self.knot_grid, self.source, self.operator, marks)

    def values_for(self, slots: Floats) -> Floats:
        """The values that give a function whose value at every slot is `slots`, or near it."""
        if not self.symbolic:
            return slots[self.marks]
        shares = self.knot_grid.shares + 1e-12
        return np.bincount(self.marks, slots * shares) / np.bincount(self.marks, shares)


def straight(knot_grid: KnotGrid, source: int, operator: int) -> Term:
    """The least form: two nodes or, for a symbolic input, one value for all levels."""
    size, last = knot_grid.axis.size, knot_grid.count - 1
    marks = np.zeros(size, dtype=np.int64) if knot_grid.axis.symbolic else np.unique([0, last])
    return Term(knot_grid, source, operator, marks)


Fitted = tuple[Term, Floats]


@dataclass(frozen=True, eq=False)
class Structure:
    """Which functions a student has. Both lists are sorted by source.

    The first `scores` operators hold the main effects, and add to the scores as they are. Each
    later one is an addend: its sum is the source, under the same number, of its outer terms.
    """

    inner: tuple[Term, ...]
    outer: tuple[Term, ...]
    scores: int

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return self.inner + self.outer

    @cached_property
    def operators(self) -> int:
        return max([self.scores] + [term.source + 1 for term in self.outer])

    @cached_property
    def starts(self) -> Ints:
        """Where each term's values start, and then where the constants of the scores do."""
        return np.cumsum([0] + [term.size for term in self.terms])

    @cached_property
    def owners(self) -> Ints:
        """The operator of each inner value."""
        operators = np.array([term.operator for term in self.inner], dtype=np.int64)
        return np.repeat(operators, np.diff(self.starts)[: len(self.inner)])

    @cached_property
    def size(self) -> int:
        """The parameters, as a model counts them."""
        positions = {
            (side, term.source, knot)
            for side, terms in enumerate((self.inner, self.outer))
            for term in terms
            for knot in term.knots.tolist()
        }
        # A model stores a blank's value by itself, even if a group of levels has the same.
        repeated = sum(term.has_blank_level and term.blank_is_grouped for term in self.inner)
        return int(self.starts[-1]) + len(positions) + repeated

    def place(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number + 1])


@dataclass(frozen=True, eq=False)
class Student:
    """`values` holds those of the terms, and then a constant for each score."""

    structure: Structure
    values: Floats

    @classmethod
    def of(cls, inner: Iterable[Fitted], outer: Iterable[Fitted], bias: Floats) -> "Student":
        """Addends that lack either kind of term go, and the others are numbered anew."""
        inner, outer = (sorted(side, key=lambda pair: pair[0].source) for side in (inner, outer))
        whole = {term.operator for term, _ in inner} & {term.source for term, _ in outer}
        numbers = {old: new for new, old in enumerate(sorted(whole | set(range(len(bias)))))}
        inner = [
            (term.moved(term.source, numbers[term.operator]), values)
            for term, values in inner
            if term.operator in numbers
        ]
        outer = [
            (term.moved(numbers[term.source], term.operator), values)
            for term, values in outer
            if term.source in numbers
        ]
        inner_terms, outer_terms = (tuple(term for term, _ in side) for side in (inner, outer))
        structure = Structure(inner_terms, outer_terms, len(bias))
        return cls(structure, np.concatenate([*(values for _, values in inner + outer), bias]))

    @property
    def bias(self) -> Floats:
        return self.values[self.structure.starts[-1] :]

    @cached_property
    def fitted(self) -> list[Fitted]:
        structure = self.structure
        return [(term, self.values[structure.place(i)]) for i, term in enumerate(structure.terms)]

    @property
    def inner(self) -> list[Fitted]:
        return self.fitted[: len(self.structure.inner)]

    @property
    def outer(self) -> list[Fitted]:
        return self.fitted[len(self.structure.inner) :]
