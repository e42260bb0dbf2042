"""How a dynamic model's errors grow: away from the last measurement, and with stronger inputs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support.arrays import Floats

# The weakest distortion that treats both signs alike grows with the cube of the amplitude.
_DISTORTION_POWER = 3
_MOST_EXCESS = 3.0


@dataclass(frozen=True, eq=False)
class Growth:
    """The usual `sizes` [distances, outputs] of errors, so many rows after the last measurement.

    The `residuals` are multiples of those. The last distance but one is the longest that was
    measured, and the last is extrapolated.
    """

    distances: Floats
    sizes: Floats
    residuals: Residuals

    @classmethod
    def level(cls, residuals: Residuals) -> "Growth":
        """Residuals in the outputs' own units, at every distance."""
        return cls(np.array([1.0, 2.0]), np.ones((2, residuals.sizes.shape[1])), residuals)

    @property
    def longest(self) -> float:
        return float(self.distances[-2])

    def at(self, distances: Floats) -> Floats:
        """[rows, outputs]. Between two distances the size follows a power law."""
        where, nodes = np.log(np.maximum(distances, 1)), np.log(self.distances)
        return np.exp([np.interp(where, nodes, sizes) for sizes in np.log(self.sizes.T)]).T


def swings(signals: Floats, training_rows: int) -> Floats:
    """Each signal's variance up to each row, over a span like that of a held-out stretch."""
    recent = pd.DataFrame(signals).ewm(span=max(training_rows / 4, 2))
    return np.nan_to_num(recent.var(bias=True).to_numpy())


def excess(inputs: Floats, usual_swings: Floats, training_rows: int) -> Floats:
    """[rows, 1]: by what factor the inputs swing more than they did in training, or 1."""
    ratios = (swings(inputs, training_rows) / usual_swings).clip(max=1e6).mean(axis=1)
    # A few first rows say little about a variance.
    trust = (np.arange(len(inputs)) / (training_rows / 32)).clip(max=1)
    return np.asarray(np.sqrt(1 + trust * (ratios - 1)).clip(1, _MOST_EXCESS))[:, None]


def distorted(sizes: Floats, excess: Floats, outputs: Floats, training_rows: int) -> Floats:
    """The errors' sizes under that `excess`. Distortion is never taken to outgrow the output."""
    spreads = np.sqrt(swings(outputs.clip(-1e100, 1e100), training_rows))
    return np.asarray(spreads.clip(sizes, sizes * excess**_DISTORTION_POWER))
