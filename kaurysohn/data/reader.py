"""Opening a table in any format. The content decides the format, not the file's name."""

from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.formats import binary
from kaurysohn.data.formats.arff import arff_frames
from kaurysohn.data.formats.delimited import DelimitedFile
from kaurysohn.data.formats.matlab import matlab_frame
from kaurysohn.data.formats.recognise import recognise
from kaurysohn.data.formats.records import json_frames
from kaurysohn.data.formats.sheets import SheetFile
from kaurysohn.data.formats.workbooks import open_workbook
from kaurysohn.data.layout.body import Body, Piece
from kaurysohn.data.layout.head import unique_names
from kaurysohn.data.source import display_name, failing_clearly, plain_file
from kaurysohn.errors import InputError, listing
from kaurysohn.support.notices import log

_WORKBOOKS = ("xlsx", "xls", "xlsb", "ods")


@dataclass(frozen=True)
class Table:
    """Chunks of rows, indexed by their line or row in the file, and how to read their cells.

    `spare_columns` is how many last columns were dropped for having no name and no filled cell.
    """

    frames: Iterator[pd.DataFrame]
    notation: Notation
    has_header: bool = True
    spare_columns: int = 0


@contextmanager
def open_table(path: Path, options: ReadOptions, expected: Collection[str] = ()) -> Iterator[Table]:
    """`expected` are names that the header, if there is one, is likely to hold."""
    name, expected = display_name(path), [*expected, *options.names]
    notation = Notation(
        source=name,
        decimal=options.decimal,
        date_order=options.date_order,
        missing=options.missing,
        levels=options.not_missing,
    )
    with ExitStack() as stack:
        plain = stack.enter_context(plain_file(path))
        kind = recognise(plain, name, path.suffix.lower())
        if options.sheet is not None and kind not in _WORKBOOKS:
            raise InputError(f"{name} is not a workbook, so it has no sheets. Drop --sheet.")
        if kind not in ("text", *_WORKBOOKS):
            table = _typed_table(plain, kind, options, notation)
            stack.enter_context(closing(cast("Generator[Any, None, None]", table.frames)))
            yield _named(table, options)
            return
        file: DelimitedFile | SheetFile
        if kind == "text":
            file = DelimitedFile(plain, name, options, expected)
            notation.row_word, notation.delimiter = "line", file.dialect.delimiter
            if file.dialect.edges:
                log.info(f"{name} is read as columns of fixed widths.")
        else:
            sheets = stack.enter_context(open_workbook(plain, name, kind))
            with failing_clearly(name, f"an {kind} workbook"):
                file = SheetFile(sheets, name, options, expected)
        body, layout = Body(file.layout, options, notation), file.layout
        pieces = stack.enter_context(closing(file.pieces(body.is_clean)))
        frames = body.frames(pieces if kind == "text" else _guarded(pieces, name, kind))
        spare_columns = max(layout.profile.width - len(body.names), 0)
        yield _named(Table(frames, notation, layout.header is not None, spare_columns), options)


def _named(table: Table, options: ReadOptions) -> Table:
    """With the names that the user gave, in place of any others."""
    if not options.names:
        return table
    source = table.notation.source
    names = unique_names(options.names, "--names")

    def renamed(frame: pd.DataFrame) -> pd.DataFrame:
        if not frame.shape[1] <= len(names) <= frame.shape[1] + table.spare_columns:
            raise InputError(
                f"{source} has {frame.shape[1]} column(s), and --names has {len(names)}. Give one "
                "name for each column, with commas between them."
            )
        if table.has_header and list(frame.columns) != names:
            table.notation.say_once(
                f"{source} has the names {listing(frame.columns, 3)}. Those that were given "
                "replace them. If that line is a row, give --no-header."
            )
        pairs = zip(frame.columns, names, strict=False)
        symbolic = table.notation.symbolic
        table.notation.symbolic = {*symbolic, *(new for old, new in pairs if old in symbolic)}
        spare = dict.fromkeys(names[frame.shape[1] :], "")
        return frame.set_axis(names[: frame.shape[1]], axis=1).assign(**spare)

    return Table(map(renamed, table.frames), table.notation)


def _guarded(pieces: Iterator[Piece], name: str, kind: str) -> Iterator[Piece]:
    with failing_clearly(name, f"an {kind} workbook"):
        yield from pieces


def _typed_table(path: Path, kind: str, options: ReadOptions, notation: Notation) -> Table:
    """A format that states where its table is."""
    name, has_header = notation.source, True
    keys = ("delimiter", "header", "skip_rows", "skip_footer")
    if idle := [key for key in keys if getattr(options, key) is not None]:
        log.warning(f"{name} is a {kind} file, so {listing(idle)} changes nothing.")
    if kind == "JSON":
        notation.row_word, frames = "record", json_frames(path, name, options)
    elif kind == "ARFF":
        notation.row_word, frames = "line", arff_frames(path, options, notation)
    elif kind in ("Parquet", "Feather"):
        frames = (binary.parquet_frames if kind == "Parquet" else binary.feather_frames)(path, name)
    elif kind == "npy":
        frame, has_header = binary.numpy_frame(path, name)
        frames = binary.in_chunks(frame)
    else:
        read = matlab_frame if kind == "MATLAB" else binary.stata_frame
        frames = binary.in_chunks(read(path, name))
    return Table(frames, notation, has_header)
