"""Coarse-to-fine grids for each input, each of which is called a level.

An inner function is the sum of one function on each active level. The coarse ones learn the trend
from few records, and a fine one becomes active only when a score test finds work for it.
"""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import grid
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.grid import Axis
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton import constants


@dataclass(eq=False)
class GridLevel:
    axis: Axis
    gain: float
    is_active: bool = True
    # Below 1 for an input that screening found idle.
    prior_weight: float = 1.0
    # 1 or -1 for an input with a monotone constraint.
    direction: int = 0


def grid_levels(
    problem: Problem, design: Design, extremes: Floats | None = None,
    at_start: int = constants.LEVELS_AT_START,
) -> list[GridLevel]:  # fmt: skip
    """Each input's levels, coarsest first. Nodes that the design states are never refined.

    If the problem is a sample, `extremes` are rows with the ends and blanks of the whole table.
    """
    x = problem.data.x if extremes is None else extremes
    schema, levels = problem.data.schema, []
    requests = grid.requested_nodes(design, schema)
    for index, (item, ask) in enumerate(zip(schema.inputs, requests, strict=True)):
        column = np.ascontiguousarray(x[:, index])
        if item.levels:
            axis = grid.symbolic_axis(index, item, column)
            levels.append(GridLevel(axis, constants.SYMBOL_WEIGHT))
            continue
        values = NumericInput(column, problem.ascending[index], design.spacing)
        grids = values.default_grids() if ask is None else values.grids_to(ask)
        if direction := problem.directions[index]:
            # The finest grid can then hold the sum of them all, and keep that sum monotone.
            grids = list(accumulate(grids, np.union1d))
        for level, nodes in enumerate(grids):
            axis = Axis(index, nodes, values.has_blank)
            is_active = level < at_start or ask is not None
            levels.append(GridLevel(axis, constants.GAINS[level], is_active, direction=direction))
    return levels


class NumericInput:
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

    def default_grids(self) -> list[Floats]:
        grids: list[Floats] = []
        for level, segments in enumerate(constants.SEGMENTS):
            is_finest = level == len(constants.SEGMENTS) - 1
            if is_finest and len(self._sorted) < segments * constants.ROWS_PER_FINEST_NODE:
                break
            grids.append(self.nodes(segments, constants.QUANTILE_SHARES[level]))
            if len(self._distinct) <= segments + 1:
                break
        return grids

    def grids_to(self, ask: int | Floats) -> list[Floats]:
        """The nodes that were asked for, after a coarse grid drawn from them."""
        share = constants.QUANTILE_SHARES[1]
        nodes = self.nodes(ask - 1, share, False) if isinstance(ask, int) else ask
        return [nodes[[0, len(nodes) // 2, -1]], nodes] if len(nodes) > 3 else [nodes]

    def nodes(self, segments: int, quantile_share: float, fenced: bool = True) -> Floats:
        """With `fenced`, far outliers get a segment of their own instead of stretching all."""
        if self._spacing is None and len(self._distinct) <= segments + 1:
            return self._distinct
        share = {"even": 0.0, "quantile": 1.0, None: quantile_share}[self._spacing]
        ranks = np.linspace(0, 1, segments + 1)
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
