"""Which training rows a solver visits, and how often."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.copies import are_copied
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.frequencies import frequency_cells, observation_counts
from kaurysohn.columns.ranks import row_ranks
from kaurysohn.columns.rounded_copies import originals_of, with_exact_copies
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common import constants

Order = NDArray[np.int32]
# Sums of the same weights in another order still agree this far.
_FULL_BITS = 40
# Fewer distinct rows could all stand an even number of times by chance.
_LEAST_MULTIPLIED = 8


@dataclass(frozen=True)
class Rows:
    """Independent observations: each one's row in a dataset, and its weight."""

    index: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.index)


def sample_by_weight(weights: Floats, most: int, rng: np.random.Generator) -> Ints:
    """Up to `most` positions in `weights`, each drawn in proportion to its weight."""
    if np.ptp(weights) > 0:
        return _in_proportion(weights, min(most, len(weights)), rng.random())
    if len(weights) <= most:
        return np.arange(len(weights))
    return np.sort(rng.choice(len(weights), most, replace=False))


def rows_as_given(data: Dataset) -> Rows:
    weights = np.ones(len(data)) if data.weights is None else data.weights
    return Rows(np.arange(len(data)), weights)


def observations(data: Dataset, bits: int = constants.WEIGHT_BITS) -> Rows:
    """A dataset's rows in sorted order, so that a fit does not depend on how the table was sorted.

    Copies of a row are merged into one heavier row, so a weight of 2 is the same as a row given
    twice. Rows that recur by chance stay apart, and a frequency table is written out in full.
    Weights keep so many `bits`.
    """
    if (originals := originals_of(data)) is None:
        return _merged(data, bits)
    rows = _merged(with_exact_copies(data, originals), bits)
    # A copy in another group must stay in that group, whose number the row has.
    return rows if data.groups is not None else Rows(originals[rows.index], rows.weights)


def measurements(data: Dataset) -> Rows:
    """The observations that count in a standard error, with their weights to full precision.

    Equal rows are also copies if no replicates ever differ, or if every row has been multiplied.
    """
    rows = observations(data, _FULL_BITS)
    taken = data.take(rows.index)
    _, firsts, distinct, repeats = np.unique(row_ranks(taken), True, True, True)
    if data.groups is not None or len(firsts) == len(rows):
        return rows
    settings = np.unique(np.nan_to_num(taken.x[firsts], nan=np.inf), axis=0)
    if len(settings) == len(firsts):
        weights = np.bincount(distinct, rows.weights).astype(float)
        return Rows(rows.index[firsts], _relative(weights, _FULL_BITS))
    if data.weights is not None or len(firsts) < _LEAST_MULTIPLIED:
        return rows
    kept = np.argsort(distinct, kind="stable")[:: np.gcd.reduce(repeats)]
    return Rows(rows.index[kept], rows.weights[kept])


def _merged(data: Dataset, bits: int) -> Rows:
    weights = np.ones(len(data)) if data.weights is None else data.weights
    _, index, inverse, repeats = np.unique(row_ranks(data), True, True, True)
    if frequency_cells(data) is not None:
        counts = observation_counts(weights[index])
        return Rows(
            np.repeat(index, counts), _relative(np.repeat(weights[index] / counts, counts), bits)
        )
    if len(index) == len(data):
        return Rows(index, _relative(weights[index], bits))
    order = np.lexsort((weights, *([] if data.groups is None else [data.groups]), inverse))
    is_copied = are_copied(data, index, repeats)[0][inverse[order]]
    firsts = np.flatnonzero(~is_copied | (np.diff(inverse[order], prepend=-1) > 0))
    return Rows(order[firsts], _relative(np.add.reduceat(weights[order], firsts), bits))


def _relative(weights: Floats, bits: int) -> Floats:
    """Without their unit, and rounded. Any change in a weight would lead to other random visits."""
    fractions, exponents = np.frexp(weights / weights.max())
    return np.ldexp(np.round(fractions * 2**bits), exponents - bits)


def _in_proportion(weights: Floats, count: int, phase: float) -> Ints:
    """Systematic sampling: each position is drawn its expected number of times, rounded."""
    ends = np.cumsum(weights)
    marks = (np.arange(count) + phase) * (ends[-1] / count)
    return np.minimum(np.searchsorted(ends, marks, side="right"), len(weights) - 1)


class Visits:
    """An endless run of epochs. Weight sets how often a row comes up, never the size of a step."""

    def __init__(
        self, members: Ints, weights: Floats, rng: np.random.Generator, shuffle: bool = True
    ) -> None:
        self._members = members.astype(np.int32)
        self._weights = weights if np.ptp(weights) > 0 else None
        self._rng, self._shuffle = rng, shuffle
        self._waiting = self._members[:0]

    def take(self, count: int) -> Order:
        epochs, ready = [self._waiting], len(self._waiting)
        while ready < count:
            epochs.append(self._epochs())
            ready += len(epochs[-1])
        order = np.concatenate(epochs) if len(epochs) > 1 else epochs[0]
        self._waiting = order[count:]
        return order[:count]

    def _epochs(self) -> Order:
        members = self._members
        if self._weights is not None:
            members = members[_in_proportion(self._weights, len(members), self._rng.random())]
        return self._rng.permutation(members) if self._shuffle else members


class QuickVisits(Visits):
    """Each epoch's order is an earlier one's, moved by one fixed shuffle. New ones cost far more.

    Short epochs are made several at a time.
    """

    def __init__(self, members: Ints, weights: Floats, rng: np.random.Generator) -> None:
        super().__init__(members, weights, rng)
        self._moves = rng.permutation(len(members))
        self._orders = np.tile(self._moves, (-(-constants.VISITS_AT_ONCE // len(members)), 1))
        rng.permuted(self._orders[1:], axis=1, out=self._orders[1:])
        self._ends = np.cumsum(weights) * (len(members) / weights.sum())
        self._ends[-1] = len(members)

    def _epochs(self) -> Order:
        members, self._orders = self._members, self._orders.take(self._moves, axis=1)
        if self._weights is None:
            return members.take(self._orders.ravel())
        # A member is drawn for each whole number that its stretch of the weights passes.
        starts = np.arange(len(self._orders))[:, None] * len(members)
        passed = (self._ends + self._rng.random(starts.shape)).astype(np.int64)
        drawn = np.bincount((passed.clip(max=len(members)) + starts).ravel()).cumsum()
        return members.take(drawn.take((self._orders + starts).ravel()), mode="wrap")
