"""A trained model: a tree, the columns that it reads, and how its scores become answers."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit, softmax

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.spread import Spread
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.support.pickling import FillsDefaults

Link = Literal["identity", "logit", "clip"]
SolverName = Literal["descent", "newton", "marquardt"]
# Under the link `clip`, scores are least-squares fits to 0 and 1, and overshoot both.
CLIP_MARGIN = 0.001


@dataclass(frozen=True, eq=False)
class Residuals(FillsDefaults):
    """Evenly ranked sizes of the held-out residuals of `count` rows or groups.

    `sizes` is [ranks, targets], ascending.
    """

    sizes: Floats
    count: int

    @classmethod
    def of(cls, residuals: Floats) -> "Residuals":
        ranks = np.linspace(0, 1, min(len(residuals), 1001))
        return cls(np.quantile(np.abs(residuals), ranks, axis=0, method="higher"), len(residuals))

    def half_width(self, level: float) -> Floats:
        """The split-conformal bound: the residual of rank ceil((count + 1) * level)."""
        if not 0 < level < 1:
            raise InputError(f"An interval's level is between 0 and 1, such as 0.9, not {level}.")
        rank = math.ceil((self.count + 1) * level)
        if rank > self.count:
            raise InputError(
                f"{self.count} held-out rows or groups support intervals up to "
                f"{math.floor(self.count / (self.count + 1) * 1e4) / 1e4}, not {level}. "
                "Ask for a lower level, or train on more of them."
            )
        row = math.ceil((rank - 1) * (len(self.sizes) - 1) / max(self.count - 1, 1))
        return np.asarray(self.sizes[row])


@dataclass(frozen=True, eq=False)
class Model(FillsDefaults):
    """`directions` is empty, or has 1 or -1 for each input in which the model is monotone."""

    schema: Schema
    tree: Tree
    link: Link
    solver: SolverName
    spreads: tuple[Spread, ...]
    rows: int
    residuals: Residuals | None = None
    directions: tuple[int, ...] = ()

    @property
    def parameter_count(self) -> int:
        return self.tree.parameter_count

    def answers(self, x: Floats, engine: str = "auto") -> Floats:
        return self.answers_from(self.tree.scores(x, engine))

    def answers_from(self, scores: Floats) -> Floats:
        """[rows, answers]: target after target, its value or the probability of each class."""
        if self.link == "identity":
            return scores
        parts = [scores[:, columns] for columns in self.schema.score_slices]
        return np.hstack([probabilities(part, self.link) for part in parts])

    def half_width(self, level: float) -> Floats:
        """For each target, how far a prediction interval reaches to either side."""
        if self.schema.classifies:
            raise InputError("Intervals are for regression. For classes, use the probabilities.")
        if self.residuals is None:
            raise InputError(
                "This model has no held-out residuals to make intervals from. Fit it with the "
                "solver 'newton', on at least 16 distinct rows, and two groups if there are any."
            )
        return self.residuals.half_width(level)


def probabilities(scores: Floats, link: Link) -> Floats:
    """[rows, classes] from one target's scores."""
    if link == "logit":
        if scores.shape[1] == 1:
            return np.hstack([expit(-scores), expit(scores)])
        return np.asarray(softmax(scores, axis=1))
    shares = np.hstack([1 - scores, scores]) if scores.shape[1] == 1 else scores
    shares = np.clip(shares, CLIP_MARGIN, 1 - CLIP_MARGIN)
    return shares / shares.sum(axis=1, keepdims=True)
