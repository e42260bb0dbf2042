"""Opening a table in any format. The content decides the format, not the file's name."""

from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast

import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data import binary
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.delimited import DelimitedFile, Row
from kaurysohn.data.layout import CHUNK_CELLS, Layout
from kaurysohn.data.source import display_name, first_bytes, plain_file
from kaurysohn.errors import InputError


@dataclass(frozen=True)
class Table:
    """Chunks of rows, indexed by their line or row in the file, and how to read their cells."""

    frames: Iterator[pd.DataFrame]
    notation: Notation
    has_header: bool = True


@contextmanager
def open_table(path: Path, options: ReadOptions, expected: Collection[str] = ()) -> Iterator[Table]:
    """`expected` are names that the header, if there is one, is likely to hold."""
    name = display_name(path)
    notation = Notation(
        source=name,
        decimal=options.decimal,
        date_order=options.date_order,
        missing=options.missing,
        levels=options.not_missing,
    )
    with ExitStack() as stack:
        plain = stack.enter_context(plain_file(path))
        start = first_bytes(plain, 8)
        is_workbook = start.startswith(b"PK\x03\x04")
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{name} is an old or locked Excel file. Save it as xlsx or CSV.")
        if options.sheet is not None and not is_workbook:
            raise InputError(f"{name} is not an xlsx workbook, so it has no sheets. Drop --sheet.")
        if start.startswith(b"PAR1") and not start[4:5].isalnum() and start[4:5] not in b",;\t ":
            yield Table(binary.parquet_frames(plain, name), notation)
        elif start.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\0" in start):
            frame = binary.matlab_frame(plain, name)
            step = max(100, CHUNK_CELLS // frame.shape[1])
            yield Table((frame.iloc[i : i + step] for i in range(0, len(frame), step)), notation)
        else:
            if is_workbook:
                rows = binary.sheet_rows(plain, name, options, expected)
            else:
                file = DelimitedFile(plain, name, options)
                rows, notation.row_word, notation.delimiter = file.rows(), "line", file.delimiter
            stack.enter_context(closing(cast("Generator[Row, None, None]", rows)))
            layout = Layout(rows, name, notation.row_word, options, expected)
            yield Table(layout.frames(), notation, bool(layout.has_header))
