"""Sorting the rows of a dataset, and so finding those that are equal."""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.support.arrays import Ints


def row_ranks(data: Dataset, by_targets: bool = True) -> Ints:
    """For each row, the number of rows that sort before it, by inputs and then by targets."""
    level_counts = [len(item.levels or ()) for item in data.schema.inputs]
    level_counts += [len(target.classes or ()) for target in data.schema.targets]
    # Each column orders the rows that still tie.
    rank, tied = np.zeros(len(data), dtype=np.int64), np.arange(len(data))
    key, bound = rank.copy(), 1
    columns = [*data.x.T, *data.y.T] if by_targets else list(data.x.T)
    for number, (column, levels) in enumerate(zip(columns, level_counts, strict=False), 1):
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
    return rank


def _run_starts(ascending: Ints) -> Ints:
    """For each value, the position of the first that equals it."""
    is_new = np.r_[True, ascending[1:] != ascending[:-1]]
    return np.maximum.accumulate(np.arange(len(ascending)) * is_new)
