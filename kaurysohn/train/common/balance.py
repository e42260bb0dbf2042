"""The balance property: a model of the mean adds up to its training rows' total.

Averaging, clipping and early stopping each move the mean prediction a little, and under a logarithm
or a rare class that can be a lot. So the model's constant is fitted once more, to all rows.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.columns.loss import Loss
from kaurysohn.model.model import Model, probabilities
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.pools.pool import Kept, call
from kaurysohn.train.common import constants
from kaurysohn.train.common.blocks import BlockProblem, Labels
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.common.rows import rows_as_given


def balanced(fit: Fit[Model], problem: Problem, control: Control) -> Fit[Model]:
    """Probabilities add up to the classes' shares. A robust loss does not aim at the mean."""
    if problem.loss.is_robust:
        return fit
    model, rows = fit.model, rows_as_given(problem.data)
    goals, blocks = problem.goals(rows), []
    for start in range(0, len(rows), constants.SAMPLE_ROWS):
        control.tick(1.0)
        x = problem.data.x[start : start + constants.SAMPLE_ROWS]
        blocks.append(model.scores(x, control.engine))
    scores = np.vstack(blocks)
    # Sums round by their order, which must not be the table's.
    order = np.lexsort((rows.weights, *goals.T, scores[:, 0]))
    scores, goals, weights = scores[order], goals[order], rows.weights[order]
    weights = weights * (len(problem.rows) / weights.sum())
    if model.schema.classifies:
        each = [(scores[:, part], goals[:, part]) for part in model.schema.score_slices]
        shift = np.concatenate([_class_shift(*pair, weights) for pair in each])
    elif model.link == "log":
        shift = np.log(weights @ goals / (weights @ model.answers_from(scores)))
    else:
        shift = weights @ (goals - scores) / weights.sum()
    return replace(fit, model=replace(model, intercept=model.intercept + shift))


def _class_shift(scores: Floats, goals: Floats, weights: Floats) -> Floats:
    return _newton_shift(partial(_class_sums, scores, goals, weights), scores.shape[1])


def _class_sums(scores: Floats, goals: Floats, weights: Floats, shift: Floats) -> Floats:
    """The Hessian of one target's log loss, and in a last row minus its gradient."""
    shares = probabilities(scores + shift, "logit")[:, -len(shift) :]
    hessian = np.diag(weights @ shares) - (shares.T * weights) @ shares
    return np.vstack([hessian, weights @ (goals - shares)])


def _newton_shift(sums_at: Callable[[Floats], Floats], size: int) -> Floats:
    """Newton's method on the log loss. A ridge keeps a model that is never wrong as it is."""
    shift, ridge = np.zeros(size), constants.BALANCE_RIDGE
    for _ in range(constants.BALANCE_STEPS):
        sums = sums_at(shift)
        step = np.linalg.solve(sums[:-1] + ridge * np.eye(size), sums[-1] - ridge * shift)
        shift += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-4:
            break
    return shift


def balance_of_blocks(
    problem: BlockProblem, labels: list[Kept[Labels]], scores: list[Kept[Singles]], loss: Loss
) -> Floats:
    """What to add to the objective's scores of a long table."""
    objective = problem.reader.objective

    def summed(function: Callable[..., Floats], *more: object) -> Floats:
        calls = [call(function, *pair, *more) for pair in zip(labels, scores, strict=True)]
        return np.sum(problem.pool.run(calls), axis=0)

    if loss.is_robust:
        return 0 * objective.bias
    if class_slices := objective.class_slices:
        each = [
            (partial(summed, _block_class_sums, part), part.stop - part.start)
            for part in class_slices
        ]
        return np.concatenate([_newton_shift(*pair) for pair in each])
    goals, answers, weight = summed(_block_totals, objective.scale if loss.is_log else None)
    return np.log(goals / answers) / objective.scale if loss.is_log else (goals - answers) / weight


def _block_class_sums(labels: Labels, scores: Singles, part: slice, shift: Floats) -> Floats:
    with one_blas_thread():
        return _class_sums(
            scores[part].T, labels.goals[part].T, labels.weights.astype(float), shift
        )


def _block_totals(labels: Labels, scores: Singles, growth: Floats | None) -> Floats:
    answers = scores if growth is None else np.exp(scores * growth[:, None])
    each = labels.goals, answers, np.ones_like(scores)
    return np.array([(values * labels.weights).sum(axis=1, dtype=float) for values in each])
