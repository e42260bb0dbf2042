"""Narrow trees that are stuck in a local minimum take over the weights of the best tree.

A tree of few addends often starts with an outer function that folds the wrong way, and no step
undoes that. Such a tree would spoil the mean of the trees, and its loss would stop them all early.
The remedy is the "exploit" step of population-based training (Jaderberg et al., 2017).
"""

from collections.abc import Sequence

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import Forest


def replace_stuck_trees(forest: Forest, losses: Floats, fold_sizes: Sequence[int]) -> bool:
    """`losses` are [trees, rows], for each tree's held-out rows in turn. Tells if any was stuck.

    A tree is stuck if the best tree beats it clearly on rows that only the best tree has not seen.
    Trees that overfit never pass this test, so a copy hardly flatters the held-out errors.
    """
    best = int(losses.sum(axis=1).argmin())
    unseen_by_best = np.split(losses, np.cumsum(fold_sizes)[:-1], axis=1)[best]
    totals = unseen_by_best.sum(axis=1)
    is_stuck = totals > constants.STUCK * totals[best]
    for weights in (*forest.live, *forest.average):
        weights[is_stuck] = weights[best]
    return bool(is_stuck.any())
