"""Each input's part in one row's scores.

The usual row is the one at which each inner function has its mean. From there to a given row, each
operator's sum changes by the changes of its functions, and whatever that sum causes above is shared
among them in proportion. So the parts add up to the score less the usual row's, exactly. A rule's
sum is only a place in its table, so there each answer gets the change that it makes in turn.
"""

from collections.abc import Callable

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.tree import evaluator
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine

_BLOCK_VALUES = 2**15
# A sum nearer than this share of its nodes' range to the usual one is read at that distance.
_LEAST_CHANGE = 1e-11


def _weigher(engine: str) -> Callable[[Layer, Floats, Floats], Floats]:
    if resolve_engine(engine) == "numpy":
        return Layer.weighted_terms
    from kaurysohn.model import compiled

    return compiled.weighted_terms


class Contributions:
    """`constant` is the usual row's scores. For a single operator it is the intercept."""

    def __init__(self, model: Model, engine: str) -> None:
        self._layers, self._evaluate, self._weigh = (
            model.tree.smooth.layers,
            evaluator(engine),
            _weigher(engine),
        )
        first, *upper = self._layers
        means = [
            np.append(spread.shares, spread.blank_share)
            @ first.terms(j, np.append(spread.values, np.nan))
            for j, spread in enumerate(model.spreads)
        ]
        # For each layer [inputs, operators]: its functions' values at the usual row.
        self._usual = [np.array(means) * bool(upper)]
        for layer in upper:
            sums = self._usual[-1].sum(axis=0)
            self._usual.append(np.vstack([layer.terms(k, sums[[k]]) for k in range(len(sums))]))
        self.constant = self._usual[-1].sum(axis=0) + model.tree.intercept
        self._book = model.tree.book if isinstance(model.tree, RuledTree) else None
        if self._book:
            self._expected = self._book.expectations(model.spreads)
            self.constant += self._expected[0, self._book.starts].sum(axis=0)
        self._least = [
            _LEAST_CHANGE * np.array([np.abs(nodes).max() or 1 for nodes in layer.nodes])
            for layer in upper
        ]

    def of(self, x: Floats) -> Floats:
        """[rows, scores, inputs]."""
        parts = np.empty((len(x), len(self.constant), x.shape[1]))
        step = max(64, _BLOCK_VALUES // max(layer.width for layer in self._layers))
        for start in range(0, len(x), step):
            self._fill(x[start : start + step], parts[start : start + step])
        if self._book:
            self._book.add_parts(x, self._expected, parts)
        return parts

    def _fill(self, x: Floats, parts: Floats) -> None:
        given, changes = [x], []
        for layer, usual, least in zip(self._layers, self._usual, self._least, strict=False):
            sums, centre = self._evaluate(layer, given[-1]), usual.sum(axis=0)
            np.copyto(sums, centre + least, where=np.abs(sums - centre) < least)
            given.append(sums)
            changes.append(sums - centre)
        for score, own in enumerate(np.eye(len(self.constant))):
            # What a unit of each operator's sum is worth in the score, along the secants above.
            worth: Floats = np.tile(own, (len(x), 1))
            for number in range(len(self._layers) - 1, -1, -1):
                caused = self._weigh(self._layers[number], given[number], worth)
                caused -= worth @ self._usual[number].T
                worth = caused / changes[number - 1] if number else caused
            parts[:, score] = worth
