"""A ridge regression as the offset of a short table whose many inputs move together.

In a spectrum, what matters is often a small difference between neighbouring bands. Steps on single
records take thousands of epochs to find such a direction, and least squares finds it at once.
"""

import numpy as np
import scipy

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.offset import Offset


def ridge_offset(problem: Problem, held: HoldOut) -> Offset | None:
    """None unless the table is of that kind, and the regression explains most of the target.

    Each row's offset comes from the other folds, so the trees learn what it leaves of a new row.
    """
    schema, x, weights = problem.data.schema, problem.data.x, held.rows.weights
    is_suitable = problem.loss == SQUARED and not any(problem.directions) and held.folds[0] >= 0
    if not is_suitable or len(x) >= constants.RIDGE_ROWS:
        return None
    # A blank would spoil the small differences, and so leaves its column to the trees.
    varies = np.ptp(x, axis=0) > 0
    usable = [j for j, i in enumerate(schema.inputs) if varies[j] and not (i.levels or i.part)]
    if len(usable) < constants.WIDE_INPUTS:
        return None
    x, objective = x[held.rows.index][:, usable], problem.objective(held.rows)
    low, span = x.min(axis=0), np.ptp(x, axis=0)
    with one_blas_thread():
        if (found := _ridge((x - low) / span, objective.goals, held)) is None:
            return None
        scores, slopes = found
        constant = np.zeros(slopes.shape[1])
        if objective.classifies:
            *lines, constant = _log_odds(scores, objective, weights)
            scores, slopes = scores @ lines + constant, slopes @ lines
    left, whole = (
        objective.loss(objective.bias + k * scores, objective.goals, weights) for k in (1, 0)
    )
    if not left < constants.NOISY * whole:
        return None
    # Other inputs get one node within their range, so that the trees' grids gain none.
    nodes = list(np.nan_to_num(np.fmin.reduce(problem.data.x))[:, None])
    blocks = [np.zeros((2, len(constant)))] * len(nodes)
    # If one band stayed level just past its range, while its neighbours went on, they would differ.
    ends = np.array([-constants.RIDGE_MARGIN, 1 + constants.RIDGE_MARGIN])
    for place, mean in enumerate(np.average((x - low) / span, 0, weights)):
        nodes[usable[place]] = low[place] + span[place] * ends
        block = np.outer([*ends - mean, 0], slopes[place]) + constant / len(usable)
        blocks[usable[place]] = block * objective.scale
    scores = scores * objective.scale
    reach = np.abs(scores).max(axis=0) * (1 + constants.RIDGE_MARGIN)
    return Offset(Layer.of(nodes, blocks, blanks=True), scores, 0 * scores, reach)


def _ridge(x: Floats, goals: Floats, held: HoldOut) -> tuple[Floats, Floats] | None:
    """The held-out fit to the centred goals, and the slopes. None unless the inputs are aligned."""
    weights = held.rows.weights
    root = np.sqrt(weights / weights.sum())[:, None]
    x, goals = ((values - np.average(values, 0, weights)) * root for values in (x, goals))
    spreads = np.linalg.norm(x, axis=0)
    left, sizes, right = np.linalg.svd(x / spreads, full_matrices=False)
    squares = sizes**2
    if not squares[: constants.FEW_DIRECTIONS].sum() > constants.ALIGNED * squares.sum():
        return None
    ridges = squares.sum() * np.array(constants.RIDGES)
    each = [_held_out_errors(left, squares / (squares + r), goals, held.folds) for r in ridges]
    best = np.argmin([(errors**2).sum() for errors in each])
    slopes = right.T * (sizes / (squares + ridges[best])) @ (left.T @ goals)
    return (goals - each[best]) / root, slopes / spreads[:, None]


def _log_odds(fits: Floats, objective: Objective, weights: Floats) -> Floats:
    """[fits and a constant, scores]: a logistic regression on the fits to 0 and 1.

    Those fits span the directions that separate the classes, as in discriminant analysis.
    """
    inputs, weights = np.column_stack([fits, np.ones(len(fits))]), weights / weights.mean()
    shape = inputs.shape[1], fits.shape[1]

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        scores = objective.bias + inputs @ flat.reshape(shape)
        losses, residuals = objective.losses_and_residuals(scores, objective.goals)
        loss = (
            len(objective.class_slices) * weights @ losses
            + constants.ODDS_PENALTY * flat @ flat / 2
        )
        return loss, constants.ODDS_PENALTY * flat - (inputs.T * weights @ residuals).ravel()

    found = scipy.optimize.minimize(
        loss_and_gradient, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B"
    )
    return np.reshape(found.x, shape)


def _held_out_errors(left: Floats, kept: Floats, goals: Floats, folds: Ints) -> Floats:
    """Each fold's errors when it is left out, by the identity behind leave-one-out residuals.

    `left` has the left singular vectors, and `kept` is the share of each that the ridge keeps.
    """
    errors = goals - left * kept @ (left.T @ goals)
    for fold in np.unique(folds):
        block = left[rows := folds == fold]
        errors[rows] = np.linalg.solve(np.eye(len(block)) - block * kept @ block.T, errors[rows])
    return np.asarray(errors)
