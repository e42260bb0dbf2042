"""Random effects for pairs of symbolic inputs, such as a shop and a kind of goods.

Where levels are many, each combination has too few rows for a tree or a rule to single it out. Here
every combination gets a value, shrunk as in a mixed model. Lin's score test finds the pairs that
have such effects, Haseman-Elston regression gives their variances, and backfitting their values.
"""

from collections.abc import Iterable
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.parts.pairs import MOST_LEVELS
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.blending import PairTable
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.bins import LevelBins
from kaurysohn.train.rules.booster import Booster

# Two pairs can have the very same cells, so their overlaps get this share more on the diagonal.
_JITTER = 0.01


class Pair(NamedTuple):
    """`cell_of` gives each member's place in `cells`, or their number if it is in none."""

    inputs: tuple[int, int]
    cells: Ints
    cell_of: Ints
    ridge: float = 0.0

    def sums(self, values: Floats) -> Floats:
        """[any, cells] from [any, members]."""
        each = [np.bincount(self.cell_of, row, len(self.cells) + 1) for row in values]
        return np.array(each, dtype=float)[:, :-1]


def pair_effects(booster: Booster, out_of_fold: Singles) -> tuple[list[PairTable], Singles]:
    """The final tables, and what they and each fold's own add to the booster's scores.

    They are fitted to what `out_of_fold` leaves, which is [scores, members]. A tree's residuals on
    its own rows would be too small, since it has learned some of their noise.
    """
    added = np.zeros((booster.folds + 1, *out_of_fold.shape), dtype=np.float32)
    pairs = _significant_pairs(booster, out_of_fold + added)
    values = [np.zeros((*added.shape[:2], len(pair.cells) + 1), np.float32) for pair in pairs]
    for share in constants.PAIR_SWEEPS:
        for pair, table in zip(pairs, values, strict=True):
            gradients, hessians = (
                pair.sums(each.reshape(-1, each.shape[2])).reshape(*added.shape[:2], -1)
                for each in booster.derivatives(out_of_fold + added)
            )
            gradients -= pair.ridge * table[..., :-1]
            steps = _newton_steps(gradients, hessians + pair.ridge) * np.float32(share)
            table += steps
            added += steps[..., pair.cell_of]
    tables = [
        PairTable(p.inputs, p.cells, v[-1, :, :-1].T) for p, v in zip(pairs, values, strict=True)
    ]
    return tables, added


def _newton_steps(gradients: Floats, hessians: Floats) -> Singles:
    """For each cell, and then 0 for the rows that are in none."""
    steps = (gradients / hessians).clip(-1, 1)
    return np.insert(steps, steps.shape[-1], 0, axis=-1).astype(np.float32)


def shrunk_effects(histogram: Floats, dispersion: float) -> Singles | None:
    """For a long table, where one sweep is enough, from a pair's histogram of all rows.

    There are none if the cells differ no more than chance explains.
    """
    gradients, hessians = histogram[:, :-1, 0], histogram[:, :-1, 1]
    products, overlap = (gradients**2 - dispersion * hessians).sum(), (hessians**2).sum()
    if not products > constants.LONG_PAIR_SIGMAS * dispersion * np.sqrt(2 * overlap):
        return None
    return _newton_steps(gradients, hessians + dispersion * overlap / products)


def candidate_pairs(symbols: Iterable[LevelBins], scores: int) -> list[Pair]:
    """Of the inputs with most levels, each with its commonest cells."""
    richest = sorted(symbols, key=lambda symbol: -symbol.seen)[: constants.PAIRED_INPUTS]
    return [
        Pair((first.index, second.index), *_commonest_cells(first.codes, second.codes, scores))
        for first, second in combinations(richest, 2)
        if first.seen >= constants.MANY_LEVELS and second.seen > 1
    ]


def _significant_pairs(booster: Booster, scores: Singles) -> list[Pair]:
    if not (candidates := candidate_pairs(booster.table.symbols, scores.shape[1])):
        return []
    gradients, hessians = (each[-1].astype(float) for each in booster.derivatives(scores))
    found = []
    for pair in candidates:
        products, squares = (_products(each, pair) for each in (gradients, gradients**2))
        if squares > 1e-9 and (sigmas := products / np.sqrt(2 * squares)) > constants.PAIR_SIGMAS:
            found.append((sigmas, pair))
    pairs = [pair for _, pair in sorted(found, key=lambda each: -each[0])[: constants.MOST_PAIRS]]
    return _with_ridges(pairs, gradients, hessians) if pairs else []


def _with_ridges(pairs: list[Pair], gradients: Floats, hessians: Floats) -> list[Pair]:
    """The variances are found together, so a pair that only echoes another gets none, and goes."""
    overlaps = np.zeros((len(pairs), len(pairs)))
    for a, b in combinations_with_replacement(range(len(pairs)), 2):
        overlaps[a, b] = overlaps[b, a] = _products(hessians, pairs[a], pairs[b])
    root = np.linalg.cholesky(overlaps + np.diag(_JITTER * overlaps.diagonal() + 1e-9))
    products = [_products(gradients, pair) for pair in pairs]
    variances = scipy.optimize.nnls(root.T, np.linalg.solve(root, products))[0]
    dispersion = (gradients**2).sum() / hessians.sum()
    kept = zip(pairs, variances.tolist(), strict=True)
    return [pair._replace(ridge=dispersion / variance) for pair, variance in kept if variance > 0]


def _products(values: Floats, pair: Pair, other: Pair | None = None) -> float:
    """The sum of products of `values` over any two different rows that share a cell of each."""
    cell_of, inside = pair.cell_of, pair.cell_of < len(pair.cells)
    if other is not None:
        inside &= other.cell_of < len(other.cells)
        cell_of = np.unique(cell_of * (len(other.cells) + 1) + other.cell_of, False, True)[1]
    values_inside = values[:, inside]
    sums = [np.bincount(cell_of[inside], row) for row in values_inside]
    return float(np.square(sums).sum() - np.square(values_inside).sum())


def _commonest_cells(first: Ints, second: Ints, scores: int) -> tuple[Ints, Ints]:
    """The commonest combinations of the commonest levels, and each row's place among them."""
    width = second.max() + 1
    numbers, inverse, counts = np.unique(first * width + second, False, True, True)
    cells = np.column_stack(np.divmod(numbers, width))
    for levels, codes in zip(cells.T, (first, second), strict=True):
        ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
        counts[ranks[levels] >= MOST_LEVELS] = 0
    most = min(constants.MOST_CELLS // scores, int(np.count_nonzero(counts)))
    kept = np.argsort(-counts, kind="stable")[:most]
    places = np.full(len(cells), len(kept))
    places[kept] = np.arange(len(kept))
    return cells[kept], places[inverse]
