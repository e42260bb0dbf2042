"""Which training rows a solver visits, how often, and which it holds out."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.dataset import Dataset
from kaurysohn.support.arrays import Floats, Ints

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
    # A row's rank is the number of rows before it. Each column orders the rows that still tie.
    rank, tied = np.zeros(len(data), dtype=np.int64), np.arange(len(data))
    key, bound = rank.copy(), 1
    columns = [*data.x.T, *data.y.T]
    for number, (column, levels) in enumerate(zip(columns, level_counts, strict=True), 1):
        if levels:
            size, codes = levels + 1, np.fmin(column[tied], levels).astype(np.int64)
        else:
            distinct, codes = np.unique(column[tied], return_inverse=True)
            size = len(distinct)
        key, bound = key * size + codes, bound * size
        # Symbols are cheap to pack into the key, so several wait for one sort.
        if levels and bound < 2**16 and number < len(columns):
            continue
        order = np.argsort(key)
        key, tied = key[order], tied[order]
        rank[tied] += _run_starts(key) - _run_starts(rank[tied])
        same = key[1:] == key[:-1]
        tied = tied[np.r_[same, False] | np.r_[False, same]]
        key, bound = rank[tied], 1
        if not len(tied):
            break
    index = np.empty(len(data), dtype=np.int64)
    index[rank] = np.arange(len(data))
    repeats = np.bincount(rank)
    first = np.flatnonzero(repeats)
    return Rows(index[first], np.bincount(rank, data.weights)[first].astype(float), repeats[first])


def _run_starts(ascending: Ints) -> Ints:
    """For each value, the position of the first that equals it."""
    is_new = np.r_[True, ascending[1:] != ascending[:-1]]
    return np.maximum.accumulate(np.arange(len(ascending)) * is_new)


def held_out_parts(data: Dataset, rows: Rows, rng: np.random.Generator) -> tuple[Rows, Ints]:
    """The rows again, and for each the eighth that it is in: -1 if there are too few to spare.

    A row that the table repeats many times is shared among all eighths. Groups and stretches of
    time stay together, since their rows would give each other away.
    """
    shares = np.where(rows.repeats >= PARTS, PARTS, 1)
    if shares.max() > 1:
        weights = np.repeat(rows.weights / shares, shares)
        rows = Rows(np.repeat(rows.index, shares), weights, np.ones(len(weights), dtype=np.int64))
    index = rows.index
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
