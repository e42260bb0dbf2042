"""Random effects for pairs of symbolic inputs in a long table. `rules/pairs.py` explains them."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants as usual
from kaurysohn.train.rules.bins import LevelBins
from kaurysohn.train.rules.long import constants
from kaurysohn.train.rules.long.blocks import Binned
from kaurysohn.train.rules.pairs import commonest_cells


class Pair(NamedTuple):
    """`lines` are places among the symbols. `levels` is [cells, 2]; one more cell has the rest."""

    lines: tuple[int, int]
    levels: Ints

    @property
    def size(self) -> int:
        return len(self.levels) + 1

    def cells(self, binned: Binned, kernels: Any) -> NDArray[Any]:
        ranks, places = [], []
        for line, levels in zip(self.lines, self.levels.T, strict=True):
            used, place = np.unique(levels, return_inverse=True)
            rank_of = np.zeros(2**16, np.int32)
            rank_of[used] = 1 + np.arange(len(used))
            ranks.append(rank_of.take(binned.codes[line]))
            places.append(place + 1)
        table = np.full([place.max() + 1 for place in places], len(self.levels), np.uint16)
        table[*places] = np.arange(len(self.levels))
        return table.ravel().take(ranks[0] * table.shape[1] + ranks[1])


def candidate_pairs(sample: Problem, symbols: list[int]) -> list[Pair]:
    """With the combinations that are commonest in the sample. Those of fewest come first."""
    data = sample.data
    each = [LevelBins.of(j, data.x[:, j], data.schema.level_counts[j]) for j in symbols]
    lines = sorted(range(len(each)), key=lambda line: -each[line].seen)[: usual.PAIRED_INPUTS]
    most = usual.MOST_CELLS // len(data.schema.score_names)
    pairs = [
        Pair((first, second), commonest_cells(each[first].codes, each[second].codes, most)[0])
        for first, second in combinations(lines, 2)
        if each[first].seen >= usual.MANY_LEVELS and each[second].seen > 1
    ]
    return sorted(pairs, key=lambda pair: pair.size)


def shrunk_effects(histogram: Floats, dispersion: float) -> Singles | None:
    """[scores, cells], or None if the cells differ no more than chance explains.

    The effects' variance is found by the method of moments, and sets how far they are shrunk.
    """
    gradients, hessians = histogram[:, :-1, 0], histogram[:, :-1, 1]
    excess, squares = (gradients**2 - dispersion * hessians).sum(), (hessians**2).sum()
    if not excess > constants.PAIR_SIGMAS * dispersion * np.sqrt(2 * squares):
        return None
    effects = gradients / (hessians + dispersion * squares / excess)
    return np.pad(effects.clip(-1, 1), ((0, 0), (0, 1))).astype(np.float32)
