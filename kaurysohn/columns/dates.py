"""Dates as days since 1970-01-01, and the parts of a date that a model takes as inputs."""

import math
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats

_LEAST_TURNS = 1.85


class Cycle(NamedTuple):
    """The part is `((days + shift) mod period) * scale`, rounded down if `whole`."""

    period: float
    shift: float = 0.0
    scale: float = 1.0
    whole: bool = False


# Day 0 was a Thursday, and weekday 0 is Monday. The mean year keeps exports free of calendars.
CYCLES = {
    "day_of_year": Cycle(365.2425),
    "weekday": Cycle(7.0, shift=3.0, whole=True),
    "hour": Cycle(1.0, scale=24.0),
}


def date_part(days: Floats, part: str) -> Floats:
    if part == "time":
        return days
    cycle = CYCLES[part]
    shifted = days + cycle.shift
    value = (shifted - np.floor(shifted / cycle.period) * cycle.period) * cycle.scale
    return np.floor(value) if cycle.whole else value


def written_parts(days: Floats) -> list[str]:
    """The inputs that a date column gives. They follow from how finely its dates are written."""
    known = days[~np.isnan(days)]
    return ["time", "day_of_year", "weekday"] + (["hour"] if (known % 1).any() else [])


def is_clock(days: Floats) -> bool:
    """Whether these are times of day with no date."""
    return not ((days < 0) | (days > 1)).any()


def usable_parts(days: Floats) -> dict[str, float]:
    """The parts that these training dates can tell apart, and how many turns each cycle makes.

    A cycle is told from a trend only by coming round again, so the dates must pass through its
    phases about twice. Bare times of day are a cycle if they go round the clock, and else a line.
    """
    known = np.unique(days[~np.isnan(days)])
    if is_clock(known):
        goes_round = len(known) and known[-1] - known[0] > 0.9
        return {"hour" if goes_round else "time": math.inf}
    parts = {"time": math.inf}
    for part, cycle in CYCLES.items():
        turn, phase = np.divmod((known + cycle.shift) / cycle.period, 1)
        # Dates a year apart differ in phase by the leap days alone.
        varies = np.abs(np.exp(2j * np.pi * phase).mean()) < 0.999
        sector = np.floor(phase * (7 if cycle.whole else 12) + 0.01)
        turns = len(np.unique(turn * 13 + sector)) / len(np.unique(sector))
        if varies and turns >= _LEAST_TURNS:
            parts[part] = turns
    return parts
