"""The balance property: a model of the mean adds up to its training rows' total.

Averaging, clipping and early stopping each move the mean prediction a little, and under a logarithm
or a rare class that can be a lot. So the model's constant is fitted once more, to all rows.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Schema
from kaurysohn.model.model import Model, probabilities
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common import constants
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import rows_as_given

# Adds up a function of some rows' scores, goals and weights, and of more arguments, over all rows.
Summed = Callable[..., Floats]


def balancing_shift(schema: Schema, loss: Loss, summed: Summed) -> Floats:
    """Probabilities add up to the classes' shares. A robust loss does not aim at the mean."""
    if loss.is_robust:
        return np.zeros(len(schema.targets))
    if schema.classifies:
        return np.concatenate([_class_shift(summed, columns) for columns in schema.score_slices])
    goals, answers, weight = summed(_totals, loss.is_log)
    return np.log(goals / answers) if loss.is_log else (goals - answers) / weight


def _totals(scores: Floats, goals: Floats, weights: Floats, is_log: bool) -> Floats:
    answers = np.exp(scores) if is_log else scores
    each = goals, answers, np.ones_like(goals)
    return np.array([(values.T * weights).sum(axis=1, dtype=float) for values in each])


def _class_shift(summed: Summed, columns: slice) -> Floats:
    """Newton's method on the log loss. A ridge keeps a model that is never wrong as it is."""
    shift, ridge = np.zeros(columns.stop - columns.start), constants.BALANCE_RIDGE
    for _ in range(constants.BALANCE_STEPS):
        *hessian, residuals = summed(_class_sums, columns, shift)
        step = np.linalg.solve(hessian + ridge * np.eye(len(shift)), residuals - ridge * shift)
        shift += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-4:
            break
    return shift


@one_blas_thread()
def _class_sums(
    scores: Floats, goals: Floats, weights: Floats, columns: slice, shift: Floats
) -> Floats:
    """The Hessian of one target's log loss, and in a last row minus its gradient."""
    shares = probabilities(scores[:, columns] + shift, "logit")[:, -len(shift) :]
    hessian = np.diag(weights @ shares) - (shares.T * weights) @ shares
    return np.vstack([hessian, weights @ (goals[:, columns] - shares)])


def training_scores(model: Model, problem: Problem, control: Control) -> Floats:
    blocks = []
    for start in range(0, len(problem.data), constants.SAMPLE_ROWS):
        control.tick(1.0)
        x = problem.data.x[start : start + constants.SAMPLE_ROWS]
        blocks.append(model.scores(x, control.engine))
    return np.vstack(blocks)


def balanced(model: Model, problem: Problem, scores: Floats) -> Model:
    """For a table in memory, from the model's `training_scores`."""
    rows = rows_as_given(problem.data)
    goals = problem.goals(rows)
    weights = rows.weights * (len(problem.rows) / np.sort(rows.weights).sum())
    # Sums round by their order, which must not be the table's.
    order = np.lexsort((weights, *goals.T, scores[:, 0]))
    block = scores[order], goals[order], weights[order]
    shift = balancing_shift(model.schema, problem.loss, lambda sums, *more: sums(*block, *more))
    return replace(model, intercept=model.intercept + shift)
