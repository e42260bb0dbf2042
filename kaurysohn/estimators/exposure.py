"""The argument `exposure`, in fitting and in predicting."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.exposure import exposure_for, read_exposure
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, match_name
from kaurysohn.errors import InputError
from kaurysohn.estimators.common import as_column
from kaurysohn.support.arrays import Floats


def with_exposure(data: Dataset, given: Any, frame: pd.DataFrame) -> Dataset:
    """A Series names the column from which a table's exposure is read when predicting."""
    if given is None:
        return data
    exposure = _values(given, len(frame), data.y)
    name = given.name if isinstance(getattr(given, "name", None), str) else "exposure"
    taken = match_name(name, [column.name for column in data.schema.columns])
    if taken and not (taken in frame and np.array_equal(frame[taken], exposure)):
        name += " (exposure)"
    return replace(data, schema=replace(data.schema, exposure=name), exposure=exposure)


def exposure_of(
    schema: Schema, given: Any, frame: pd.DataFrame, y: Floats | None = None
) -> Floats | None:
    """For a fitted model: the argument, or else the column of X that has the exposure's name."""
    if given is None:
        return (
            exposure_for(schema, frame.rename(columns=str), Notation(), y)
            if schema.exposure
            else None
        )
    if schema.exposure is None:
        raise InputError(
            "This model was fitted without an exposure. Leave it out, or fit with one."
        )
    return _values(given, len(frame), y)


def _values(given: Any, rows: int, y: Floats | None) -> Floats:
    return read_exposure(as_column(given, "exposure", rows), "exposure", Notation(), y)
