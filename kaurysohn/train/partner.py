"""A second, much smoother tree, for the centre of a noisy target's distribution.

Where noise is most of the error, the default model keeps some of it. A smoother tree that is as
good on held-out rows keeps other noise, and the mean of the two is nearer the truth than either.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.model import Model
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.model.uncertainty.shape import Partner
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import silenced
from kaurysohn.train.common.constants import WIDTH_ROWS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.shape import HeldOutRows
from kaurysohn.train.newton.driver import fit_newton

_SMALL = Design(addends=16)
_SMOOTH = Newton(step=0.1, smoothing=10, epochs=12)
# Its held-out absolute error may be so many times the model's. A looser bar costs accuracy.
_AS_GOOD = 1.015
# Of the target's variance. Where the model leaves less, no smooth tree comes near it.
_LEAST_NOISE = 0.1


def with_partner(model: Model, problem: Problem, engine: Engine) -> Model:
    """It is looked for only when the model's distribution is worked out."""
    residuals = model.uncertainty
    if not isinstance(residuals, Residuals) or not isinstance(residuals.shape_source, HeldOutRows):
        return model
    # In a longer table the model keeps less noise, and a second tree would take long.
    if model.loss != SQUARED or model.directions or len(problem.rows) > WIDTH_ROWS:
        return model
    distinct, copies = np.unique(problem.rows.index, return_inverse=True)
    weights = np.bincount(copies, problem.rows.weights).astype(float)
    data = replace(problem.data.take(distinct), weights=weights)
    find_partner = partial(_partner, data, distinct, engine)
    source = replace(residuals.shape_source, find_partner=find_partner)
    return replace(model, uncertainty=replace(residuals, shape_source=source))


def _partner(
    data: Dataset, numbers: Ints, engine: Engine, held_out: HeldOutRows
) -> tuple[Partner | None, Floats]:
    """`numbers` ascend, and are those by which `held_out` knows the rows of `data`."""
    y, predictions = held_out.data.y, held_out.predictions
    if not ((y - predictions).std(axis=0) > _LEAST_NOISE**0.5 * y.std(axis=0)).any():
        return None, predictions
    problem = Problem(data, np.random.SeedSequence(0), keep_order=True)
    with silenced():
        [fit] = fit_newton([problem], _SMALL, _SMOOTH, Control(engine), lambda *_: None)
    if fit.validation is None:
        return None, predictions
    answers = np.full(data.y.shape, np.nan)
    answers[fit.validation.members] = fit.validation.answers
    answers = answers[numbers.searchsorted(held_out.rows)]
    # A large group's rows are not all scored.
    answers = np.where(np.isnan(answers), predictions, answers)
    own_errors = np.abs(y - answers).mean(axis=0)
    models_errors = np.abs(y - predictions).mean(axis=0)
    shares = np.where(own_errors < _AS_GOOD * models_errors, 0.5, 0.0)
    if not shares.any():
        return None, predictions
    centres = predictions + shares * (answers - predictions)
    return Partner(fit.model.parts[0], fit.model.intercept, shares), centres
