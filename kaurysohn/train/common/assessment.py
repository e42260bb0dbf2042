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
    return float(_target_errors(validation).mean())


def _target_errors(validation: Validation, metric: str | None = None) -> Floats:
    """By default in the metric that `kau cv` decides by."""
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
    metric = metric or problem.metric
    errors = [
        metrics.as_loss(metric, each[metric]) for each in metrics.target_scores(scored, tallies)
    ]
    return np.multiply(errors, validation.factor ** (0.5 if metric == "rmse" else 1))


def assessed(
    validation: Validation,
    by_budget: Mapping[int, tuple[int, Validation]] = {},
    is_linear: bool = False,
    metric: str | None = None,
) -> HeldOut:
    """A model that `is_linear` is its own reference."""
    problem, held, members = validation.problem, validation.held, validation.members
    objective = problem.objective(held.rows)

    def error_of(scores: Floats) -> Floats:
        answers = problem.answers(held, members, objective, scores)
        return _target_errors(Validation(problem, held, members, answers), metric)

    model = linear = _target_errors(validation, metric)
    constant = error_of(objective.start_of(members))
    if not is_linear and constant.any():
        power = 2 if problem.loss.is_robust or problem.metric == "rmse" else 1
        noise = np.mean(model[constant > 0] / constant[constant > 0]).clip(max=1) ** power
        with one_blas_thread():
            linear = error_of(linear_scores(validation, objective, noise))
    trade_off = [
        Budget(budget, size, held_out_error(other)) for budget, (size, other) in by_budget.items()
    ]
    names = [target.name for target in problem.data.schema.targets]
    held_out = HeldOut.of(metric or problem.metric, names, [model, constant, linear])
    return held_out._replace(trade_off=tuple(trade_off))
