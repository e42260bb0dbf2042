"""Splitting a block of clean lines with Arrow's compiled parser.

It gives the cells that `Dialect.split` would, or else nothing.
"""

import csv
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from kaurysohn.data.config import WHITESPACE
from kaurysohn.data.formats.dialects import Dialect

_ODD_SPACES = "\x1c\x1d\x1e\x1f"


def split_quickly(block: str, dialect: Dialect, width: int) -> list[pa.Array] | None:
    """The columns of `block`, if each of its lines is one row of `width` cells."""
    is_plain = not (dialect.edges or dialect.touching or (dialect.escapes and "\\" in block))
    if width < 2 or not is_plain or any(mark in block for mark in "\ufeff\x1a\0"):
        return None
    if dialect.delimiter == WHITESPACE:
        return _at_whitespace(block, dialect, width)
    columns = _at_delimiter(block, dialect, width)
    if columns is None or any(
        pc.max(pc.binary_length(column)).as_py() > csv.field_size_limit() for column in columns
    ):
        return None
    return [pc.ascii_ltrim(column, " ") for column in columns] if " " in block else columns


def _at_whitespace(block: str, dialect: Dialect, width: int) -> list[pa.Array] | None:
    if not block.isascii() or any(mark in block for mark in dialect.quote + _ODD_SPACES):
        return None
    lines = pc.split_pattern(pa.array([block[:-1]]), "\n").flatten()
    words = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    if not pc.all(pc.equal(pc.list_value_length(words), width)).as_py():
        return None
    cells, starts = words.flatten(), np.arange(len(lines)) * width
    return [cells.take(starts + place) for place in range(width)]


def _at_delimiter(block: str, dialect: Dialect, width: int) -> list[pa.Array] | None:
    delimiter, mark = dialect.delimiter, dialect.quote
    # Python's parser lets spaces stand before an opening quote, and Arrow's does not.
    is_quoted = mark in block
    padded = (
        is_quoted
        and f" {mark}" in block
        and re.search(rf"(?m)(?:^|{re.escape(delimiter)}) +{mark}", block)
    )
    if padded or not delimiter.isascii():
        return None
    # A quote that is left open would swallow this last row, and so be noticed.
    content, names = (block + delimiter * (width - 1) + "\n").encode(), list(map(str, range(width)))
    try:
        table = pyarrow.csv.read_csv(
            pa.py_buffer(content),
            pyarrow.csv.ReadOptions(column_names=names, block_size=len(content) // 4 + 2**16),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=is_quoted and mark, newlines_in_values=is_quoted
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != np.count_nonzero(np.frombuffer(content, np.uint8) == 10):
        return None
    return [column.combine_chunks()[:-1] for column in table.columns]
