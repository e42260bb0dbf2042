"""Which training rows a solver visits, and how often."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.copies import are_copied
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.ranks import row_ranks
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common import constants

Order = NDArray[np.int32]


@dataclass(frozen=True)
class Rows:
    """Rows of a dataset, each with its weight and the independent draws that it stands for."""

    index: Ints
    weights: Floats
    draws: Ints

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
    return Rows(np.arange(len(data)), weights, np.ones(len(data), dtype=np.int64))


def distinct_rows(data: Dataset) -> Rows:
    """Equal rows merged into one heavier row, in sorted order.

    A fit then does not depend on how the table was sorted, and a weight of 2 is the same as a row
    given twice.
    """
    _, index, inverse, repeats = np.unique(row_ranks(data), True, True, True)
    copied, _ = are_copied(data, index, repeats)
    if data.groups is not None and len(index) < len(data):
        # Equal draws in different groups stay apart, each with its group.
        key = inverse * (data.groups.max() + 1) + np.where(copied[inverse], 0, data.groups)
        _, index, merged, repeats = np.unique(key, True, True, True)
        copied, inverse = copied[inverse[index]], merged
    weights = np.bincount(inverse, data.weights).astype(float)
    return Rows(index, weights, np.where(copied, 1, repeats))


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
