"""Time zones. Daily patterns follow the local clock, so that is what a model is given."""

import re
import zoneinfo
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.support.arrays import Floats

_OFFSET = re.compile(r"([-+])(\d\d):(\d\d)")
_DAYLIGHT_SAVING = 3600


class Times(NamedTuple):
    """In seconds: what the clock shows, and its lead on UTC, which is NaN if none is stated."""

    clock: Floats
    offsets: Floats
    zone: str | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Times":
        if (zone := column.dt.tz) is None:
            return cls(_seconds(column), np.full(len(column), np.nan))
        clock = _seconds(column.dt.tz_localize(None))
        offsets = np.round(clock - _seconds(column.dt.tz_convert(None)))
        return cls(clock, offsets, str(zone) if is_zone(str(zone)) else None)

    @property
    def zones(self) -> tuple[str, ...]:
        """The zone's name if it has one, or else the offsets, commonest first."""
        if self.zone:
            return (self.zone,)
        counts = Counter((self.offsets[~np.isnan(self.offsets)] // 60).astype(int).tolist())
        if list(counts) == [0]:
            return ("UTC",)
        ranked = sorted(counts, key=lambda minutes: (-counts[minutes], minutes))
        return tuple(f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in ranked)


def _seconds(moments: pd.Series) -> Floats:
    return (moments.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")


def is_zone(name: str) -> bool:
    try:
        return bool(name == "UTC" or _OFFSET.fullmatch(name) or zoneinfo.ZoneInfo(name))
    except (KeyError, ValueError, OSError):
        return False


def on_one_clock(times: Times, by_file: Mapping[str, Times]) -> tuple[Times, str | None]:
    """The `times` of many files on the clock of the first that has a zone, and what to say."""
    zones = {file: of_file.zones for file, of_file in by_file.items() if of_file.zones}
    if not zones:
        return times, None
    first = next(iter(zones))
    times = times._replace(zone=by_file[first].zone)
    if not (others := [file for file in zones if not set(zones[file]) <= set(zones[first])]):
        return times, None
    both = (
        f"has the time zone {zones[first][0]} in {first}, and {zones[others[0]][-1]} in {others[0]}"
    )
    if not times.zone and np.nanmax(times.offsets) - np.nanmin(times.offsets) <= _DAYLIGHT_SAVING:
        return times, f"{both}. That is taken for summer time"
    clock = on_training_clock(times, zones[first])[0]
    if np.array_equal(clock, times.clock, equal_nan=True):
        return times, None
    moved = Times(clock, np.round(times.offsets + clock - times.clock), times.zone)
    return moved, f"{both}. All times are moved to the first"


def on_training_clock(times: Times, zones: tuple[str, ...] | None) -> tuple[Floats, str | None]:
    """What the training rows' clock showed at these times, and what had to be guessed.

    `zones` is empty if they stated none, and None in a model of format 1, whose clock is UTC.
    """
    stated = ~np.isnan(times.offsets)
    utc = times.clock - np.nan_to_num(times.offsets)
    if zones is None:
        return utc, None
    if not zones:
        guess = "has time zones, and training had none. Each time is read as its clock shows it"
        return times.clock, guess if stated.any() else None
    unstated = (~stated & ~np.isnan(times.clock)).any()
    guess = f"has times with no zone. They are read as local times, as in {zones[0]}"
    if not (offsets := [match for match in map(_OFFSET.fullmatch, zones) if match]):
        clock, whole = times.clock.copy(), pd.Series(np.floor(utc[stated]).astype("datetime64[s]"))
        moved = Times.of(whole.dt.tz_localize("UTC").dt.tz_convert(zones[0]))
        clock[stated] += moved.offsets - times.offsets[stated]
        return clock, guess if unstated else None
    known = np.array(
        [int(f"{offset[1]}1") * (int(offset[2]) * 60 + int(offset[3])) * 60 for offset in offsets]
    )
    # Offsets from many places are each their own local time; one place's differ by an hour at most.
    is_one_place = np.ptp(known) <= _DAYLIGHT_SAVING
    foreign = (np.abs(times.offsets - known[0]) > _DAYLIGHT_SAVING) & is_one_place
    if foreign.any():
        moved_to = f"has times of another zone. They are moved to {zones[0]}, as in training"
        return np.where(foreign, utc + known[0], times.clock), moved_to
    if is_one_place and not np.isin(times.offsets[stated], known).all():
        return times.clock, f"has an offset near training's {zones[0]}. It is taken for summer time"
    return times.clock, guess if unstated else None
