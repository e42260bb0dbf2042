"""Rows in time: their order, and the separate series that they form.

A row's `origin` is its series times `SERIES_SPAN`, plus its step within that series. So rows follow
each other exactly where their origins differ by 1.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.dates import is_clock
from kaurysohn.columns.encode import refuse_strays
from kaurysohn.columns.infer import holds_dates
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column
from kaurysohn.columns.weights import group_numbers
from kaurysohn.errors import InputError, quote, shell_word
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

SERIES_SPAN = 2**32
# Months, and a clock's jitter, differ by less than this share of the usual step.
EVEN = 0.15
# A gap of up to so many steps is bridged.
SHORT_GAP = 10


class Timeline(NamedTuple):
    """`order` holds the table's rows in time order, and the rest is of the rows in that order.

    A recording with a time column has its `times`, and their usual `step`.
    """

    order: Ints
    origin: Ints
    times: Floats | None = None
    step: float | None = None


def runs_of(origin: Ints) -> Ints:
    """[any, 2]: where each unbroken run of rows starts and ends."""
    ends = np.concatenate([[0], np.flatnonzero(np.diff(origin) != 1) + 1, [len(origin)]])
    return np.column_stack([ends[:-1], ends[1:]])[: len(origin)]


def usual_warm_up(rows: int) -> int:
    return min(50, int(rows) // 10 + 1)


def warm_rows(origin: Ints, count: int | None, ahead: int | None = None) -> Mask:
    """The first `count` rows of each unbroken run: by default a tenth of it, up to 50.

    For predictions `ahead`, it goes on until they may know all of those.
    """
    is_warm = np.zeros(len(origin), dtype=bool)
    for start, end in runs_of(origin):
        rows = usual_warm_up(end - start) if count is None else count
        is_warm[start:end][: max(rows, 1) + ahead - 1 if ahead else rows] = True
    return is_warm


def arrange(
    frame: pd.DataFrame,
    notation: Notation,
    time: Column | None,
    series: str | None,
    has_memory: bool,
    model_step: float | None = None,
) -> Timeline:
    """`has_memory` tells that a model looks at earlier rows, so that their order must be sure.

    A model that resamples gives its `model_step`, or 0 if it is yet to be trained. Long gaps in
    time then split the record.
    """
    numbers = np.zeros(len(frame), dtype=np.int64)
    if series is not None:
        numbers = _series_numbers(frame[series], notation, has_memory)
    times = np.zeros(len(frame)) if time is None else times_of(frame, time, notation)
    order = np.lexsort((times, numbers))
    numbers, times = numbers[order], times[order]
    origin = numbers * SERIES_SPAN + np.arange(len(frame)) - np.searchsorted(numbers, numbers)
    follows = np.flatnonzero(np.diff(origin) == 1)
    if time is None or not has_memory or not len(follows):
        return Timeline(order, origin)
    steps, column = np.diff(times)[follows], frame[time.name]
    if not steps.all():
        row = order[follows[np.argmin(steps)] + 1]
        raise InputError(
            f"{notation.place(column, row)}: the time {quote(column.iloc[row])} stands twice. If "
            "the table holds several records, name their column with --series. Or else keep one "
            "such row."
        )
    usual = float(np.median(steps))
    if model_step is not None:
        is_long = steps > (SHORT_GAP + 1 + EVEN) * max(usual, model_step)
        if is_long.any():
            log.warning(
                f"{notation.place(column, order[follows[np.argmax(is_long)] + 1])}: a gap of "
                f"{steps[is_long][0] / usual:,.0f} usual steps; there are {is_long.sum():,} such. "
                "The record is split at each, and the simulation starts afresh there."
            )
        origin = origin + np.searchsorted(follows[is_long], np.arange(len(origin)))
        # The mean is exact where times were rounded, but must leave out rows that were dropped.
        single = steps[steps < 1.5 * usual] if (steps > 1.9 * usual).any() else steps
        return Timeline(order, origin, times, float(f"{single.mean():.7g}"))
    if (odd := np.abs(steps / usual - 1) > EVEN).any():
        row = order[follows[np.argmax(odd)] + 1]
        log.warning(
            f"{notation.place(column, row)}: a gap or an uneven step, of "
            f"{steps[odd][0] / usual:.3g} times the usual one; there are {odd.sum():,}. The model "
            "counts rows, not time. Resample the table, or make each unbroken stretch a series."
        )
    return Timeline(order, origin)


def _series_numbers(column: pd.Series, notation: Notation, has_memory: bool) -> Ints:
    """Series in the order in which they first stand. Spacing in a name makes no new one."""
    groups = group_numbers(column, notation, "series")
    cells = notation.cells(column.iloc[np.unique(groups, return_index=True)[1]])
    names = pd.Series([" ".join(cells.texts[code].split()) for code in cells.codes])
    numbers = pd.factorize(pd.factorize(names)[0][np.unique(groups, return_inverse=True)[1]])[0]
    is_alone = np.bincount(numbers)[numbers] == 1
    if has_memory and is_alone.any() and not is_alone.all():
        row = int(np.argmax(is_alone))
        log.warning(
            f"{notation.place(column, row)}: the series {quote(column.iloc[row])} has only this "
            f"row, and so no past; there are {is_alone.sum():,} such. Check its spelling."
        )
    return numbers


def times_of(frame: pd.DataFrame, time: Column, notation: Notation) -> Floats:
    """Numbers as they are, and dates in seconds of UTC, on which no hour comes twice."""
    column = frame[time.name]
    if time.type == "date" or holds_dates(column, notation):
        parsed = notation.days(column, replace(time, zones=None))
        values = refuse_strays(parsed, column, notation, "a date") * 86400
    else:
        values = refuse_strays(notation.numbers(frame, time.name, True), column, notation, "a time")
    if (blank := ~np.isfinite(values)).any():
        place = notation.place(column, int(np.argmax(blank)))
        raise InputError(f"{place}: the time is blank. Fill it in, or remove the row.")
    return values


def check_order(
    dates: Mapping[str, Floats], origin: Ints, source: str, unused: bool = False
) -> None:
    """With no --time, some date column must rise from row to row. `dates` are in days.

    Of columns that are `unused`, only one that runs backwards throughout is taken as proof.
    """
    follows = np.diff(origin) == 1
    clocks = [days for days in dates.values() if is_clock(days)]
    dates = {name: days for name, days in dates.items() if not is_clock(days)}
    steps = {}
    for name, days in dates.items():
        gaps = np.diff(days + (clocks[0] if clocks else 0))[follows]
        steps[name] = gaps = gaps[~np.isnan(gaps)]
        # Once a year, the clock is set back by an hour.
        set_back = (gaps <= 0) & (gaps > -1.01 / 24) & ((days % 1).any() or bool(clocks))
        if (
            not ((gaps <= 0) & ~set_back).any()
            and set_back.sum() <= np.nansum(np.abs(gaps)) / 365 + 1 < len(gaps) / 4 + 1
        ):
            return
        if (gaps > 0).all():
            return
    for name, gaps in steps.items():
        fault = "runs backwards" if (gaps < 0).any() else "repeats"
        problem = f"{source or 'The table'}: column {quote(name)} {fault}"
        if unused and ((gaps > 0).any() or not (gaps < 0).any()):
            log.warning(
                f"{problem}. The rows are taken in the file's order; --time would sort them."
            )
            return
        raise InputError(
            f"{problem}, so the row before is not the time before. Sort the rows with --time "
            f"{shell_word(name)}, and name any column of separate records with --series."
            + ("" if unused else " If the order is right as it is, ignore that column.")
        )
