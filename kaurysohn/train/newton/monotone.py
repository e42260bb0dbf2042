"""Keeping a forest monotone: after each round, its functions move to the nearest that are.

Every outer function rises, and each function of a constrained input goes that input's way. The
other inputs lose nothing by this, since any function is a rising one less another rising one.
"""

import numpy as np

from kaurysohn.model.layer import interpolate
from kaurysohn.train.monotone import rising
from kaurysohn.train.newton.forest import Forest, Weights, outer_nodes


def start_monotone(forest: Forest) -> None:
    """Turns random starting weights the right way, which keeps their size and their variety."""
    for weights in (forest.live, forest.average):
        np.abs(weights.slope, out=weights.slope)
        for start, rung in zip(forest.starts, forest.rungs, strict=False):
            own = weights.inner[:, start : start + rung.axis.size]
            trend = own[:, len(rung.axis.nodes) - 1] - own[:, 0]
            own *= np.where(trend * rung.direction < 0, -1, 1)[:, None]
    keep_monotone(forest, range(len(forest.live.inner)))


def keep_monotone(forest: Forest, trees: range) -> None:
    for weights in (forest.live, forest.average):
        _project(forest, Weights(*(part[trees.start : trees.stop] for part in weights)))


def _project(forest: Forest, weights: Weights) -> None:
    line = weights.slope[..., None] * outer_nodes(weights.outer.shape[3])
    whole = weights.outer + line
    weights.outer[...] += rising(whole) - whole
    members: dict[int, list[int]] = {}
    for place, rung in enumerate(forest.rungs):
        if rung.direction:
            members.setdefault(rung.axis.input, []).append(place)
    for places in members.values():
        finest = max(places, key=lambda place: len(forest.rungs[place].axis.nodes))
        nodes, direction = forest.rungs[finest].axis.nodes, forest.rungs[finest].direction
        total = np.zeros((len(nodes), len(weights.inner) * weights.inner.shape[2]))
        for place in places:
            axis, start = forest.rungs[place].axis, forest.starts[place]
            own = np.hstack(list(weights.inner[:, start : start + len(axis.nodes)]))
            total += interpolate(own, axis.locate(nodes))
        change = direction * rising(direction * total.T).T - total
        own = weights.inner[:, forest.starts[finest] :][:, : len(nodes)]
        own += change.reshape(len(nodes), len(own), -1).swapaxes(0, 1)
