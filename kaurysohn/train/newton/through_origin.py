"""The paper's linear model, a weighted sum of the inputs with no constant, by least squares."""

import numpy as np
import scipy

from kaurysohn.errors import InputError
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.rows import Rows, rows_as_given
from kaurysohn.train.common.widths import calibrated


def fit_through_origin(problem: Problem, control: Control) -> Fit[Model]:
    data, held = problem.data, hold_out(problem.data, problem.rows, problem.rng)
    x, y = data.x[held.rows.index], data.y[held.rows.index]
    if data.schema.classifies or np.isnan(x).any() or any(i.levels for i in data.schema.inputs):
        raise InputError(
            "'intercept: false' is for quantities from numeric inputs with no blanks: a level or a "
            "blank would bring its own constant. Ignore such columns, or keep the intercept."
        )
    # Columns of one size, so that none is lost in the rounding of a larger one.
    sizes = np.where(x.any(axis=0), np.abs(x).max(axis=0), 1)

    def slopes(rows: Rows) -> Floats:
        root, signs = np.sqrt(rows.weights)[:, None], np.array(problem.directions)
        matrix, goals = data.x[rows.index] / sizes * root, data.y[rows.index] * root
        if not signs.any():
            return np.linalg.lstsq(matrix, goals)[0] / sizes[:, None]
        bounds = np.where(signs > 0, 0, -np.inf), np.where(signs < 0, 0, np.inf)
        each = [
            scipy.optimize.lsq_linear(matrix, goal, bounds, method="bvls").x for goal in goals.T
        ]
        return np.transpose(each) / sizes[:, None]

    residuals = validation = None
    if folds := held.quarters():
        others = [Rows(held.rows.index[~fold], held.rows.weights[~fold]) for fold in folds]
        pairs = zip(folds, map(slopes, others), strict=True)
        errors = np.vstack([y[fold] - x[fold] @ found for fold, found in pairs])
        members = np.concatenate(list(map(np.flatnonzero, folds)))
        validation = Validation(problem, held, members, y[members] - errors)
        residuals = calibrated(validation)
    axes = [Axis(j, np.unique([column.min(), column.max()]), False) for j, column in enumerate(x.T)]
    lines = zip(axes, slopes(rows_as_given(data)), strict=True)
    values = np.vstack([np.outer(axis.nodes, slope) for axis, slope in lines])
    layers, intercept = (grid.first_layer(axes, values, problem.sample_x),), np.zeros(y.shape[1])
    model = problem.model_of_layers(layers, intercept, "newton", control.engine, residuals)
    return Fit(model, validation=validation)
