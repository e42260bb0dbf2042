"""Excel workbooks, Parquet files and MATLAB files."""

import datetime
import math
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.schema import fold_name, match_name
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.delimited import Row
from kaurysohn.data.layout import CHUNK_CELLS, check_names
from kaurysohn.data.source import check_unpacked
from kaurysohn.errors import InputError, import_extra, listing, quote, suggest
from kaurysohn.support import limits
from kaurysohn.support.notices import log


@contextmanager
def _failing_clearly(name: str, kind: str) -> Iterator[None]:
    """These libraries fail on a damaged file in too many ways to list."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} cannot be read as {kind} ({quote(error, 120)}). It may be damaged: save it "
            "again, or as CSV."
        ) from None


def sheet_rows(
    path: Path, name: str, options: ReadOptions, expected: Collection[str]
) -> Iterator[Row]:
    openpyxl = import_extra("openpyxl", "excel")
    with _failing_clearly(name, "an xlsx workbook"), open(path, "rb") as stream:
        with zipfile.ZipFile(stream) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()), path, name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheet = _choose_sheet(book, name, options.sheet, expected)
        # Writers often state a wrong size, so it is measured, and rows are padded to it.
        sheet.reset_dimensions()
        width = 0
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            width = max(width, _used_width(row))
            advice = "Clear any stray cell far from the table."
            limits.check(number * width, limits.CELLS, f"Cells in {name}", advice)
        first = (options.skip_rows or 0) + 1
        for number, row in enumerate(sheet.iter_rows(min_row=first), first):
            cells = [_cell_text(cell, options.decimal) for cell in row[:width]]
            yield number, cells + [""] * (width - len(cells))


def _used_width(row: tuple[Any, ...]) -> int:
    return max((i + 1 for i, value in enumerate(row) if value is not None), default=0)


def _choose_sheet(book: Any, name: str, wanted: str | None, expected: Collection[str]) -> Any:
    """Unless one is named, the first sheet with the most `expected` names near its top."""
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is not None:
        numbered = {str(number): title for number, title in enumerate(sheets, 1)}
        if title := match_name(wanted, list(sheets)) or numbered.get(wanted):
            return sheets[title]
        raise InputError(f"{name} has no sheet {quote(wanted)}. {suggest(wanted, sheets)}")
    used = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and any(map(_used_width, sheet.values))
    ]

    def matches(title: str) -> int:
        top = {fold_name(str(cell)) for row in islice(sheets[title].values, 30) for cell in row}
        return sum(fold_name(own) in top for own in expected)

    chosen = max(used or sheets, key=matches)
    if len(used) > 1:
        log.warning(
            f"{name} has the sheets {listing(used)}. {quote(chosen)} is read; choose with --sheet."
        )
    return sheets[chosen]


def _cell_text(cell: Any, decimal: str | None) -> str:
    value = cell.value
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        value = value.total_seconds()
    if isinstance(value, int | float) and not isinstance(value, bool):
        # A percentage is read as it is shown, as it would be from the sheet saved as CSV.
        value = float(f"{value * 100:.15g}") if "%" in (cell.number_format or "") else value
        text = repr(value)
        # 1.234 would be open to the question of what its mark means; 1.2340 is not.
        return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", decimal or ".")
    return "" if value is None else str(value)


def parquet_frames(path: Path, name: str) -> Iterator[pd.DataFrame]:
    parquet = import_extra("pyarrow.parquet", "parquet")
    with _failing_clearly(name, "Parquet"), parquet.ParquetFile(path) as file:
        names = [n for n in file.schema_arrow.names if not n.startswith("__index_level_")]
        check_names(names, name)
        advice = "Split the file."
        limits.check(file.metadata.num_rows * len(names), limits.CELLS, f"Cells in {name}", advice)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_unpacked(sum(group.total_byte_size for group in groups), path, name)
        batches = file.iter_batches(max(100, CHUNK_CELLS // len(names)), columns=names)
        start = 1
        for batch in batches if file.metadata.num_rows else [file.read(names)]:
            frame = batch.to_pandas(ignore_metadata=True)
            yield frame.set_axis(pd.RangeIndex(start, start := start + len(frame)))


def matlab_frame(path: Path, name: str) -> pd.DataFrame:
    """The longest variables are the columns. A matrix `a` gives `a_1`, `a_2` and so on."""
    from scipy.io import loadmat, whosmat

    with _failing_clearly(name, "a MATLAB file of version 7 or lower"), open(path, "rb") as stream:
        shapes = {
            variable: shape
            for variable, shape, kind in whosmat(stream)
            if len(shape) == 2 and kind not in ("char", "cell", "struct", "sparse", "object")
        }
        check_unpacked(sum(8 * math.prod(shape) for shape in shapes.values()), path, name)
        lengths = {v: rows if rows > 1 else columns for v, (rows, columns) in shapes.items()}
        length = max(lengths.values(), default=0)
        if not length:
            raise InputError(f"{name} holds no numeric vector or matrix. Save each column as one.")
        kept = [variable for variable in lengths if lengths[variable] == length]
        width = sum(math.prod(shapes[variable]) // length for variable in kept)
        limits.check(width, limits.COLUMNS, f"Columns in {name}", "Are its matrices transposed?")
        stream.seek(0)
        arrays = loadmat(stream, variable_names=kept)
    if others := [variable for variable in lengths if 1 < lengths[variable] < length]:
        log.warning(f"{name}: {listing(others)} left out, for having fewer than {length:,} rows.")
    columns = []
    for variable in kept:
        matrix = np.asarray(arrays[variable]).reshape(length, -1)
        matrix = matrix.astype(matrix.dtype.newbyteorder("="))
        suffixes = [f"_{i + 1}" for i in range(matrix.shape[1])] if matrix.shape[1] > 1 else [""]
        columns += [(variable + suffix, matrix[:, i]) for i, suffix in enumerate(suffixes)]
    check_names([title for title, _ in columns], name)
    return pd.DataFrame(dict(columns), index=pd.RangeIndex(1, length + 1))
