"""Formats whose columns carry their types: NumPy and Stata."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from kaurysohn.data.frames import unique_names
from kaurysohn.data.source import failing_clearly, first_bytes
from kaurysohn.errors import InputError
from kaurysohn.support import limits
from kaurysohn.support.notices import log


def in_chunks(frame: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Rows are numbered from 1. There is always one chunk, perhaps empty."""
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    step = chunk_rows(frame.shape[1])
    return (frame.iloc[start : start + step] for start in range(0, len(frame) or 1, step))


def chunk_rows(width: int) -> int:
    return max(100, limits.CHUNK_CELLS // max(width, 1))


def check_cells(rows: int, width: int, name: str) -> None:
    limits.check(width, limits.COLUMNS, f"Columns in {name}", "Is the table on its side?")
    limits.check(rows * width, limits.CELLS, f"Cells in {name}", "Split the file.")


def numpy_frame(path: Path, name: str) -> tuple[pd.DataFrame, bool]:
    """The table, and whether the array has names for its columns."""
    if b"|O" in first_bytes(path).partition(b"\n")[0]:
        raise InputError(
            f"{name} holds Python objects, which only unpickling could read, and that can run any "
            "code. Save it again with numpy.save(path, array.astype(float)), or as CSV."
        )
    with failing_clearly(name, "a NumPy array"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    fields = array.dtype.names
    if array.ndim not in (1, 2 - bool(fields)) or any(
        array.dtype[field].shape for field in fields or ()
    ):
        raise InputError(
            f"{name} is an array of shape {array.shape}. Reshape it to rows by columns."
        )
    if fields is None and array.ndim == 1:
        array = array[:, None]
    check_cells(len(array), len(fields) if fields else array.shape[1], name)
    columns = [array[field] for field in fields] if fields else list(array.T)
    names = unique_names(fields or [""] * len(columns), name)
    return frame_from(names, columns), bool(fields)


def frame_from(names: Sequence[str], columns: Iterable[NDArray[Any]]) -> pd.DataFrame:
    """Copies, in this machine's byte order."""
    native = (np.array(column, column.dtype.newbyteorder("=")) for column in columns)
    return pd.DataFrame(dict(zip(names, native, strict=True)))


def stata_frame(path: Path, name: str) -> pd.DataFrame:
    with failing_clearly(name, "a Stata file"), warnings.catch_warnings(action="ignore"):
        try:
            frame = pd.read_stata(path, order_categoricals=False)
        except ValueError:
            frame = pd.read_stata(path, convert_categoricals=False)
            log.warning(
                f"{name} gives two values one label, so all values are read without labels."
            )
    check_cells(len(frame), frame.shape[1], name)
    # A quantity may have labels for a few codes, such as 'refused'. It is then no set of levels.
    partial = [
        label
        for label, column in frame.select_dtypes("category").items()
        if not all(isinstance(level, str) for level in column.cat.categories)
    ]
    return frame.astype(dict.fromkeys(partial, object))
