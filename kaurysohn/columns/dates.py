"""Dates as days since 1970-01-01, and the parts of a date that a model takes as inputs."""

import math
import re
from collections.abc import Collection, Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np
from dateutil import parser

from kaurysohn.support.arrays import Floats

_LEAST_TURNS = 1.85
_EPOCH = datetime(1970, 1, 1)
_CLOCK = r"(?:[ T,]+\d{1,2}[:.]\d\d.{0,24})?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}|\d{{4}}-(?:0[1-9]|1[0-2])")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(?:\d{{4}}|\d\d){_CLOCK}")
_NAMED_MONTH = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?\.?[ -]{_MONTH}[ -](?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[ -](?:\d\d?(?:st|nd|rd|th)?,?[ -])?\d{{4}}){_CLOCK}",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.? ?m\.?)?", re.IGNORECASE)
# A year and a day of it. Without its time, it could not be told from a part number.
_ORDINAL = re.compile(r"(\d{4})[-/:]([0-3]\d\d)[T /:](\d\d?:\d\d.{0,24})")
_CLOCK_ALONE = re.compile(r"\d\d?:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?")
_PERIOD = re.compile(r"(\d{4})[- ]?(?:[Qq]([1-4])|M(0?[1-9]|1[0-2]))")
_DOTTED_TIME = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")
_DOTTED_CLOCK = re.compile(r"(?<=[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_DOTTED_MERIDIEM = re.compile(r"(?i)(?<![a-z])([ap])\. ?m\b\.?")
_MIDNIGHT = re.compile(r"(?<=[ T])24(?=:00(?::00)?(?![:.]?\d))")
_COMPACT = re.compile(
    r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])(?:(0[1-9]|[12]\d|3[01])"
    r"(?:[T _:]?([01]\d|2[0-4])(?::?([0-5]\d)(?::?([0-5]\d))?)?)?)?"
)
LEAST_COMPACT_DATE = 180001  # The least number that `_COMPACT` matches.
_NAMED_FOR_TIME = re.compile(
    r"(?i)date|datum|fecha|day|month|time|zeit|hour|heure|ora|period|stamp|ymd|yyyy|^dt$"
)
# Excel counts days from 1899-12-30. Numbers outside these years, 1927 to 2118, are no dates.
_SERIALS, _SERIAL_OF_EPOCH = (10_000, 80_000), 25_569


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


def looks_like_date(cell: str) -> bool:
    shapes = (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH, _TIME_OF_DAY, _PERIOD, _ORDINAL)
    return any(shape.fullmatch(cell) for shape in shapes)


def are_compact_dates(name: str, cells: Collection[str]) -> bool:
    """Whether digits such as 20211101 are dates: all must be, and a few could be so by chance."""
    if len(set(map(len, cells))) != 1 or not all(map(_COMPACT.fullmatch, cells)):
        return False
    is_plain = len(next(iter(cells))) in (8, 12) or len(next(iter(cells))) > 12
    is_clear = _NAMED_FOR_TIME.search(name) or (is_plain and len(cells) >= 8)
    return bool(is_clear) and not any(math.isnan(parse_time(cell, None)[0]) for cell in cells)


def are_dotted_times(name: str, cells: Iterable[str]) -> bool:
    """Whether cells such as 18.00.00 are times of day. 10.05.12 is so only by its name."""
    cells = [cell for cell in cells if cell[:1].isdecimal()]
    if not cells or not all(map(_DOTTED_TIME.fullmatch, cells)):
        return False
    could_be_dates = any(
        not any(math.isnan(parse_time(cell, order)[0]) for cell in cells)
        for order in ("dmy", "mdy")
    )
    return not could_be_dates or bool(re.fullmatch(r"(?i)time|(uhr)?zeit|hour|heure|h?ora", name))


def serial_seconds(cell: str) -> float:
    """Seconds since 1970 from Excel's number for a date, or NaN."""
    days = float(cell.replace(",", ".")) if re.fullmatch(r"\d{5}([.,]\d+)?", cell) else math.nan
    is_date = _SERIALS[0] <= days < _SERIALS[1]
    return round((days - _SERIAL_OF_EPOCH) * 86400, 3) if is_date else math.nan


def order_evidence(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """'dmy' or 'mdy' if a cell proves it, and a cell that reads both ways, if any."""
    ambiguous, dotted = None, False
    for match in filter(None, map(_YEAR_LAST.fullmatch, cells)):
        first, second = int(match[1]), int(match[3])
        if max(first, second) > 12:
            return ("dmy" if first > 12 else "mdy"), None
        if match[2] == ".":
            dotted = True
        elif first != second and ambiguous is None:
            ambiguous = match[0]
    return ("dmy" if dotted else None), ambiguous


def parse_time(cell: str, order: str | None) -> tuple[float, float]:
    """Seconds since 1970 on the cell's own clock, and that clock's lead on UTC.

    Both are NaN if the cell is no date, and the second if it states no zone.
    """
    if order == "hms" and _DOTTED_TIME.fullmatch(cell):
        cell = cell.replace(".", ":")
    elif compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second = compact.groups("00")
        cell = f"{year}-{month}-{max(day, '01')} {hour}:{minute}:{second}"
    if not looks_like_date(cell):
        return math.nan, math.nan
    cell = _DOTTED_CLOCK.sub(lambda match: ":".join(match.groups("00")), cell)
    cell = _DOTTED_MERIDIEM.sub(r"\1m", cell)
    cell, days_on = _MIDNIGHT.subn("00", cell)
    if _CLOCK_ALONE.fullmatch(cell):
        hours, minutes, seconds = (*map(float, cell.split(":")), 0.0)[:3]
        return hours * 3600 + minutes * 60 + seconds, math.nan
    try:
        moment = _moment(cell, order)
        offset = moment.utcoffset()
    except (ValueError, OverflowError):
        return math.nan, math.nan
    clock = (moment.replace(tzinfo=None) - _EPOCH).total_seconds() + 86400 * days_on
    return clock, math.nan if offset is None else offset.total_seconds()


def _moment(cell: str, order: str | None) -> datetime:
    if match := _PERIOD.fullmatch(cell):
        return datetime(int(match[1]), int(match[3] or 3 * int(match[2]) - 2), 1)
    if match := _ORDINAL.fullmatch(cell):
        midnight = datetime.strptime(f"{match[1]} {match[2]}", "%Y %j")
        if midnight.year != int(match[1]):
            raise ValueError(cell)
        return parser.parse(match[3], default=midnight)
    if match := _YEAR_LAST.fullmatch(cell):
        # dateutil would quietly swap day and month when the stated order does not fit.
        day, month = (match[1], match[3]) if order == "dmy" else (match[3], match[1])
        year, _, clock = re.sub("[T,]", " ", cell[match.end(3) + 1 :], count=1).partition(" ")
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        midnight = datetime(full_year, int(month), int(day))
        return parser.parse(clock, default=midnight) if clock else midnight
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        if _YEAR_FIRST.fullmatch(cell) and int(re.split(r"\D", cell)[1]) > 12:
            raise
        return parser.parse(cell, default=_EPOCH)
