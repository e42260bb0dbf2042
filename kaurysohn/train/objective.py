"""What the solver `newton` minimises: squared error on standardised targets, or log loss."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Floats


class Objective:
    """A model's score is `centre + scale * s`, where `s` is what the solver fits to `goals`.

    `known` is a part of each row's scores that is fitted already.
    """

    def __init__(
        self, schema: Schema, goals: Floats, weights: Floats, known: Floats | None = None
    ) -> None:
        if known is not None and not schema.classifies:
            goals, known = goals - known, None
        self.parts = schema.score_slices if schema.classifies else []
        self.heads = np.array([0] + [part.stop for part in self.parts], dtype=np.int64)
        weights = weights / weights.max()
        mean = np.average(goals, axis=0, weights=weights)
        if schema.classifies:
            self.goals, self.centre, self.scale = goals, 0 * mean, np.ones(len(mean))
            # Half a row for each side keeps an absent class finite.
            share = (mean * len(goals) + 0.5) / (len(goals) + 1)
            self.bias = np.log(share)
            for part in self.parts:
                if part.stop - part.start == 1:
                    self.bias[part] -= np.log1p(-share[part])
        else:
            span = np.ptp(goals, axis=0)
            self.centre, self.bias = np.where(span > 0, mean, goals[0]), 0 * mean
            unit = (goals - self.centre) / np.where(span > 0, span, 1)
            spread = np.sqrt(np.average(unit**2, axis=0, weights=weights))
            self.goals, self.scale = unit / np.where(spread > 0, spread, 1), spread * span
        # [rows, scores], or one row for all: the scores before anything is learned.
        self.starts = self.bias[None] if known is None else self.bias + known

    def of_score(self, score: int) -> "Objective":
        """For one quantity, or for one target of two classes, alone."""
        alone, own = copy.copy(self), slice(score, score + 1)
        alone.goals, alone.bias = self.goals[:, own], self.bias[own]
        alone.parts = [slice(0, 1)] if self.parts else []
        return alone

    def start_of(self, rows: NDArray[Any]) -> Floats:
        return self.starts[rows % len(self.starts)]

    @property
    def loss_name(self) -> str:
        return "held-out log loss" if self.parts else "held-out RMSE / standard deviation"

    def shown(self, loss: float) -> float:
        return loss if self.parts else loss**0.5

    def assess(self, scores: Floats, goals: Floats) -> tuple[Floats, Floats]:
        """Each row's loss, and its residuals: minus the gradient of log loss or half the square."""
        if not self.parts:
            residuals = goals - scores
            return (residuals**2).mean(axis=1), residuals
        losses, residuals = np.zeros(len(goals)), np.empty(goals.shape)
        for part in self.parts:
            score, goal = scores[:, part], goals[:, part]
            if score.shape[1] == 1:
                losses += (np.logaddexp(0, score) - score * goal)[:, 0]
                residuals[:, part] = goal - expit(score)
            else:
                score = score - score.max(axis=1, keepdims=True)
                odds = np.exp(score)
                total = odds.sum(axis=1)
                losses += np.log(total) - (score * goal).sum(axis=1)
                residuals[:, part] = goal - odds / total[:, None]
        return losses / len(self.parts), residuals

    def loss(self, scores: Floats, goals: Floats, weights: Floats) -> float:
        return float((self.assess(scores, goals)[0] * weights).sum() / weights.sum())
