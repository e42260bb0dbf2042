"""Columns that are told apart by where they stand in the line."""

import re
from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import pairwise

from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.rows import VALUE, WORD, Line, kind_of

_WORD = re.compile(r"\S+")


def column_edges(layout: Layout, texts: Mapping[int, str]) -> tuple[float, ...]:
    """The middle of each gap that runs down the table. None where counting words already works.

    `layout` is what splitting at whitespace found.
    """
    lines = layout.lines
    inside = [
        place for place in range(layout.start, len(lines)) if layout.profile.matches(lines[place])
    ]
    if not inside:
        return ()
    first, last = inside[0], inside[-1]
    least = max(1, layout.profile.kinds.count(VALUE) // 2)

    def is_row(line: Line) -> bool:
        is_prose = line.kinds[0] == WORD and layout.profile.kinds[0] == VALUE
        is_indented = texts[line.number].startswith(" ")
        return line.kinds.count(VALUE) >= least and (
            is_indented or not (is_prose or line.is_comment)
        )

    while first and is_row(lines[first - 1]) and not lines[first].after_gap:
        first -= 1
    while last + 1 < len(lines) and is_row(lines[last + 1]) and not lines[last + 1].after_gap:
        last += 1
    rows = [texts[line.number].rstrip() for line in lines[first : last + 1] if is_row(line)]
    above = [
        line for line in lines[max(first - 2, 0) : first] if not (line.is_rule or line.is_comment)
    ]
    widths = {len(row.split()) for row in rows}
    # Rows of equally many words need more only if the header has fewer.
    is_even = len(widths) == 1 and not (
        above and layout.header is None and len(above[-1].cells) < min(widths)
    )
    if (
        is_even
        or len(rows) < 3
        or any("\t" in row for row in rows)
        or not any("  " in row for row in rows)
    ):
        return ()
    ink = [False] * max(map(len, rows))
    for row in rows:
        for word in _WORD.finditer(row):
            ink[word.start() : word.end()] = [True] * len(word[0])
    spans = [run.span() for run in re.finditer("1+", "".join("01"[is_inked] for is_inked in ink))]
    edges = _between(spans)
    if above and above[-1].kinds.count(VALUE) < least:
        # Words that happen to line up, as in 'East Fork' and 'West Fork', share one name.
        names = cut_at(edges, texts[above[-1].number]) + [""] * len(spans)
        cells = [cut_at(edges, row) + [""] * len(spans) for row in rows]
        for place in range(len(spans) - 1, 0, -1):
            are_words = all(kind_of(cell[place]) != VALUE for cell in cells)
            is_close = spans[place][0] - spans[place - 1][1] == 1
            if (
                are_words
                and is_close
                and not (names[place] and names[place - 1])
                and any(names[place - 1 :])
            ):
                spans[place - 1 : place + 1] = [(spans[place - 1][0], spans[place][1])]
                names[place - 1] = names[place - 1] or names[place]
    return _between(spans)


def _between(spans: list[tuple[int, int]]) -> tuple[float, ...]:
    return tuple((left[1] + right[0]) / 2 for left, right in pairwise(spans))


def cut_at(edges: Sequence[float], line: str) -> list[str]:
    """Each word goes to the column that holds its middle. Blank last cells are omitted."""
    columns: list[list[str]] = [[] for _ in range(len(edges) + 1)]
    for word in _WORD.finditer(line):
        columns[bisect(edges, sum(word.span()) / 2)].append(word[0])
    while columns and not columns[-1]:
        columns.pop()
    return [" ".join(words) for words in columns]
