"""Trend and season, fitted as a sum before the trees see what is left.

In training, a date's `time` and its slow cycles, such as `day_of_year`, lie on one spiral, and a
tree may tell that spiral by any mix of the two. Later dates leave it: `time` stays level while the
cycles go on. A sum of a smooth trend and closed cycles still holds there.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.model.layer import Layer
from kaurysohn.model.propagation import propagate
from kaurysohn.train.common import grid
from kaurysohn.train.common.constants import MANY_TURNS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Rows
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.additive import Operator, operator_axes
from kaurysohn.train.newton.offset import Offset


def trend_and_season(problem: Problem, held: HoldOut, design: Design, control: Control) -> Offset:
    axes = _best_axes(problem, held.rows, design, control)
    operator = Operator(problem, held, axes, 1.0, control)
    layer, calendar = operator.layer, problem.calendar
    kept = [*calendar.trends, *calendar.cyclic]
    nodes, blocks = list(layer.nodes), layer.blocks()
    for index in set(range(len(nodes))) - set(kept):
        nodes[index], blocks[index] = nodes[index][:1], blocks[index][[0, -1]] * 0
    layer = Layer.of(nodes, blocks, blanks=True)
    scores = propagate([layer], problem.data.x, control.engine)[held.rows.index]
    optimism = np.zeros(scores.shape)
    validation, objective = operator.validation, operator.objective
    goals = objective.goals[validation]
    optimism[validation] = objective.errors(operator.validation_scores, goals)
    optimism[validation] -= objective.errors(operator.scores[validation], goals)
    return Offset.of(layer, scores, optimism)


def _best_axes(problem: Problem, rows: Rows, design: Design, control: Control) -> list[Axis]:
    """Held-out stretches choose a season on a coarse trend, one on a fine trend, or no season.

    A coarse trend has one segment a turn, and so cannot follow the season. A fine one is needed
    where the level jumps or wanders, which would otherwise pass for a season.
    """
    calendar = problem.calendar
    fine = grid.requested_nodes(design, problem.data.schema)
    coarse, alone = list(fine), list(fine)
    for index, turns in calendar.turns.items():
        if turns < MANY_TURNS and fine[index] is None:
            coarse[index] = 1 + round(turns)
    slowest = min(calendar.slow, key=calendar.slow.__getitem__)
    alone[slowest] = np.zeros(1)
    choices = [operator_axes(problem, asks, design.spacing) for asks in (coarse, fine, alone)]
    held = _half_turns(problem, rows, slowest)
    losses = [Operator(problem, held, axes, 1.0, control).loss for axes in choices]
    return choices[np.argmin(np.multiply(losses, constants.SEASON_HANDICAPS))]


def _half_turns(problem: Problem, rows: Rows, cyclic: int) -> HoldOut:
    """Stretches too long for a trend to bridge a season. Both ends are always trained on."""
    few = np.sort(problem.rng.permutation(len(rows))[: constants.SEASON_ROWS])
    rows = Rows(rows.index[few], rows.weights[few])
    inputs = problem.data.schema.inputs
    days = problem.data.x[rows.index, inputs.index(replace(inputs[cyclic], part="time"))]
    period = CYCLES[inputs[cyclic].part or ""].period
    halves = np.nan_to_num((days - np.nanmin(days)) / period * 2 - 0.5, nan=-1)
    inside = (halves >= 0) & (days < np.nanmax(days) - period / 8)
    # With three parts, the other turns still show each season that is held out.
    return HoldOut(rows, np.where(inside, halves.astype(np.int64) % 3, -1), 3, in_blocks=True)
