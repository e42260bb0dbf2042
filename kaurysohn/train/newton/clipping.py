"""Clipped residuals, as in Huber's loss, for few rows, where far errors would drown all others.

The bound grows with the root of the rows, as in adaptive Huber regression. Under skewed noise it
biases the mean, so it is lifted when progress stalls, and validation uses plain squared error.
"""

import numpy as np

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common.losses import clipped_influence, typical_size
from kaurysohn.train.newton import constants


class ResidualClipping:
    """`goals` and `weights` are those of the held-out rows."""

    def __init__(self, rows: int, goals: Floats, weights: Floats) -> None:
        self._reach, self._goals, self._weights = constants.CLIPPING * rows**0.5, goals, weights
        self._has_ended = False

    def applies(self, stalled: int) -> bool:
        """Once lifted, it stays so."""
        self._has_ended |= stalled >= constants.CLIPPING_PATIENCE
        return not self._has_ended

    def influence(self, best_scores: Floats) -> Singles:
        bound = self._reach * typical_size(self._goals - best_scores, 0.9)
        return clipped_influence(bound)

    def shift(self, scores: Floats) -> Floats:
        return np.asarray(np.average(self._goals - scores, axis=0, weights=self._weights))
