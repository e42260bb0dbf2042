"""Opening a table of one file or many. The content decides the format, not a file's name."""

from collections.abc import Collection, Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any, cast

import pandas as pd

from kaurysohn.columns.joined import JoinedNotation
from kaurysohn.columns.notation import FILE_SPAN, Notation
from kaurysohn.data.agreement import Agreement, Leeway, Outline
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.files import File, is_many_files, table_files
from kaurysohn.data.formats.delimited import DelimitedFile
from kaurysohn.data.formats.recognise import recognise
from kaurysohn.data.formats.sheets import SheetFile
from kaurysohn.data.formats.workbooks import open_workbook
from kaurysohn.data.frames import unique_names
from kaurysohn.data.layout.block import Layout
from kaurysohn.data.layout.body import Body, Piece
from kaurysohn.data.layout.names import is_unit
from kaurysohn.data.readback import announced_frames
from kaurysohn.data.source import display_name, failing_clearly, plain_file
from kaurysohn.errors import InputError, listing
from kaurysohn.support.notices import log

_WORKBOOKS = ("xlsx", "xls", "xlsb", "ods")


@dataclass(frozen=True)
class Table:
    """Chunks of rows, indexed by their line or row in the file, and how to read their cells.

    `spare_columns` is how many last columns were dropped for having no name and no filled cell.
    `units` are those that stand under the columns' names.
    """

    frames: Iterator[pd.DataFrame]
    notation: Notation
    has_header: bool = True
    spare_columns: int = 0
    units: Mapping[str, str] = field(default_factory=dict)


@contextmanager
def open_table(
    path: Path, options: ReadOptions, expected: Collection[str] = (), leeway: Leeway | None = None
) -> Iterator[Table]:
    """`expected` are names that the header, if there is one, is likely to hold.

    The files of a folder or a pattern must agree on their columns, within the `leeway`.
    """
    if not is_many_files(path):
        with _open_file(path, options, expected) as table:
            yield table
        return
    files, agreement = table_files(path, expected), Agreement(leeway or Leeway())
    notation, headers = joined_notation(path, files, options), []

    def frames() -> Generator[pd.DataFrame, None, None]:
        for number, file in enumerate(files):
            with open_part(file, number, options, expected) as (table, outline):
                agreement.check(outline)
                notation.add_file(number, table.notation, list(outline.facts))
                headers.append(table.has_header)
                yield from table.frames

    with closing(frames()) as chunks:
        first = next(chunks)
        later = (frame.reindex(columns=first.columns) for frame in chunks if len(frame))
        yield Table(chain([first], later), notation, headers[0])


@contextmanager
def open_part(
    file: File, number: int, options: ReadOptions, expected: Collection[str],
    row_groups: range | None = None,
) -> Iterator[tuple[Table, Outline]]:  # fmt: skip
    """One of a table's files, with its partitions as columns; of Parquet, perhaps `row_groups`."""

    def labelled(frame: pd.DataFrame) -> pd.DataFrame:
        stated = {name: cell for name, cell in file.partitions.items() if name not in frame}
        # pandas would join times in the finest of their units, in which far dates overflow.
        for name, dtype in frame.dtypes.items():
            if dtype.kind == "M":
                stated[name] = frame[name].dt.as_unit("us")
        return frame.assign(**stated).set_axis(frame.index + number * FILE_SPAN)

    with _open_file(file.path, options, expected, row_groups) as table:
        first = next(table.frames)
        outline = Outline.of(first, table.notation, table.units)
        outline = outline._replace(facts={name: {} for name in file.partitions} | outline.facts)
        # Categories are lost where files that have different ones are joined.
        table.notation.symbolic = {*table.notation.symbolic, *first.select_dtypes("category")}
        yield replace(table, frames=map(labelled, chain([first], table.frames))), outline


def joined_notation(path: Path, files: list[File], options: ReadOptions) -> JoinedNotation:
    notation = JoinedNotation(**vars(_notation_for(path, options)))
    notation.files = tuple(str(file.path) for file in files)
    notation.partitions = frozenset(name for file in files for name in file.partitions)
    return notation


def _notation_for(path: Path, options: ReadOptions) -> Notation:
    return Notation(
        source=display_name(path),
        decimal=options.decimal,
        date_order=options.date_order,
        missing=options.missing,
        levels=options.not_missing,
    )


@contextmanager
def _open_file(
    path: Path, options: ReadOptions, expected: Collection[str], row_groups: range | None = None
) -> Iterator[Table]:
    notation, expected = _notation_for(path, options), [*expected, *options.names]
    name = notation.source
    with ExitStack() as stack:
        plain = stack.enter_context(plain_file(path))
        kind = recognise(plain, name, path.suffix.lower())
        if options.sheet is not None and kind not in _WORKBOOKS:
            raise InputError(f"{name} is not a workbook, so it has no sheets. Drop --sheet.")
        if kind not in ("text", *_WORKBOOKS):
            table = _typed_table(plain, kind, options, notation, row_groups)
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
        guarded = pieces if kind == "text" else _guarded(pieces, name, kind)
        frames = announced_frames(body, guarded, layout, notation)
        spare_columns = max(layout.profile.width - len(body.names), 0)
        units = {
            name: cell for name, cell in _under_the_header(layout, body.names) if is_unit(cell)
        }
        table = Table(frames, notation, layout.header is not None, spare_columns, units)
        yield _named(table, options)


def _under_the_header(layout: Layout, names: list[str]) -> Iterator[tuple[str, str]]:
    for line in [] if layout.header is None else layout.lines[layout.header + 1 : layout.start]:
        yield from () if line.is_rule else zip(names, line.cells, strict=False)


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


def _typed_table(
    path: Path, kind: str, options: ReadOptions, notation: Notation, row_groups: range | None
) -> Table:
    """A format that states where its table is."""
    from kaurysohn.data.formats import arff, arrow, binary, matlab, records

    name, has_header = notation.source, True
    keys = ("delimiter", "header", "skip_rows", "skip_footer")
    if idle := [key for key in keys if getattr(options, key) is not None]:
        log.warning(f"{name} is a {kind} file, so {listing(idle)} changes nothing.")
    if kind == "JSON":
        notation.row_word, frames = "record", records.json_frames(path, name, options)
    elif kind == "ARFF":
        notation.row_word, frames = "line", arff.arff_frames(path, options, notation)
    elif kind == "Parquet":
        frames = arrow.parquet_frames(path, name, row_groups)
    elif kind == "Feather":
        frames = arrow.feather_frames(path, name)
    elif kind == "npy":
        frame, has_header = binary.numpy_frame(path, name)
        frames = binary.in_chunks(frame)
    else:
        read = matlab.matlab_frame if kind == "MATLAB" else binary.stata_frame
        frames = binary.in_chunks(read(path, name))
    return Table(frames, notation, has_header)
