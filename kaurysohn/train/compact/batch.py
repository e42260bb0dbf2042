"""A batch: rows on the knot grids, their goals, and the loss that a student is fitted by."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType

import numpy as np
from scipy.special import xlogy

from kaurysohn.support.arrays import Singles
from kaurysohn.train.compact.knot_grid import KnotGrid


@dataclass(frozen=True, eq=False)
class Batch:
    """`positions` is [rows, inputs] and `goals` [scores, rows], in no order.

    `class_slices` are the scores of each target, if these are classes. `weights` add up to 1, and
    `penalty` is the weight of one row of the table. `outer_penalty` is that on the variance
    of outer functions.
    """

    knot_grids: Sequence[KnotGrid]
    positions: Singles
    goals: Singles
    weights: Singles
    class_slices: Sequence[slice]
    penalty: float
    rng: np.random.Generator
    kernels: ModuleType
    outer_penalty: float = 0.0

    def __len__(self) -> int:
        return len(self.weights)

    def head(self, count: int) -> "Batch":
        weights = self.weights[:count] / self.weights[:count].sum()
        positions, goals = self.positions[:count], self.goals[:, :count]
        return replace(self, positions=positions, goals=goals, weights=weights)

    @cached_property
    def _entropies(self) -> Singles:
        """Of each row's goals, so that a perfect student has a loss of zero."""
        rests = [
            1 - goals for columns in self.class_slices if len(goals := self.goals[columns]) == 1
        ]
        shares = np.vstack([self.goals, *rests])
        return -xlogy(shares, shares).sum(axis=0)

    def losses_and_residuals(self, scores: Singles) -> tuple[float, Singles]:
        """Half the squared error or the log loss, summed over the targets; minus its gradient."""
        if not self.class_slices:
            errors = self.goals - scores
            weighted = errors * self.weights
            return float((errors * weighted).sum(dtype=float)) / 2, weighted
        shares, totals = _softmax(scores, self.class_slices)
        losses = totals - (scores * self.goals).sum(axis=0) - self._entropies
        loss = float((losses * self.weights).sum(dtype=float))
        return max(loss, 0.0), (self.goals - shares) * self.weights

    def curvature_roots(self, scores: Singles) -> Singles:
        """[scores, rows]: for each row a vector whose square is, on average, the loss's Hessian.

        With random signs, several scores cost one row of the Jacobian, and not one for each.
        """
        roots = self.rng.integers(2, size=scores.shape).astype(np.float32) * 2 - 1
        # Far from its goal the log loss is straight, and a Newton step would be endless.
        shares = 0.9 * as_goals(scores, self.class_slices) + 0.1 * self.goals
        for columns in self.class_slices:
            if len(block := shares[columns]) == 1:
                roots[columns] *= np.sqrt(np.abs(block * (1 - block)) + 1e-9)
            else:
                roots[columns] *= np.sqrt(block + 1e-9)
                roots[columns] -= block * roots[columns].sum(axis=0)
        return roots * np.sqrt(self.weights)


def as_goals(scores: Singles, class_slices: Sequence[slice]) -> Singles:
    """Probabilities for classes, and else the scores themselves."""
    return _softmax(scores, class_slices)[0] if class_slices else scores


def _softmax(scores: Singles, class_slices: Sequence[slice]) -> tuple[Singles, Singles]:
    """The probabilities, and each row's sum of the logarithms of their denominators."""
    shares, logs = np.empty_like(scores), np.zeros(scores.shape[1], dtype=np.float32)
    for columns in class_slices:
        block = scores[columns]
        # Of two classes, the first has the score 0.
        top = np.maximum(block[0], 0) if len(block) == 1 else block.max(axis=0)
        # Odds any smaller would be denormal, which is slow.
        odds = np.exp(np.maximum(block - top, -40))
        total = odds[0] + np.exp(-np.minimum(top, 40)) if len(block) == 1 else odds.sum(axis=0)
        shares[columns] = odds / total
        logs += np.log(total) + top
    return shares, logs
