"""Rao's score tests, which decide which grids get the solver's steps, in short and long tables.

A node's statistic is the square of the residuals' sum on it, over the sum of their squares. It is
about 1 by chance, and larger where the residuals still follow the node.
"""

import copy
from typing import Any

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import GridLevel


def score_statistics(sums: Floats, by_chance: Floats) -> Floats:
    """For each node or segment, from the residuals' sums on it [any, scores] and their variance."""
    return np.asarray((sums**2).sum(axis=1) / np.maximum(by_chance, 1e-300))


def evidence_of(gain: Any, extra_nodes: Any, sigmas: Any, least: float) -> Any:
    """What a finer level's statistic gains beyond chance, over what it must gain.

    That is so many standard deviations of chance, and no less than `least`.
    """
    extra_nodes = np.maximum(extra_nodes, 1)
    return (gain - extra_nodes) / np.maximum(sigmas * np.sqrt(2 * extra_nodes), least)


def adapt_levels(levels: list[GridLevel], basis: Any, residuals: Floats) -> list[GridLevel]:
    """Raise the gain of levels that still have something to learn, and give those activated."""
    starts, squares = grid.axis_starts([level.axis for level in levels])[:-1], copy.copy(basis)
    squares.data = basis.data**2
    by_chance = squares.T @ (residuals**2).sum(axis=1)
    # One cluster of like rows would light up a node of every input, so each node is capped.
    by_node = score_statistics(basis.T @ residuals, by_chance).clip(max=constants.MOST_NODE_SCORE)
    scores = np.add.reduceat(by_node, starts)
    nodes = np.add.reduceat(by_chance > 0, starts).clip(1)
    growth = scores / nodes - np.sqrt(2 / nodes)
    is_finest = nodes > 2 * constants.SEGMENTS[-2]
    sigmas = np.where(is_finest, constants.FINEST_SIGMAS, constants.ACTIVATION_SIGMAS)
    least = constants.ACTIVATION_SHARE * len(residuals)
    evidence = evidence_of(np.diff(scores, prepend=0), np.diff(nodes, prepend=0), sigmas, least)
    activated = []
    for place in np.flatnonzero((growth > 1) & (nodes > constants.FEW_NODES)):
        level = levels[place]
        if not level.is_active and evidence[place] > 1:
            level.is_active = True
            activated.append(level)
        if level.is_active:
            gain = level.gain * min(growth[place], constants.MOST_GAIN)
            level.gain = min(gain, constants.MOST_GAIN)
    return activated
