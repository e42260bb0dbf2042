"""Keeping a forest monotone: after each round, its functions move to the nearest that are.

A tree's first addends are bound: their outer functions rise, and each function of a constrained
input goes that input's way. The others are free, and read no constrained input.
"""

import numpy as np

from kaurysohn.model.layer import interpolate
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.monotone import rising
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import Forest, Weights, outer_nodes


class Keeper:
    """What a move takes off a function stays as a debt, to be paid before it may rise again.

    Without that, noise could only ever make the functions steeper.
    """

    def __init__(self, forest: Forest) -> None:
        """Turns the random starting weights the right way, which keeps their variety."""
        self._forest, addends = forest, forest.addends
        is_all = all(rung.direction for rung in forest.rungs)
        self._bound = addends if is_all else max(1, round(addends * constants.BOUND_SHARE))
        self._debts: dict[tuple[int, int], Floats] = {}
        for weights in (forest.live, forest.average):
            slope = weights.slope[..., : self._bound]
            slope[...] = np.abs(slope) * constants.BOUND_SLOPE
            for start, rung in zip(forest.starts, forest.rungs, strict=False):
                own = weights.inner[:, start : start + rung.axis.size]
                trend = own[:, len(rung.axis.nodes) - 1] - own[:, 0]
                own *= np.where(trend * rung.direction < 0, -1, 1)[:, None]
        self.keep(range(len(forest.live.inner)))
        self._debts.clear()

    def keep(self, trees: range) -> None:
        for weights in (self._forest.live, self._forest.average):
            own = Weights(*(part[trees.start : trees.stop] for part in weights))
            self._project(own, trees.start if weights is self._forest.live else None)

    def _move(self, functions: Floats, first_tree: int | None, rung: int) -> Floats:
        """The change that makes functions rise. Only live ones have a `first_tree`, and debts."""
        if first_tree is None:
            return rising(functions) - functions
        owed = functions + self._debts.get((first_tree, rung), 0.0)
        self._debts[first_tree, rung] = owed - (risen := rising(owed))
        return risen - functions

    def _project(self, weights: Weights, first_tree: int | None) -> None:
        forest, bound = self._forest, self._bound
        outer, inner = weights.outer[:, :, :bound], weights.inner[..., :bound]
        line = weights.slope[:, :, :bound, None] * outer_nodes(outer.shape[3])
        outer += self._move(outer + line, first_tree, -1)
        members: dict[int, list[int]] = {}
        for place, rung in enumerate(forest.rungs):
            if rung.direction:
                members.setdefault(rung.axis.input, []).append(place)
                weights.inner[:, forest.starts[place] :][:, : len(rung.axis.nodes), bound:] = 0
        for places in members.values():
            finest = max(places, key=lambda place: len(forest.rungs[place].axis.nodes))
            nodes, direction = forest.rungs[finest].axis.nodes, forest.rungs[finest].direction
            total = np.zeros((len(nodes), len(inner) * bound))
            for place in places:
                axis, start = forest.rungs[place].axis, forest.starts[place]
                own = np.hstack(list(inner[:, start : start + len(axis.nodes)]))
                total += interpolate(own, axis.locate(nodes))
            change = direction * self._move(direction * total.T, first_tree, finest)
            own = inner[:, forest.starts[finest] :][:, : len(nodes)]
            own += change.reshape(len(own), bound, len(nodes)).swapaxes(1, 2)
