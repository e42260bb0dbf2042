"""What a system is fed: each numeric input, and a 0 or 1 for the levels of a symbol."""

from collections.abc import Sequence

import numpy as np

from kaurysohn.columns.schema import Input
from kaurysohn.support.arrays import Floats, Ints


def signal_sources(inputs: Sequence[Input]) -> tuple[Ints, Ints]:
    """For each signal, the number of its input and that of its level, which is 0 for a number.

    A symbol's first level has no signal: it is where all the others are 0.
    """
    pairs = [
        (index, level)
        for index, item in enumerate(inputs)
        for level in (range(1, len(item.levels)) if item.levels else [0])
    ]
    sources, levels = np.array(pairs, dtype=np.int64).T
    return sources, levels


def signal_names(inputs: Sequence[Input]) -> list[str]:
    named = ((inputs[index], level) for index, level in zip(*signal_sources(inputs), strict=True))
    return [f"{i.column} = {i.levels[level]}" if i.levels else i.column for i, level in named]


def signals_of(inputs: Sequence[Input], x: Floats) -> Floats:
    sources, levels = signal_sources(inputs)
    return np.where(levels > 0, x[:, sources] == levels, x[:, sources]) if levels.any() else x


def delayed(signals: Floats, delays: Ints) -> Floats:
    """One unbroken run, with each signal so many rows later. Until then its first value holds."""
    rows = np.maximum(np.arange(len(signals))[:, None] - delays, 0)
    return np.take_along_axis(signals, rows, axis=0)
