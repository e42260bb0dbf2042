"""Inputs as small whole numbers, between which a condition may cut."""

import numpy as np
from numpy.typing import NDArray

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.conditions import Condition
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.rules import constants

Bins = NDArray[np.uint8]
RowNumbers = NDArray[np.uint32]


class NumericBins:
    """A blank's bin is 0. `edges` begins with minus infinity as often as keeps that bin apart."""

    def __init__(self, index: int, column: Floats, rows: int = constants.BINNED_ROWS) -> None:
        self.index, blank = index, np.isnan(column)
        known = np.sort(column[~blank][:rows])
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
        self._conditions: dict[int, Condition] = {}

    def condition(self, cut: int) -> Condition:
        """Whether the bin is above `cut`. Where training had no blank, one goes with the most."""
        if cut not in self._conditions:
            above = float(self.edges[cut])
            self._conditions[cut] = Condition(self.index, above, None, bool(self._median > above))
        return self._conditions[cut]


def bins_of(edges: Floats, column: Floats) -> Bins:
    return (edges.searchsorted(column) * ~np.isnan(column)).astype(np.uint8)


class LevelBins:
    """The levels of a symbolic input in some order. In `codes`, a blank is one past the last."""

    def __init__(self, index: int, codes: Ints, is_seen: NDArray[np.bool_], order: Ints) -> None:
        self.index, self.codes, self._is_seen = index, codes, is_seen
        self.seen = int(is_seen.sum())
        self.count = min(self.seen, constants.SECOND_STAGE.bins)
        self.bin_of = np.empty(len(order), dtype=np.uint8)
        self.bin_of[order] = (np.cumsum(is_seen[order]) - 1).clip(0) * self.count // self.seen
        self._conditions: dict[int, Condition] = {}

    @classmethod
    def of(cls, index: int, column: Floats, levels: int) -> "LevelBins":
        codes = np.nan_to_num(column, nan=levels).astype(np.int64)
        return cls(index, codes, np.bincount(codes, None, levels + 1) > 0, np.arange(levels + 1))

    @property
    def bins(self) -> Bins:
        return self.bin_of.take(self.codes)

    def reordered(self, gradients: Singles, hessians: Singles) -> "LevelBins":
        """In the order of their mean residuals, so that a cut parts the high from the low."""
        gradient = np.bincount(self.codes, gradients, len(self._is_seen))
        hessian = np.bincount(self.codes, hessians, len(self._is_seen))
        means = gradient / (hessian + constants.PRIOR_ROWS * hessian.sum() / len(hessians) + 1e-30)
        return LevelBins(self.index, self.codes, self._is_seen, np.argsort(means, kind="stable"))

    def condition(self, cut: int) -> Condition:
        if cut not in self._conditions:
            self._conditions[cut] = level_condition(self.index, self.bin_of > cut)
        return self._conditions[cut]


def level_condition(index: int, is_chosen: NDArray[np.bool_]) -> Condition:
    """The last of `is_chosen` is for a blank."""
    among = tuple(is_chosen[:-1].nonzero()[0].tolist())
    return Condition(index, among=among, blank=bool(is_chosen[-1]))


Binning = NumericBins | LevelBins


class BinnedTable:
    """`bins` is [features, rows], with one of `binnings` for each feature.

    `features` is [folds, inputs]: where a fold finds each input. Folds share a feature, except that
    each puts three or more levels in its own order, which its held-out rows must not affect.
    """

    def __init__(self, data: Dataset, rows: Ints, inputs: list[int], folds: int) -> None:
        self.binnings: list[Binning] = []
        self.symbols: list[LevelBins] = []
        self._ordered: list[tuple[int, int, LevelBins]] = []
        features, bins = [], []
        for index in inputs:
            column, levels, first = data.x[rows, index], data.schema.level_counts[index], self.size
            binning = LevelBins.of(index, column, levels) if levels else NumericBins(index, column)
            if isinstance(binning, LevelBins) and binning.count > 1:
                self.symbols.append(binning)
            if isinstance(binning, LevelBins) and binning.count > 2:
                self._ordered += [(fold, first + fold, binning) for fold in range(folds)]
                self.binnings += [binning] * folds
                features.append(first + np.arange(folds))
            elif binning.count > 1:
                self.binnings.append(binning)
                features.append(np.full(folds, first))
            its_bins = (
                binning.bins if isinstance(binning, LevelBins) else bins_of(binning.edges, column)
            )
            bins += [its_bins] * (self.size - first)
        self.features: Ints = np.array(features, dtype=np.int64).reshape(-1, folds).T.copy()
        self.bins: Bins = np.array(bins)
        self._coarsened: dict[int, tuple[Ints, Ints]] = {}

    @property
    def size(self) -> int:
        return len(self.binnings)

    def reorder(self, gradients: Singles, hessians: Singles) -> None:
        """By each fold's residuals. Earlier rules keep the list of binnings that they have."""
        self.binnings = list(self.binnings)
        for fold, feature, levels in self._ordered:
            self.binnings[feature] = ordered = levels.reordered(gradients[fold], hessians[fold])
            self.bins[feature] = ordered.bins

    def coarsened(self, most: int) -> tuple[Ints, Ints]:
        """The bits to shift each feature by to have at most so many bins, and their number."""
        if most not in self._coarsened:
            counts = np.array([binning.count for binning in self.binnings])
            shifts = np.array([coarsening(int(count), most) for count in counts])
            self._coarsened[most] = shifts, (counts - 1 >> shifts) + 1
        return self._coarsened[most]


def coarsening(count: int, most: int) -> int:
    """By how many bits to shift bins, so that there are at most so many."""
    return max(0, (min(count, 256) - 1).bit_length() - (most - 1).bit_length())
