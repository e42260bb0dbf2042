"""A piece is one function of a student while it is being fitted, with its nodes on a lattice."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.lattice import Lattice


@dataclass(frozen=True, eq=False)
class Piece:
    """The form of a function, without its values.

    `marks` are the slots that have a value: rising nodes, and then perhaps the blank. For a
    symbolic input they are instead, for every slot, the number of the value that it gets.
    """

    lattice: Lattice
    source: int
    operator: int
    marks: Ints

    def moved(self, source: int, operator: int) -> "Piece":
        """The same form elsewhere, which keeps the matrices that were made for it."""
        if (source, operator) == (self.source, self.operator):
            return self
        piece = copy.copy(self)
        vars(piece).update(source=source, operator=operator)
        return piece

    @property
    def symbolic(self) -> bool:
        return self.lattice.axis.symbolic

    @cached_property
    def size(self) -> int:
        return int(self.marks.max()) + 1 if self.symbolic else len(self.marks)

    @cached_property
    def knots(self) -> Ints:
        """The slots that are nodes."""
        return self.marks[:0] if self.symbolic else self.marks[self.marks < self.lattice.count]

    @cached_property
    def basis(self) -> Floats:
        """[values, slots]. A blank that has no value of its own gets the function's mean."""
        if self.symbolic:
            return (self.marks == np.arange(self.size)[:, None]).astype(float)
        lattice, count = self.lattice, self.lattice.count
        nodes = lattice.axis.nodes
        place = np.interp(nodes, nodes[self.knots], np.arange(len(self.knots), dtype=float))
        basis = np.zeros((self.size, lattice.axis.size))
        basis[:, :count] = np.maximum(1 - np.abs(place - np.arange(self.size)[:, None]), 0)
        if self.size > len(self.knots):
            basis[-1, count] = 1
        elif lattice.axis.has_blank:
            basis[:, count] = basis @ lattice.shares / (lattice.shares[:count].sum() or 1)
        return basis

    @cached_property
    def entries(self) -> tuple[Ints, Ints, Floats]:
        """The value, the slot and the weight of each entry of `basis` that is not zero."""
        value, slot = np.nonzero(self.basis)
        return value, slot, self.basis[value, slot]

    @cached_property
    def shares(self) -> Floats:
        return self.basis @ self.lattice.shares

    @cached_property
    def bends(self) -> Floats:
        """[inner nodes, values]: how far each lies from the chord between its neighbours."""
        nodes = self.lattice.axis.nodes[self.knots]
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

    def with_marks(self, marks: Ints) -> "Piece":
        return Piece(self.lattice, self.source, self.operator, marks)

    def values_for(self, slots: Floats) -> Floats:
        """The values that give a function whose value at every slot is `slots`, or near it."""
        if not self.symbolic:
            return slots[self.marks]
        shares = self.lattice.shares + 1e-12
        return np.bincount(self.marks, slots * shares) / np.bincount(self.marks, shares)


def straight(lattice: Lattice, source: int, operator: int) -> Piece:
    """The least form: two nodes or, for a symbolic input, one value for all levels."""
    size, last = lattice.axis.size, lattice.count - 1
    marks = np.zeros(size, dtype=np.int64) if lattice.axis.symbolic else np.unique([0, last])
    return Piece(lattice, source, operator, marks)
