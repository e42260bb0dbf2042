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
from kaurysohn.train.newton.ladder import Rung

# A grid this coarse learns soon enough at its first gain.
_FEW_NODES = 4
_MOST_PAIRED = 1000


class Probe:
    """Tests every rung, awake or not, on some training rows."""

    def __init__(self, rungs: list[Rung], x: Floats, rows: Ints) -> None:
        self._rungs = rungs
        axes = [rung.axis for rung in rungs]
        self._inputs = np.array([axis.input for axis in axes])
        self._is_coarsest = np.diff(self._inputs, prepend=-1) > 0
        self._starts = grid.axis_starts(axes)[:-1]
        self._weights = grid.basis(axes, x, rows).T
        self._x, self._rows = x, rows
        self._squares = copy.copy(self._weights)
        self._squares.data = self._weights.data**2

    def _scores(self, residuals: Floats, optimism: float) -> tuple[Floats, Ints]:
        """Each rung's summed score, and the number of its nodes that have rows."""
        explained = ((self._weights @ residuals) ** 2).sum(axis=1)
        by_chance = self._squares @ (residuals**2).sum(axis=1) * optimism
        # One cluster of like rows would light up a node of every input, so each node is capped.
        scores = np.minimum(explained / np.maximum(by_chance, 1e-300), constants.MOST_NODE_SCORE)
        nodes = np.add.reduceat(by_chance > 0, self._starts).clip(1)
        return np.add.reduceat(scores, self._starts), nodes

    def _beyond_doubt(self, scores: Floats, nodes: Ints) -> Mask:
        """The rungs whose scores chance would give in one table of twenty, over all its inputs."""
        return np.asarray(scores > chdtri(nodes, 0.05 / (self._inputs[-1] + 1)))

    def _paired(self, residuals: Floats) -> Mask:
        """The inputs whose product with another follows the residuals beyond doubt."""
        axes = [rung.axis for rung in compress(self._rungs, self._is_coarsest)]
        if (count := len(axes)) > _MOST_PAIRED:
            return np.zeros(count, dtype=bool)
        lines = grid.positions_on(axes, self._x, self._rows, np.float32)
        lines -= lines.mean(axis=0)
        own = residuals[:, np.argmax((residuals**2).sum(axis=0))].astype(np.float32)
        scores = ((lines.T * own) @ lines) ** 2 / ((lines.T**2 * own**2) @ lines**2 + 1e-30)
        np.fill_diagonal(scores, 0)
        return np.asarray(scores.max(axis=1) > chdtri(1, 0.1 / count**2))

    def screen(self, residuals: Floats, rows: int) -> None:
        """Before training, hold back inputs with no effect alone or in a pair, if they are many.

        They would drown the others. They are not dropped, since they may act in ways unseen here.
        """
        scores, nodes = self._scores(residuals, 1.0)
        shown = np.bincount(self._inputs, self._beyond_doubt(scores, nodes)) > 0
        affordable = max(constants.IDLE_INPUTS, rows / constants.ROWS_PER_IDLE_INPUT)
        if (~shown).sum() > affordable:
            shown |= self._paired(residuals)
        if not shown.any() or (idle := int((~shown).sum())) <= affordable:
            return
        trust = (affordable / idle) ** constants.IDLE_POWER
        for rung, coarsest in zip(self._rungs, self._is_coarsest, strict=True):
            if not shown[rung.axis.input]:
                rung.trust = trust
                rung.awake = coarsest or (rung.awake and trust > 0.1)
                rung.gain *= trust if rung.awake else 1

    @property
    def can_adapt(self) -> bool:
        return any(rung.trust < 1 or rung.axis.size > _FEW_NODES for rung in self._rungs)

    def adapt(self, residuals: Floats, optimism: float) -> list[Rung]:
        """Raise the gain of rungs that still have something to learn, and give those woken.

        `optimism` is the held-out loss over the training loss. Where it is large, the model lacks
        rows rather than nodes, and a pattern must be that much clearer to count.
        """
        scores, nodes = self._scores(residuals, optimism)
        growth = scores / nodes - np.sqrt(2 / nodes)
        # What a rung finds beyond the coarser one before it. A coarsest rung never sleeps.
        extra_nodes = np.diff(nodes, prepend=0).clip(1)
        excess = np.diff(scores, prepend=0) - extra_nodes
        is_finest = nodes > 2 * constants.SEGMENTS[-2]
        sigmas = np.where(is_finest, constants.FINEST_WAKE_SIGMAS, constants.WAKE_SIGMAS)
        needed = np.maximum(
            sigmas * np.sqrt(2 * extra_nodes), constants.WAKE_SHARE * len(residuals)
        )
        beyond_doubt = self._beyond_doubt(scores, nodes)
        woken: list[Rung] = []
        # Correlated inputs show the same pattern, so only the clearest few are woken at a time.
        clearest_first = np.argsort(-excess / needed, kind="stable")
        for place in clearest_first[growth[clearest_first] > 1]:
            rung = self._rungs[place]
            if not (beyond_doubt[place] if rung.trust < 1 else nodes[place] > _FEW_NODES):
                continue
            if (
                not rung.awake
                and excess[place] > needed[place]
                and len(woken) < constants.MOST_WOKEN
            ):
                rung.awake = True
                woken.append(rung)
            if rung.awake:
                factor = min(growth[place], constants.MOST_GROWTH)
                grown = max(rung.gain * factor, constants.GAINS[-1])
                rung.gain = min(grown, constants.MOST_GAIN)
        return woken
