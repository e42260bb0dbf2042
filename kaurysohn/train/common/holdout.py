"""Which training rows a solver holds out, to validate itself and to size its intervals."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dates import is_clock
from kaurysohn.columns.timeline import SERIES_SPAN
from kaurysohn.support.arrays import Ints, Mask
from kaurysohn.support.notices import log
from kaurysohn.train.common import constants
from kaurysohn.train.common.rows import Rows


@dataclass(frozen=True)
class HoldOut:
    """`folds` gives each of `rows` a fold from 0 to `count` - 1, or -1 if too few can be spared.

    `groups` is the number of groups, if there are any. `in_blocks` tells that folds are made of
    whole groups or stretches of time.
    """

    rows: Rows
    folds: Ints
    count: int = constants.FOLDS
    groups: int | None = None
    in_blocks: bool = False

    def quarters(self) -> list[Mask]:
        """The four quarters of the rows. In a long table of separate rows, one is enough."""
        quarters = np.where(self.folds < 0, -1, self.folds % 4)
        is_long = len(self.rows) > constants.ONE_QUARTER_ROWS and not self.in_blocks
        folds = [quarters == quarter for quarter in range(1 if is_long else 4)]
        return [fold for fold in folds if fold.any()]


def hold_out(data: Dataset, rows: Rows, rng: np.random.Generator) -> HoldOut:
    """Groups and stretches of time stay together, since their rows would give each other away."""
    names, groups = np.unique([] if data.groups is None else data.groups[rows.index], False, True)
    if len(names) > 1 and len(rows) >= 2 * constants.FOLDS:
        count = min(len(names), constants.FOLDS)
        return HoldOut(rows, rng.permutation(len(names))[groups] % count, count, len(names), True)
    index, folds = rows.index, np.full(len(rows), -1)
    held = HoldOut(rows, folds, groups=len(names) or None)
    if len(rows) < 2 * constants.FOLDS:
        return held
    if data.schema.longest_lag:
        blocks = np.arange(len(rows)) * min(constants.LAG_STRETCHES, len(rows)) // len(rows)
        folds[np.argsort(data.origin[index], kind="stable")] = blocks % constants.FOLDS
        return replace(held, in_blocks=True)
    if data.schema.time:
        return replace(held, folds=_stretches_of_time(data.origin[index]), in_blocks=True)
    if (stretches := _stretches_of_dates(data, index, rng)) is not None:
        return replace(held, folds=stretches, in_blocks=True)
    # Dealing in turn gives each fold its share of every class.
    shuffled = rng.permutation(len(rows))
    classes = data.y[index, 0] if data.schema.classifies else np.zeros(len(rows))
    folds[np.lexsort((shuffled, classes))] = np.arange(len(rows)) % constants.FOLDS
    return held


def _stretches_of_time(origin: Ints) -> Ints:
    """Fold k is stretch k of every series. Shorter stretches could be bridged from their ends."""
    in_series = pd.Series(origin).groupby(origin // SERIES_SPAN)
    shares = (in_series.rank("first") - 0.5) / in_series.transform("size")
    if in_series.size().median() < constants.FOLDS:
        # Series that are too short to cut are held out whole.
        return np.asarray(in_series.ngroup() % constants.FOLDS)
    return (shares.to_numpy() * constants.FOLDS).astype(np.int64)


def _stretches_of_dates(data: Dataset, index: Ints, rng: np.random.Generator) -> Ints | None:
    """Each row's fold, by the first date column that has enough dates."""
    for item, column in zip(data.schema.inputs, data.x.T, strict=True):
        if item.part != "time" or is_clock(column):
            continue
        dated = ~np.isnan(days := column[index])
        distinct, ranks = np.unique(days[dated], return_inverse=True)
        if len(distinct) < 2 * constants.FOLDS:
            continue
        count = min(constants.DATE_STRETCHES, len(distinct))
        # Dealt in a regular order, one fold could get the same season of every year.
        rounds = constants.DATE_STRETCHES // constants.FOLDS
        turns = np.tile(np.arange(constants.FOLDS), (rounds, 1))
        fold_of = rng.permuted(turns, axis=1).ravel()
        folds = rng.integers(constants.FOLDS, size=len(index))
        folds[dated] = fold_of[ranks * count // len(distinct)]
        return folds
    return None


def announce_groups(data: Dataset) -> None:
    count = constants.FOLDS if data.groups is None else len(np.unique(data.groups))
    if count == 1:
        log.warning("All rows are in one group, so none can be held out, and there is no interval.")
    elif count < constants.FOLDS:
        log.warning(
            f"There are only {count} groups. Each is held out in turn, so what the model does on "
            f"a new group is uncertain, and intervals go up to {count / (count + 1):.2f}."
        )
