"""Made-up rows among and around the real ones, by a smoothed bootstrap."""

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import constants
from kaurysohn.train.common.problem import Problem


def made_up_rows(problem: Problem, count: int, are_tests: bool = False) -> Floats:
    """Each is a real row that has strayed: some a little and some far, or for tests all alike."""
    x, rng = problem.data.x[problem.rows.index], problem.rng
    strays = constants.STRAY * (0.5 if are_tests else rng.random(count))
    rows = x[np.arange(count) % len(x)]
    for column, real, levels in zip(rows.T, x.T, problem.data.schema.level_counts, strict=True):
        # Taking another row's value is the only way to change a level, a flag or a blank.
        is_swapped = rng.random(count) < strays
        column[is_swapped] = rng.choice(real, np.count_nonzero(is_swapped))
        distinct = np.unique(real[~np.isnan(real)])
        if levels or len(distinct) < 3:
            continue
        # A value that many rows share is likely to come again, so some keep theirs.
        is_moved = rng.random(count) < max(len(distinct) / len(real), 0.5)
        strayed = _strayed(column, distinct, strays * rng.normal(size=count), has_margin(problem))
        column[is_moved] = strayed[is_moved]
    return rows


def has_margin(problem: Problem) -> bool:
    """Whether made-up rows reach a little past the range of the real ones."""
    return len(problem.rows) < constants.MARGIN_ROWS


def _strayed(column: Floats, distinct: Floats, steps: Floats, with_margin: bool) -> Floats:
    """Steps are taken in ranks, and are reflected at the ends of the range or of its margin."""
    share = constants.OUTSIDE_SHARE
    margin = constants.MARGIN * np.ptp(distinct) if with_margin else 0
    ranks = np.array([0, *np.linspace(share, 1 - share, len(distinct)), 1])
    values = np.array([distinct[0] - margin, *distinct, distinct[-1] + margin])
    places = np.interp(column, distinct, ranks[1:-1]) + steps
    return np.asarray(np.interp(np.abs((places + 1) % 2 - 1), ranks, values))
