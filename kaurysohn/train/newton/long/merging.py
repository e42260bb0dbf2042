"""The tree between rounds: merging its replicas, and giving it more addends and nodes."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.support.arrays import Singles
from kaurysohn.support.engines import Engine
from kaurysohn.train.common.control import Control
from kaurysohn.train.newton.forest import RoundSettings, Weights
from kaurysohn.train.newton.levels import GridLevel
from kaurysohn.train.newton.long.tree import Tree
from kaurysohn.train.newton.monotone import MonotoneProjection


class Merger:
    """`cycles` are the inputs whose functions have the same value at both ends."""

    def __init__(self, tree: Tree, schema: Schema, cycles: list[int], momentum: float) -> None:
        self._forest, self._schema, self._cycles = tree.forest(schema), schema, cycles
        self._forest.average, self._momentum = tree.weights.copy(), np.float32(momentum)
        self._velocity = Weights(*map(np.zeros_like, tree.weights))
        is_monotone = any(level.direction for level in tree.levels)
        self._projection = MonotoneProjection(self._forest) if is_monotone else None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may give arrays that are read-only, or that do not start on a cache line."""
        vars(self).update(state)
        self._forest.live = self._forest.live.copy()
        self._forest.average = self._forest.average.copy()
        self._velocity = self._velocity.copy()

    def _tree(self, weights: Weights) -> Tree:
        return Tree(self._forest.levels, self._forest.addends, weights)

    @property
    def addends(self) -> int:
        return self._forest.addends

    @property
    def values(self) -> int:
        return int(self._forest.live.inner.size)

    @property
    def averaged(self) -> Tree:
        return self._tree(self._forest.average.copy())

    def ahead(self) -> Tree:
        """Where the replicas start, which is where the momentum is about to lead."""
        pairs = zip(self._forest.live, self._velocity, strict=True)
        return self._tree(Weights(*(live + self._momentum * change for live, change in pairs)))

    def merge(self, replicas: Sequence[Weights], settings: RoundSettings, engine: Engine) -> Self:
        forest, start = self._forest, self.ahead()
        for began, live, velocity, *ends in zip(
            start.weights, forest.live, self._velocity, *replicas, strict=True
        ):
            velocity *= self._momentum
            velocity += sum(end - began for end in ends) / np.float32(len(ends))
            live += velocity
        Control(engine).kernels("newton").regularise(forest, range(1), settings)
        forest.close_cycles(range(1), self._cycles)
        if self._projection:
            self._projection.apply(range(1))
        return self

    def restart(self, tree: Tree) -> None:
        """From rest, and from an earlier tree. Levels that have been added since count as zero."""
        forest = self._forest
        forest.addends, forest.presence = tree.addends, tree.forest(self._schema).presence
        forest.restore(tree.weights)
        self._velocity = Weights(*map(np.zeros_like, forest.live))

    def add_levels(self, levels: Sequence[GridLevel]) -> None:
        self._forest.extend(levels)
        self._velocity = self._velocity.with_rows(sum(level.axis.size for level in levels))

    @property
    def can_widen(self) -> bool:
        """A projection holds the first addends monotone, and would not know of others."""
        return self._projection is None

    def widen(self, inner: Singles) -> None:
        """New addends with these inner functions, and outer ones of zero: no score changes."""

        def widened(weights: Weights) -> Weights:
            new = inner * (weights is not self._velocity)
            outer, slope = (np.concatenate([part, 0 * part], axis=2) for part in weights[1:])
            return Weights(np.concatenate([weights.inner, new], axis=2), outer, slope)

        self._reshape(widened, 2 * self._forest.addends)

    def refine_outer(self) -> None:
        """A node between each two, which changes no score."""

        def refined(weights: Weights) -> Weights:
            outer = np.repeat(weights.outer, 2, axis=3)
            return weights._replace(outer=(outer[..., :-1] + outer[..., 1:]) / 2)

        self._reshape(refined, self._forest.addends)

    def _reshape(self, change: Callable[[Weights], Weights], addends: int) -> None:
        live, average, self._velocity = map(
            change, (self._forest.live, self._forest.average, self._velocity)
        )
        self._forest = Tree(self._forest.levels, addends, live).forest(self._schema)
        self._forest.average = average.copy()
