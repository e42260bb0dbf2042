"""Bounded pulls for squared error on few rows, where some far errors would drown all others.

The bound grows with the root of the rows, as in adaptive Huber regression. Under skewed noise it
biases the mean, so it is lifted when progress stalls, and plain squared error judges throughout.
"""

import numpy as np

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common.losses import bounded_pulls, typical_size
from kaurysohn.train.newton import constants

# Steeper pulls make up for what the bound takes off.
_STEEPNESS = 1.3
_LIFTED_AFTER = 2


class Restraint:
    """`goals` and `weights` are those of the held-out rows."""

    def __init__(self, rows: int, goals: Floats, weights: Floats) -> None:
        self._reach, self._goals, self._weights = constants.RESTRAINT * rows**0.5, goals, weights
        self._is_lifted = False

    def holds(self, stalled: int) -> bool:
        """Once lifted, it stays so."""
        self._is_lifted |= stalled >= _LIFTED_AFTER
        return not self._is_lifted

    def pulls(self, best_scores: Floats) -> Singles:
        return bounded_pulls(_STEEPNESS, self._reach * typical_size(self._goals - best_scores, 0.9))

    def shift(self, scores: Floats) -> Floats:
        return np.asarray(np.average(self._goals - scores, axis=0, weights=self._weights))
