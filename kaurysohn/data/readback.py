"""Showing what was read, so that a misreading is seen at once."""

from collections.abc import Iterable, Iterator

import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.body import Body, Piece
from kaurysohn.support.notices import log


def announced_frames(
    body: Body, pieces: Iterable[Piece], layout: Layout, notation: Notation
) -> Iterator[pd.DataFrame]:
    """The body's frames. Unless they were a plain header and rows, a line says where they stood."""
    lines = rows = first = last = 0

    def counted(piece: Piece) -> Piece:
        nonlocal lines
        lines += len(piece.columns[0]) if piece.columns else sum(not r.is_empty for r in piece.rows)
        return piece

    for frame in body.frames(map(counted, pieces)):
        if len(frame):
            rows, first, last = rows + len(frame), first or frame.index[0], frame.index[-1]
        yield frame
    header = None if layout.header is None else layout.lines[layout.header]
    is_plain = layout.start == 1 and header and len(header.cells) == len(layout.names)
    if rows and not (is_plain and rows >= lines):
        word = notation.row_word
        names = f"{word} {header.number} gave the names" if header else f"no {word} gave names"
        log.info(
            f"{notation.source}: the table is {word}s {first} to {last}, with {rows:,} rows of "
            f"{len(body.names):,} columns, and {names}."
        )
