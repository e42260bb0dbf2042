"""How good a fit is: its held-out error, beside a constant's and a linear model's."""

from collections.abc import Mapping

import numpy as np
from scipy.special import xlogy

from kaurysohn.columns.loss import Loss
from kaurysohn.model.held_out import Budget, HeldOut
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.linear_reference import linear_scores
from kaurysohn.train.common.problem import Validation


def assessed(
    validation: Validation, by_budget: Mapping[int, tuple[int, Validation]], is_linear: bool
) -> HeldOut:
    """In the metric that `kau cv` decides by. A model that `is_linear` is its own reference."""
    problem, held, members = validation.problem, validation.held, validation.members
    objective, data, rows = problem.objective(held.rows), problem.data, held.rows.index[members]
    metric = "log_loss" if objective.parts else problem.loss.metric
    exposure = np.ones((len(rows), 1)) if data.exposure is None else data.exposure[rows, None]
    weights = held.rows.weights[members] / exposure[:, 0]

    def error(answers: Floats, factor: float = 1) -> float:
        if objective.parts:
            return factor * objective.loss(answers, objective.goals[members], weights)
        losses = _losses(problem.loss, data.y[rows] * exposure, answers * exposure)
        means = factor * np.average(losses, axis=0, weights=weights)
        return float(np.mean(np.sqrt(means) if metric == "rmse" else means))

    def error_of(scores: Floats) -> float:
        return error(problem.answers(held, members, objective, scores))

    model = linear = error(validation.answers, validation.factor)
    constant = error_of(objective.start_of(members))
    if not is_linear and constant:
        noise = min(model / constant, 1) ** (2 if problem.loss.is_robust or metric == "rmse" else 1)
        with one_blas_thread():
            linear = error_of(linear_scores(validation, objective, noise))
    trade_off = (
        Budget(budget, size, error(other.answers, other.factor))
        for budget, (size, other) in by_budget.items()
    )
    return HeldOut(metric, model, constant, linear, tuple(trade_off))


def _losses(loss: Loss, actual: Floats, predicted: Floats) -> Floats:
    errors = actual - predicted
    if loss.is_log:
        ratios = actual / predicted.clip(1e-9 * actual.mean(axis=0) + 1e-200)
        is_gamma = loss.name == "gamma"
        halves = ratios - np.log(ratios) - 1 if is_gamma else xlogy(actual, ratios) - errors
        return 2 * halves.clip(0)
    if loss.name == "quantile":
        return errors * (loss.quantile - (errors < 0))
    return np.abs(errors) if loss.is_robust else errors**2
