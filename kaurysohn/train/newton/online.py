"""One pass of projections from a trained tree or operator."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.intervals import Interval
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.train import grid
from kaurysohn.train.control import Control
from kaurysohn.train.design import Newton
from kaurysohn.train.grid import Axis
from kaurysohn.train.losses import objective_of
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.driver import run_jobs
from kaurysohn.train.newton.forest import (
    Forest,
    Job,
    Weights,
    aligned,
    dropout_turns,
    encoded,
    outer_nodes,
    padded,
)
from kaurysohn.train.newton.ladder import Rung
from kaurysohn.train.newton.schedule import round_pace
from kaurysohn.train.problem import Problem
from kaurysohn.train.rows import Visits

# With nothing held out and no averaging, steps must be shorter than in a full fit.
_ONLINE_STEP = 0.15
_LONGEST_PULL = 8.0


def project(
    model: Model, axes: list[Axis], problem: Problem, goals: Floats, span: Floats, visits: Visits,
    options: Newton, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    scale = span if model.schema.classifies else span / 4
    age = model.rows / constants.USUAL_ROUND
    step = round_pace(options, model.schema.classifies, age, 0, constants.TYPICAL_LOSS).step
    tree, x = model.tree.smooth, problem.data.x[problem.rows.index]
    if model.loss != SQUARED:
        goals = _working_goals(model, x, goals, scale, control)
    known: Floats = np.zeros((1, len(scale)))
    if isinstance(model.tree, RuledTree):
        known = model.tree.book.scores(x)
    if not tree.addend_count:
        return _project_operator(tree, axes, problem, goals, visits, step * _ONLINE_STEP)
    return _project_tree(
        tree, axes, problem, goals, known, scale, visits, step * _ONLINE_STEP, control
    )


def _working_goals(model: Model, x: Floats, y: Floats, scale: Floats, control: Control) -> Floats:
    """Goals whose squared error pulls as the model's own loss does, at its present scores."""
    scores, (name, share) = model.tree.scores(x, control.engine), model.loss
    if model.loss.is_log:
        means = model.answers_from(scores)
        floor = np.exp(model.tree.intercept) * (name == "poisson")
        return np.asarray(
            scores + np.minimum((y - means) / np.maximum(means, floor), _LONGEST_PULL)
        )
    # A batch may be one row, so the usual size of an error comes from the fit.
    reach = scale / 4
    if model.residuals and model.residuals.count > 1:
        ends = Interval(model.residuals, 0.5).ends(scores, x, np.ones(len(x), dtype=bool))
        reach = np.ptp(ends, axis=0)
    pull = (y - scores).clip(-reach, reach) if name == "huber" else reach * (share - (y < scores))
    return np.asarray(scores + pull)


def _project_tree(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, known: Floats, scale: Floats,
    visits: Visits, step: float, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    """`known` is [rows or 1, scores]: what any rules add."""
    first, root = tree.layers
    addends, schema = first.width, problem.data.schema
    nodes = outer_nodes(max(2, *map(len, root.nodes)))
    spare = padded(addends) - addends
    outer = (root.on_nodes([nodes] * addends) / scale).transpose(2, 0, 1)
    weights = Weights(
        aligned(np.pad(first.values, ((0, 1), (0, spare)))[None]),
        aligned(np.pad(outer, ((0, 0), (0, spare), (0, 0)))[None]),
        aligned(np.zeros((1, root.width, addends + spare))),
    )
    centre = 0 * tree.intercept if schema.classifies else tree.intercept
    forest = Forest(
        [Rung(axis, gain=1.0, shrinkage=0.0) for axis in axes],
        encoded(axes, problem.data.x, problem.rows.index),
        ((goals - centre) / scale).astype(np.float32, order="C"),
        ((tree.intercept - centre + known) / scale).astype(np.float32),
        objective_of(schema, goals, problem.rows.weights, SQUARED).heads,
        dropout_turns(addends, problem.rng),
        live=weights,
        average=weights,
    )
    run_jobs([Job(forest, range(1), [visits.take(len(goals))], step)], control, 0.0)
    values = (weights.outer + weights.slope[..., None] * nodes)[0, :, :addends].transpose(1, 2, 0)
    inner = weights.inner[0, :-1, :addends].astype(float, order="C")
    return replace(first, values=inner), Layer.of([nodes] * addends, list(values * scale))


def _project_operator(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, visits: Visits, step: float
) -> tuple[Layer, ...]:
    [layer] = tree.layers
    objective = objective_of(problem.data.schema, goals, problem.rows.weights, SQUARED)
    matrix, values = grid.basis(axes, problem.data.x, problem.rows.index), layer.values.copy()
    nodes, shares = (part.reshape(len(goals), -1) for part in (matrix.indices, matrix.data))
    for row in visits.take(len(goals)):
        scores = shares[row] @ values[nodes[row]] + tree.intercept
        residual = objective.assess(scores[None], goals[[row]])[1]
        np.add.at(
            values, nodes[row], shares[row, :, None] * residual * step / (shares[row] ** 2).sum()
        )
    return (replace(layer, values=values),)
