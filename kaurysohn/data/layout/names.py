"""Which line above a table holds its columns' names, and which hold units or other metadata."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import Any

from kaurysohn.columns.schema import fold_name
from kaurysohn.columns.stamps import looks_like_date
from kaurysohn.data.layout.name_lists import name_lists, without_lead
from kaurysohn.data.layout.rows import (
    BLANK,
    JUDGED_COLUMNS,
    VALUE,
    WORD,
    Line,
    Profile,
    is_prose,
    kind_of,
    value_of,
)

_REACH = 12
_YEAR = re.compile(r"(?:1[789]|2[01])\d\d")
_UNIT = re.compile(
    r"[(\[{].*[)\]}]|.*[/%°^µμ²³Ω$€£¥‰℃].*|-+|[pnumcdhkMG]?(?:[smgVAWNJKCFTLlhdt]|Hz|Pa|bar|Wh|VA|[Oo]hms?|mol|eV|Nm)[23]?"
    r"|(?i:sec(?:ond)?s?|min(?:ute)?s?|h(?:ou)?rs?|days?|y(?:ea)?rs?|deg\w*.?[cf]?|rad|rpm|pp[mbt]v?|psi|db|"
    r"lbs?|ft|kts?|mph|volts?|amps?|percent|counts?|units?|none|usd|eur|utc|met(?:er|re)s?|"
    r"float\d*|double|int(?:eger)?\d*|real|numeric|number|continuous|discrete|string)"
)
_SMALL_WORDS = frozenset({"the", "of", "and", "for", "from", "with", "are", "were", "was", "by"})


def is_unit(cell: str) -> bool:
    return len(cell) < 30 and bool(_UNIT.fullmatch(cell.strip()))


class NameFinder:
    """Looks around `start`, the first of `lines` that resembles a row.

    `expected` are names that the header is likely to hold. `spaced` gives the text of each line
    where whitespace separates cells, since a name may then hold some too.
    """

    def __init__(
        self, lines: Sequence[Line], start: int, profile: Profile, expected: Collection[str],
        spaced: Mapping[int, str] | None,
    ) -> None:  # fmt: skip
        self._lines, self._start, self._profile, self._spaced = lines, start, profile, spaced
        self._expected = {fold_name(name) for name in expected if kind_of(name) != VALUE}
        # A number up to the width may mean a column's position.
        self._numbers = {
            name
            for name in expected
            if kind_of(name) == VALUE and not abs(value_of(name)) <= profile.width
        }
        self._used = [kind != BLANK for kind in profile.kinds]

    def hits(self, names: Sequence[str]) -> int:
        """How many of the expected names these are."""
        return len(self._expected & set(map(fold_name, names))) + len(self._numbers & set(names))

    def best(self) -> tuple[int, list[str]] | None:
        """The header's place among the lines, and its names."""
        found = [*self._within(), *self._above()]
        return max(found, key=lambda pair: self._merit(*pair), default=None)

    def _merit(self, place: int, names: list[str]) -> tuple[float, ...]:
        filled = [name for name in names if name]
        are_units = sum(map(is_unit, filled)) > len(filled) / 2
        wordy = sum(is_prose(name) or "=" in name for name in filled) > len(filled) / 2
        # Keys with values, and prose between spaces, can pass for names, and stand above them.
        # Other lines that are as good stand below them.
        is_upper = are_units or (self._spaced is None and self._profile.width > 2)
        gaps = sum(line.after_gap for line in self._lines[place + 1 : self._start])
        return (
            self.hits(names),
            not self._lines[place].is_comment,
            not (are_units or wordy),
            _is_scale(values := _values(self._lines[place])) or not values,
            round(self._coverage(names), 1),
            -gaps,
            -place if is_upper else place,
        )

    def _coverage(self, names: list[str]) -> float:
        """1 if every column with cells has a name of its own, and no other column has one."""
        pairs = list(zip_longest(names[:JUDGED_COLUMNS], self._used))
        right = {name for name, used in pairs if name and used}
        return len(right) / sum(bool(name or used) for name, used in pairs)

    def _within(self) -> Iterator[tuple[int, list[str]]]:
        """Headers that resemble rows: years, or words over words."""
        for place in range(self._start, min(self._start + 2 * _REACH, len(self._lines))):
            line, below = self._lines[place], self._lines[place + 1 : place + 200]
            below = [row for row in below if len(row.cells) == self._profile.width]
            names = tidy(line.cells)
            if self._is_header(line, names, below, is_first=place == self._start):
                yield place, names
            if self._profile.values(line) and VALUE in self._profile.kinds:
                return

    def _is_header(self, line: Line, names: list[str], below: list[Line], is_first: bool) -> bool:
        if line.filled <= sum(self._used) / 2 and names[0]:
            return False
        if not below:
            return bool(self.hits(names)) or (is_first and VALUE not in line.kinds)
        is_usual = len(names) == self._profile.width and (is_first or VALUE in self._profile.kinds)
        if not (is_usual or self.hits(names) or (is_first and VALUE not in line.kinds)):
            return False
        rest = Profile.of(below)
        worded = [name for name, kind in zip(names, line.kinds, strict=False) if kind == WORD]
        is_new = rest.recurring(line) <= len(worded) / 3
        if self.hits(
            [
                name
                for name, seen in zip(names, rest.words, strict=False)
                if name in worded and name not in seen
            ]
        ):
            return True
        if VALUE not in line.kinds:
            is_lone = len(worded) < sum(self._used) / 2 and VALUE in rest.kinds
            return is_new and bool((is_first and not is_lone) or rest.misfits(line))
        if is_new and rest.misfits(line) and not line.is_comment:
            return True
        values = [name for name, kind in zip(names, line.kinds, strict=False) if kind == VALUE]
        if not is_new or (_is_scale(values) and _is_scale(_values(below[0]))):
            return False
        if _is_scale(values):
            return True
        # One number is a name only if the user gave it, and it is unlike those under it.
        under = {cell.strip() for row in below for cell in row.cells}
        named = self._numbers & set(values)
        return bool(named - under) and (bool(worded) or named == set(values))

    def _above(self) -> Iterator[tuple[int, list[str]]]:
        profile, seen_comment, is_past_prose = self._profile, False, False
        for place in range(self._start - 1, max(self._start - 1 - _REACH, -1), -1):
            line = self._lines[place]
            names = self._names_in(place)
            if names is not None and not (
                line.is_rule or profile.recurring(line) > line.filled / 2
            ):
                # Above comments in prose, a line of words needs more than the right length.
                is_plain = not line.is_comment and VALUE not in line.kinds and self._spaced is None
                if (
                    not is_past_prose
                    or self.hits(names)
                    or (is_plain and len(names) == profile.width)
                ):
                    yield place, names
            elif (
                self._spaced is not None
                and not line.is_comment
                and len(line.cells) > 2 * profile.width
            ):
                return
            elif line.is_comment and any(c.isalnum() for c in "".join(line.cells)):
                # A line of units that does not fit may stand under the names.
                is_past_prose |= seen_comment or not any(map(is_unit, line.cells[1:]))
                seen_comment = True

    def _names_in(self, place: int) -> list[str] | None:
        """The line as names, if they fit the columns."""
        line, width = self._lines[place], self._profile.width
        if self._spaced is not None or (len(line.cells) == 1 < width):
            return self._listed_names(line)
        names = tidy(line.cells)
        # In '#rooms' the mark is a part of the name, unless other comments stand beside it.
        comments = sum(near.is_comment for near in self._lines[max(place - 1, 0) : place + 2])
        if comments > 1 or re.match(r'[#%!/]+(\s|\w+:\s)|\w+ ?= ?"', names[0]):
            names[0] = without_lead(names[0]).strip(' "')
        filled = [name for name in names if name]
        if len(filled) <= sum(self._used) / 2 and not (len(filled) == 1 and not names[0]):
            return None
        if not _are_names(filled):
            return names if self.hits(names) and len(names) == width else None
        if len(names) == width or (len(names) == width + 1 and not names[-1]):
            return names
        # Of another width, it is a faulty header only if nothing stands between it and the table.
        is_adjacent = place == self._start - 1 and not self._lines[self._start].after_gap
        is_wordy = line.is_comment or VALUE in line.kinds or any(map(is_prose, names))
        is_likely = (is_adjacent and not is_wordy) or self.hits(names)
        return names if len(filled) > 1 and is_likely else None

    def _listed_names(self, line: Line) -> list[str] | None:
        """Those of a line that the table's delimiter does not part, or parts too often."""
        width, is_spaced = self._profile.width, self._spaced is not None
        text = (self._spaced or {}).get(line.number, line.cells[0])
        for names, is_marked in name_lists(text):
            fits = len(names) == width and _are_names(names) and _SMALL_WORDS.isdisjoint(names)
            is_likely = is_spaced or is_marked or self.hits(names)
            if fits and is_likely and not (line.is_comment and self._is_misaligned(text)):
                return tidy(names)
        # R writes no name over its row names.
        are_labelled = text[:1].isspace() and self._profile.kinds[0] == WORD
        is_likely = are_labelled or text.lstrip().startswith('"')
        is_likely = is_likely or (width > 2 and self.hits(line.cells))
        is_short = len(line.cells) == width - 1 and not line.is_comment and VALUE not in line.kinds
        return tidy(line.cells) if is_spaced and is_short and is_likely else None

    def _is_misaligned(self, text: str) -> bool:
        """Whether words that were spaced out over the columns leave one of them without a name."""
        row = (self._spaced or {}).get(self._lines[self._start].number, "").rstrip()
        text = without_lead(text).rstrip()
        if "  " not in text[1:] or "\t" in text + row or abs(len(text) - len(row)) > len(row) / 4:
            return False
        words, cells = (
            [sum(m.span()) for m in re.finditer(r"\S+", string)] for string in (text, row)
        )
        nearest = {min(cells, key=lambda cell: abs(cell - word)) for word in words}
        return len(nearest) < len(cells) - (len(cells) > 6)


def is_metadata(line: Line, profile: Profile, below: Sequence[Line]) -> bool:
    """Whether a line just under the header holds units or the like. In doubt, it is a row."""
    misfits, values = profile.misfits(line), profile.values(line)
    if line.is_rule or (line.is_comment and not profile.matches(line)):
        return True
    if not misfits:
        worded = [cell for cell, kind in zip(line.cells, line.kinds, strict=False) if kind == WORD]
        in_brackets = all(re.fullmatch(r"\s*[(\[].*[)\]]\s*", cell) for cell in worded)
        return bool(worded) and in_brackets and not values and not profile.recurring(line)
    if len(misfits) > max(values, 1) or (not values and len(line.cells) != profile.width):
        return True
    is_lone = len(misfits) == line.kinds.count(WORD) and profile.kinds.count(VALUE) > 1
    if (is_lone and not values) or sum(map(is_unit, misfits)) >= max(values, 1):
        return True
    # A label such as 'Gain' in the column of times or steps.
    times = [row.cells[0].strip() for row in below if row.kinds[0] == VALUE][:8]
    steps: list[Any] = times if any(map(looks_like_date, times)) else list(map(value_of, times))
    rises = len(steps) == 8 and all(a < b for a, b in pairwise(steps))
    return rises and misfits == [line.cells[0].strip()]


def tidy(cells: Sequence[str]) -> list[str]:
    return [" ".join(cell.split()) for cell in cells]


def _are_names(cells: list[str]) -> bool:
    """Whether most are words, or the values among them run as names do."""
    values = [cell for cell in cells if kind_of(cell) == VALUE]
    return len(values) <= len(cells) / 2 or _is_scale(values)


def _values(line: Line) -> list[str]:
    return [
        cell.strip() for cell, kind in zip(line.cells, line.kinds, strict=False) if kind == VALUE
    ]


def _is_scale(values: list[str]) -> bool:
    """Whether values run as names do: years or dates in order, or many in even steps."""
    if len(values) > 1 and all(map(_YEAR.fullmatch, values)):
        return len({a < b for a, b in pairwise(values)}) == 1 and len(set(values)) == len(values)
    if len(values) > 2 and all(map(looks_like_date, values)):
        return len(set(values)) == len(values)
    steps = {round(value_of(b) - value_of(a), 6) for a, b in pairwise(values)}
    counts_from_zero = values[:3] == ["0", "1", "2"]
    return (len(values) > 5 or counts_from_zero) and len(steps) == 1 and steps != {0}
