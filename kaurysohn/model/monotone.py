"""Whether a model still keeps its monotone constraints, for every value of every input.

It does if each function of a constrained input goes one way, and each function above that one goes
the way that makes the score follow the constraint.
"""

import numpy as np

from kaurysohn.errors import listing, quote
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Mask
from kaurysohn.support.notices import log

WORDS = {1: "increasing", -1: "decreasing"}


def _movements(layer: Layer, index: int) -> tuple[Mask, Mask]:
    """For each operator, whether its function of this input rises anywhere, and falls anywhere."""
    values = layer.block(index)[: len(layer.nodes[index])]
    # Reading a function at other nodes than its own can move a flat stretch by a last digit.
    rises, noise = np.diff(values, axis=0), 1e-14 * np.abs(values).max(axis=0)
    return (rises > noise).any(axis=0), (rises < -noise).any(axis=0)


def breaches(model: Model) -> dict[int, list[int]]:
    """For each input whose constraint may fail, the first layer's operators that are to blame."""
    if not model.directions:
        return {}
    first, *upper = model.layers
    # Whether a rise in each operator's sum can raise a score, and whether it can lower one.
    raises = np.ones(model.layers[-1].width, dtype=bool)
    lowers = ~raises
    for layer in reversed(upper):
        up, down = np.array([_movements(layer, k) for k in range(len(layer.nodes))]).swapaxes(0, 1)
        raises, lowers = up @ raises | down @ lowers, up @ lowers | down @ raises
    found = {}
    for index in np.flatnonzero(model.directions).tolist():
        along, against = _movements(first, index)[:: model.directions[index]]
        if (blamed := along & lowers | against & raises).any():
            found[index] = np.flatnonzero(blamed).tolist()
    return found


def announce_breaches(model: Model, cause: str) -> None:
    for index, operators in breaches(model).items():
        name, word = quote(model.schema.inputs[index].name), WORDS[model.directions[index]]
        place = "its function goes the wrong way"
        if model.addend_count:
            where = f"in addend {listing(map(str, operators), 5)}"
            place = f"{where}, its function or the outer one goes the wrong way"
        log.warning(
            f"{cause} breaks the constraint that the model is {word} in {name}: {place}. Undo the "
            "edit to restore it."
        )
