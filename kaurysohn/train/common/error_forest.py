"""Growing the forest that tells the shape of the errors at a row.

Its trees are extremely randomised (Geurts et al., 2006), and split where the cosine moments of the
errors' ranks differ most (Pospisil and Lee, 2018). They are honest (Wager and Athey, 2018): half of
the rows choose the splits and the other half fill the leaves, so that no leaf is too sure.
scikit-learn has no honest trees, and `kau fit` would otherwise not import it.
"""

import numpy as np
from scipy.special import chdtri

from kaurysohn.model.uncertainty.residuals import MOST_RANKS
from kaurysohn.model.uncertainty.shape import DecisionTree, ErrorForest
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common import constants


def error_forest(
    features: Floats, errors: Floats, is_zero: Mask, units: Ints, rng: np.random.Generator
) -> ErrorForest:
    """`errors` are in widths. Rows with the same number in `units` stay in the same half."""
    ranks = np.empty(len(errors))
    ranks[np.lexsort((rng.random(len(errors)), errors, ~is_zero))] = np.arange(len(errors))
    zeros, others = int(is_zero.sum()), int((~is_zero).sum())
    bins = np.where(is_zero, 0, 1 + (ranks - zeros) * constants.SHAPE_BINS // others).astype(int)
    ranks[is_zero] = zeros / 2
    moments = np.cos(np.outer(np.pi * ranks / len(ranks), 1 + np.arange(constants.SHAPE_MOMENTS)))
    varying = np.flatnonzero((features != features[0]).any(axis=0))
    tried = (
        np.resize(varying, max(len(varying), constants.SPLITS_TRIED)) if len(varying) else varying
    )
    trees = []
    for _ in range(constants.SHAPE_TREES):
        is_splitting = (rng.permutation(units.max() + 1) % 2 == 0)[units]
        tree = _grown(features[is_splitting], moments[is_splitting], tried, rng)
        np.add.at(tree.counts, (tree.leaves(features[~is_splitting]), bins[~is_splitting]), 1)
        trees.append(tree)
    kept_ranks = np.linspace(0, 1, min(others, MOST_RANKS))
    ascending = _rounded(np.quantile(errors[~is_zero], kept_ranks))
    return ErrorForest(ascending, others, zeros / len(errors), tuple(trees))


def _grown(
    features: Floats, moments: Floats, tried: Ints, rng: np.random.Generator
) -> DecisionTree:
    """Its leaves have counted no rows yet."""
    members = [np.arange(len(features))]
    nodes, leaf_count = [], 0
    # Children join the list that is being walked.
    for rows in members:
        if split := _best_split(features, moments, rows, tried, rng):
            feature, threshold = split
            nodes.append((feature, threshold, len(members)))
            is_above = features[rows, feature] > threshold
            members += [rows[~is_above], rows[is_above]]
        else:
            nodes.append((-1, 0.0, leaf_count))
            leaf_count += 1
    tested, thresholds, children = map(np.array, zip(*nodes, strict=True))
    counts = np.zeros((leaf_count, 1 + constants.SHAPE_BINS), dtype=np.int64)
    return DecisionTree(tested, thresholds, children, counts)


def _best_split(
    features: Floats, moments: Floats, rows: Ints, columns: Ints, rng: np.random.Generator
) -> tuple[int, float] | None:
    """The best of a random split of each of the `columns`, if chance does not explain it."""
    if len(rows) < 2 * constants.LEAF_ROWS or not len(columns):
        return None
    thresholds = features[rows[rng.integers(len(rows), size=len(columns))], columns]
    is_above = (features.take(rows, axis=0).take(columns, axis=1) > thresholds).astype(float)
    above = is_above.sum(axis=0)
    below = len(rows) - above
    centred = moments.take(rows, axis=0)
    centred -= centred.mean(axis=0)
    variance = np.vdot(centred, centred) / centred.size + 1e-12
    squared_sums = ((is_above.T @ centred) ** 2).sum(axis=1)
    chi_squared = squared_sums * len(rows) / (above * below).clip(1) / variance
    chi_squared[np.minimum(above, below) < constants.LEAF_ROWS] = 0
    best = chi_squared.argmax()
    if chi_squared[best] < chdtri(constants.SHAPE_MOMENTS, constants.CHANCE_SPLITS / len(columns)):
        return None
    return int(columns[best]), float(thresholds[best])


def _rounded(values: Floats) -> Floats:
    """To five digits, for a smaller model file."""
    return np.array([float(f"{value:.5g}") for value in values])
