"""Carrying on from a trained model with one pass over new rows."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED
from kaurysohn.errors import InputError
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.spread import draw_rows
from kaurysohn.train.common import constants
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Descent, Newton, Solver
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.monotone import made_monotone
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Visits
from kaurysohn.train.descent.online import descend
from kaurysohn.train.newton.online import project


def trainable_layers(model: Model) -> tuple[Layer, ...]:
    if isinstance(first := model.parts[0], Layers):
        return first.layers
    names = {
        "compact": "A compact model",
        "kriging": "A kriging model",
        "quadratic": "A response surface",
    }
    what = names.get(model.kind, "A model of rules alone")
    raise InputError(f"{what} is chosen on all its rows at once. Call fit on them.")


def continue_fit(
    model: Model, data: Dataset, options: Solver, seed: int, control: Control
) -> Model:
    """Nodes, levels and rules stay as they are, and so do the link and the loss."""
    keep_order = isinstance(options, Descent) and not options.shuffle
    batch_seed = np.random.SeedSequence(seed, spawn_key=(model.rows,))
    problem = Problem(
        data := data.as_rates(), batch_seed, keep_order, is_first=False, loss=model.loss
    )
    first, *_ = layers = trainable_layers(model)
    axes = [
        Axis(index, nodes, has_blank=True, symbolic=item.levels is not None)
        for index, (item, nodes) in enumerate(zip(model.schema.inputs, first.nodes, strict=True))
    ]
    visits = Visits(np.arange(len(problem.rows)), problem.rows.weights, problem.rng, not keep_order)
    goals = problem.goals(problem.rows)
    # The model's own range of scores keeps the scale steady from one small batch to the next.
    made_up = draw_rows(model.spreads, constants.CENTRING_ROWS, problem.rng)
    usual = model.scores(made_up, control.engine)
    # Under a robust loss or a logarithm, the goals are no measure of the scores' range.
    span = np.ptp(np.vstack([usual, goals]) if model.loss == SQUARED else usual, axis=0)
    span = np.ones(len(span)) if model.schema.classifies else np.where(span > 0, span, 1.0)
    if isinstance(options, Descent):
        others = (part.scores(data.x[problem.rows.index]) for part in model.parts[1:])
        goals = (goals - sum(others, model.intercept)) / span
        layers = descend(layers, axes, problem, goals, span, visits, options, control)
    else:
        assert isinstance(options, Newton)
        layers = project(model, layers, axes, problem, goals, span, visits, options, control)
    trained = Layers(made_monotone(layers, model.directions, first))
    parts = (trained, *model.parts[1:])
    rows = model.rows + len(data)
    return replace(model.edited(parts), rows=rows, region=None)
