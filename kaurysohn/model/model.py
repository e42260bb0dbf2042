"""A trained model: a tree, the columns that it reads, and how its scores become answers."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy

from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.intervals import Interval, Residuals
from kaurysohn.model.spread import Spread
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.support.pickling import FillsDefaults

Link = Literal["identity", "log", "logit", "clip"]
SolverName = Literal["descent", "newton", "marquardt"]
# Under the link `clip`, scores are least-squares fits to 0 and 1, and overshoot both.
CLIP_MARGIN = 0.001
# Under the link `log`, scores are held within this, so that answers are finite and above zero.
LOG_BOUND = 300.0
# Pickles of earlier releases look for `Residuals` here.
__all__ = ["CLIP_MARGIN", "LOG_BOUND", "Link", "Model", "Residuals", "SolverName", "probabilities"]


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
    loss: Loss = SQUARED

    @property
    def parameter_count(self) -> int:
        return self.tree.parameter_count

    @property
    def score_names(self) -> list[str]:
        return [f"log {own}" if self.link == "log" else own for own in self.schema.score_names]

    def answers(self, x: Floats, engine: str = "auto") -> Floats:
        return self.answers_from(self.tree.scores(x, engine))

    def answers_from(self, scores: Floats) -> Floats:
        """[rows, answers]: target after target, its value or the probability of each class."""
        if self.link == "identity":
            return scores
        if self.link == "log":
            return np.exp(scores.clip(-LOG_BOUND, LOG_BOUND))
        parts = [scores[:, columns] for columns in self.schema.score_slices]
        return np.hstack([probabilities(part, self.link) for part in parts])

    def interval(self, level: float) -> Interval:
        if self.schema.classifies:
            raise InputError("Intervals are for regression. For classes, use the probabilities.")
        if self.residuals is None:
            raise InputError(
                "This model has no held-out residuals to make intervals from. Fit it with the "
                "default solver, on at least 16 distinct rows, and two groups if there are any."
            )
        return Interval(self.residuals, level)


def probabilities(scores: Floats, link: Link) -> Floats:
    """[rows, classes] from one target's scores."""
    if link == "logit":
        if scores.shape[1] == 1:
            return np.hstack([scipy.special.expit(-scores), scipy.special.expit(scores)])
        return np.asarray(scipy.special.softmax(scores, axis=1))
    shares = np.hstack([1 - scores, scores]) if scores.shape[1] == 1 else scores
    shares = np.clip(shares, CLIP_MARGIN, 1 - CLIP_MARGIN)
    return shares / shares.sum(axis=1, keepdims=True)
