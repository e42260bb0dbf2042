"""The longest block of rows that agree in shape and type, and the lines that lead up to it."""

import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from kaurysohn.columns.schema import fold_name
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.layout.names import NameFinder, is_metadata, tidy
from kaurysohn.data.layout.notes import second_table
from kaurysohn.data.layout.rows import BLANK, VALUE, WORD, Line, Profile, Row, kind_of, lines_of

_TRIED_BLOCKS = 5
_PROFILED_ROWS = 200
# Two stretches of like rows with at most this many lines between them are one damaged table.
_LONGEST_DAMAGE = 10
# However long it is, a block of prose or of keys and values counts as about this many rows.
_PREAMBLE_ROWS = 8


@dataclass(frozen=True)
class Layout:
    """Where a table starts among `lines`, and what its rows look like.

    header   the place of the line that gave `names`, if any did
    start    the place of the first row, which is past the end if there is none
    merit    how much this looks like the table that the user means
    """

    lines: Sequence[Line]
    profile: Profile
    header: int | None
    names: list[str]
    start: int
    merit: float

    @property
    def rows(self) -> Sequence[Line]:
        return self.lines[self.start :]

    @property
    def first_number(self) -> int:
        """The line from which rows are read. A table of one column may begin with blanks."""
        return self.lines[self.start - 1].number + 1 if not self.rows else self.rows[0].number


def find_layouts(
    rows: Iterable[Row], options: ReadOptions, expected: Collection[str],
    spaced: Mapping[int, str] | None = None,
) -> list[Layout]:  # fmt: skip
    """The likeliest first. For `expected` and `spaced`, see `NameFinder`."""
    lines = lines_of(rows, options.missing)
    blocks = sorted(_blocks(lines), key=lambda block: -_weight(lines, block, spaced is not None))
    layouts = (_around(block, lines, options, expected, spaced) for block in blocks[:_TRIED_BLOCKS])
    return sorted(layouts, key=lambda layout: -layout.merit)


def _blocks(lines: Sequence[Line]) -> Iterator[range]:
    start = 0
    for place in range(1, len(lines) + 1):
        if place == len(lines) or not _agree(lines[place - 1], lines[place]):
            yield range(start, place)
            start = place


def _agree(above: Line, below: Line) -> bool:
    if len(above.cells) != len(below.cells) or above.is_comment != below.is_comment:
        return False
    pairs = [pair for pair in zip(above.kinds, below.kinds, strict=True) if BLANK not in pair]
    if VALUE in below.kinds and all(kind == WORD for kind, _ in pairs):
        # Names over values, even if most columns are words.
        return (WORD, VALUE) not in pairs
    return sum(a != b for a, b in pairs) <= len(pairs) / 3


def _weight(lines: Sequence[Line], block: range, is_spaced: bool, count: float = 0) -> float:
    """Grows with the rows and their values, but hardly with the length of a preamble."""
    count, some = count or len(block), [lines[place] for place in block[:_PROFILED_ROWS]]
    values = sum(line.kinds.count(VALUE) for line in some) / len(some)
    words = sum(line.kinds.count(WORD) for line in some) / len(some)
    last = some[-1]
    # Settings have a key each, more words than values, and a table under them.
    are_settings = len({line.cells[0] for line in some}) == len(some) and words > values
    are_settings &= any(VALUE in line.kinds for line in lines[block.stop + 2 : block.stop + 9])
    is_paired = last.filled <= 2 or any(re.search("[:=]$", cell.strip()) for cell in last.cells)
    if (last.kinds[0] == WORD and (is_paired or are_settings)) or (
        is_spaced and words > 2 * values
    ):
        count = min(count, _PREAMBLE_ROWS * (count / _PREAMBLE_ROWS) ** 0.1)
    return count * math.sqrt(values + 0.3) * (0.05 if last.is_comment else 1)


def _around(
    block: range, lines: Sequence[Line], options: ReadOptions, expected: Collection[str],
    spaced: Mapping[int, str] | None,
) -> Layout:  # fmt: skip
    members = lines[block.start : block.stop]
    # The first line may be a header, whose words must not pass for the columns' own.
    profile = Profile.of(members[len(members) > 2 :][:_PROFILED_ROWS])
    start = _reach_up(lines, block.start, profile, expected)
    finder = NameFinder(lines, start, profile, expected, spaced)
    header: int | None = None
    names: list[str] = []
    if options.header is False:
        while (
            start
            and len(lines[start - 1].cells) == profile.width
            and not lines[start - 1].is_comment
        ):
            start -= 1
    elif found := finder.best():
        header, names = found
        # With names given, a line of words is a row, unless it stands over values or has them.
        is_header = options.header or finder.hits(names) or profile.misfits(lines[header])
        if options.names and not is_header and profile.resembles(lines[header]):
            header, names = None, []
    if options.skip_rows is not None:
        start = 0
        # The user has said where the table starts, so only its first line can be the header.
        if header and not all(line.is_comment for line in lines[:header]):
            header, names = None, []
            if len(lines[0].cells) == profile.width and VALUE not in lines[0].kinds:
                header, names = 0, tidy(lines[0].cells)
    if options.header and header is None:
        header, names = start, tidy(lines[start].cells)
    if header is not None:
        start = header + 1
        while start < min(len(lines), max(block.start, header + 2) + 3) and is_metadata(
            lines[start], profile, lines[start + 1 : start + 20]
        ):
            start += 1
    elif options.skip_rows is None:
        start = _past_titles(lines, start, profile)
    rows = lines[start:][: second_table(lines[start:], profile, names)]
    widths = [len(line.cells) for line in rows if profile.is_like(line)]
    full = widths.count(profile.width)
    too_long = sum(width > max(profile.width, len(names)) for width in widths)
    # A row that this reading would have to refuse counts against it, and a short one half for it.
    count = max(full + min(len(widths) - full - too_long, full) / 2 - too_long, 0)
    # A line or two are no pattern by which to claim a long table.
    count = min(count, 10 * len(members))
    merit = _weight(lines, block, spaced is not None, count or 0.3)
    merit *= 1.5 if len(names) >= profile.width else 1
    merit *= (1 + finder.hits(names)) ** 2
    return Layout(lines, profile, header, names, start, merit)


def _reach_up(
    lines: Sequence[Line], start: int, profile: Profile, expected: Collection[str]
) -> int:
    """The table's first row. Rows above a damaged line belong to it too."""
    wanted = {fold_name(name) for name in expected if kind_of(name) == WORD}
    while True:
        while start and profile.resembles(lines[start - 1]) and not lines[start - 1].is_comment:
            start -= 1
        earlier = next((i for i in range(start - 1, -1, -1) if profile.matches(lines[i])), None)
        if earlier is None:
            return start
        between = [line for line in lines[earlier + 1 : start] if not line.is_comment]
        seen = [line.cells for line in lines[:earlier]]
        headers = [line for line in between if line.cells not in seen and VALUE not in line.kinds]
        headers = [header for header in headers if header.filled >= max(profile.width / 2, 2)]
        if any(
            header.after_gap or wanted & set(map(fold_name, header.cells)) for header in headers
        ):
            return start
        # Keys with values above a header look like rows of a label and a number.
        is_keyed = profile.kinds.strip() == WORD + VALUE and not profile.recurring(lines[earlier])
        if is_keyed and any(header.filled == 2 for header in headers):
            return start
        stretch = 0
        while stretch <= earlier and stretch < 5 and profile.matches(lines[earlier - stretch]):
            stretch += 1
        is_headed = stretch <= earlier and lines[earlier - stretch].filled == profile.width
        if stretch < (5 if len(between) > _LONGEST_DAMAGE else 1 if is_headed else 2):
            return start
        start = earlier


def _past_titles(lines: Sequence[Line], start: int, profile: Profile) -> int:
    """With no header, a first line of another shape is a title, or it counts the rows."""
    if start + 2 < len(lines) and all(map(profile.matches, lines[start + 1 : start + 3])):
        first = lines[start]
        is_lone_word = first.filled == 1 and first.kinds[0] == WORD and profile.width > 1
        is_odd = sum(len(line.cells) == len(first.cells) for line in lines[start : start + 30]) < 3
        if (is_odd and len(first.cells) != profile.width) or (
            is_lone_word and not profile.recurring(first)
        ):
            return start + 1
        return start + _counts(first, lines[start + 1 :], profile)
    return start


def _counts(first: Line, rows: Sequence[Line], profile: Profile) -> bool:
    """Whether a line of whole numbers gives the table's size. `rows` may be only its start."""
    if len(rows) < 5 or not all(cell.strip().isdecimal() for cell in first.cells):
        return False
    numbers = [int(cell) for cell in first.cells]
    columns = zip(*(row.cells for row in rows[:20]), strict=False)
    is_odd = any(all("." in cell for cell in column) for column in columns)
    has_width = profile.width in numbers or profile.width - 1 in numbers
    is_longer = len(rows) >= _PROFILED_ROWS and max(numbers) > len(rows)
    if len(rows) in numbers:
        return is_odd or (profile.width in numbers and len(rows) > 20)
    return is_odd and has_width and is_longer
