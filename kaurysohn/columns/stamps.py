"""Dates and times as people and loggers write them."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime

from dateutil import parser

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime(1970, 1, 1)
_CLOCK = r"(?:[ T,]+\d{1,2}[:.]\d\d.{0,24})?"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_YEAR_FIRST = re.compile(rf"\d{{4}}([-/.])\d\d?\1\d\d?{_CLOCK}|\d{{4}}-(?:0[1-9]|1[0-2])")
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d)({_CLOCK})")
_NAMED_MONTH = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:\d\d?\.?[ -]{_MONTH}[ -](?:\d{{4}}|\d\d)"
    rf"|{_MONTH}[ -](?:\d\d?(?:st|nd|rd|th)?,?[ -])?\d{{4}}){_CLOCK}",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]\.? ?m\.?)?", re.IGNORECASE)
# A year and a day of it. Without its time, it could not be told from a part number.
_ORDINAL = re.compile(r"(\d{4})[-/:]([0-3]\d\d)[T /:](\d\d?:\d\d.{0,24})")
_BARE_ORDINAL = re.compile(r"((?:19|20)\d\d)([-/_ ]?)([0-3]\d\d)")
_ANY_DATE = (
    r"(?:\d{4}|\d\d?)(?P<mark>[-/._: ])\d\d?(?P=mark)(?:\d{4}|\d\d?)"
    r"|\d{4}[年년] ?\d\d?[月월] ?\d\d?[日일]"
    rf"|(?P<before>\d{{4}}|\d\d?)[-/._ ]?(?P<month>{_MONTH})[-/._ ]?(?P<after>\d{{4}}|\d\d)"
)
_ANY_CLOCK = (
    r"(?P<hour>2[0-4]|[01]?\d)(?:h ?(?P<lettered_minute>\d\d?)"
    r"(?:m ?(?:(?P<lettered_second>\d\d?)s)?)?"
    r"|(?P<colon>[-:._ ]?)(?P<minute>[0-5]\d)"
    r"(?:(?P=colon)(?P<second>[0-5]\d)(?:(?:[.,]|(?P=colon))(?P<fraction>\d{1,9}))?)?)"
    r"(?P<rest>(?: ?[ap]\.? ?m\.?)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d))?)"
)
_ANY_STAMP = re.compile(rf"(?P<date>{_ANY_DATE})(?:[-T _/:.,@]{{1,3}}{_ANY_CLOCK})?", re.IGNORECASE)
_CLOCK_ALONE = re.compile(r"\d\d?:[0-5]\d(?::[0-5]\d(?:\.\d+)?)?")
_PERIOD = re.compile(r"(\d{4})[- ]?(?:[Qq]([1-4])|M(0?[1-9]|1[0-2]))")
_DOTTED_TIME = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")
_DOTTED_CLOCK = re.compile(r"(?<=[ T])(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_DOTTED_MERIDIEM = re.compile(r"(?i)(?<![a-z])([ap])\. ?m\b\.?")
_MIDNIGHT = re.compile(r"(?<=[ T])24(?=:00(?::00)?(?![:.]?\d))")
_COMPACT = re.compile(
    r"((?:1[89]|20)\d\d)(0[1-9]|1[0-2])(?:(0[1-9]|[12]\d|3[01])"
    r"(?:[-T _:]?([01]\d|2[0-4])(?:[-:_]?([0-5]\d)(?:[-:_]?([0-5]\d(?:\.\d+)?))?)?)?)?"
)
LEAST_COMPACT_DATE = 180001  # The least number that `_COMPACT` matches.
_NAMED_FOR_TIME = re.compile(
    r"(?i)date|datum|fecha|day|month|time|zeit|hour|heure|ora|period|stamp|ymd|yyyy|^dt$"
)
# Excel counts days from 1899-12-30. Numbers outside these years, 1927 to 2118, are no dates.
_SERIALS, _SERIAL_OF_EPOCH = (10_000, 80_000), 25_569


def looks_like_date(cell: str) -> bool:
    return _has_usual_shape(cell) or _has_usual_shape(_respelled(cell))


def _has_usual_shape(cell: str) -> bool:
    shapes = (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH, _TIME_OF_DAY, _PERIOD, _ORDINAL)
    return any(shape.fullmatch(cell) for shape in shapes)


def are_compact_dates(name: str, cells: Sequence[str]) -> bool:
    """Whether codes such as 20211101 or 2021-305 are dates. `cells` are distinct, in rows' order.

    All must be, and a few could be so by chance.
    """
    if len(set(map(len, cells))) != 1:
        return False
    if all(map(_COMPACT.fullmatch, cells)):
        is_plain = len(cells[0]) in (8, 12) or len(cells[0]) > 12
    elif all(map(_BARE_ORDINAL.fullmatch, cells)):
        # Numbers of lots start anew each year too, and seldom come as far as the days do.
        runs_in_time = sorted(cells) in (cells, cells[::-1]) and not cells[0].endswith("001")
        reaches_december = max(cell[-3:] for cell in cells) > "334"
        is_plain = not cells[0].isdecimal() and (runs_in_time or reaches_december)
    else:
        return False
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


def short_first_fields(cell: str) -> re.Match[str] | None:
    """Of a date whose fields may stand in several orders: the first, the mark, and the others."""
    return _YEAR_LAST.fullmatch(_respelled(cell))


def _respelled(cell: str) -> str:
    """A stamp with any separators, such as 2023_05_02-08h00m10s, with the usual ones."""
    if not (stamp := _ANY_STAMP.fullmatch(cell)):
        return cell
    date, hour, second = stamp["date"], stamp["hour"], stamp["second"] or stamp["lettered_second"]
    has_century = re.search(r"\d{4}", date)
    # Short numbers with few fields could as well be a version or an address.
    is_plain = has_century or (second and len(hour) == 2) or stamp["month"]
    if not (is_plain and (hour or stamp["mark"] not in (" ", ":"))):
        return cell
    if stamp["month"]:
        day, year = sorted((stamp["before"], stamp["after"]), key=lambda field: len(field) == 4)
        date = f"{day} {stamp['month']} {year}"
    date = date if stamp["month"] else re.sub(r"[_: ]|[年月년월] ?", "-", date).rstrip("日일")
    if not hour:
        return date
    minute, fraction = stamp["minute"] or stamp["lettered_minute"], stamp["fraction"]
    clock = f"{hour:0>2}:{minute:0>2}:{second or 0:0>2}" + (f".{fraction}" if fraction else "")
    return f"{date} {clock}{stamp['rest']}"


def parse_time(cell: str, order: str | None) -> tuple[float, float]:
    """Seconds since 1970 on the cell's own clock, and that clock's lead on UTC.

    Both are NaN if the cell is no date, and the second if it states no zone.
    """
    if order == "hms" and _DOTTED_TIME.fullmatch(cell):
        cell = cell.replace(".", ":")
    elif compact := _COMPACT.fullmatch(cell):
        year, month, day, hour, minute, second = compact.groups("00")
        cell = f"{year}-{month}-{max(day, '01')} {hour}:{minute}:{second}"
    elif ordinal := _BARE_ORDINAL.fullmatch(cell):
        cell = f"{ordinal[1]}-{ordinal[3]} 00:00"
    if not _has_usual_shape(cell := _respelled(cell)):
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
        fields = dict(zip(order if order in ORDERS else "mdy", match.group(1, 3, 4), strict=True))
        day, month, year, clock = fields["d"], fields["m"], fields["y"], match[5].lstrip(" T,")
        full_year = int(year) if len(year) == 4 else datetime.strptime(year, "%y").year
        midnight = datetime(full_year, int(month), int(day))
        return parser.parse(clock, default=midnight) if clock else midnight
    try:
        return datetime.fromisoformat(cell)
    except ValueError:
        if _YEAR_FIRST.fullmatch(cell) and int(re.split(r"\D", cell)[1]) > 12:
            raise
        return parser.parse(cell, default=_EPOCH)
