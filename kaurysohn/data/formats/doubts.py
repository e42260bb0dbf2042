"""Where a file's likeliest reading may be wrong: another is near it, or its rows are wrapped."""

from collections.abc import Sequence
from itertools import pairwise

from kaurysohn.data.config import ReadOptions
from kaurysohn.data.formats.dialects import Reading
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.rows import VALUE, Line, value_of
from kaurysohn.errors import InputError, listing, shell_word
from kaurysohn.support.notices import log

# A reading with this share of the best one's merit is nearly as likely.
_NEARLY = 0.6
_JUDGED_LINES = 300
_LEAST_RECORDS = 3


def announce_rival(
    readings: Sequence[Reading], name: str, options: ReadOptions, last_line: int | None,
    word: str = "line",
) -> None:  # fmt: skip
    """`last_line` is the file's last that is not empty, if the readings have seen that."""
    best = readings[0]
    is_placed = options.skip_rows is not None or options.skip_footer is not None
    for rival in (each for each in readings[1:] if each.merit >= _NEARLY * best.merit):
        layout, flags = rival.layout, []
        rows = _rows_apart_from(rival, best)
        if len(rows) < _LEAST_RECORDS or layout.profile.width < 2:
            continue
        if rival.dialect.delimiter != best.dialect.delimiter:
            flags += ["--delimiter", shell_word(rival.dialect.delimiter.replace("\t", "tab"))]
        first = rows[0] if layout.header is None else layout.lines[layout.header]
        ends_above = rows[-1].number < best.layout.first_number
        if ends_above or rows[0].number > best.layout.first_number:
            if is_placed or (ends_above and last_line is None):
                continue
            flags += ["--skip-rows", str(first.number - 1)]
        if ends_above and last_line:
            flags += ["--skip-footer", str(last_line - rows[-1].number)]
        if flags:
            names = f", named {listing(layout.names, 4)}" if layout.names else ""
            log.warning(
                f"{name} has another reading that is nearly as likely: {layout.profile.width} "
                f"columns from {word} {rows[0].number} on{names}. For that one, give "
                f"{' '.join(flags)}."
            )
            return


def _rows_apart_from(rival: Reading, best: Reading) -> list[Line]:
    """The rival's rows, unless they are the best reading's, with as many cells."""
    layout, other = rival.layout, best.layout
    rows = [line for line in layout.rows if layout.profile.matches(line)]
    if rows and rows[0].number < other.first_number:
        top = other.first_number if other.header is None else other.lines[other.header].number
        return [line for line in rows if line.number < top]
    is_same = layout.profile.width == other.profile.width
    is_headed_anew = layout.header is not None and layout.names != other.names
    is_later = layout.first_number > other.first_number
    return rows if (is_headed_anew if is_later else not is_same) else []


def refuse_wrapped(readings: Sequence[Reading], name: str, options: ReadOptions) -> None:
    """Any text is one column, so a reading as that says nothing of its lines' lengths."""
    layouts = (reading.layout for reading in readings)
    layout = next((each for each in layouts if any(row.filled > 1 for row in each.rows)), None)
    if layout is None or options.header is False or options.names:
        return
    if period := _lines_of_a_record(layout):
        values = sum(len(line.cells) for line in layout.rows[:period])
        raise InputError(
            f"{name}, from line {layout.first_number} on: each record seems to be wrapped over "
            f"several lines, {period} with {values} values in all. Save it without wrapping, or "
            "join each record's lines. If every line is a row, give --no-header."
        )


def _lines_of_a_record(layout: Layout) -> int | None:
    """A record that takes several lines shows in lengths that come round in a cycle."""
    lines = [line for line in layout.rows[:_JUDGED_LINES] if line.kinds[0] == VALUE]
    widths = [len(line.cells) for line in lines]
    periods = range(1, len(widths) // _LEAST_RECORDS + 1)
    period = next((each for each in periods if widths[each:] == widths[:-each]), 1)
    # A logger that writes some channels less often starts every line with its time.
    firsts = [value_of(line.cells[0]) for line in lines]
    if period == 1 or not any(later < earlier for earlier, later in pairwise(firsts)):
        return None
    above = layout.lines[: layout.start][-period:]
    are_names_wrapped = [len(line.cells) for line in above] == widths[:period]
    return period if are_names_wrapped or len(layout.names) != max(widths) else None
