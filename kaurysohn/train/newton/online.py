"""One pass of projections from a trained tree or operator."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common import grid
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Newton
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.losses import log_influence, robust_influence
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Order, Visits
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.driver import run_jobs
from kaurysohn.train.newton.forest import (
    Forest,
    Job,
    Weights,
    aligned,
    encoded,
    heads_of,
    outer_nodes,
    padded,
)
from kaurysohn.train.newton.levels import GridLevel
from kaurysohn.train.newton.schedule import round_settings
from kaurysohn.train.newton.vectorised import residuals_of


class _Batch(NamedTuple):
    """The new rows in the solver's units, as `Forest` describes them, and how to visit them."""

    goals: Floats
    starts: Floats
    scale: Floats
    heads: Ints
    influence: Singles
    order: Order
    step: float


def project(
    model: Model, layers: tuple[Layer, ...], axes: list[Axis], problem: Problem, goals: Floats,
    span: Floats, visits: Visits, options: Newton, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    """`layers` are those of the model's first part. Its other parts stay as they are."""
    scale = span if model.schema.classifies else span / 4
    age = model.rows / constants.USUAL_ROUND
    step = round_settings(options, model.schema.classifies, age, 0, constants.TYPICAL_LOSS).step
    x = problem.data.x[problem.rows.index]
    known = sum((part.scores(x) for part in model.parts[1:]), np.zeros((1, len(scale))))
    centre = 0 * model.intercept if model.schema.classifies else model.intercept
    goals = goals / np.exp(centre) if model.loss.is_log else (goals - centre) / scale
    starts, heads = (model.intercept - centre + known) / scale, heads_of(model.schema)
    influence, order = _influence(model, x, scale), visits.take(len(goals))
    batch = _Batch(goals, starts, scale, heads, influence, order, step * constants.ONLINE_STEP)
    if len(layers) == 1:
        return _project_operator(layers, axes, problem, batch)
    return _project_tree(layers, axes, problem, batch, control)


def _influence(model: Model, x: Floats, scale: Floats) -> Singles:
    """A batch may be one row, so the usual size of an error comes from the model's intervals."""
    if model.loss == SQUARED:
        return np.zeros((0, 6), dtype=np.float32)
    if model.loss.is_log:
        return log_influence(scale, np.full(len(scale), model.loss.name == "poisson", dtype=float))
    typical = np.full(len(scale), 0.25)
    if model.uncertainty:
        ends = model.interval(0.5)(model.answers(x), x, np.ones((len(x), 1)))
        typical = np.median(np.ptp(ends, axis=0), axis=0) / 2 / scale
    return robust_influence(model.loss, typical)


def _project_tree(
    layers: tuple[Layer, ...], axes: list[Axis], problem: Problem, batch: _Batch, control: Control
) -> tuple[Layer, ...]:
    scale = batch.scale
    first, root = layers
    addends = first.width
    nodes = outer_nodes(max(2, *map(len, root.nodes)))
    spare = padded(addends) - addends
    outer = (root.on_nodes([nodes] * addends) / scale).transpose(2, 0, 1)
    weights = Weights(
        aligned(np.pad(first.values, ((0, 1), (0, spare)))[None]),
        aligned(np.pad(outer, ((0, 0), (0, spare), (0, 0)))[None]),
        aligned(np.zeros((1, root.width, addends + spare))),
    )
    forest = Forest(
        [GridLevel(axis, gain=1.0) for axis in axes],
        encoded(axes, problem.data.x, problem.rows.index),
        batch.goals.astype(np.float32, order="C"),
        batch.starts.astype(np.float32),
        batch.heads,
        addends,
        live=weights,
        average=weights,
        influence=batch.influence,
    )
    run_jobs([Job(forest, range(1), [batch.order], batch.step)], control, 0.0)
    values = (weights.outer + weights.slope[..., None] * nodes)[0, :, :addends].transpose(1, 2, 0)
    inner = weights.inner[0, :-1, :addends].astype(float, order="C")
    return replace(first, values=inner), Layer.of([nodes] * addends, list(values * scale))


def _project_operator(
    layers: tuple[Layer, ...], axes: list[Axis], problem: Problem, batch: _Batch
) -> tuple[Layer, ...]:
    [layer], influence = layers, batch.influence.T[:, None]
    matrix, values = grid.basis(axes, problem.data.x, problem.rows.index), layer.values.copy()
    nodes, shares = (part.reshape(len(batch.goals), -1) for part in (matrix.indices, matrix.data))
    for row in batch.order:
        scores = shares[row] @ values[nodes[row]] / batch.scale + batch.starts
        gradient = residuals_of(batch.goals[[row]], scores, batch.heads, influence) * batch.scale
        step = batch.step / (shares[row] ** 2).sum()
        np.add.at(values, nodes[row], shares[row, :, None] * gradient * step)
    return (replace(layer, values=values),)
