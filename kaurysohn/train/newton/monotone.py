"""Keeping a forest monotone: after each round, isotonic regression projects its functions.

A tree's first addends are constrained: their outer functions rise, and each function of a
constrained input goes that input's way. The others are free, and read no constrained input.
"""

from itertools import product

import numpy as np

from kaurysohn.model.layer import interpolate
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.monotone import rising
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import Forest, Weights, outer_nodes


class MonotoneProjection:
    """With error feedback: what a projection takes off is added again before the next one.

    Without that, noise could only ever make the functions steeper.
    """

    def __init__(self, forest: Forest) -> None:
        """Turns the random starting weights the right way, which keeps their variety."""
        self._forest, addends = forest, forest.addends
        is_all = all(level.direction for level in forest.levels)
        self._constrained = addends if is_all else max(1, round(addends * constants.MONOTONE_SHARE))
        self._corrections: dict[tuple[int, int], Floats] = {}
        for weights in (forest.live, forest.average):
            slope = weights.slope[..., : self._constrained]
            slope[...] = np.abs(slope) * constants.MONOTONE_SLOPE
            for start, level in zip(forest.starts, forest.levels, strict=False):
                values = weights.inner[:, start : start + level.axis.size]
                trend = values[:, len(level.axis.nodes) - 1] - values[:, 0]
                values *= np.where(trend * level.direction < 0, -1, 1)[:, None]
        self.apply(range(len(forest.live.inner)))
        self._corrections.clear()

    def apply(self, trees: range) -> None:
        """Tree by tree: `rising` rounds by what it gets together, and threads must not matter."""
        for weights, tree in product((self._forest.live, self._forest.average), trees):
            of_tree = Weights(*(part[tree : tree + 1] for part in weights))
            self._project(of_tree, tree if weights is self._forest.live else None)

    def _move(self, functions: Floats, tree: int | None, level: int) -> Floats:
        """The change that makes functions rise. Averaged ones have no `tree` or feedback."""
        if tree is None:
            return rising(functions) - functions
        corrected = functions + self._corrections.get((tree, level), 0.0)
        self._corrections[tree, level] = corrected - (risen := rising(corrected))
        return risen - functions

    def _project(self, weights: Weights, tree: int | None) -> None:
        forest, constrained = self._forest, self._constrained
        outer, inner = weights.outer[:, :, :constrained], weights.inner[..., :constrained]
        line = weights.slope[:, :, :constrained, None] * outer_nodes(outer.shape[3])
        outer += self._move(outer + line, tree, -1)
        members: dict[int, list[int]] = {}
        for place, level in enumerate(forest.levels):
            if level.direction:
                members.setdefault(level.axis.input, []).append(place)
                start = forest.starts[place]
                weights.inner[:, start : start + len(level.axis.nodes), constrained:] = 0
        for places in members.values():
            finest = max(places, key=lambda place: len(forest.levels[place].axis.nodes))
            nodes, direction = forest.levels[finest].axis.nodes, forest.levels[finest].direction
            total = np.zeros((len(nodes), len(inner) * constrained))
            for place in places:
                axis, start = forest.levels[place].axis, forest.starts[place]
                on_level = np.hstack(list(inner[:, start : start + len(axis.nodes)]))
                total += interpolate(on_level, axis.locate(nodes))
            change = direction * self._move(direction * total.T, tree, finest)
            on_finest = inner[:, forest.starts[finest] :][:, : len(nodes)]
            on_finest += change.reshape(len(on_finest), constrained, len(nodes)).swapaxes(1, 2)
