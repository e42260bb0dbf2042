"""The best settings as a table to read."""

from typing import Any

import pandas as pd

from kaurysohn.decide import constants
from kaurysohn.decide.optimize import Optimum
from kaurysohn.render.table import TextTable

_MOST_LEVELS = 6


def _text(cell: Any) -> str:
    return f"{cell:.6g}" if isinstance(cell, float) else str(cell)


def _window(window: Any) -> str:
    if isinstance(window, tuple):
        return " to ".join(dict.fromkeys(f"{end:.5g}" for end in window))
    more = [f"{len(window) - _MOST_LEVELS:,} more"] if window[_MOST_LEVELS:] else []
    return ", ".join([*window[:_MOST_LEVELS], *more])


def settings_table(optimum: Optimum) -> TextTable:
    """With a column for each setting. Of a front, only each goal's own best is shown."""
    frame, goals = optimum.frame, optimum.goals
    if optimum.error is None:
        rows = [int(optimum.costs[:, number].argmin()) for number in range(len(goals))]
        header = [f"best {goal.label}" for goal in goals]
        note = (
            f"The CSV has {len(frame):,} setting(s) of the Pareto front. On it, no goal can gain "
            "without another losing."
        )
        return TextTable(
            "The ends of the trade-off",
            ["column", *header],
            _lines(frame.iloc[rows]),
            [note, *_intervals(frame)],
        )
    header = [
        "column",
        "best",
        "as good within",
        *(f"alternative {n}" for n in range(1, len(frame))),
    ]
    lines = [
        [name, best, _window(optimum.windows.get(name, [])), *others]
        for name, best, *others in _lines(frame)
    ]
    others = "So does each alternative." if len(frame) > 1 else "No clearly different setting does."
    notes = [
        f"If one input moves within its range, the predicted {goals[0].label} stays within "
        f"{optimum.error:.3g} of the best, which is the model's error. {others}",
        *_intervals(frame),
    ]
    return TextTable("The best settings", header, lines, notes).without_empty_columns()


def _lines(frame: pd.DataFrame) -> list[list[str]]:
    return [[name, *map(_text, column.tolist())] for name, column in frame.items()]


def _intervals(frame: pd.DataFrame) -> list[str]:
    note = f"A run should fall between lower and upper {constants.INTERVAL_LEVEL:.0%} of the time."
    return [note] if any(name.startswith("upper") for name in frame.columns) else []
