"""A student's pass over a batch of rows, and the way back to its values."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.student import Form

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


class Wiring:
    """How a form's values fill the kernels' tables: the inner one, and then the curves."""

    def __init__(self, form: Form) -> None:
        self.form, self.width = form, padded(form.operators)
        sizes = {piece.source: piece.lattice.axis.size for piece in form.inner}
        self.columns = np.array(list(sizes), dtype=np.int64)
        self.starts = slot_starts(list(sizes.values()))
        self.sources = np.array([piece.source for piece in form.outer], dtype=np.int64)
        self.targets = np.array([piece.operator for piece in form.outer], dtype=np.int64)
        self.split = (self.starts[-1] + 1) * self.width
        first = dict(zip(sizes, self.starts * self.width, strict=False))
        origins = [first[piece.source] + piece.operator for piece in form.inner]
        origins += list(self.split + _SLOTS * np.arange(len(form.outer)))
        strides = [self.width] * len(form.inner) + [1] * len(form.outer)
        none = np.zeros(0, dtype=np.int64)
        value, slot, weight = (
            np.concatenate([none, *(piece.entries[k] for piece in form.pieces)]) for k in range(3)
        )
        counts = [len(piece.entries[0]) for piece in form.pieces]
        origin, stride, start = (
            np.repeat(np.array(own, dtype=np.int64), counts)
            for own in (origins, strides, form.starts[:-1])
        )
        ends = np.searchsorted(start + value, np.arange(form.starts[-1] + 1))
        shape = (form.starts[-1], self.split + _SLOTS * len(form.outer))
        self.gathering = sparse.csr_array(
            (weight.astype(float), origin + stride * slot, ends), shape
        )
        self.filling = self.gathering.T


class Pass:
    """`sums` and their `positions` are [rows, operators], and `scores` is [scores, rows]."""

    def __init__(self, wiring: Wiring, values: Floats, batch: Batch) -> None:
        self._wiring, self._batch, scores = wiring, batch, wiring.form.scores
        tables = (wiring.filling @ values[:-scores]).astype(np.float32)
        self._curves = tables[wiring.split :].reshape(-1, _SLOTS)
        self.sums: Singles = batch.kernels.read_table(
            batch.positions, wiring.columns, wiring.starts,
            tables[: wiring.split].reshape(-1, wiring.width),
        )  # fmt: skip
        self.positions = outer_positions(self.sums)
        bias = values[-scores:, None].astype(np.float32)
        self.scores: Singles = np.add(self.sums[:, :scores].T, bias, order="C")
        batch.kernels.add_curves(
            self.positions, self._curves, wiring.sources, wiring.targets, self.scores
        )

    def back(self, pulls: Singles) -> tuple[Singles, Singles]:
        """The derivatives of `pulls` times the scores: by each sum, and by the curves."""
        wiring, slopes = self._wiring, np.zeros_like(self.sums)
        by_curves = self._batch.kernels.back_through_curves(
            self.positions, self._curves, wiring.sources, wiring.targets, pulls, slopes
        )
        slopes *= _DENSITY
        if self.positions.min() == 0 or self.positions.max() == _LAST:
            slopes[(self.positions == 0) | (self.positions == _LAST)] = 0
        slopes[:, : len(pulls)] = pulls.T
        return slopes, by_curves

    def gradient(self, pulls: Singles) -> Floats:
        """The derivative of `pulls` times the scores by the student's values."""
        wiring, (slopes, by_curves) = self._wiring, self.back(pulls)
        by_table = self._batch.kernels.add_to_table(
            self._batch.positions, wiring.columns, wiring.starts, slopes
        )
        by_slots = np.concatenate([by_table.ravel(), by_curves.ravel()], dtype=float)
        return np.append(wiring.gathering @ by_slots, pulls.sum(axis=1, dtype=float))


def read(table: Floats, positions: Singles, result: Singles) -> None:
    """Fills [functions, rows] from the values [functions, slots]."""
    slot, table = positions.astype(np.int64), table.astype(np.float32)
    np.take(table, slot, axis=1, out=result, mode="clip")
    if (offset := positions - np.floor(positions)).any():
        rise = np.take(table[:, 1:] - table[:, :-1], slot, axis=1, mode="clip")
        rise *= offset
        result += rise
