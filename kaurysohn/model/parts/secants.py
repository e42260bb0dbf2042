"""Each input's share in the scores of layers, by DeepLIFT's rescale rule.

The usual row is the one at which each inner function has its mean. From there to a given row, each
operator's sum changes by the changes of its functions, and whatever that sum causes above is shared
among them in proportion. So the shares add up to the score less the usual row's, exactly.
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.model.propagation import block_rows, kernels
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats

# A sum nearer than this share of its nodes' range to the usual one is read at that distance.
_LEAST_CHANGE = 1e-11


class Secants:
    """`constant` is the usual row's scores. For a single operator it is zero."""

    def __init__(self, layers: Sequence[Layer], spreads: Sequence[Spread], engine: str) -> None:
        self._layers, (self._evaluate, self._weigh) = layers, kernels(engine)
        first, *upper = layers
        typical = enumerate(spread.with_blank for spread in spreads)
        means = [shares @ first.terms(index, points) for index, (points, shares) in typical]
        # For each layer [inputs, operators]: its functions' values at the usual row.
        self._usual = [np.array(means) * bool(upper)]
        for layer in upper:
            sums = self._usual[-1].sum(axis=0)
            self._usual.append(np.vstack([layer.terms(k, sums[[k]]) for k in range(len(sums))]))
        self.constant = self._usual[-1].sum(axis=0)
        self._least = [
            _LEAST_CHANGE * np.array([np.abs(nodes).max() or 1 for nodes in layer.nodes])
            for layer in upper
        ]

    def shares_of(self, x: Floats) -> Floats:
        """[rows, scores, inputs]."""
        shares, step = np.empty((len(x), len(self.constant), x.shape[1])), block_rows(self._layers)
        for start in range(0, len(x), step):
            self._fill(x[start : start + step], shares[start : start + step])
        return shares

    def _fill(self, x: Floats, shares: Floats) -> None:
        given, changes = [x], []
        for layer, usual, least in zip(self._layers, self._usual, self._least, strict=False):
            sums, centre = self._evaluate(layer, given[-1]), usual.sum(axis=0)
            np.copyto(sums, centre + least, where=np.abs(sums - centre) < least)
            given.append(sums)
            changes.append(sums - centre)
        for score, one_hot in enumerate(np.eye(len(self.constant))):
            # What a unit of each operator's sum adds to the score, along the secants above.
            multipliers: Floats = np.tile(one_hot, (len(x), 1))
            for number in range(len(self._layers) - 1, -1, -1):
                caused = self._weigh(self._layers[number], given[number], multipliers)
                caused -= multipliers @ self._usual[number].T
                multipliers = caused / changes[number - 1] if number else caused
            shares[:, score] = multipliers
