"""The balance property: a model of the mean adds up to its training rows' total.

Averaging, clipping and early stopping each move the mean prediction a little, and under a logarithm
or a rare class that can be a lot. So the model's constant is fitted once more, to all rows.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.model.model import Model, probabilities
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import constants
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
    """Newton's method on the log loss. A ridge keeps a model that is never wrong as it is."""
    shift, ridge = np.zeros(scores.shape[1]), constants.BALANCE_RIDGE
    for _ in range(constants.BALANCE_STEPS):
        shares = probabilities(scores + shift, "logit")[:, -len(shift) :]
        hessian = np.diag(weights @ shares + ridge) - (shares.T * weights) @ shares
        step = np.linalg.solve(hessian, weights @ (goals - shares) - ridge * shift)
        shift += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-4:
            break
    return shift
