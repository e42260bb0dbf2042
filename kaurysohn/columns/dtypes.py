"""The many column types of pandas and Arrow, as the few that the rest of `columns` reads."""

import numpy as np
import pandas as pd
from pandas.api import types

_NESTED = (list, tuple, set, frozenset, dict, np.ndarray)


def plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """Each column as numbers, booleans, datetimes, timedeltas, categories, text or objects."""
    changed = {
        name: plain
        for name, dtype in frame.dtypes.items()
        if (not isinstance(dtype, np.dtype) or dtype.kind == "O")
        and (plain := _plain(column := frame[name])) is not column
    }
    if changed:
        frame = frame.copy(deep=False)
        for name, plain in changed.items():
            frame[name] = plain.array
    return frame


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _from_arrow(column)
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pd.IntervalDtype):
        return column.astype("category")
    if column.dtype != object:
        return column
    kind = types.infer_dtype(column, skipna=True)
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column)
    if kind in ("decimal", "floating", "mixed-integer-float"):
        return column.where(column.notna(), np.nan).astype(float)
    if kind in ("datetime", "period"):
        # This changes nothing where zones differ; such times are then read from their text.
        inferred = pd.Series(column.where(column.notna(), pd.NaT).tolist())
        return column if inferred.dtype == object else _plain(inferred)
    return column


def _from_arrow(column: pd.Series) -> pd.Series:
    import pyarrow

    array = pyarrow.array(column.array)
    if pyarrow.types.is_boolean(array.type):
        return column.astype("boolean")
    if pyarrow.types.is_integer(array.type) or types.is_string_dtype(column.dtype):
        return column
    return array.to_pandas(date_as_object=False)


def is_nested(column: pd.Series) -> bool:
    """Whether cells are lists or records."""
    if column.dtype != object or types.infer_dtype(column, skipna=True) == "string":
        return False
    return any(isinstance(cell, _NESTED) for cell in column)
