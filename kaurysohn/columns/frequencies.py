"""Frequency tables, which list each outcome of each cell once, with its count as its weight.

A cell is one combination of the inputs. Such a row stands for many observations, so holding it out
whole would take an outcome away from its cell. Only the ratios of the weights are used here.
"""

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.ranks import row_ranks
from kaurysohn.support.arrays import Floats, Ints

# A table of single observations would have so many pairs of equal rows, where this one has none.
_LEAST_EXPECTED_PAIRS = 4
# More observations than this would cost time, and hardly change a model.
_MOST_OBSERVATIONS = 40_000
_WHOLE = 0.01


def frequency_cells(data: Dataset) -> Ints | None:
    """Each row's cell if this is a frequency table, and otherwise None."""
    if data.weights is None or data.exposure is not None or not np.ptp(data.weights):
        return None
    outcomes = np.unique(data.y, axis=0, return_counts=True)[1]
    if len(outcomes) > len(data) / 2 or len(np.unique(row_ranks(data))) < len(data):
        return None
    _, cells, sizes = np.unique(row_ranks(data, by_targets=False), False, True, True)
    expected_pairs = (sizes * (sizes - 1) / 2).sum() * ((outcomes / len(data)) ** 2).sum()
    return cells if expected_pairs >= min(_LEAST_EXPECTED_PAIRS, len(data) / 5) else None


def observation_counts(weights: Floats) -> Ints:
    """The least whole numbers in these ratios. Weights that have none count as very many."""
    ratios = weights / weights.min()
    most = max(_MOST_OBSERVATIONS, 4 * len(ratios)) / ratios.sum()
    factors = np.arange(1, int(most) + 1)
    for ratio in np.unique(ratios)[:50]:
        factors = factors[np.abs(factors * ratio - np.round(factors * ratio)) < _WHOLE]
    return np.round(ratios * (factors[0] if len(factors) else most)).clip(1).astype(np.int64)
