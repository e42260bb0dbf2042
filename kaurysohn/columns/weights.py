"""The columns that say how rows count: their weights, measurement errors and groups."""

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import refuse_strays
from kaurysohn.columns.infer import refuse_huge
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, match_name
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints


def read_weights(frame: pd.DataFrame, name: str, notation: Notation) -> Floats:
    weights = refuse_strays(notation.numbers(frame, name), frame[name], notation, "a number")
    refuse_huge(weights, frame[name], notation)
    if (bad := ~(weights >= 0)).any():
        place = notation.place(frame[name], int(np.argmax(bad)))
        raise InputError(
            f"{place}: a weight cannot be negative or blank. Use 0 to leave a row out."
        )
    return weights


def weights_for(schema: Schema, frame: pd.DataFrame, notation: Notation) -> Floats | None:
    """Those of another table of a known schema."""
    if schema.weight and (name := match_name(schema.weight, list(frame.columns))):
        return read_weights(frame, name, notation)
    if schema.weight:
        notation.say_once(
            f"{notation.source} lacks the weight column {quote(schema.weight)}, so all its rows "
            "count alike."
        )
    return None


def read_sigma(frame: pd.DataFrame, name: str, notation: Notation, y: Floats) -> Floats:
    """A row that has no target `y` needs none."""
    sigma = refuse_strays(notation.numbers(frame, name, True), frame[name], notation, "a number")
    is_sound = (sigma >= 1 / limits.MAGNITUDE) & (sigma <= limits.MAGNITUDE)
    if (bad := ~is_sound & ~np.isnan(y).any(axis=1)).any():
        raise InputError(
            f"{notation.place(frame[name], int(np.argmax(bad)))}: a measurement error must be a "
            "number above zero. Correct it, or remove the row."
        )
    return sigma


def group_numbers(column: pd.Series, notation: Notation, word: str = "group") -> Ints:
    cells = notation.cells(column)
    texts, numbers = np.unique(cells.texts, return_inverse=True)
    groups: Ints = numbers[cells.codes]
    if (blank := texts[groups] == "").any():
        place = notation.place(column, int(np.argmax(blank)))
        raise InputError(f"{place}: the {word} is blank. Give every row a {word}.")
    return groups
