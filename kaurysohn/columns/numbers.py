"""Numbers as people write them: decimal commas, grouped thousands, currency and percent signs."""

import math
import re
from collections.abc import Iterable

_CODES = "USD|EUR|GBP|JPY|CHF|CAD|AUD|CNY|INR|SEK|NOK|DKK|PLN|CZK|BRL|kr\\.?|zł|Kč|Rs\\.?"
_UNIT = rf"(?:(?:US|R|C|A|NZ|HK)?\$|[¢£¤¥\u20a0-\u20bf%]|{_CODES})"
_DRESSED = re.compile(
    rf"(?P<before>[-+(]?\s*(?:{_UNIT})?\s*[-+(]?)\s*"
    r"(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)(?P<exponent>[eE][-+]?[0-9]+|[dD][-+][0-9]+)?"
    rf"\s*(?P<after>\)?\s*(?:{_UNIT})?[-)]?)"
)
_PLAIN_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '")
# The full-width forms of ASCII, which East Asian keyboards type.
_PLAIN_SIGNS |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)", re.IGNORECASE)
_BOUND = re.compile(
    r"(?i)(<=|>=|[<>≤≥]|under|below|over|above|(?:less|more) than|up to)\s*(.{1,60})"
)
_OPEN_END = re.compile(r"(?i)(.{1,60}?) ?(?:\+|(?:or|and) (?:more|over|above|less|under|below))")
_BOUND_SIGNS = dict.fromkeys(("<", "under", "below", "less than"), -1)
_BOUND_SIGNS |= dict.fromkeys((">", "over", "above", "more than"), 1)
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥"}
_LONGEST = 400


def _digits_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(rf"(?:\d+|{grouped}|{lakhs})(?:{point}\d*)?|{point}\d+")


_PLAIN = re.compile(r"-?[0-9]+(?:(?P<mark>[.,])(?P<fraction>[0-9]*))?")
_DIGITS = {".": _digits_pattern(".", ","), ",": _digits_pattern(",", ".")}


def parse_number(cell: str, decimal: str) -> float:
    """The cell's value, or NaN if it is no number. A percent sign is dropped, not divided by."""
    if len(cell) > _LONGEST:
        return math.nan
    if plain := _PLAIN.fullmatch(cell):
        if plain["mark"] in (None, decimal):
            return float(cell.replace(",", "."))
        # Three digits after the other mark may be thousands.
        if len(plain["fraction"]) != 3:
            return math.nan
    match = _DRESSED.fullmatch(" ".join(cell.translate(_PLAIN_SIGNS).split()))
    if match is None:
        return float(cell.replace("∞", "inf")) if _INFINITE.fullmatch(cell) else math.nan
    signs = "".join(sign for sign in match["before"] + match["after"] if sign in "+-()")
    if signs not in ("", "+", "-", "()") or not _DIGITS[decimal].fullmatch(match["digits"]):
        return math.nan
    digits = re.sub(rf"[^0-9{decimal}]", "", match["digits"]).replace(",", ".")
    value = float(digits + (match["exponent"] or "").lower().replace("d", "e"))
    return -value if signs in ("-", "()") else value


def unit_of(cell: str) -> str:
    """The percent sign or the currency that a number is written with, if any."""
    found = re.search(_UNIT, cell)
    return _SAME_CURRENCY.get(found[0], found[0]) if found else ""


def is_open_ended(cell: str) -> bool:
    """Whether it is a bound as the ends of scales are written: 30+, or under 18."""
    is_bound = not math.isnan(parse_bound(cell.replace(",", ""), "."))
    return is_bound and not cell.startswith(tuple("<>≤≥"))


def parse_bound(cell: str, decimal: str) -> float:
    """A cell such as <0.5 or >20, as one unit of its last digit beyond: 0.4 or 21. Else NaN.

    A bound that includes its number, such as ≤3 or 30+, is that number.
    """
    if open_end := _OPEN_END.fullmatch(cell):
        return parse_number(open_end[1], decimal)
    match = _BOUND.fullmatch(cell)
    if not (match and math.isfinite(bound := parse_number(match[2], decimal))):
        return math.nan
    fraction = re.search(rf"[{decimal}](\d*)", match[2])
    exponent = re.search(r"\d[eE]([-+]?\d{1,2})$", match[2])
    digits = len(fraction[1] if fraction else "") - int(exponent[1] if exponent else 0)
    return round(bound + _BOUND_SIGNS.get(match[1].lower(), 0) * 10.0**-digits, digits)


def decimal_evidence(cells: Iterable[str], enough: int = 50) -> tuple[str | None, str | None]:
    """The decimal mark that the cells prove, if any, and a cell that reads both ways, if any."""
    votes = {".": 0, ",": 0}
    ambiguous = None
    for cell in cells:
        if "." not in cell and "," not in cell:
            continue
        number = cell.strip("<>=≤≥+ ")
        point, comma = parse_number(number, "."), parse_number(number, ",")
        if math.isnan(point) != math.isnan(comma):
            votes["," if math.isnan(point) else "."] += 1
            if sum(votes.values()) == enough:
                break
        elif ambiguous is None and not math.isnan(point):
            ambiguous = cell
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), ambiguous
