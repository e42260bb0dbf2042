"""One pass of projections from a trained tree or operator."""

from dataclasses import replace

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats
from kaurysohn.train import grid
from kaurysohn.train.control import Control
from kaurysohn.train.design import Newton
from kaurysohn.train.grid import Axis
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.driver import train_trees
from kaurysohn.train.newton.forest import (
    Forest,
    Weights,
    aligned,
    dropout_turns,
    encoded,
    outer_nodes,
    padded,
)
from kaurysohn.train.newton.ladder import Rung
from kaurysohn.train.newton.schedule import round_pace
from kaurysohn.train.objective import Objective
from kaurysohn.train.problem import Problem
from kaurysohn.train.rows import Visits

# With nothing held out and no averaging, steps must be shorter than in a full fit.
_ONLINE_STEP = 0.15


def project(
    model: Model, axes: list[Axis], problem: Problem, goals: Floats, span: Floats, visits: Visits,
    options: Newton, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    scale = span if model.schema.classifies else span / 4
    age = model.rows / constants.USUAL_ROUND
    step = round_pace(options, model.schema.classifies, age, 0, constants.TYPICAL_LOSS).step
    one_pass = _project_tree if len(model.tree.layers) > 1 else _project_operator
    return one_pass(model.tree, axes, problem, goals, scale, visits, step * _ONLINE_STEP, control)


def _project_tree(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, scale: Floats, visits: Visits,
    step: float, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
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
        (tree.intercept - centre)[None].astype(np.float32),
        Objective(schema, goals, problem.rows.weights).heads,
        dropout_turns(addends, problem.rng),
        live=weights,
        average=weights,
    )
    train_trees(forest, range(1), [visits.take(len(goals))], step, control, 0.0)
    values = (weights.outer + weights.slope[..., None] * nodes)[0, :, :addends].transpose(1, 2, 0)
    inner = weights.inner[0, :-1, :addends].astype(float, order="C")
    return replace(first, values=inner), Layer.of([nodes] * addends, list(values * scale))


def _project_operator(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, scale: Floats, visits: Visits,
    step: float, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    [layer], objective = tree.layers, Objective(problem.data.schema, goals, problem.rows.weights)
    matrix, values = grid.basis(axes, problem.data.x, problem.rows.index), layer.values.copy()
    nodes, shares = (part.reshape(len(goals), -1) for part in (matrix.indices, matrix.data))
    for row in visits.take(len(goals)):
        scores = shares[row] @ values[nodes[row]] + tree.intercept
        residual = objective.assess(scores[None], goals[[row]])[1]
        np.add.at(
            values, nodes[row], shares[row, :, None] * residual * step / (shares[row] ** 2).sum()
        )
    return (replace(layer, values=values),)
