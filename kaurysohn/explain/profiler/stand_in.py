"""A small tree that stands in for a model which is too large for a page."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Target
from kaurysohn.model.model import Model
from kaurysohn.model.spread import draw_rows
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine
from kaurysohn.support.notices import silenced
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton.driver import fit_newton

_CELLS = 150_000
_ROWS = (3000, 16_000)
_TEST_ROWS = 1000
_MOST_ADDENDS = 32
# About so many values does an addend hold for a numeric input, or for a score.
_NODES = 40


@silenced()
def stand_in(model: Model, level: float | None, parameters: int) -> tuple[Model, float]:
    """With its RMSE against the model's answers, as a share of their standard deviation."""
    schema, rng = model.schema, np.random.default_rng(0)
    count = int(np.clip(_CELLS // len(schema.inputs), *_ROWS))
    x, tests = _rows(model, count, rng), _rows(model, _TEST_ROWS, rng)
    # It learns the scores as quantities, from inputs that are plain columns.
    inputs = tuple(Input(item.name, item.levels) for item in schema.inputs)
    plain = replace(
        schema, inputs=inputs, targets=tuple(map(Target, schema.score_names)), time=None
    )
    rows = Dataset(plain, np.asfortranarray(x), model.scores(x), np.arange(count))
    size = sum(levels or _NODES for levels in schema.level_counts) + _NODES * len(model.intercept)
    design = Design(addends=int(np.clip(parameters // size, 1, _MOST_ADDENDS)))
    problem = Problem(rows, np.random.SeedSequence(0), keep_order=True)
    schedule, control = Newton(trees=1, epochs=25), Control(resolve_engine())
    [fit] = fit_newton([problem], design, schedule, control, lambda *_: None)
    small = replace(model, parts=fit.model.parts, intercept=fit.model.intercept)
    answers = model.answers(tests)
    if level and model.kriging:
        # Kriging's own interval needs all its rows.
        lower, upper = model.interval(level)(answers, tests, np.ones((len(tests), 1)))
        halves = np.median(upper - lower, axis=0, keepdims=True) / 2
        small = replace(small, uncertainty=Residuals(halves, len(tests)))
    misses = np.sqrt(np.mean((small.answers(tests) - answers) ** 2, axis=0))
    deviations = answers.std(axis=0)
    return small, float((misses / np.where(deviations > 0, deviations, np.inf)).max())


def _rows(model: Model, count: int, rng: np.random.Generator) -> Floats:
    """Spread as the training rows were, but also between their values and out to their ends."""
    x = draw_rows(model.spreads, count, rng)
    for index in np.flatnonzero(np.array(model.schema.level_counts) == 0).tolist():
        typical = model.typical_values(index)
        places = np.interp(x[:, index], typical, np.arange(len(typical)))
        x[:, index] = np.interp(
            places + rng.uniform(-1, 1, count), np.arange(len(typical)), typical
        )
    return x
