"""The levels of a symbolic column: which cells are one level, and in what order levels stand."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from kaurysohn.columns.numbers import parse_number

_TRUTH = {"yes": "1", "true": "1", "y": "1", "no": "0", "false": "0", "n": "0"}
YES_NO = {"yes", "no", "true", "false"}
# These may mean "missing" or be real: North America, no disorder, a minus sign.
DOUBTFUL_BLANKS = frozenset({"na", "none", "-"})


def _as_number(level: str) -> float:
    value = parse_number(level, ".")
    return parse_number(level, ",") if math.isnan(value) else value


def _folded(level: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", level).casefold().split())


def _loose_key(level: str) -> str:
    """What is left of a level once case, spacing, quotes, Unicode and number form are set aside."""
    folded = _folded(level)
    folded = folded[1:-1] if len(folded) > 2 and folded[0] == folded[-1] == "'" else folded
    folded = _TRUTH.get(folded, folded)
    number = _as_number(folded)
    return folded if math.isnan(number) or abs(number) > 2**53 else repr(number)


def _order(level: str) -> tuple[int, float, str, str]:
    number = _as_number(level)
    if not math.isnan(number):
        return 0, number, "", level
    # Doubtful blanks come last, where a true blank's node is, so both fit alike.
    return (2 if level.casefold() in DOUBTFUL_BLANKS else 1), 0.0, level.casefold(), level


def are_yes_or_no(cells: Iterable[str]) -> bool:
    """Among such words, a doubtful blank is a blank."""
    words = {cell.casefold() for cell in cells} - DOUBTFUL_BLANKS
    return words == {"y", "n"} or are_truth_values(words)


def are_truth_values(cells: Iterable[str]) -> bool:
    """Whether all say yes or no, in words or as 1 and 0, and some do so in a whole word."""
    words = {cell.casefold() for cell in cells} - DOUBTFUL_BLANKS
    return bool(words & YES_NO) and all(_loose_key(word) in ("0.0", "1.0") for word in words)


def find_levels(counts: Counter[str]) -> tuple[str, ...]:
    """Sorted levels. Ways to write one truth value are one level, under its commonest word."""
    if are_truth_values(counts):
        words = sorted(
            counts, key=lambda cell: (cell.casefold() not in YES_NO, -counts[cell], cell)
        )
        by_truth = {_loose_key(cell): cell for cell in reversed(words)}
        return tuple(by_truth[truth] for truth in ("0.0", "1.0") if truth in by_truth)
    yes_no = are_yes_or_no(counts)
    spellings: dict[str, str] = {}
    for cell in sorted(counts, key=lambda cell: (-counts[cell], cell)):
        folded = cell.casefold()
        if not (yes_no and folded in DOUBTFUL_BLANKS):
            spellings.setdefault(folded if yes_no or folded in YES_NO else cell, cell)
    return tuple(sorted(spellings.values(), key=_order))


def look_alikes(levels: Sequence[str]) -> tuple[str, str] | None:
    """The first two levels that differ only in letter case, spacing, Unicode or number form."""
    seen: dict[str, str] = {}
    for level in levels:
        if (first := seen.setdefault(_loose_key(level), level)) != level:
            return first, level
    return None


def match_levels(cells: Sequence[str], levels: Sequence[str]) -> list[float]:
    """Each cell's level number: by exact text, else by its one loose match, else NaN."""
    exact = {level: float(number) for number, level in enumerate(levels)}
    loose: dict[str, float] = {}
    if any(cell and cell not in exact for cell in cells):
        for level, number in exact.items():
            key = _loose_key(level)
            loose[key] = math.nan if key in loose else number
        # In float32, 0.1 is 0.10000000149.
        for level, number in exact.items():
            if (key := _single_key(level)) != " ":
                loose[key] = math.nan if key in loose else number
    return [
        exact[cell]
        if cell in exact
        else loose.get(_loose_key(cell), loose.get(_single_key(cell), math.nan))
        for cell in cells
    ]


def _single_key(level: str) -> str:
    """A fraction as float32 holds it. No loose key starts with a space, so none is in its way."""
    number = _as_number(level)
    return f" {np.float32(number)}" if abs(number) < 2**23 and number % 1 else " "
