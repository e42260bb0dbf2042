"""Exposure: each row's time at risk, to which its count or amount is proportional."""

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import refuse_strays
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, match_name
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


def read_exposure(
    frame: pd.DataFrame, name: str, notation: Notation, y: Floats | None = None
) -> Floats:
    """With the targets `y`, a row that had no time at risk must also have had no event."""
    column = frame[name]
    values = refuse_strays(notation.numbers(frame, name, True), column, notation, "a number")
    if (bad := ~((values >= 0) & (values <= limits.MAGNITUDE))).any():
        raise InputError(
            f"{notation.place(column, int(np.argmax(bad)))}: an exposure cannot be blank, negative "
            "or infinite. Correct it, or remove the row."
        )
    for row, _ in () if y is None else np.argwhere(np.abs(y) / limits.MAGNITUDE > values[:, None]):
        raise InputError(
            f"{notation.place(column, row)}: the exposure is zero, but the target "
            "is not. Correct one of them, or remove the row."
        )
    return values


def exposure_for(
    schema: Schema, frame: pd.DataFrame, notation: Notation, y: Floats | None = None
) -> Floats | None:
    """A table's exposure for a trained model. Without its column, each row has one unit."""
    if schema.exposure is None:
        return None
    if name := match_name(schema.exposure, list(frame.columns)):
        return read_exposure(frame, name, notation, y)
    notation.say_once(
        f"{notation.source or 'X'} lacks the exposure column {quote(schema.exposure)}, so each "
        "prediction is for one unit of exposure."
        + notation.advice("", " To predict totals, give exposure=.")
    )
    return np.ones(len(frame))
