"""A quick linear model, which shows what a fit gained by being nonlinear.

It is a ridge regression under the fit's own loss, cross-fitted in four folds. The kind `linear`
would take as long as a small fit itself.
"""

import numpy as np
import scipy
from scipy import sparse

from kaurysohn.support.arrays import Floats, take_rows
from kaurysohn.train.common import constants
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Validation

_FOLDS = 4


def linear_scores(validation: Validation, objective: Objective, noise: float) -> Floats:
    """The scores of the validation's members, each from the rows of the other folds.

    `noise` is the share of the loss that is thought to be noise. It sets the ridge.
    """
    data, held, members = validation.problem.data, validation.held, validation.members
    count = constants.REFERENCE_ROWS + 4 * sum(data.schema.level_counts)
    sample = np.random.default_rng(0).permutation(len(held.rows))[:count]
    ridge = len(data.schema.inputs) * noise * (0.25 if objective.classifies else 1) + 1e-6
    x = take_rows(data.x, held.rows.index[sample])
    features = _Features(x, data.schema.level_counts, ridge)
    folds, fold_of = np.unique(held.folds[members] % _FOLDS, return_inverse=True)
    weights = held.rows.weights[sample] / held.rows.weights[sample].mean()
    weights = weights[:, None] * (held.folds[sample, None] % _FOLDS != folds)
    slopes = _fitted(features, features.of(x), objective, objective.goals[sample], weights)
    x = take_rows(data.x, held.rows.index[members])
    scores = (features.of(x) @ slopes).reshape(len(members), len(folds), -1)
    return np.asarray(scores[np.arange(len(members)), fold_of] + objective.bias)


class _Features:
    """A constant, the numbers, and marks for blanks and levels, all scaled to suit L-BFGS."""

    def __init__(self, x: Floats, level_counts: tuple[int, ...], ridge: float) -> None:
        self._levels = np.array(level_counts)
        numbers = x[:, self._levels == 0]
        known = ~np.isnan(numbers)
        self._means = np.where(known, numbers, 0).sum(axis=0) / known.sum(axis=0).clip(1)
        self._has_blanks = ~known.all(axis=0)
        self._ends = low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
        self._spans = np.where(high > low, high - low, np.inf)
        dense = self._dense(x)
        spreads = np.where(np.ptp(dense, axis=0) > 0, dense.std(axis=0), np.inf)
        _, sizes, directions = np.linalg.svd(dense / spreads, full_matrices=False)
        self._whitening = (directions / spreads).T / np.sqrt(sizes**2 + ridge)
        counts = self._marks(x).sum(axis=0)
        self._scales = 1 / np.sqrt(counts + ridge)
        self._constant = len(x) ** -0.5
        self.penalties = ridge / np.r_[np.inf, sizes**2 + ridge, counts + ridge]

    def _dense(self, x: Floats) -> Floats:
        # As every model here, it is level outside the range that it was fitted on.
        centred = (x[:, self._levels == 0].clip(*self._ends) - self._means) / self._spans
        blank = np.isnan(centred)
        return np.hstack([np.where(blank, 0, centred), blank[:, self._has_blanks]])

    def _marks(self, x: Floats) -> sparse.csr_array:
        levels = self._levels[self._levels > 0]
        starts = np.cumsum(np.r_[0, levels + 1])
        columns = (np.fmin(x[:, self._levels > 0], levels) + starts[:-1]).astype(np.int64).ravel()
        entries = np.ones(len(columns)), columns, np.arange(len(x) + 1) * len(levels)
        return sparse.csr_array(entries, shape=(len(x), starts[-1]))

    def of(self, x: Floats) -> Floats | sparse.csr_array:
        dense = np.column_stack([np.full(len(x), self._constant), self._dense(x) @ self._whitening])
        marks = self._marks(x)
        marks.data = self._scales[marks.indices]
        if marks.shape[1] > constants.DENSE_LEVELS:
            return sparse.hstack([sparse.csr_array(dense), marks], format="csr")
        return np.hstack([dense, marks.toarray()])


def _fitted(
    features: _Features, matrix: Floats, objective: Objective, goals: Floats, weights: Floats
) -> Floats:
    """[features, folds times scores], from each row's `weights` in each fold."""
    if objective.is_squared and not sparse.issparse(matrix):
        # The normal equations need no optimiser, which takes longer to import than a small fit.
        each = [matrix.T * in_fold for in_fold in weights.T]
        ridge = np.diag(features.penalties + 1e-12)
        return np.hstack([np.linalg.solve(side @ matrix + ridge, side @ goals) for side in each])
    shape = matrix.shape[1], weights.shape[1] * goals.shape[1]
    goals, weights, transposed = np.repeat(goals, weights.shape[1], 0), weights.ravel(), matrix.T
    # Regression's loss is a mean over targets and lacks the half; log loss is a mean too.
    unit = len(objective.class_slices) or goals.shape[1] / 2

    def scores_of(flat: Floats) -> Floats:
        return np.asarray((matrix @ flat.reshape(shape)).reshape(goals.shape) + objective.bias)

    def cost(flat: Floats) -> tuple[float, Floats]:
        losses, residuals = objective.losses_and_residuals(scores_of(flat), goals)
        pull = transposed @ (residuals * weights[:, None]).reshape(-1, shape[1])
        push = features.penalties[:, None] * flat.reshape(shape)
        return unit * losses @ weights + push.ravel() @ flat / 2, (push - pull).ravel()

    flat = np.zeros(shape[0] * shape[1])
    limits = {"maxiter": constants.REFERENCE_STEPS, "ftol": 1e-4}
    # A robust loss is told how large the errors have become, and then fitted again.
    for _ in range(2 if objective.power == 1 and not objective.classifies else 1):
        flat = scipy.optimize.minimize(cost, flat, jac=True, method="L-BFGS-B", options=limits).x
        objective.adapt(scores_of(flat), goals)
    return flat.reshape(shape)
