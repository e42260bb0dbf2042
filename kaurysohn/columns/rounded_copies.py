"""Rows that differ only by rounding, as where a table was joined to an export of itself.

Two rows are near if each cell of one lies within the last written digit of the other. In a dense
table that happens by chance, and rows at twice that distance are then at least as common.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
import scipy

from kaurysohn.columns.dataset import Dataset
from kaurysohn.support.arrays import Floats, Ints

_SAMPLE_ROWS, _ROWS_AT_ONCE = 512, 4096
# On each side, in the order of the finest column.
_MOST_NEIGHBOURS = 100
_LEAST_VALUES = 10
_LEAST_ROWS, _LEAST_SHARE, _FAR_MORE = 4, 0.01, 3
# Rounding by more than this share of a column's range leaves no copy.
_COARSEST = 0.025
_MOST_DIGITS = 12
# Single precision is written with so many digits.
_SINGLE_DIGITS = range(7, 10)


def originals_of(data: Dataset) -> Ints | None:
    """For each row, one row that stands for all its roundings. None unless those are common."""
    table = _Table(data, "quicksort")
    if table.key is None:
        return None
    sample = np.unique(np.linspace(0, len(data) - 1, _SAMPLE_ROWS).astype(np.int64))
    rows, _, distances = table.pairs(sample)
    near, further = (len(np.unique(rows[side])) for side in (distances < 1, distances >= 1))
    if near < max(_LEAST_ROWS, _LEAST_SHARE * len(sample), _FAR_MORE * further):
        return None
    # This sort is slower, but gives the same originals on every machine.
    table = _Table(data, "stable")
    chunks = np.array_split(np.arange(len(data)), len(data) // _ROWS_AT_ONCE + 1)
    rows, others, distances = map(np.concatenate, zip(*map(table.pairs, chunks), strict=True))
    links = rows[distances < 1], others[distances < 1]
    graph = scipy.sparse.coo_array((np.ones(len(links[0])), links), shape=(len(data),) * 2)
    components = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    originals = np.empty(len(data), dtype=np.int64)
    originals[table.order] = table.order[np.unique(components, return_index=True)[1][components]]
    return originals


def with_exact_copies(data: Dataset, originals: Ints | None) -> Dataset:
    return data if originals is None else replace(data, x=data.x[originals], y=data.y[originals])


class _Table:
    """The inputs and targets, in the `order` of the `key`, which is the column with most values."""

    def __init__(self, data: Dataset, sort: Literal["quicksort", "stable"]) -> None:
        self._columns = [*data.x.T, *data.y.T]
        step = len(data) // _SAMPLE_ROWS + 1
        sample = np.sort(np.hstack([data.x[::step], data.y[::step]]), axis=0)
        sample[~np.isfinite(sample)] = np.nan
        is_number = [not (item.levels or item.part) for item in data.schema.inputs]
        is_number += [not target.classes for target in data.schema.targets]
        counts = (np.diff(sample, axis=0) > 0).sum(axis=0) * is_number
        self._coarsest = _COARSEST * (np.fmax.reduce(sample) - np.fmin.reduce(sample)) * is_number
        self._finest_first = np.argsort(-counts, kind="stable")
        self.key = int(counts.argmax()) if counts.max() >= _LEAST_VALUES else None
        if self.key is not None:
            self.order = np.argsort(self._columns[self.key], kind=sort)
            self._keys = self._columns[self.key][self.order]

    def pairs(self, places: Ints) -> tuple[Ints, Ints, Floats]:
        """These places in the order, each with those of unequal rows at distances below 2.

        A distance is the largest gap between two cells, in last digits of the first.
        """
        keys = self._keys[places]
        reach = 2 * self._last_digits(self._finest_first[0], keys)
        starts = np.maximum(self._keys.searchsorted(keys - reach), places - _MOST_NEIGHBOURS)
        ends = np.minimum(self._keys.searchsorted(keys + reach, "right"), places + _MOST_NEIGHBOURS)
        counts = ends - starts
        rows = np.repeat(places, counts)
        others = np.arange(len(rows)) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        rows, others = rows[rows != others], others[rows != others]
        distances = np.zeros(len(rows))
        for index in self._finest_first:
            if not len(rows):
                break
            distinct, inverse = np.unique(rows, return_inverse=True)
            own = self._columns[index][self.order[distinct]]
            gaps = _gaps(own[inverse], self._columns[index][self.order[others]])
            # A gap of one whole digit must not pass for less by its own rounding.
            digits = 0.999 * self._last_digits(index, own)[inverse]
            with np.errstate(divide="ignore", over="ignore"):
                np.divide(gaps, digits, out=gaps, where=gaps > 0)
            distances = np.maximum(distances, gaps)
            is_near = distances < 2
            rows, others, distances = rows[is_near], others[is_near], distances[is_near]
        return rows[distances > 0], others[distances > 0], distances[distances > 0]

    def _last_digits(self, index: int, values: Floats) -> Floats:
        """What each value may have been rounded by."""
        sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0))[:, None]
        magnitudes = np.floor(np.log10(sizes.clip(1e-200)))
        units = 10.0 ** (magnitudes - np.arange(_MOST_DIGITS))
        is_whole = np.abs(sizes / units - np.round(sizes / units)) <= 1e-15 * sizes / units
        is_whole[:, -1] = True
        digits, sizes = is_whole.argmax(axis=1) + 1, sizes[:, 0]
        last = np.where(sizes > 0, units[np.arange(len(sizes)), digits - 1], np.inf)
        is_single = np.isin(digits, _SINGLE_DIGITS) | (sizes.clip(0, 1e38).astype("f4") == sizes)
        last = np.maximum(last, np.finfo("f4").eps * sizes * (is_single & (sizes % 1 > 0)))
        return np.minimum(last, np.nan_to_num(self._coarsest[index]))


def _gaps(first: Floats, second: Floats) -> Floats:
    """Two blanks are equal, and a blank is infinitely far from a value."""
    is_equal = (first == second) | (np.isnan(first) & np.isnan(second))
    with np.errstate(invalid="ignore"):
        return np.where(is_equal, 0, np.nan_to_num(np.abs(first - second), nan=np.inf))
