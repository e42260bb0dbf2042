"""Blank inputs in a recording. A short gap is filled, and a long one splits the record."""

from collections.abc import Sequence
from itertools import compress, starmap

import numpy as np

from kaurysohn.columns.schema import Input
from kaurysohn.columns.timeline import SHORT_GAP, runs_of
from kaurysohn.errors import listing
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log


def is_held(values: Floats) -> bool:
    """Whether a signal moves in steps, as a set point does, and not along a curve."""
    return 2 * int(np.count_nonzero(np.diff(values))) <= len(values) or len(np.unique(values)) <= 2


def with_short_gaps_filled(inputs: Sequence[Input], x: Floats, origin: Ints, source: str) -> Floats:
    """The rows that are still blank belong to no run."""
    if not (blank := np.isnan(x)).any():
        return x
    x = x.copy()
    for rows in starmap(slice, runs_of(origin)):
        for item, values in zip(inputs, x[rows].T, strict=True):
            _fill(values, bool(item.levels))
    left, where = np.isnan(x), f"{source}: " * bool(source)

    def columns(cells: Mask) -> str:
        return listing([item.column for item in compress(inputs, cells.sum(axis=0))])

    if (filled := blank & ~left).any():
        log.warning(
            f"{where}{filled.sum():,} blank cell(s) of {columns(filled)} are filled in from the "
            "rows around them."
        )
    if left.any():
        log.warning(
            f"{where}{columns(left)} is blank for more than {SHORT_GAP} rows at a time. The record "
            f"is split there, and those {left.any(axis=1).sum():,} row(s) are not simulated."
        )
    return x


def _fill(values: Floats, is_symbol: bool) -> None:
    known, blank = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
    if not len(known):
        return
    after = np.searchsorted(known, blank)
    is_short = np.diff(known, prepend=-1, append=len(values))[after] <= SHORT_GAP + 1
    if is_symbol or is_held(values[known]):
        guesses = values[known[(after - 1).clip(0)]]
    else:
        guesses = np.interp(blank, known, values[known])
    values[blank[is_short]] = guesses[is_short]
