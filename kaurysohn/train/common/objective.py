"""What `newton` and a compact fit minimise. This is squared error; `losses` has the others."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from kaurysohn.support.arrays import Floats, Singles


class Objective:
    """A model's score is `centre + scale * s`, where `s` is what the solver fits to `goals`.

    `starts` is [rows or 1, scores]: `s` before anything is learned. It includes `known`, a part of
    each row's scores that is fitted already. `class_slices` are each target's scores, if any.
    """

    class_slices: Sequence[slice] = ()
    loss_name = "held-out RMSE / standard deviation"
    # The loss grows as this power of the errors.
    power = 2

    def __init__(self, targets: Floats, weights: Floats, known: Floats | None = None) -> None:
        rest = targets if known is None else targets - known
        span = np.ptp(rest, axis=0)
        within_one = (rest - rest[0]) / np.where(span > 0, span, 1)
        centre, spread = self._standardise(within_one, weights / weights.max())
        self.centre, self.scale = rest[0] + centre * span, spread * span
        self.bias: Floats = np.zeros(len(span))
        self.goals, self.starts = self._goals_and_starts(targets, known)

    def _standardise(self, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
        mean = np.average(targets, axis=0, weights=weights)
        return mean, np.sqrt(np.average((targets - mean) ** 2, axis=0, weights=weights))

    @property
    def is_squared(self) -> bool:
        return type(self) is Objective

    @property
    def classifies(self) -> bool:
        return bool(self.class_slices)

    @property
    def influence(self) -> Singles:
        """For the kernels, [scores, 6]: see `Forest`. Empty for plain residuals."""
        return np.zeros((0, 6), dtype=np.float32)

    def of_score(self, score: int) -> Self:
        """For one quantity, or for one target of two classes, alone."""
        alone, column = copy.copy(self), slice(score, score + 1)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(alone, name, value[..., column])
        alone.class_slices = [slice(0, 1)] if self.classifies else []
        return alone

    def on(self, targets: Floats, known: Floats | None = None) -> Self:
        """For other rows, with the same centre and scale."""
        other = copy.copy(self)
        other.goals, other.starts = self._goals_and_starts(targets, known)
        return other

    def _goals_and_starts(self, targets: Floats, known: Floats | None) -> tuple[Floats, Floats]:
        targets = targets if known is None else targets - known
        return (targets - self.centre) / np.where(self.scale > 0, self.scale, 1), self.bias[None]

    def start_of(self, rows: NDArray[Any]) -> Floats:
        return self.starts[rows % len(self.starts)]

    def reported(self, loss: float) -> float:
        return float(loss**0.5)

    def losses_and_residuals(self, scores: Floats, goals: Floats) -> tuple[Floats, Floats]:
        """Each row's loss, and its residuals: minus the gradient of log loss or of half another."""
        residuals = goals - scores
        return (residuals**2).mean(axis=1), residuals

    def derivatives(self, scores: Singles, goals: Singles) -> tuple[Singles, Singles]:
        """The residuals and how fast they fall, quickly. Here the axes end in [scores, rows]."""
        return goals - scores, np.ones_like(scores)

    def losses(self, scores: Floats, goals: Floats) -> Floats:
        """Each row's validation loss."""
        return self.losses_and_residuals(scores, goals)[0]

    def loss(self, scores: Floats, goals: Floats, weights: Floats) -> float:
        return float((self.losses(scores, goals) * weights).sum() / weights.sum())

    def log_likelihood(self, loss: float) -> float:
        """The log likelihood of one row, less a constant, where the mean loss is this."""
        return -float(np.log(float(loss) + 1e-300)) / self.power

    def errors(self, scores: Floats, goals: Floats) -> Floats:
        """In the targets' own units."""
        return (goals - scores) * self.scale

    def adapt(self, scores: Floats, goals: Floats) -> None:
        """Tell a robust loss how large the errors have become."""

    def shift(self, scores: Floats, goals: Floats, weights: Floats) -> Floats:
        """What to add to scores that the kernels' clipped residuals may have left off centre."""
        return 0 * self.bias

    def working_goals(self, scores: Floats, goals: Floats) -> Floats:
        """Goals whose squared error or log loss, near these scores, is like this loss."""
        return goals
