"""Rows of a recording that is not declared as one, whose neighbours give each other away.

The test is von Neumann's ratio: the squared steps from row to row, over what they are by chance.
"""

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dates import is_clock
from kaurysohn.errors import listing
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

_LEAST_ROWS, _JUDGED_ROWS, _JUDGED_INPUTS = 50, 10_000, 100
# Neighbours are far more alike than chance below this ratio.
_ALIKE = 0.25
# A column that follows the rows' numbers this closely is sorted.
_SORTED = 0.95
# A wandering column both rises and falls in this share of its steps. A planned sweep does not.
_TURNING = 0.1


def announce_drift(data: Dataset, in_python: bool = False) -> None:
    """Where a target and an input both wander, random held-out rows would flatter the model."""
    schema = data.schema
    pairs = zip(schema.inputs, data.x.T, strict=True)
    has_dates = any(item.part == "time" and not is_clock(days) for item, days in pairs)
    is_in_blocks = has_dates or schema.time or schema.longest_lag or data.groups is not None
    if is_in_blocks or len(data) < _LEAST_ROWS:
        return
    rows = np.argsort(data.table_rows, kind="stable")[:_JUDGED_ROWS]
    if not any(_follows_its_neighbours(y, schema.classifies) for y in data.y[rows].T):
        return
    numeric = [j for j, item in enumerate(schema.inputs) if not (item.levels or item.part)]
    wandering = [
        schema.inputs[j].name for j in numeric[:_JUDGED_INPUTS] if _wanders(data.x[rows, j])
    ]
    if wandering:
        remedy = "give --time with the column of times, or --group with that of runs"
        remedy = "pass groups that number stretches of rows" if in_python else remedy
        log.warning(
            f"Neighbouring rows are far more alike than chance, in the target and in "
            f"{listing(wandering, 3)}. Rows are held out at random, so their error may be much too "
            f"low for other times. If the rows are in the order of time, {remedy}."
        )


def _ranks(values: Floats) -> Floats:
    return pd.Series(values).dropna().rank().to_numpy()


def _are_alike(ranks: Floats) -> bool:
    return len(ranks) >= _LEAST_ROWS and np.mean(np.diff(ranks) ** 2) < _ALIKE * 2 * ranks.var()


def _follows_its_neighbours(y: Floats, has_classes: bool) -> bool:
    """Other than by the table's being sorted by it."""
    ranks = _ranks(y)
    if has_classes:
        is_sorted = np.count_nonzero(np.diff(ranks)) < len(np.unique(ranks))
    else:
        is_sorted = (np.diff(ranks) >= 0).all() or (np.diff(ranks) <= 0).all()
    return _are_alike(ranks) and not is_sorted


def _wanders(values: Floats) -> bool:
    if not _are_alike(ranks := _ranks(values)):
        return False
    steps, trend = np.diff(ranks), np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]
    turns = np.mean(steps > 0) > _TURNING and np.mean(steps < 0) > _TURNING
    return bool(turns and abs(trend) < _SORTED)
