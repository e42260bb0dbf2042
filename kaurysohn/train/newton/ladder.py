"""Grids from coarse to fine for each input.

An inner function is the sum of one function on each grid in use. The coarse ones learn the trend
from few records, and the fine ones sleep until `probe` finds work for them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from kaurysohn.model.conditions import Condition
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton import constants

_ROWS_PER_FINEST_NODE = 8
# A rule knows its threshold only to within this share of the rows.
_JUMP_SHARE = 0.004
# Thresholds that are this close, as a share of the rows, are guesses at the same step.
_NEAR_SHARE = 0.015
# An idle input has all its gain in one or two chance cuts, which would pass for sharp.
_LEAST_GAIN_SHARE = 0.01


@dataclass(eq=False)
class Rung:
    axis: Axis
    gain: float
    shrinkage: float
    awake: bool = True
    # Below 1 for an input that showed no effect in a table with too many such inputs.
    trust: float = 1.0
    # 1 or -1 for an input with a monotone constraint.
    direction: int = 0


def make_ladder(problem: Problem, design: Design) -> list[Rung]:
    """Each input's rungs, coarsest first. Nodes that the design states are never refined."""
    schema, rungs = problem.data.schema, []
    requests = grid.requested_nodes(design, schema)
    for index, (item, ask) in enumerate(zip(schema.inputs, requests, strict=True)):
        column = np.ascontiguousarray(problem.data.x[:, index])
        if item.levels:
            axis = grid.symbolic_axis(index, item, column)
            rungs.append(Rung(axis, constants.SYMBOL_GAIN, constants.SYMBOL_SHRINKAGE))
            continue
        values = Values(column, problem.ascending[index], design.spacing)
        grids = values.own_grids() if ask is None else values.grids_to(ask)
        if direction := problem.directions[index]:
            # The finest grid can then hold the sum of them all, and keep that sum monotone.
            grids = list(accumulate(grids, np.union1d))
        for level, nodes in enumerate(grids):
            axis = Axis(index, nodes, values.has_blank)
            awake = level < constants.GRIDS_AT_START
            rungs.append(
                Rung(
                    axis,
                    constants.GAINS[level],
                    constants.SHRINKAGE[level],
                    awake,
                    direction=direction,
                )
            )
    return rungs


def jump_rungs(
    problem: Problem, ladder: list[Rung], gains: Mapping[Condition, float]
) -> list[Rung]:
    """A short segment across each of the few clearest thresholds that a coarse grid would blur.

    A smooth effect spreads the rules' `gains` over many cuts, and a step has them in one place.
    """
    jumps, least = [], _LEAST_GAIN_SHARE * sum(gains.values())
    for axis in {rung.axis.input: rung.axis for rung in ladder}.values():
        asked = [(own.above, gain) for own, gain in gains.items() if own.input == axis.input]
        if axis.symbolic or len(axis.nodes) <= constants.SEGMENTS[1] + 1 or not asked:
            continue
        known, (cuts, worth) = problem.ascending[axis.input], np.transpose(asked)
        places = np.asarray(known.searchsorted(cuts, "right"))
        spare = int(len(known) * _JUMP_SHARE / 2)
        is_near = np.abs(places[:, None] - places) <= _NEAR_SHARE * len(known)
        is_sharp = is_near @ worth >= max(constants.SHARPNESS * worth.sum(), least)
        for place, gain in zip(places[is_sharp], worth[is_sharp], strict=True):
            if 0 < place < len(known):
                nodes = known.take([max(place - 1 - spare, 0), place + spare], mode="clip")
                jumps.append((gain, replace(axis, nodes=nodes)))
    clearest = sorted(jumps, key=lambda own: -own[0])[: constants.JUMPS]
    return [Rung(axis, constants.JUMP_GAIN, constants.SHRINKAGE[2]) for _, axis in clearest]


class Values:
    """A numeric input's training values, and the grids that suit them."""

    def __init__(self, column: Floats, ascending: Floats, spacing: str | None) -> None:
        blank = np.isnan(column)
        self.has_blank, self._spacing = bool(blank.any()), spacing
        known = column[~blank] if self.has_blank else column
        known = known if len(known) else np.zeros(1)
        self._ends = np.array([known.min(), known.max()])
        self._sorted = ascending if len(ascending) else self._ends
        values = np.concatenate([self._ends[:1], self._sorted, self._ends[1:]])
        self._distinct = values[np.append(True, values[1:] > values[:-1])]

    def own_grids(self) -> list[Floats]:
        grids: list[Floats] = []
        for level, segments in enumerate(constants.SEGMENTS):
            is_finest = level == len(constants.SEGMENTS) - 1
            if is_finest and len(self._sorted) < segments * _ROWS_PER_FINEST_NODE:
                break
            grids.append(self.nodes(segments, constants.QUANTILE_SHARES[level]))
            if len(self._distinct) <= segments + 1:
                break
        return grids

    def grids_to(self, ask: int | Floats) -> list[Floats]:
        """The nodes that were asked for, after a coarse grid drawn from them."""
        nodes = (
            self.nodes(ask - 1, constants.QUANTILE_SHARES[1], False)
            if isinstance(ask, int)
            else ask
        )
        return [nodes[[0, len(nodes) // 2, -1]], nodes] if len(nodes) > 3 else [nodes]

    def nodes(self, segments: int, quantile_share: float, fenced: bool = True) -> Floats:
        """With `fenced`, far outliers get a segment of their own instead of stretching all."""
        if self._spacing is None and len(self._distinct) <= segments + 1:
            return self._distinct
        share = {"even": 0.0, "quantile": 1.0, None: quantile_share}[self._spacing]
        ranks = np.linspace(0, 1, segments + 1)
        if self._spacing is None:
            power = constants.EDGE_POWERS[segments > constants.SEGMENTS[1]]
            ranks = ranks**power / (ranks**power + (1 - ranks) ** power)
        quantiles = _at_ranks(self._sorted, ranks)
        is_fine = segments > constants.SEGMENTS[1] and self._spacing is None
        if is_fine and len(self._distinct) < 0.98 * len(self._sorted):
            # A value that fills half the rows should not take half the nodes.
            even_handed = _at_ranks(self._sorted, np.linspace(0, 1, len(self._distinct)))
            mixed = np.sort(np.r_[self._distinct, self._distinct, even_handed])
            quantiles = _at_ranks(mixed, ranks)
        low, high = self._ends if self._spacing == "even" else fences(self._sorted)
        nodes = share * quantiles.clip(low, high) + (1 - share) * (low + (high - low) * ranks)
        nodes[[0, -1]] = low, high
        if is_fine:
            nodes = np.where((quantiles < low) | (quantiles > high), quantiles, nodes)
        return np.unique(np.concatenate([nodes if fenced else nodes[1:-1], self._ends]))


def _at_ranks(ascending: Floats, ranks: Floats) -> Floats:
    along, left = np.modf(ranks * (len(ascending) - 1))
    low, high = (ascending.take(left.astype(np.int64) + step, mode="clip") for step in (0, 1))
    return np.asarray(low + (high - low) * along)


def fences(ascending: Floats) -> tuple[float, float]:
    """The range of the values, less any that lie far beyond the bulk."""
    low, high = _at_ranks(ascending, np.array([0.05, 0.95]))
    margin = 2 * (high - low) or np.inf
    return max(ascending[0], low - margin), min(ascending[-1], high + margin)
