"""MATLAB files. The longest variables are the columns, and a matrix `a` gives `a_1`, `a_2`, ..."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.notation import as_text
from kaurysohn.data.formats.binary import frame_from
from kaurysohn.data.layout.head import unique_names
from kaurysohn.data.source import check_unpacked, failing_clearly, first_bytes
from kaurysohn.errors import InputError, import_extra, listing
from kaurysohn.support import limits
from kaurysohn.support.notices import log

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
Shapes = dict[str, tuple[int, ...]]


def matlab_frame(path: Path, name: str) -> pd.DataFrame:
    is_hdf5 = first_bytes(path, 10) == b"MATLAB 7.3"
    with (
        failing_clearly(name, "a MATLAB file"),
        (_hdf5 if is_hdf5 else _classic)(path) as (shapes, others, read),
    ):
        shapes = {key: shape for key, shape in shapes.items() if not key.startswith("__")}
        check_unpacked(sum(8 * math.prod(shape) for shape in shapes.values()), path, name)
        lengths = {key: rows if rows > 1 else columns for key, (rows, columns) in shapes.items()}
        length = max(lengths.values(), default=0)
        others = [key for key in others if not key.startswith(("__", "#"))]
        if length < 2 and (others or not length):
            held = f", only {listing(others)} of other kinds" if others else ""
            raise InputError(
                f"{name} holds no numeric vector or matrix{held}. Save each column as one: for a "
                "struct s, with save(file, '-struct', 's'); for a table, use writetable."
            )
        kept = [key for key in lengths if lengths[key] == length]
        width = sum(math.prod(shapes[key]) // length for key in kept)
        limits.check(width, limits.COLUMNS, f"Columns in {name}", "Are its matrices transposed?")
        matrices = [np.asarray(array).reshape(length, -1) for array in read(kept)]
    if short := [key for key in lengths if 1 < lengths[key] < length]:
        log.warning(f"{name}: {listing(short)} left out, for having fewer than {length:,} rows.")
    if others:
        log.warning(f"{name}: {listing(others)} left out, as no numeric vector or matrix.")
    names = [
        f"{key}_{place + 1}" if matrix.shape[1] > 1 else key
        for key, matrix in zip(kept, matrices, strict=True)
        for place in range(matrix.shape[1])
    ]
    return frame_from(
        unique_names(names, name), (column for matrix in matrices for column in matrix.T)
    )


# The matrices' shapes, the other variables' names, and a function that reads some matrices.
Contents = tuple[Shapes, list[str], Callable[[list[str]], list[Any]]]


@contextmanager
def _classic(path: Path) -> Iterator[Contents]:
    from scipy.io import loadmat, whosmat

    def read(names: list[str]) -> list[Any]:
        stream.seek(0)
        return list(map(loadmat(stream, variable_names=names).__getitem__, names))

    with open(path, "rb") as stream:
        found = whosmat(stream)
        shapes = {
            key: shape for key, shape, kind in found if len(shape) == 2 and _NUMERIC.fullmatch(kind)
        }
        yield shapes, [key for key, *_ in found if key not in shapes], read


@contextmanager
def _hdf5(path: Path) -> Iterator[Contents]:
    h5py = import_extra("h5py", "matlab")
    with h5py.File(path, "r") as file:
        # Links and external storage would read other files than the one that was given.
        inside = [key for key in file if isinstance(file.get(key, getlink=True), h5py.HardLink)]
        shapes = {
            key: item.shape[::-1]
            for key in inside
            if isinstance(item := file[key], h5py.Dataset)
            and item.ndim == 2
            and item.dtype.kind in "fiu"
            and not (item.external or item.is_virtual)
            and _NUMERIC.fullmatch(as_text(item.attrs.get("MATLAB_class", "double")))
        }
        others = [key for key in file if key not in shapes]
        yield shapes, others, lambda names: [file[name][()].T for name in names]
