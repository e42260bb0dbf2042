"""One pass of `descent` from a trained tree."""

from dataclasses import replace

import numpy as np

from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Descent
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Visits
from kaurysohn.train.descent import driver
from kaurysohn.train.descent.state import State


def descend(
    layers: tuple[Layer, ...], axes: list[Axis], problem: Problem, goals: Floats, span: Floats,
    visits: Visits, options: Descent, control: Control,
) -> tuple[Layer, ...]:  # fmt: skip
    first, *outer = (*layers[:-1], replace(layers[-1], values=layers[-1].values / span))
    count = max([2] + [len(nodes) for layer in outer for nodes in layer.nodes])
    positions = grid.positions_on(axes, problem.data.x, problem.rows.index, np.float64)
    widths = [len(layer.nodes) for layer in outer]
    state = State.zeros(positions, first.starts, goals, widths, count)
    state.first[:-1] = first.values
    for place, layer in enumerate(outer):
        nodes = [np.linspace(node[0], node[-1] + (len(node) == 1), count) for node in layer.nodes]
        state.outer[place, : len(nodes), :, : layer.width] = layer.on_nodes(nodes)
        state.low[place, : len(nodes)], state.high[place, : len(nodes)] = np.array(nodes).T[[0, -1]]
    run = driver.Run(state, visits, epochs=1)
    driver.run_all([run], options, control)
    if failure := run.failure():
        raise failure
    *lower, root = replace(first, values=state.first[:-1]), *driver.outer_layers(state)
    return (*lower, replace(root, values=root.values * span))
