"""Random effects for pairs of symbolic inputs, such as a shop and a kind of goods.

Where levels are many, each combination has too few rows for a tree or a rule to single it out. Here
every combination gets a value, shrunk as in a mixed model. Lin's score test finds the pairs that
have such effects, Haseman-Elston regression gives their variances, and backfitting their values.
"""

from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.parts.pairs import MOST_LEVELS
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.blending import PairTable
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.booster import Booster


class _Pair(NamedTuple):
    """`cell_of` gives each member's place in `cells`, or their number if it is in none."""

    inputs: tuple[int, int]
    cells: Ints
    cell_of: Ints
    ridge: float = 0.0

    def sums(self, values: Floats) -> Floats:
        """[lines, cells] from [lines, members]."""
        each = [np.bincount(self.cell_of, line, len(self.cells) + 1) for line in values]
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
            steps = np.zeros_like(table)
            steps[..., :-1] = (gradients - pair.ridge * table[..., :-1]) / (hessians + pair.ridge)
            steps = steps.clip(-1, 1) * np.float32(share)
            table += steps
            added += steps[..., pair.cell_of]
    tables = [
        PairTable(p.inputs, p.cells, v[-1, :, :-1].T) for p, v in zip(pairs, values, strict=True)
    ]
    return tables, added


def _significant_pairs(booster: Booster, scores: Singles) -> list[_Pair]:
    symbols = sorted(booster.table.symbols, key=lambda symbol: -symbol.seen)
    candidates = [
        (first, second)
        for first, second in combinations(symbols[: constants.PAIRED_INPUTS], 2)
        if first.seen >= constants.MANY_LEVELS
    ]
    if not candidates:
        return []
    gradients, hessians = (each[-1].astype(float) for each in booster.derivatives(scores))
    found = []
    for first, second in candidates:
        cells, cell_of = commonest_cells(
            first.codes, second.codes, constants.MOST_CELLS // len(gradients)
        )
        pair = _Pair((first.index, second.index), cells, cell_of)
        products, squares = (_products(each, pair) for each in (gradients, gradients**2))
        if squares > 1e-9 and (sigmas := products / np.sqrt(2 * squares)) > constants.PAIR_SIGMAS:
            found.append((sigmas, pair))
    pairs = [pair for _, pair in sorted(found, key=lambda each: -each[0])[: constants.MOST_PAIRS]]
    return _with_ridges(pairs, gradients, hessians) if pairs else []


def _with_ridges(pairs: list[_Pair], gradients: Floats, hessians: Floats) -> list[_Pair]:
    """The variances are found together, so a pair that only echoes another gets none, and goes."""
    overlaps = np.zeros((len(pairs), len(pairs)))
    for a, b in combinations_with_replacement(range(len(pairs)), 2):
        overlaps[a, b] = overlaps[b, a] = _products(hessians, pairs[a], pairs[b])
    # Two pairs can have the very same cells.
    root = np.linalg.cholesky(overlaps + np.diag(0.01 * overlaps.diagonal() + 1e-9))
    products = [_products(gradients, pair) for pair in pairs]
    variances = scipy.optimize.nnls(root.T, np.linalg.solve(root, products))[0]
    dispersion = (gradients**2).sum() / hessians.sum()
    kept = zip(pairs, variances.tolist(), strict=True)
    return [pair._replace(ridge=dispersion / variance) for pair, variance in kept if variance > 0]


def _products(values: Floats, pair: _Pair, other: _Pair | None = None) -> float:
    """The sum of products of `values` over any two different rows that share a cell of each."""
    cell_of, inside = pair.cell_of, pair.cell_of < len(pair.cells)
    if other is not None:
        inside &= other.cell_of < len(other.cells)
        cell_of = np.unique(cell_of * (len(other.cells) + 1) + other.cell_of, False, True)[1]
    lines = values[:, inside]
    sums = [np.bincount(cell_of[inside], line) for line in lines]
    return float(np.square(sums).sum() - np.square(lines).sum())


def commonest_cells(first: Ints, second: Ints, most: int) -> tuple[Ints, Ints]:
    """The commonest combinations of the commonest levels, and each row's place among them."""
    width = second.max() + 1
    numbers, inverse, counts = np.unique(first * width + second, False, True, True)
    cells = np.column_stack(np.divmod(numbers, width))
    for levels, codes in zip(cells.T, (first, second), strict=True):
        ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
        counts[ranks[levels] >= MOST_LEVELS] = 0
    kept = np.argsort(-counts, kind="stable")[: min(most, int(np.count_nonzero(counts)))]
    places = np.full(len(cells), len(kept))
    places[kept] = np.arange(len(kept))
    return cells[kept], places[inverse]
