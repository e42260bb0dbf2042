"""Carrying on from a trained model with one pass over new rows."""

from dataclasses import replace

import numpy as np

from kaurysohn.arrays import Floats
from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.spread import draw_rows
from kaurysohn.model.tree import Tree
from kaurysohn.train import descent, grid, tuning
from kaurysohn.train.descent_state import State
from kaurysohn.train.design import Descent, Newton
from kaurysohn.train.forest import (
    Forest,
    Weights,
    aligned,
    dropout_turns,
    encoded,
    outer_nodes,
    padded,
)
from kaurysohn.train.grid import Axis
from kaurysohn.train.job import Control, Problem
from kaurysohn.train.ladder import Rung
from kaurysohn.train.newton import train_trees
from kaurysohn.train.objective import Objective
from kaurysohn.train.rows import Visits
from kaurysohn.train.schedule import round_pace

# With nothing held out and no averaging, steps must be shorter than in a full fit.
_ONLINE_STEP = 0.15
_SCALE_ROWS = 256


def continue_fit(
    model: Model, data: Dataset, options: Descent | Newton, seed: int, control: Control
) -> Model:
    """Nodes and levels stay as they are. The model must not change the link it was fitted with."""
    keep_order = isinstance(options, Descent) and not options.shuffle
    problem = Problem(data, np.random.SeedSequence(seed, spawn_key=(model.rows,)), keep_order)
    first = model.tree.layers[0]
    axes = [
        Axis(index, nodes, has_blank=True, symbolic=item.levels is not None)
        for index, (item, nodes) in enumerate(zip(model.schema.inputs, first.nodes, strict=True))
    ]
    visits = Visits(np.arange(len(problem.rows)), problem.rows.weights, problem.rng, not keep_order)
    goals = problem.goals(problem.rows)
    # The model's own range of scores keeps the scale steady from one small batch to the next.
    usual = model.tree.scores(draw_rows(model.spreads, _SCALE_ROWS, problem.rng), control.engine)
    span = np.ptp(np.vstack([usual, goals]), axis=0)
    span = np.ones(len(span)) if model.schema.classifies else np.where(span > 0, span, 1.0)
    if isinstance(options, Descent):
        goals = (goals - model.tree.intercept) / span
        layers = _descend(model.tree, axes, problem, goals, span, visits, options, control)
    else:
        scale = span if model.schema.classifies else span / 4
        age = model.rows / tuning.USUAL_ROUND
        step = round_pace(options, model.schema.classifies, age, 0, tuning.TYPICAL_LOSS).step
        project = _project_tree if len(model.tree.layers) > 1 else _project_operator
        layers = project(
            model.tree, axes, problem, goals, scale, visits, step * _ONLINE_STEP, control
        )
    return replace(model, tree=Tree(layers, model.tree.intercept), rows=model.rows + len(data))


def _on_nodes(layer: Layer, nodes: list[Floats]) -> Floats:
    """[inputs, nodes, operators]. This changes nothing unless nodes were moved by hand."""
    return np.stack([layer.terms(index, own) for index, own in enumerate(nodes)])


def _descend(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, span: Floats, visits: Visits,
    options: Descent, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    first, *outer = (
        *tree.layers[:-1],
        replace(tree.layers[-1], values=tree.layers[-1].values / span),
    )
    count = max([2] + [len(nodes) for layer in outer for nodes in layer.nodes])
    positions = grid.positions_on(axes, problem.data.x, problem.rows.index, np.float64)
    state = State.zeros(
        positions, first.starts, goals, [len(layer.nodes) for layer in outer], count
    )
    state.first[:-1] = first.values
    for place, layer in enumerate(outer):
        nodes = [np.linspace(own[0], own[-1] + (len(own) == 1), count) for own in layer.nodes]
        state.outer[place, : len(nodes), :, : layer.width] = _on_nodes(layer, nodes)
        state.low[place, : len(nodes)], state.high[place, : len(nodes)] = np.array(nodes).T[[0, -1]]
    run = descent.Run(state, visits, epochs=1)
    descent.run_all([run], options, control)
    if failure := run.failure():
        raise failure
    *lower, root = replace(first, values=state.first[:-1]), *descent.outer_layers(state)
    return (*lower, replace(root, values=root.values * span))


def _project_tree(
    tree: Tree, axes: list[Axis], problem: Problem, goals: Floats, scale: Floats, visits: Visits,
    step: float, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    first, root = tree.layers
    addends, schema = first.width, problem.data.schema
    nodes = outer_nodes(max(2, *map(len, root.nodes)))
    spare = padded(addends) - addends
    outer = (_on_nodes(root, [nodes] * addends) / scale).transpose(2, 0, 1)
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
        (tree.intercept - centre).astype(np.float32),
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
