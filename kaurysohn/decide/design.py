"""Runs that are spread out, for when there are no results to go by.

The maximum projection criterion keeps runs apart in every subset of the factors. So each factor
gets many values, and the runs stay well spread if only a few factors turn out to matter.
"""

import numpy as np

from kaurysohn.decide import constants
from kaurysohn.decide.space import Space
from kaurysohn.support.arrays import Floats


def spread_out(
    space: Space, pool: Floats, taken: Floats, count: int, rng: np.random.Generator
) -> list[int]:
    """Rows of the `pool`, apart from each other and from the settings that are `taken`."""
    units, runs = space.units(pool), count + len(taken)
    values = [len(np.unique(column)) for column in pool.T]
    offsets = 1 / np.minimum(values, 4 * runs)
    # A few values count as levels. By their distances, the middle ones would hardly be used.
    is_few = np.array(values) <= constants.FEW_VALUES

    def crowding(other: Floats) -> Floats:
        """What each row of the pool adds to the criterion, with one other run."""
        apart = space.differences(units, other)
        apart[:, is_few] = apart[:, is_few] > 0
        logs = -2 * np.log(apart + offsets)[:, space.free].sum(axis=1)
        # Many factors would overflow it.
        return np.exp(logs * min(1, 20 / max(len(space.free), 1)))

    of_taken = sum(map(crowding, space.units(taken)), np.zeros(len(pool)))
    picks = rng.choice(len(pool), count, replace=False).tolist()
    terms = np.array([crowding(units[pick]) for pick in picks])
    for _ in range(constants.EXCHANGES):
        for turn in range(count):
            terms[turn] = 0
            total = of_taken + terms.sum(axis=0)
            total[picks[:turn] + picks[turn + 1 :]] = np.inf
            picks[turn] = int(total.argmin())
            terms[turn] = crowding(units[picks[turn]])
    return picks
