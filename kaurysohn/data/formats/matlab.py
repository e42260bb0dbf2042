"""MATLAB files. The longest variables are the columns, and a matrix `a` gives `a_1`, `a_2`, ..."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import starmap
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.notation import as_text
from kaurysohn.data.formats.binary import frame_from
from kaurysohn.data.frames import unique_names
from kaurysohn.data.source import check_unpacked, failing_clearly, first_bytes
from kaurysohn.errors import InputError, import_extra, listing
from kaurysohn.support import limits
from kaurysohn.support.notices import log

_NUMERIC = re.compile(r"double|single|logical|u?int\d+")
_OBJECT = "an object"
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
                f"{name} holds no numeric vector or matrix{held}. Save each column as one, or "
                "save a table with writetable."
            )
        kept = [key for key in lengths if lengths[key] == length]
        # A struct's fields go by their own names, unless two would share one.
        short = [key.rpartition(".")[2] for key in kept]
        labels = short if len(set(short)) == len(kept) else kept
        width = sum(math.prod(shapes[key]) // length for key in kept)
        limits.check(width, limits.COLUMNS, f"Columns in {name}", "Are its matrices transposed?")
        matrices = [np.asarray(array).reshape(length, -1) for array in read(kept)]
    if shorter := [key for key in lengths if 1 < lengths[key] < length]:
        log.warning(f"{name}: {listing(shorter)} left out, for having fewer than {length:,} rows.")
    if others:
        log.warning(f"{name}: {listing(others)} left out, as no numeric vector or matrix.")
    names = [
        f"{key}_{place + 1}" if matrix.shape[1] > 1 else key
        for key, matrix in zip(labels, matrices, strict=True)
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

    loaded: dict[str, Any] = {}

    def read(names: list[str]) -> list[Any]:
        if waiting := [key for key in names if key not in loaded]:
            stream.seek(0)
            loaded.update(loadmat(stream, variable_names=waiting))
        return [loaded[key] for key in names]

    with open(path, "rb") as stream:
        try:
            found = whosmat(stream)
        except TypeError:
            # SciPy cannot list a file that holds an object, such as a table, but can load it.
            stream.seek(0)
            loaded = {_OBJECT if key == "None" else key: v for key, v in loadmat(stream).items()}
            found = [_described(key, value) for key, value in loaded.items()]
        for key in [key for key, shape, kind in found if kind == "struct" and shape == (1, 1)]:
            [struct] = read([key])
            fields = {f"{key}.{field}": struct[0, 0][field] for field in struct.dtype.names or ()}
            loaded |= fields
            found = [item for item in found if item[0] != key] + [
                *starmap(_described, fields.items())
            ]
        shapes = {
            key: shape for key, shape, kind in found if len(shape) == 2 and _NUMERIC.fullmatch(kind)
        }
        yield shapes, [key for key, *_ in found if key not in shapes], read


def _described(key: str, value: Any) -> tuple[str, tuple[int, ...], str]:
    """As `whosmat` would list it."""
    if not isinstance(value, np.ndarray):
        return key, (), "other"
    kind = "struct" if value.dtype.names else "double" if value.dtype.kind in "fiub" else "other"
    return key, value.shape, kind


@contextmanager
def _hdf5(path: Path) -> Iterator[Contents]:
    h5py = import_extra("h5py", "matlab")
    with h5py.File(path, "r") as file:
        # Links and external storage would read other files than the one that was given.
        def members(group: Any) -> dict[str, Any]:
            links = {key: group.get(key, getlink=True) for key in group if not key.startswith("#")}
            return {k: group[k] if isinstance(v, h5py.HardLink) else None for k, v in links.items()}

        items = members(file)
        for key in [key for key, item in items.items() if isinstance(item, h5py.Group)]:
            if as_text(items[key].attrs.get("MATLAB_class", "")) == "struct":
                items |= {f"{key}.{field}": item for field, item in members(items.pop(key)).items()}
        shapes = {
            key: item.shape[::-1]
            for key, item in items.items()
            if isinstance(item, h5py.Dataset)
            and item.ndim == 2
            and item.dtype.kind in "fiu"
            and not (item.external or item.is_virtual)
            and _NUMERIC.fullmatch(as_text(item.attrs.get("MATLAB_class", "double")))
        }
        others = [key for key in items if key not in shapes]
        yield shapes, others, lambda names: [items[name][()].T for name in names]
