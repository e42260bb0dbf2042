"""A student's pass over a batch of rows, and the way back to its values."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.student import Structure, Student

_LANES = 16
_SLOTS = constants.OUTER_SEGMENTS + 1
_MIDDLE = np.float32(constants.OUTER_SEGMENTS / 2)
_DENSITY = np.float32(_MIDDLE / constants.OUTER_REACH)
_LAST = np.float32(constants.OUTER_SEGMENTS * 0.999999)


def padded(count: int) -> int:
    """The kernels work on whole vectors."""
    return -(-count // _LANES) * _LANES


def slot_starts(sizes: Sequence[int]) -> Ints:
    return np.cumsum([0, *sizes], dtype=np.int64)


def outer_positions(sums: Singles) -> Singles:
    return (sums * _DENSITY + _MIDDLE).clip(0, _LAST)


class TableLayout:
    """How a form's values fill the kernels' tables: the inner one, and then the curves."""

    def __init__(self, structure: Structure) -> None:
        self.structure, self.width = structure, padded(structure.operators)
        sizes = {term.source: term.knot_grid.axis.size for term in structure.inner}
        self.columns = np.array(list(sizes), dtype=np.int64)
        self.starts = slot_starts(list(sizes.values()))
        self.sources = np.array([term.source for term in structure.outer], dtype=np.int64)
        self.targets = np.array([term.operator for term in structure.outer], dtype=np.int64)
        self.split = (self.starts[-1] + 1) * self.width
        first = dict(zip(sizes, self.starts * self.width, strict=False))
        origins = [first[term.source] + term.operator for term in structure.inner]
        origins += list(self.split + _SLOTS * np.arange(len(structure.outer)))
        strides = [self.width] * len(structure.inner) + [1] * len(structure.outer)
        none = np.zeros(0, dtype=np.int64)
        value, slot, weight = (
            np.concatenate([none, *(term.entries[k] for term in structure.terms)]) for k in range(3)
        )
        counts = [len(term.entries[0]) for term in structure.terms]
        origin, stride, start = (
            np.repeat(np.array(numbers, dtype=np.int64), counts)
            for numbers in (origins, strides, structure.starts[:-1])
        )
        ends = np.searchsorted(start + value, np.arange(structure.starts[-1] + 1))
        shape = (structure.starts[-1], self.split + _SLOTS * len(structure.outer))
        entries = (weight.astype(float), origin + stride * slot, ends)
        self.gathering = sparse.csr_array(entries, shape)
        self.filling = self.gathering.T


class ForwardPass:
    """`sums` and their `positions` are [rows, operators], and `scores` is [scores, rows]."""

    def __init__(self, layout: TableLayout, values: Floats, batch: Batch) -> None:
        self._layout, self._batch, scores = layout, batch, layout.structure.scores
        tables = (layout.filling @ values[:-scores]).astype(np.float32)
        curves = tables[layout.split :].reshape(-1, _SLOTS)
        inner = tables[: layout.split].reshape(-1, layout.width)
        self.sums = batch.kernels.read_table(batch.positions, layout.columns, layout.starts, inner)
        self.positions = outer_positions(self.sums)
        bias = values[-scores:, None].astype(np.float32)
        self.scores: Singles = np.add(self.sums[:, :scores].T, bias, order="C")
        self._outer = (self.positions, curves, layout.sources, layout.targets)
        batch.kernels.add_curves(*self._outer, self.scores)

    def back(self, gradients: Singles) -> tuple[Singles, Singles]:
        """The derivatives of `gradients` times the scores: by each sum, and by the curves."""
        slopes = np.zeros_like(self.sums)
        by_curves = self._batch.kernels.back_through_curves(*self._outer, gradients, slopes)
        slopes *= _DENSITY
        if self.positions.min() == 0 or self.positions.max() == _LAST:
            slopes[(self.positions == 0) | (self.positions == _LAST)] = 0
        slopes[:, : len(gradients)] = gradients.T
        return slopes, by_curves

    def gradient(self, gradients: Singles) -> Floats:
        """The derivative of `gradients` times the scores by the student's values."""
        layout, (slopes, by_curves) = self._layout, self.back(gradients)
        inner = (self._batch.positions, layout.columns, layout.starts)
        by_table = self._batch.kernels.add_to_table(*inner, slopes)
        by_slots = np.concatenate([by_table.ravel(), by_curves.ravel()], dtype=float)
        return np.append(layout.gathering @ by_slots, gradients.sum(axis=1, dtype=float))


def read(table: Floats, positions: Singles, result: Singles) -> None:
    """Fills [functions, rows] from the values [functions, slots]."""
    slot, table = positions.astype(np.int64), table.astype(np.float32)
    np.take(table, slot, axis=1, out=result, mode="clip")
    if (offset := positions - np.floor(positions)).any():
        rise = np.take(table[:, 1:] - table[:, :-1], slot, axis=1, mode="clip")
        rise *= offset
        result += rise


def scores_of(student: Student, batch: Batch) -> Singles:
    return ForwardPass(TableLayout(student.structure), student.values, batch).scores
