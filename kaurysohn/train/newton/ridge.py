"""A ridge regression as the offset of a short table whose many inputs move together.

In a spectrum, what matters is often a small difference between neighbouring bands. Steps on single
records take thousands of epochs to find such a direction, and least squares finds it at once.
"""

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.offset import Offset


def ridge_offset(problem: Problem, held: HoldOut) -> Offset | None:
    """None unless the table is of that kind, and the regression explains most of the target.

    Each row's offset comes from the other parts, so the trees learn what it leaves of a new row.
    """
    schema = problem.data.schema
    usable = [j for j, item in enumerate(schema.inputs) if not (item.levels or item.part)]
    is_suitable = problem.loss == SQUARED and not any(problem.directions)
    is_wide = len(usable) >= constants.WIDE_INPUTS and len(held.rows) < constants.RIDGE_ROWS
    if not (is_suitable and is_wide and held.parts[0] >= 0):
        return None
    x, weights = problem.data.x[held.rows.index][:, usable], held.rows.weights
    ends = np.nan_to_num([np.fmin.reduce(x), np.fmax.reduce(x)])
    spans = np.where(ends[1] > ends[0], ends[1] - ends[0], 1)
    x, known, objective = (x - ends[0]) / spans, ~np.isnan(x), problem.objective(held.rows)
    means = weights @ np.nan_to_num(x) / (weights @ known).clip(1e-300)
    root = np.sqrt(weights / weights.sum())[:, None]
    x = np.nan_to_num(x - means) * root
    spreads = np.where(ends[1] > ends[0], np.linalg.norm(x, axis=0), np.inf)
    with one_blas_thread():
        left, sizes, right = np.linalg.svd(x / spreads, full_matrices=False)
        squares = sizes**2
        goals = (objective.goals - np.average(objective.goals, 0, weights)) * root
        if not squares[: constants.FEW_DIRECTIONS].sum() > constants.ALIGNED * squares.sum():
            return None
        ridges = squares.sum() * np.array(constants.RIDGES)
        each = [_held_out_errors(left, squares / (squares + r), goals, held.parts) for r in ridges]
    best = np.argmin([(errors**2).sum() for errors in each])
    scores = (goals - each[best]) / root

    def loss(factor: float) -> float:
        return objective.loss(objective.bias + factor * scores, objective.goals, weights)

    # A fit to 0 and 1 has the direction of the log odds, as in discriminant analysis.
    factor = min(np.geomspace(2, 64, 11), key=loss) if objective.parts else 1.0
    if not loss(factor) < constants.RIDGE_NOISE * loss(0):
        return None
    slopes = right.T * (sizes / (squares + ridges[best])) @ (left.T @ goals)
    slopes = slopes / spreads[:, None] * objective.scale * factor
    nodes = [np.zeros(1)] * len(schema.inputs)
    blocks = [np.zeros((2, goals.shape[1]))] * len(nodes)
    for place, index in enumerate(usable):
        nodes[index] = np.unique(ends[:, place])
        along = np.append(np.arange(len(nodes[index])) - means[place], 0)
        blocks[index] = np.outer(along, slopes[place])
    # Dates and levels get one node within their range, so that the trees' grids gain none.
    for index in set(range(len(nodes))) - set(usable):
        nodes[index] = np.nan_to_num(np.fmin.reduce(problem.data.x[:, index], keepdims=True))
    return Offset(
        Layer.of(nodes, blocks, blanks=True), scores * objective.scale * factor, 0 * scores
    )


def _held_out_errors(left: Floats, kept: Floats, goals: Floats, parts: Ints) -> Floats:
    """Each part's errors when it is left out, by the identity behind leave-one-out residuals.

    `left` has the left singular vectors, and `kept` is the share of each that the ridge keeps.
    """
    errors = goals - left * kept @ (left.T @ goals)
    for part in np.unique(parts):
        block = left[rows := parts == part]
        errors[rows] = np.linalg.solve(np.eye(len(block)) - block * kept @ block.T, errors[rows])
    return np.asarray(errors)
