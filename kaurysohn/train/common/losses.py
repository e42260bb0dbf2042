"""The objectives other than squared error: log loss, the robust losses, and the deviances."""

from typing import Any

import numpy as np
from scipy.special import expit, xlogy

from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.common import constants
from kaurysohn.train.common.objective import Objective

_LARGEST_EXPONENT = 30  # Keeps exponentials within float32.


def objective_of(
    schema: Schema, targets: Floats, weights: Floats, loss: Loss, known: Floats | None = None
) -> Objective:
    if schema.classifies:
        return LogLoss(schema, targets, weights, known)
    if loss.is_log:
        return Deviance(loss, targets, weights, known)
    if loss.is_robust:
        return Robust(loss, targets, weights, known)
    return Objective(targets, weights, known)


def weighted_quantiles(values: Floats, share: float, weights: Floats) -> Floats:
    """For each column, the least value at which the weights reach this share."""
    order = np.argsort(values, axis=0)
    reached = np.cumsum(weights[order], axis=0)
    ranks, columns = (reached < share * reached[-1]).sum(axis=0), np.arange(values.shape[1])
    return np.asarray(values[order[ranks, columns], columns])


def typical_size(errors: Floats, share: float = 0.8) -> Floats:
    """A mean size that outliers hardly move, and that is zero only if all errors are."""
    sizes = np.abs(errors)
    bound = np.quantile(sizes, share, axis=0)
    return np.asarray(np.minimum(sizes, np.where(bound > 0, bound, np.inf)).mean(axis=0))


def robust_influence(loss: Loss, typical: Floats) -> Singles:
    """As `Forest` describes them, for errors of these typical sizes."""
    is_huber, share = loss.name == "huber", loss.quantile
    reach = (typical + 1e-9) * (constants.HUBER_DELTA if is_huber else constants.QUANTILE_BOUND)
    low, high = np.outer([share - 1, share], reach) / (share * (1 - share)) ** 0.5
    return _columns(0, 0, 1 if is_huber else constants.KINK_STEEPNESS, (low + high) / 2, low, high)


def log_influence(scale: Floats, floor: Floats) -> Singles:
    return _columns(scale, floor, 1 / scale, 0, -constants.LOG_LINK_BOUND, constants.LOG_LINK_BOUND)


def clipped_influence(bound: Floats) -> Singles:
    return _columns(0, 0, 1, 0, -bound, bound)


def _columns(*each: float | Floats) -> Singles:
    return np.column_stack(np.broadcast_arrays(*each)).astype(np.float32)


class LogLoss(Objective):
    loss_name = "held-out log loss"
    power = 1

    def __init__(
        self, schema: Schema, targets: Floats, weights: Floats, known: Floats | None
    ) -> None:
        self.class_slices = schema.score_slices
        mean = np.average(targets, axis=0, weights=weights / weights.max())
        self.centre, self.scale = 0 * mean, np.ones(len(mean))
        # Half a row for each side keeps an absent class finite.
        share = (mean * len(targets) + 0.5) / (len(targets) + 1)
        self.bias = np.log(share)
        for columns in self.class_slices:
            if columns.stop - columns.start == 1:
                self.bias[columns] -= np.log1p(-share[columns])
        self.goals, self.starts = self._goals_and_starts(targets, known)

    def _goals_and_starts(self, targets: Floats, known: Floats | None) -> tuple[Floats, Floats]:
        return targets, self.bias[None] if known is None else self.bias + known

    def reported(self, loss: float) -> float:
        return loss

    def log_likelihood(self, loss: float) -> float:
        return -loss

    def losses_and_residuals(self, scores: Floats, goals: Floats) -> tuple[Floats, Floats]:
        losses, residuals = np.zeros(len(goals)), np.empty(goals.shape)
        for columns in self.class_slices:
            score, goal = scores[:, columns], goals[:, columns]
            if score.shape[1] == 1:
                losses += (np.logaddexp(0, score) - score * goal)[:, 0]
                residuals[:, columns] = goal - expit(score)
            else:
                score = score - score.max(axis=1, keepdims=True)
                odds = np.exp(score)
                total = odds.sum(axis=1)
                losses += np.log(total) - (score * goal).sum(axis=1)
                residuals[:, columns] = goal - odds / total[:, None]
        return losses / len(self.class_slices), residuals

    def derivatives(self, scores: Singles, goals: Singles) -> tuple[Singles, Singles]:
        shares = np.empty_like(scores)
        for columns in self.class_slices:
            if (block := scores[..., columns, :]).shape[-2] == 1:
                shares[..., columns, :] = 1 / (1 + np.exp(-block.clip(-15, 15)))
            else:
                odds = np.exp((block - block.max(axis=-2, keepdims=True)).clip(-15, 0))
                shares[..., columns, :] = odds / odds.sum(axis=-2, keepdims=True)
        return goals - shares, shares * (1 - shares)


class Robust(Objective):
    """Residuals are clipped, and the bounds follow the size of the errors.

    The validation loss does not: it is twice the pinball loss.
    """

    power = 1

    def __init__(self, loss: Loss, targets: Floats, weights: Floats, known: Floats | None) -> None:
        self._loss = loss
        what = "pinball loss" if loss.name == "quantile" else "absolute error"
        self.loss_name = f"held-out {what} / spread"
        super().__init__(targets, weights, known)
        self.adapt(self.starts, self.goals)

    def _goals_and_starts(self, targets: Floats, known: Floats | None) -> tuple[Floats, Floats]:
        goals, starts = super()._goals_and_starts(targets, known)
        # Far beyond any prediction, one outlier acts like another, and must fit in float32.
        return goals.clip(-1e6, 1e6), starts

    def _standardise(self, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
        spread = 1.3 * typical_size(targets - weighted_quantiles(targets, 0.5, weights), 0.9)
        return weighted_quantiles(targets, self._loss.quantile, weights), spread

    def adapt(self, scores: Floats, goals: Floats) -> None:
        errors = goals - scores
        errors = errors - np.median(errors, axis=0) * (self._loss.quantile != 0.5)
        self._influence = robust_influence(self._loss, typical_size(errors)).T

    @property
    def influence(self) -> Singles:
        return np.ascontiguousarray(self._influence.T)

    def reported(self, loss: float) -> float:
        return loss

    def losses_and_residuals(self, scores: Floats, goals: Floats) -> tuple[Floats, Floats]:
        *_, steepness, offset, low, high = self._influence
        held = (free := (goals - scores) * steepness + offset).clip(low, high)
        return ((held * (2 * free - held) - offset**2) / steepness).mean(axis=1), held

    def derivatives(self, scores: Singles, goals: Singles) -> tuple[Singles, Singles]:
        *_, steepness, offset, low, high = self._influence[..., None]
        return ((goals - scores) * steepness + offset).clip(low, high), np.ones_like(scores)

    def losses(self, scores: Floats, goals: Floats) -> Floats:
        errors = goals - scores
        return np.asarray(2 * (errors * (self._loss.quantile - (errors < 0))).mean(axis=1))

    def shift(self, scores: Floats, goals: Floats, weights: Floats) -> Floats:
        if self._loss.name == "huber":
            residuals = self.losses_and_residuals(scores, goals)[1]
            return np.asarray(np.average(residuals, axis=0, weights=weights))
        return weighted_quantiles(goals - scores, self._loss.quantile, weights)

    def working_goals(self, scores: Floats, goals: Floats) -> Floats:
        return scores + self.losses_and_residuals(scores, goals)[1]


class Deviance(Objective):
    """Poisson's or the gamma's. Goals have the mean 1, and are predicted by exp(scale * s)."""

    loss_name = "held-out root deviance / spread"

    def __init__(self, loss: Loss, targets: Floats, weights: Floats, known: Floats | None) -> None:
        self._is_gamma, weights = loss.name == "gamma", weights / weights.max()
        rest = targets if known is None else targets * np.exp(-known)
        mean = np.average(rest, axis=0, weights=weights)
        self.centre, self._mean = np.log(mean), mean
        spread = np.sqrt(np.average((rest / mean - 1) ** 2, axis=0, weights=weights))
        self.scale = np.log(rest).std(axis=0) if self._is_gamma else np.sqrt(np.log1p(spread**2))
        self.scale = np.maximum(self.scale, 1e-4)
        # Below this prediction, a Poisson error counts by its size and not by its share.
        self._floor = 0 * mean if self._is_gamma else spread / self.scale
        self.bias = np.zeros(len(mean))
        self.goals, self.starts = self._goals_and_starts(targets, known)

    def _goals_and_starts(self, targets: Floats, known: Floats | None) -> tuple[Floats, Floats]:
        return targets / self._mean, self.bias[None] if known is None else known / self.scale

    @property
    def influence(self) -> Singles:
        return log_influence(self.scale, self._floor)

    def _means(self, scores: Floats) -> Floats:
        return _bounded_exp(scores * self.scale)

    def losses_and_residuals(self, scores: Floats, goals: Floats) -> tuple[Floats, Floats]:
        ratios = goals / (means := self._means(scores))
        if self._is_gamma:
            halves, residuals = ratios - np.log(ratios) - 1, ratios - 1
        else:
            halves, residuals = xlogy(goals, ratios) - goals + means, goals - means
        return 2 * (halves.clip(0) / self.scale**2).mean(axis=1), residuals / self.scale

    def derivatives(self, scores: Singles, goals: Singles) -> tuple[Singles, Singles]:
        scale = self.scale.astype(np.float32)[:, None]
        means = _bounded_exp(scores * scale)
        if self._is_gamma:
            return ((ratios := goals / means) - 1) / scale, (ratios + 1) / 2
        return (goals - means) / scale, (goals + means) / 2

    def errors(self, scores: Floats, goals: Floats) -> Floats:
        return np.asarray((goals - self._means(scores)) * np.exp(self.centre))

    def shift(self, scores: Floats, goals: Floats, weights: Floats) -> Floats:
        means = self._means(scores)
        weights = weights[:, None] * (1 if self._is_gamma else means)
        ratio = (goals / means * weights).sum(axis=0) / weights.sum(axis=0)
        return np.asarray(np.log(np.where(ratio > 0, ratio, 1)) / self.scale)

    def working_goals(self, scores: Floats, goals: Floats) -> Floats:
        means = self._means(scores)
        steps = (goals - means) / (self.scale * np.maximum(means, self._floor))
        return np.asarray(scores + steps.clip(-constants.LOG_LINK_BOUND, constants.LOG_LINK_BOUND))


def _bounded_exp(exponents: Any) -> Any:
    return np.exp(exponents.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))
