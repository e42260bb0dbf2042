"""Rao's score tests, which decide which grids get the solver's steps, in short and long tables.

A node's statistic is the square of the residuals' sum on it, over the sum of their squares. It is
about 1 by chance, and larger where the residuals still follow the node.
"""

import copy
from typing import Any

import numpy as np
from scipy.special import chdtri

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common import grid
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import GridLevel

SIGNIFICANCE = 0.05


def score_statistics(sums: Floats, by_chance: Floats) -> Floats:
    """For each node or segment, from the residuals' sums on it [any, scores] and their variance."""
    return np.asarray((sums**2).sum(axis=1) / np.maximum(by_chance, 1e-300))


def evidence_of(gain: Any, extra_nodes: Any, sigmas: Any, least: float) -> Any:
    """What a finer level's statistic gains beyond chance, over what it must gain.

    That is so many standard deviations of chance, and no less than `least`.
    """
    extra_nodes = np.maximum(extra_nodes, 1)
    return (gain - extra_nodes) / np.maximum(sigmas * np.sqrt(2 * extra_nodes), least)


class LevelTests:
    """Tests every level, active or not, on the training rows `x`."""

    def __init__(self, levels: list[GridLevel], x: Floats) -> None:
        self.levels, axes = levels, [level.axis for level in levels]
        self._starts = grid.axis_starts(axes)[:-1]
        self._basis = grid.basis(axes, x, np.arange(len(x))).T
        self._squares = copy.copy(self._basis)
        self._squares.data = self._basis.data**2

    def statistics(self, residuals: Floats) -> tuple[Floats, Ints]:
        """Each level's summed statistic, and the number of its nodes that have rows."""
        by_chance = self._squares @ (residuals**2).sum(axis=1)
        by_node = score_statistics(self._basis @ residuals, by_chance)
        # One cluster of like rows would light up a node of every input, so each node is capped.
        summed = np.add.reduceat(by_node.clip(max=constants.MOST_NODE_SCORE), self._starts)
        return summed, np.add.reduceat(by_chance > 0, self._starts).clip(1)

    def are_significant(self, statistics: Floats, nodes: Ints) -> Mask:
        """With Bonferroni's correction for the number of inputs."""
        inputs = self.levels[-1].axis.input + 1
        return np.asarray(statistics > chdtri(nodes, SIGNIFICANCE / inputs))

    @property
    def can_adapt(self) -> bool:
        few = constants.FEW_NODES
        return any(level.prior_weight < 1 or level.axis.size > few for level in self.levels)

    def adapt(self, residuals: Floats) -> list[GridLevel]:
        """Raise the gain of levels that still have something to learn, and give those activated."""
        scores, nodes = self.statistics(residuals)
        growth = scores / nodes - np.sqrt(2 / nodes)
        is_finest = nodes > 2 * constants.SEGMENTS[-2]
        sigmas = np.where(is_finest, constants.FINEST_SIGMAS, constants.ACTIVATION_SIGMAS)
        least = constants.ACTIVATION_SHARE * len(residuals)
        evidence = evidence_of(np.diff(scores, prepend=0), np.diff(nodes, prepend=0), sigmas, least)
        is_screened = np.array([level.prior_weight < 1 for level in self.levels])
        may_grow = nodes > constants.FEW_NODES
        may_grow[is_screened] = self.are_significant(scores[is_screened], nodes[is_screened])
        activated = []
        for place in np.flatnonzero((growth > 1) & may_grow):
            level = self.levels[place]
            if not level.is_active and evidence[place] > 1:
                level.is_active = True
                activated.append(level)
            if level.is_active:
                gain = level.gain * min(growth[place], constants.MOST_GAIN)
                level.gain = np.clip(gain, constants.GAINS[-1], constants.MOST_GAIN)
        return activated
