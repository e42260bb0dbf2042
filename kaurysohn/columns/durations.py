"""Elapsed times as people and programs write them."""

import math
import re
from collections.abc import Iterable

_FIELDS = re.compile(
    r"(?:(?P<days>-?\d{1,9}) days?,? ?)?(?P<sign>[-+]?)"
    r"(?P<fields>\d{1,9}(?::[0-5]\d){1,2})(?P<fraction>[.,]\d+)?"
)
_DAYS = re.compile(r"(-?\d{1,9}) days?")
_AMOUNT = r"(?:(\d{1,12}(?:\.\d+)?)"
_ISO = re.compile(rf"P(?=.*\d){_AMOUNT}D)?(?:T{_AMOUNT}H)?{_AMOUNT}M)?{_AMOUNT}S)?)?")
_SECONDS_IN = {
    r"d|days?": 86400, r"h|hrs?|hours?": 3600, r"m|mins?|minutes?": 60, r"s|secs?|seconds?": 1,
    r"ms": 1e-3, r"[uµμ]s": 1e-6,
}  # fmt: skip
_LETTERED = re.compile(
    "(-?)"
    + "".join(rf"(?:(\d{{1,12}}(?:[.,]\d+)?) ?(?:{unit})[ ,:]{{0,2}})?" for unit in _SECONDS_IN)
)


def parse_duration(cell: str) -> float:
    """Seconds, or NaN if the cell is no elapsed time. Two fields are minutes and seconds."""
    if match := _FIELDS.fullmatch(cell):
        seconds = 0.0
        for field in match["fields"].split(":"):
            seconds = 60 * seconds + int(field)
        seconds += float((match["fraction"] or "0").replace(",", "."))
        return 86400 * int(match["days"] or 0) + (-seconds if match["sign"] == "-" else seconds)
    if match := _DAYS.fullmatch(cell):
        return 86400.0 * int(match[1])
    if match := _ISO.fullmatch(cell):
        amounts = zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
        return sum(float(amount) * unit for amount, unit in amounts)
    if not (amounts_by_unit := _lettered(cell)):
        return math.nan
    seconds = sum(amount * unit for unit, amount in amounts_by_unit.items())
    return -seconds if cell.startswith("-") else seconds


def _lettered(cell: str) -> dict[float, float]:
    """The amounts in a cell such as 0h 1m59s, by the seconds in their units."""
    if not (match := _LETTERED.fullmatch(cell)):
        return {}
    pairs = zip(_SECONDS_IN.values(), match.groups()[1:], strict=True)
    return {unit: float(amount.replace(",", ".")) for unit, amount in pairs if amount}


def is_duration(cell: str) -> bool:
    """Beyond doubt: 10m may be a height, and 24h the name of a column."""
    has_one_unit = len(_lettered(cell)) == 1 and not _DAYS.fullmatch(cell)
    return not (has_one_unit or math.isnan(parse_duration(cell)))


def are_durations(cells: Iterable[str], or_clocks: bool = False) -> bool:
    """Whether most cells are elapsed times, and, unless `or_clocks`, not all could be a clock's."""
    cells = [cell for cell in cells if cell]
    if all(math.isnan(parse_duration(cell)) for cell in cells[:20]):
        return False
    elapsed = [cell for cell in cells if not math.isnan(parse_duration(cell))]
    if not any(map(is_duration, elapsed)) and len(set().union(*map(_lettered, elapsed))) < 2:
        return False
    return len(elapsed) > len(cells) / 2 and (or_clocks or not all(map(_fits_a_clock, elapsed)))


def _fits_a_clock(cell: str) -> bool:
    return bool(re.fullmatch(r"([01]?\d|2[0-3]):\d\d(:\d\d([.,]\d+)?)?|24:00(:00)?", cell))
