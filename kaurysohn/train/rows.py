"""Which training rows a solver visits, how often, and which it holds out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaurysohn.arrays import Floats, Ints
from kaurysohn.columns.dataset import Dataset

Order = NDArray[np.int32]
PARTS = 8
_TIME_BLOCKS = 64


@dataclass(frozen=True)
class Rows:
    """Rows of a dataset, each with its weight and the number of equal rows that it stands for."""

    index: Ints
    weights: Floats
    repeats: Ints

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

    A fit then does not depend on how the table was sorted, a weight of 2 is the same as a row
    given twice, and no copy of a held-out row is trained on.
    """
    level_counts = [len(item.levels or ()) for item in data.schema.inputs]
    level_counts += [len(target.classes or ()) for target in data.schema.targets]
    key, bound = np.zeros(len(data), dtype=np.int64), 1
    for column, levels in zip([*data.x.T, *data.y.T], level_counts, strict=True):
        if levels:
            key = key * (levels + 1) + np.fmin(column, levels).astype(np.int64)
            bound *= levels + 1
        else:
            distinct, ranks = np.unique(column, return_inverse=True)
            key, bound = key * len(distinct) + ranks, bound * len(distinct)
        if bound >= 2**32 or (not levels and bound >= len(data)):
            distinct, key = np.unique(key, return_inverse=True)
            if (bound := len(distinct)) == len(data):
                break
    _, index, key, repeats = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    return Rows(index, np.bincount(key, data.weights).astype(float), repeats)


def held_out_parts(data: Dataset, rows: Rows, rng: np.random.Generator) -> tuple[Rows, Ints]:
    """The rows again, and for each the eighth that it is in: -1 if there are too few to spare.

    A row that the table repeats many times is shared among all eighths. Groups and stretches of
    time stay together, since their rows would give each other away.
    """
    shares = np.where(rows.repeats >= PARTS, PARTS, 1)
    index = np.repeat(rows.index, shares)
    rows = Rows(index, np.repeat(rows.weights / shares, shares), np.ones_like(index))
    if len(rows) < 2 * PARTS:
        return rows, np.full(len(rows), -1)
    if data.groups is not None and len(np.unique(data.groups[index])) >= PARTS:
        groups = np.unique(data.groups[index], return_inverse=True)[1]
        return rows, rng.permutation(groups.max() + 1)[groups] % PARTS
    parts = np.empty(len(rows), dtype=np.int64)
    if data.schema.longest_lag:
        blocks = np.arange(len(rows)) * min(_TIME_BLOCKS, len(rows)) // len(rows)
        parts[np.argsort(data.origin[index], kind="stable")] = blocks % PARTS
        return rows, parts
    # Dealing in turn gives each eighth its share of every class, and one share of a shared row.
    luck = np.repeat(rng.permutation(len(shares)), shares)
    classes = data.y[index, 0] if data.schema.classifies else np.zeros(len(rows))
    parts[np.lexsort((luck, classes))] = np.arange(len(rows)) % PARTS
    return rows, parts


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
            epochs.append(self._epoch())
            ready += len(self._members)
        order = np.concatenate(epochs) if len(epochs) > 1 else epochs[0]
        self._waiting = order[count:]
        return order[:count]

    def _epoch(self) -> Order:
        members = self._members
        if self._weights is not None:
            members = members[_in_proportion(self._weights, len(members), self._rng.random())]
        return self._rng.permutation(members) if self._shuffle else members
