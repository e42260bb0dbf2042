"""Lines in and under a table that are no rows: notes, messages, another table, or a cut-off end."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from kaurysohn.data.layout.names import is_unit
from kaurysohn.data.layout.rows import VALUE, WORD, Line, Profile, is_prose, value_of

# Fewer rows than this show no pattern from which a last line could depart.
_LEAST_PATTERN = 8
_PLAIN_NUMBER = re.compile(r"-?\d+(?:[.,](\d*))?")


def first_note(
    lines: Sequence[Line], profile: Profile, widths: Collection[int], header: Sequence[str]
) -> int:
    """The place of the first note among a file's last lines. `widths` are those that rows have.

    What follows the last sound row directly, and could be a damaged row, is not a note.
    """
    if (second := second_table(lines, profile, header)) is not None:
        lines = lines[:second]
    start = len(lines)
    while start and not _is_sound(lines[start - 1], profile, widths):
        start -= 1
    while start < len(lines) and not _is_note(lines[start], profile):
        start += 1
    # A stub just above the notes, such as the code for a blank, is one of them.
    is_stub = 0 < start < len(lines) and len(lines[start - 1].cells) < min(widths) / 2
    return start - is_stub


def second_table(lines: Sequence[Line], profile: Profile, header: Sequence[str]) -> int | None:
    """The place of other names, after a gap or a title, which our header does not follow."""
    names, found = [cell.strip() for cell in header], None
    for place, line in enumerate(lines[:-1]):
        if (cells := [cell.strip() for cell in line.cells]) == names:
            found = None
        elif (
            found is None and VALUE not in line.kinds and line.filled > 1 and profile.misfits(line)
        ):
            is_titled = place > 1 and lines[place - 1].filled == 1 and lines[place - 1].after_gap
            is_units = sum(map(is_unit, cells)) > line.filled / 2
            if place and (line.after_gap or is_titled) and not (line.is_comment or is_units):
                found = place
    return found


def is_message(line: Line, profile: Profile) -> bool:
    """Whether a line among the rows is words, as a logger or a title leaves, and no damaged row."""
    misfits, values = profile.misfits(line), line.kinds.count(VALUE)
    if len(line.cells) < profile.width:
        is_unknown = line.filled == 1 and line.kinds[0] == WORD and not profile.recurring(line)
        return bool(misfits) or (is_unknown and VALUE in profile.kinds)
    if not misfits or values > profile.kinds.count(VALUE) / 2 or profile.recurring(line):
        return False
    if line.filled <= profile.width / 2:
        return profile.values(line) <= (line.kinds[0] == VALUE)
    # As many words as columns, and nothing else, may be the names of another table.
    is_unlike_names = len(line.cells) > profile.width or values or not line.cells[0][:1].isalnum()
    is_varied = len(set(line.cells)) > line.filled / 2 and line.kinds.count(WORD) > max(values, 1)
    return is_varied and bool(is_unlike_names)


def is_cut(last: Line, above: Sequence[Line], width: int) -> bool:
    """Whether the last line of a file, which has no line end, was cut off while it was written."""
    full = [line.cells[width - 1].strip() for line in above if len(line.cells) == width]
    if len(full) < max(_LEAST_PATTERN, 0.9 * len(above)):
        return False
    if len(last.cells) != width:
        return len(last.cells) < width
    cell, full = last.cells[-1].strip(), [text for text in full if _PLAIN_NUMBER.fullmatch(text)]
    if len(full) < _LEAST_PATTERN or not _PLAIN_NUMBER.fullmatch(cell):
        return False
    decimals = {len(_PLAIN_NUMBER.sub(r"\1", text)) for text in full}
    # A program that drops a last zero writes some numbers shorter than others.
    is_fixed = len(decimals) == 1 and any(text.endswith("0") for text in full)
    sizes = np.abs([value_of(text) for text in full])
    is_stump = abs(value_of(cell)) < min(sizes.min() - np.ptp(sizes), sizes.min() / 3)
    is_shorter = len(cell) < min(map(len, full))
    return (is_fixed and len(_PLAIN_NUMBER.sub(r"\1", cell)) < min(decimals)) or (
        is_shorter and bool(is_stump)
    )


def _is_sound(line: Line, profile: Profile, widths: Collection[int]) -> bool:
    is_labelled = line.cells[0].strip() in profile.misfits(line)
    is_sparse = line.filled <= profile.width / 2 and WORD in line.kinds
    is_apart = line.after_gap and (len(line.cells) != profile.width or is_sparse)
    return len(line.cells) in widths and profile.resembles(line) and not (is_labelled or is_apart)


def _is_note(line: Line, profile: Profile) -> bool:
    if line.is_rule and len("".join(line.cells)) > 2 * len(line.cells):
        return True
    if len(line.cells) != profile.width:
        return line.after_gap or not profile.resembles(line)
    if line.after_gap and line.filled == 1 and line.kinds[0] == WORD and profile.width > 2:
        return True
    if profile.recurring(line) or WORD not in line.kinds:
        return False
    return line.after_gap or line.is_comment or is_prose(next(filter(str.strip, line.cells)))
