"""Screening of a wide table, in the manner of sure independence screening (Fan and Lv, 2008).

Many inputs with no effect would drown the others, so those start weak. They are not dropped, since
they may act in ways that no test before training can see.
"""

import numpy as np
from scipy.special import chdtri

from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.train.common import grid
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.levels import GridLevel
from kaurysohn.train.newton.score_tests import SIGNIFICANCE, LevelTests

# Testing all pairs costs the square of the inputs.
_MOST_PAIRED = 1000


def screen(tests: LevelTests, x: Floats, residuals: Floats, rows: int) -> None:
    """Weaken the idle inputs' levels, by the tested rows `x` of a table of so many `rows`."""
    inputs = np.array([level.axis.input for level in tests.levels])
    is_coarsest = np.diff(inputs, prepend=-1) > 0
    coarsest = [tests.levels[place] for place in np.flatnonzero(is_coarsest)]
    has_effect = np.bincount(inputs, tests.are_significant(*tests.statistics(residuals))) > 0
    affordable = max(constants.IDLE_INPUTS, rows / constants.ROWS_PER_IDLE_INPUT)
    if (~has_effect).sum() > affordable and len(coarsest) <= _MOST_PAIRED:
        has_effect |= _act_in_pairs(coarsest, x, residuals)
    idle = int((~has_effect).sum())
    if idle <= affordable or not has_effect.any():
        return
    prior_weight = (affordable / idle) ** constants.IDLE_POWER
    for place in np.flatnonzero(~has_effect[inputs]):
        level = tests.levels[place]
        level.prior_weight = prior_weight
        if prior_weight < constants.GAINS[2] and not is_coarsest[place]:
            level.is_active = False
        if level.is_active:
            level.gain *= prior_weight


def _act_in_pairs(levels: list[GridLevel], x: Floats, residuals: Floats) -> Mask:
    """The inputs whose product with another follows the residuals beyond doubt."""
    lines = grid.positions_on([level.axis for level in levels], x, np.arange(len(x)), np.float32)
    lines -= lines.mean(axis=0)
    largest = residuals[:, np.argmax((residuals**2).sum(axis=0))].astype(np.float32)
    weighted = lines.T * largest
    statistics = (weighted @ lines) ** 2 / (weighted**2 @ lines**2 + 1e-30)
    np.fill_diagonal(statistics, 0)
    pairs = len(levels) ** 2 / 2
    return np.asarray(statistics.max(axis=1) > chdtri(1, SIGNIFICANCE / pairs))
