"""Inputs as small whole numbers, between which a condition may cut."""

import numpy as np
from numpy.typing import NDArray

from kaurysohn.model.conditions import Condition
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.rules import constants

Bins = NDArray[np.uint8]


class NumericBins:
    """A blank's bin is 0. `edges` begins with minus infinity as often as keeps that bin apart."""

    def __init__(self, index: int, column: Floats) -> None:
        self.index, blank = index, np.isnan(column)
        known = np.sort(column[~blank][: constants.BINNED_ROWS])
        distinct = np.unique(known)
        places = np.arange(len(distinct) - 1)
        if len(places) > constants.MOST_EDGES:
            # A value that fills half the rows should not take half the bins.
            reached = known.searchsorted(distinct[:-1], "right") + places * len(known) / len(places)
            marks = np.linspace(reached[0], reached[-1], constants.MOST_EDGES)
            places = np.unique(reached.searchsorted(marks).clip(0, len(places) - 1))
        edges = distinct[places] / 2 + distinct[places + 1] / 2
        edges = np.where(edges < distinct[places + 1], edges, distinct[places])
        self._median = known[len(known) // 2] if len(known) and not blank.any() else -np.inf
        spare = 1 << coarsening(len(edges) + 5, constants.SECOND_STAGE.bins) if blank.any() else 0
        self.edges = np.concatenate([np.full(spare, -np.inf), edges])
        self.count = len(self.edges) + 1
        self.bins: Bins = (self.edges.searchsorted(column) * ~blank).astype(np.uint8)
        self._asked: dict[int, Condition] = {}

    def condition(self, cut: int) -> Condition:
        """Whether the bin is above `cut`. Where training had no blank, one goes with the most."""
        if cut not in self._asked:
            above = float(self.edges[cut])
            self._asked[cut] = Condition(self.index, above, None, bool(self._median > above))
        return self._asked[cut]


class LevelBins:
    """Levels stand in the order of their mean residuals, so a cut parts the high from the low."""

    def __init__(self, index: int, column: Floats, levels: int) -> None:
        self.index, self._codes = index, np.nan_to_num(column, nan=levels).astype(np.int64)
        self._rows = np.bincount(self._codes, None, levels + 1)
        self.count = min(int(np.count_nonzero(self._rows)), constants.SECOND_STAGE.bins)
        self._use(np.arange(levels + 1))

    def reorder(self, rows: slice, gradients: Singles, hessians: Singles) -> None:
        gradient = np.bincount(self._codes[rows], gradients, len(self._rows))
        hessian = np.bincount(self._codes[rows], hessians, len(self._rows))
        means = gradient / (hessian + constants.PRIOR_ROWS * hessians.mean() + 1e-30)
        self._use(np.argsort(means, kind="stable"))

    def _use(self, order: Ints) -> None:
        is_seen = self._rows[order] > 0
        ranks = (np.cumsum(is_seen) - 1).clip(0) * self.count // is_seen.sum()
        self._bin_of = np.empty(len(order), dtype=np.uint8)
        self._bin_of[order] = ranks
        self.bins: Bins = self._bin_of.take(self._codes)

    def condition(self, cut: int) -> Condition:
        *_, blank = chosen = self._bin_of > cut
        among = tuple(chosen[:-1].nonzero()[0].tolist())
        return Condition(self.index, among=among, blank=bool(blank))


def coarsening(count: int, most: int) -> int:
    """By how many bits to shift bins, so that there are at most so many."""
    return max(0, (min(count, 256) - 1).bit_length() - (most - 1).bit_length())
