"""How good a fit is: its held-out error, beside a constant's and a linear model's."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kaurysohn.model import metrics
from kaurysohn.model.held_out import Budget, HeldOut
from kaurysohn.model.model import probabilities
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.linear_reference import linear_scores
from kaurysohn.train.common.problem import Validation


def held_out_error(validation: Validation) -> float:
    """In the metric that `kau cv` decides by."""
    problem, held, members = validation.problem, validation.held, validation.members
    data, rows, answers = problem.data, held.rows.index[members], validation.answers
    y, weights = data.y[rows], held.rows.weights[members]
    if data.schema.classifies:
        by_target = [answers[:, columns] for columns in data.schema.score_slices]
        answers = np.hstack([probabilities(scores, "logit") for scores in by_target])
    elif problem.loss.is_log:
        # Answers are worked out from errors, so rounding can take a tiny one to zero.
        answers = answers.clip(1e-9 * y.mean(axis=0) + 1e-200)
    if data.exposure is not None:
        y, answers = data.totals(y, rows), data.totals(answers, rows)
        weights = weights / data.exposure[rows]
    scored = replace(data, y=y, weights=weights, losses=(problem.loss,))
    tallies = metrics.tally(scored, np.arange(len(y)), answers, with_auc=False)
    metric = problem.metric
    error = metrics.as_loss(metric, metrics.combine(metrics.target_scores(scored, tallies))[metric])
    return float(error * validation.factor ** (0.5 if metric == "rmse" else 1))


def assessed(
    validation: Validation,
    by_budget: Mapping[int, tuple[int, Validation]] = {},
    is_linear: bool = False,
) -> HeldOut:
    """A model that `is_linear` is its own reference."""
    problem, held, members = validation.problem, validation.held, validation.members
    objective = problem.objective(held.rows)

    def error_of(scores: Floats) -> float:
        answers = problem.answers(held, members, objective, scores)
        return held_out_error(Validation(problem, held, members, answers))

    model = linear = held_out_error(validation)
    constant = error_of(objective.start_of(members))
    if not is_linear and constant:
        power = 2 if problem.loss.is_robust or problem.metric == "rmse" else 1
        noise = min(model / constant, 1) ** power
        with one_blas_thread():
            linear = error_of(linear_scores(validation, objective, noise))
    trade_off = [
        Budget(budget, size, held_out_error(other)) for budget, (size, other) in by_budget.items()
    ]
    return HeldOut(problem.metric, model, constant, linear, tuple(trade_off))
