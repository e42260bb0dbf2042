"""Score tests that decide which inputs and grids get the solver's steps.

A node's score is the square of the residuals' sum on it, over the sum of their squares. It is about
1 by chance, and larger where the residuals still follow the node.
"""

import copy
from itertools import compress

import numpy as np
from scipy.special import chdtri

from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common import grid
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import GridLevel


class ScoreTests:
    """Tests every level, active or not, on some training rows."""

    def __init__(self, levels: list[GridLevel], x: Floats, rows: Ints) -> None:
        self._levels = levels
        axes = [level.axis for level in levels]
        self._inputs = np.array([axis.input for axis in axes])
        self._is_coarsest = np.diff(self._inputs, prepend=-1) > 0
        self._starts = grid.axis_starts(axes)[:-1]
        self._weights = grid.basis(axes, x, rows).T
        self._x, self._rows = x, rows
        self._squares = copy.copy(self._weights)
        self._squares.data = self._weights.data**2

    def _scores(self, residuals: Floats, optimism: float) -> tuple[Floats, Ints]:
        """Each level's summed score, and the number of its nodes that have rows."""
        explained = ((self._weights @ residuals) ** 2).sum(axis=1)
        by_chance = self._squares @ (residuals**2).sum(axis=1) * optimism
        # One cluster of like rows would light up a node of every input, so each node is capped.
        scores = np.minimum(explained / np.maximum(by_chance, 1e-300), constants.MOST_NODE_SCORE)
        nodes = np.add.reduceat(by_chance > 0, self._starts).clip(1)
        return np.add.reduceat(scores, self._starts), nodes

    def _is_significant(self, scores: Floats, nodes: Ints) -> Mask:
        """The levels whose scores chance would give in one table of twenty, over all its inputs."""
        return np.asarray(scores > chdtri(nodes, 0.05 / (self._inputs[-1] + 1)))

    def _paired(self, residuals: Floats) -> Mask:
        """The inputs whose product with another follows the residuals beyond doubt."""
        axes = [level.axis for level in compress(self._levels, self._is_coarsest)]
        if (count := len(axes)) > constants.MOST_PAIRED:
            return np.zeros(count, dtype=bool)
        lines = grid.positions_on(axes, self._x, self._rows, np.float32)
        lines -= lines.mean(axis=0)
        largest = residuals[:, np.argmax((residuals**2).sum(axis=0))].astype(np.float32)
        scores = ((lines.T * largest) @ lines) ** 2 / ((lines.T**2 * largest**2) @ lines**2 + 1e-30)
        np.fill_diagonal(scores, 0)
        return np.asarray(scores.max(axis=1) > chdtri(1, 0.1 / count**2))

    def screen(self, residuals: Floats, rows: int) -> None:
        """Before training, hold back inputs with no effect alone or in a pair, if they are many.

        They would drown the others. They are not dropped, since they may act in ways unseen here.
        """
        scores, nodes = self._scores(residuals, 1.0)
        has_effect = np.bincount(self._inputs, self._is_significant(scores, nodes)) > 0
        affordable = max(constants.IDLE_INPUTS, rows / constants.ROWS_PER_IDLE_INPUT)
        if (~has_effect).sum() > affordable:
            has_effect |= self._paired(residuals)
        if not has_effect.any() or (idle := int((~has_effect).sum())) <= affordable:
            return
        prior_weight = (affordable / idle) ** constants.IDLE_POWER
        for level, coarsest in zip(self._levels, self._is_coarsest, strict=True):
            if not has_effect[level.axis.input]:
                level.prior_weight = prior_weight
                level.is_active = coarsest or (level.is_active and prior_weight > 0.1)
                level.gain *= prior_weight if level.is_active else 1

    @property
    def can_adapt(self) -> bool:
        few = constants.FEW_NODES
        return any(level.prior_weight < 1 or level.axis.size > few for level in self._levels)

    def adapt(self, residuals: Floats, optimism: float) -> list[GridLevel]:
        """Raise the gain of levels that still have something to learn, and give those activated.

        `optimism` is the held-out loss over the training loss. Where it is large, the model lacks
        rows rather than nodes, and a pattern must be that much clearer to count.
        """
        scores, nodes = self._scores(residuals, optimism)
        growth = scores / nodes - np.sqrt(2 / nodes)
        # What a level finds beyond the coarser one before it. The coarsest is always active.
        extra_nodes = np.diff(nodes, prepend=0).clip(1)
        excess = np.diff(scores, prepend=0) - extra_nodes
        is_finest = nodes > 2 * constants.SEGMENTS[-2]
        sigmas = np.where(is_finest, constants.FINEST_SIGMAS, constants.ACTIVATION_SIGMAS)
        worthwhile = constants.ACTIVATION_SHARE * len(residuals)
        needed = np.maximum(sigmas * np.sqrt(2 * extra_nodes), worthwhile)
        is_significant = self._is_significant(scores, nodes)
        activated: list[GridLevel] = []
        # Correlated inputs show the same pattern, so only the clearest few are activated at once.
        strongest_first = np.argsort(-excess / needed, kind="stable")
        for place in strongest_first[growth[strongest_first] > 1]:
            level = self._levels[place]
            is_fine = nodes[place] > constants.FEW_NODES
            if not (is_significant[place] if level.prior_weight < 1 else is_fine):
                continue
            has_room = len(activated) < constants.MOST_ACTIVATED
            if has_room and not level.is_active and excess[place] > needed[place]:
                level.is_active = True
                activated.append(level)
            if level.is_active:
                factor = min(growth[place], constants.MOST_GROWTH)
                grown = max(level.gain * factor, constants.GAINS[-1])
                level.gain = min(grown, constants.MOST_GAIN)
        return activated
