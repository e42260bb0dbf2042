"""Knot grids: for each input, and for each addend's sum, the positions where a node may stand."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.compact import constants


@dataclass(frozen=True, eq=False)
class KnotGrid:
    """A slot is a node of `axis` or, last, the blank. `shares` are the slots' shares of the rows.

    A `closed` one is a cycle, whose functions end at the value that they start from. Functions
    rise with a `direction` of 1, and fall with -1. It `is_discrete` if every value is a node.
    """

    axis: Axis
    shares: Floats
    closed: bool = False
    direction: int = 0
    is_discrete: bool = False

    @property
    def count(self) -> int:
        return len(self.axis.nodes)

    @cached_property
    def line(self) -> Floats:
        """The input itself at each slot, from 0 to 1, with a blank at 0."""
        nodes = self.axis.nodes
        return np.append((nodes - nodes[0]) / (np.ptp(nodes) or 1), [0.0] * self.axis.has_blank)

    @cached_property
    def shapes(self) -> Floats:
        """[shapes, slots]: what one or two new nodes can add to a function.

        First a bend at each node, then a step over each segment.
        """
        line, known = self.line, np.arange(self.axis.size) < self.count
        bends = np.minimum(line, line[: self.count, None])
        steps = known & (line > line[: self.count - 1, None])
        return np.vstack([bends / np.maximum(bends.max(axis=1, keepdims=True), 1e-300), steps])

    @cached_property
    def squared_shapes(self) -> Floats:
        return self.shapes**2

    @cached_property
    def coarse(self) -> Floats:
        """[shapes, slots]: a few broad shapes, with mean 0 and variance 1, and uncorrelated."""
        ranks = np.searchsorted(np.cumsum(self.shares[: self.count]), constants.COARSE_QUANTILES)
        blank = np.eye(self.axis.size)[self.count :]
        shapes = np.vstack([self.line, self.shapes[ranks.clip(0, self.count - 1)], blank])
        shapes -= (shapes @ self.shares)[:, None]
        shapes /= np.sqrt(shapes**2 @ self.shares + 1e-300)[:, None]
        sizes, directions = np.linalg.eigh((shapes * self.shares) @ shapes.T)
        return (directions[:, sizes > 1e-6] / np.sqrt(sizes[sizes > 1e-6])).T @ shapes


def input_grids(problem: Problem) -> list[KnotGrid]:
    segments = int(np.clip(len(problem.rows) // constants.ROWS_PER_SEGMENT, *constants.SEGMENTS))
    knot_grids = []
    for index, item in enumerate(problem.data.schema.inputs):
        column, sample = problem.data.x[:, index], problem.sample_x[:, index]
        cycle = CYCLES[item.part or ""] if index in problem.calendar.cyclic else None
        closed = cycle is not None and not cycle.whole
        if item.levels:
            axis = grid.symbolic_axis(index, item, column)
        else:
            nodes = _candidates(column, sample, segments)
            if cycle and closed:
                nodes = np.unique([0, *nodes, cycle.period * cycle.scale])
            axis = Axis(index, nodes, bool(np.isnan(column).any()))
        shares = grid.slot_shares(sample, axis)
        is_discrete = bool(np.isin(sample[~np.isnan(sample)][:200], axis.nodes).all())
        knot_grids.append(KnotGrid(axis, shares, closed, problem.directions[index], is_discrete))
    return knot_grids


def _candidates(column: Floats, sample: Floats, segments: int) -> Floats:
    """Every value if there are few; else quantiles and some even nodes, in round numbers."""
    known = np.sort(sample[~np.isnan(sample)])
    if not len(known):
        return np.zeros(1)
    ends = np.array([np.nanmin(column), np.nanmax(column)])
    distinct = np.unique(np.concatenate([known, ends]))
    if len(distinct) <= segments + 1:
        return distinct
    ranks = np.linspace(0, 1, segments + 1)[1:-1]
    ranks = ranks**1.2 / (ranks**1.2 + (1 - ranks) ** 1.2)
    # A value that fills half the rows should not take half the nodes.
    mixed = np.sort(np.concatenate([distinct, known[:: max(1, len(known) // len(distinct))]]))
    nodes = np.unique([*ends, *mixed[(ranks * len(mixed)).astype(np.int64)]])
    gaps = np.diff(nodes)
    inside = rounded(nodes[1:-1], np.minimum(gaps[1:], gaps[:-1]) / 2)
    # A common value is a kink or a spike in itself, and stays where it is.
    repeats = np.searchsorted(known, nodes[1:-1], "right") - np.searchsorted(known, nodes[1:-1])
    return np.unique([*ends, *np.where(repeats > 2, nodes[1:-1], inside)])


def rounded(values: Floats, room: Floats) -> Floats:
    """Each value, cut to the decimals that move it by less than its `room`."""
    decimals = -np.floor(np.log10(np.maximum(room, 1e-300))).astype(np.int64)
    return np.array([round(*pair) for pair in zip(values.tolist(), decimals.tolist(), strict=True)])


@cache
def sum_grid() -> KnotGrid:
    """The knot grid of every outer function. An addend's sum is kept at mean 0 and variance 1."""
    nodes = np.linspace(-1, 1, constants.OUTER_SEGMENTS + 1) * constants.OUTER_REACH
    shares = np.exp(-(nodes**2) / 2)
    return KnotGrid(Axis(-1, nodes, has_blank=False), shares / shares.sum())
