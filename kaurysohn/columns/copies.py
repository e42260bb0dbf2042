"""Telling copies of a row, as joins and oversampling make them, from equal independent draws.

A copy gives its original away, so the two must stay on one side of any split. Where few rows are
possible, equal rows are separate observations, and keeping them together would hide what they show.
"""

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.ranks import row_ranks
from kaurysohn.columns.rounded_copies import originals_of, with_exact_copies
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

# A row is a copy if it stands this many times more often than chance expects, and 3 sigmas on top.
_FAR_MORE = 5
# A row that chance repeats less often than this is called a copy whenever it is repeated.
_FALSE_ALARMS = 0.055
_LEAST_COPIED_ROWS = 4
_LEAST_COPIED_SHARE = 0.01
# A numeric column with more values than this may be finer than the values that occur.
_MEASURED_VALUES = 30
_STATE_SHARE = 0.05
_REDRAWN_SHARE = 0.1


def are_copied(data: Dataset, index: Ints, repeats: Ints) -> tuple[Mask, bool]:
    """For distinct rows that stand `repeats` times, whether chance fails to explain that.

    Also tells whether the table as a whole has far more copies than chance explains.
    """
    if repeats.max() == 1:
        return np.zeros(len(index), dtype=bool), False
    twins, extra = _expected_twins(data, index, repeats), (repeats - 1) * ~_are_states(repeats)
    copied = extra > _FAR_MORE * twins + 3 * np.sqrt(twins)
    false_alarms = np.where(twins < _FALSE_ALARMS, twins, _FALSE_ALARMS * np.exp(-twins)).sum()
    are_many = copied.sum() >= max(_LEAST_COPIED_ROWS, _FAR_MORE * false_alarms)
    if are_many and extra[copied].sum() >= _LEAST_COPIED_SHARE * repeats.sum():
        # Once rows are known to have been copied, less evidence is needed for each.
        return extra > 2 * twins, True
    return copied, False


def find_copies(data: Dataset) -> Ints | None:
    """A number for each row, shared by its copies. None unless copies are far too common."""
    if data.schema.longest_lag:
        return None
    data = with_exact_copies(data, originals := originals_of(data))
    if _are_nearly_all_distinct(data):
        return None
    _, index, inverse, repeats = np.unique(row_ranks(data), True, True, True)
    copied, are_common = are_copied(data, index, repeats)
    if not are_common:
        return None
    nearly = "" if originals is None else ", some of them rounded"
    log.warning(
        f"{(repeats[copied] - 1).sum():,} of {len(data):,} rows are copies of other rows{nearly}, "
        "far more than chance explains, as after a join or oversampling. Copies are kept on one "
        "side of every split."
    )
    return np.where(copied[inverse], index[inverse], np.arange(len(data)))


def _are_nearly_all_distinct(data: Dataset) -> bool:
    """A few columns show this for most tables, at far less cost than sorting their rows."""
    mixed = np.zeros(len(data))
    for column in (*data.x.T[:3], data.y[:, 0]):
        mixed = mixed * np.pi + np.nan_to_num(column, posinf=1e101, neginf=-1e101)
    return bool(np.count_nonzero(np.diff(np.sort(mixed)) == 0) < _LEAST_COPIED_SHARE * len(data))


def announce_shared_rows(data: Dataset, test_start: int, name: str) -> None:
    """The user chose this split, so rows that stand on both sides of it are only pointed out."""
    data = with_exact_copies(data, originals_of(data))
    _, index, inverse, repeats = np.unique(row_ranks(data), True, True, True)
    in_training = np.isin(inverse[test_start:], inverse[:test_start])
    shared = int((in_training & are_copied(data, index, repeats)[0][inverse[test_start:]]).sum())
    if shared >= max(_LEAST_COPIED_ROWS, _FALSE_ALARMS * len(in_training)):
        log.warning(
            f"{name}: {shared:,} of {len(in_training):,} rows are copies of training rows, so "
            "the scores are optimistic. Remove those rows from one of the two files."
        )


def _are_states(repeats: Ints) -> Mask:
    """A few rows that tower over all others are real states, such as a machine at rest."""
    towering: Mask = repeats >= max(8, _STATE_SHARE * repeats.sum())
    rivals = repeats >= repeats[towering].min(initial=repeats.sum()) / 4
    return towering & (rivals.sum() < _LEAST_COPIED_ROWS)


def _expected_twins(data: Dataset, index: Ints, repeats: Ints) -> Floats:
    """How many rows would equal each distinct row by chance, erring on the high side.

    An input's chance is its value's share of the table, or of the other rows that agree on the
    inputs before it if that is higher. So inputs that depend on each other are not counted twice.
    """
    pairs = zip(data.x.T, data.schema.level_counts, strict=True)
    columns = [_Values(x[index], repeats, symbolic=levels > 0) for x, levels in pairs]
    chance, prefix = np.ones(len(index)), np.zeros(len(index), dtype=np.int64)
    for column in sorted(columns, key=lambda column: column.count):
        alike_before = np.bincount(prefix)[prefix] - 1
        prefix = np.unique(prefix * column.count + column.codes, return_inverse=True)[1]
        alike = np.bincount(prefix)[prefix] - 1
        share = np.maximum(column.share, (alike + column.share) / (alike_before + 1))
        chance *= np.where(alike > 0, share, share * column.coarseness)
    same_inputs, outcomes = np.bincount(prefix, repeats), np.bincount(prefix)
    if (outcomes > 1).sum() > _REDRAWN_SHARE * (same_inputs > 1).sum():
        # Equal inputs come with different targets, so only an equal target needs explaining.
        chance = np.ones(len(index))
        for y in () if data.schema.classifies else data.y.T:
            chance *= _chance_of_outcome(y[index], repeats, prefix)
        return np.asarray(same_inputs[prefix] * chance)
    has_key = any(column.symbolic and column.count > 0.9 * len(index) for column in columns)
    if has_key and min(column.coarseness for column in columns) > 0.1:
        # One symbol names each row, and nothing else was measured: this is a lookup table.
        return repeats.astype(float)
    return np.asarray(chance * repeats.sum())


def _chance_of_outcome(y: Floats, repeats: Ints, cells: Ints) -> Floats:
    """How likely each distinct row's target is among the rows that have its inputs, its cell."""
    target = _Values(y, repeats, symbolic=False)
    if target.count == 1:
        return target.share
    by_cell = pd.Series(y).groupby(cells)
    ranges = (by_cell.max() - by_cell.min()).to_numpy()
    ranges = np.where(ranges > 0, ranges, np.median(ranges[ranges > 0]))
    possible = 1 + ranges[cells] / np.diff(np.unique(y)).min()
    # A value that other cells have too, such as zero, is common however fine the others are.
    is_common = np.bincount(target.codes)[target.codes] > 1
    return np.maximum(1 / possible, target.share * np.where(is_common, 1, target.coarseness))


class _Values:
    """One column of the distinct rows.

    `coarseness` is its finest step over its usual one: the share of possible values that occur.
    """

    def __init__(self, values: Floats, repeats: Ints, symbolic: bool) -> None:
        distinct, self.codes = np.unique(values, return_inverse=True)
        self.count, self.symbolic = len(distinct), symbolic
        self.share = (np.bincount(self.codes, repeats) / repeats.sum())[self.codes]
        self.coarseness = 1.0
        if not symbolic and self.count > _MEASURED_VALUES:
            gaps = np.diff(distinct[np.isfinite(distinct)])
            self.coarseness = float(gaps.min() / np.median(gaps))
