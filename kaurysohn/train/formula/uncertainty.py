"""What the bands and the prediction intervals of a fitted formula are made from."""

import numpy as np

from kaurysohn.model.uncertainty.covariance import ConstantsCovariance
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.constants import ROWS_PER_SIDE
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.task import Task


def uncertainty_of(
    task: Task, solution: Solution, covariance: Covariance, answers: Floats | None
) -> ConstantsCovariance | None:
    """`answers` are the held-out ones. Few of them cannot show the errors' tails."""
    problem, validator = task.problem, task.validator
    data, rows, noise = problem.data, solution.rows, solution.noise
    if not covariance.freedom or validator.unit_count < 2:
        return None
    exposure = np.ones(len(rows)) if data.exposure is None else data.exposure[problem.rows.index]
    sizes = noise.sizes(solution.predictions) / np.sqrt(exposure)
    # Even an exact formula meets new rows only to their last digits.
    errors = np.maximum(np.abs(rows.y - solution.predictions), constants.ROUNDING * np.abs(rows.y))
    deviation = _root_mean_square(errors / sizes) * np.sqrt(len(rows) / covariance.freedom)
    residuals, members = None, validator.members
    has_groups = covariance.clusters and not covariance.of_one_group()
    if answers is not None and (task.design.searches or has_groups):
        # The choice of a form, and a fit to few groups, hide more than their constants account for.
        held_out = (rows.y[members] - answers) / sizes[members]
        deviation = max(deviation, _root_mean_square(held_out))
    is_long = len(rows) >= constants.ROWS_PER_CONSTANT * len(solution.values)
    if answers is not None and is_long and validator.unit_count >= ROWS_PER_SIDE:
        residuals = validator.residuals(answers, noise.floor if noise.errors == "relative" else 0)
    each = np.eye(len(solution.values))[~covariance.is_unknown]
    freedoms = (covariance.error_freedom(gradient[None]) for gradient in each)
    freedom = min(freedoms, default=covariance.freedom)
    return ConstantsCovariance(
        solution.expression, solution.values,
        dict(zip(solution.values, covariance.scales.tolist(), strict=True)), covariance.factor,
        float(freedom) if np.isfinite(freedom) else None, noise, float(deviation),
        bool(rows.y.min() >= 0), residuals,
    )  # fmt: skip


def _root_mean_square(errors: Floats) -> float:
    """It has no weights, because a new row is as likely to be a rough one as a precise one."""
    return float(np.hypot.reduce(np.abs(errors)) / np.sqrt(len(errors)))
