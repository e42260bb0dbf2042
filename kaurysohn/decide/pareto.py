"""The settings at which no goal can gain without another losing: the Pareto front.

This is MOEA/D with differential evolution (Li and Zhang, 2009), which SciPy lacks. Each member has
its own weights of the goals, and is replaced by any setting that is better under those weights.
"""

from itertools import product

import numpy as np
import scipy

from kaurysohn.decide import constants
from kaurysohn.decide.search import Rated, Search
from kaurysohn.support.arrays import Floats, Ints, Mask

# This share of the sum of the costs is added to the largest, so that no tie is decided by chance.
_AUGMENTATION = 1e-4


def is_dominated(costs: Floats) -> Mask:
    """Whether another row is as good in every column, and better in one."""
    is_no_worse = (costs[:, None] <= costs).all(axis=2)
    return np.asarray((is_no_worse & ~is_no_worse.T).any(axis=0))


def pareto_front(search: Search, extremes: Rated) -> Rated:
    """From each goal's own best setting. The first goal gets worse from row to row."""
    goals = len(search.goals)
    divisions = constants.DIVISIONS[goals]
    shares = [
        each for each in product(range(divisions + 1), repeat=goals) if sum(each) == divisions
    ]
    directions = np.array(shares) / divisions
    distances = scipy.spatial.distance.cdist(directions, directions)
    neighbours = np.argsort(distances, axis=1, kind="stable")[:, : constants.NEIGHBOURS]
    members = _selected(extremes.joined(search.sample), directions, extremes)
    for _ in range(constants.FRONT_GENERATIONS):
        offspring = search.rate(_offspring(search, members, neighbours))
        members = _selected(members.joined(offspring), directions, members)
    distinct = np.unique(members.costs.round(6), axis=0, return_index=True)[1]
    rounded = [search.plainest(members.take(slice(row, row + 1))) for row in distinct]
    front = rounded[0].joined(*rounded[1:])
    return front.take(~is_dominated(front.costs)).ranked()


def _selected(rated: Rated, directions: Floats, front: Rated) -> Rated:
    """For each direction, the best by Chebyshev's distance. The `front` so far sets the scales."""
    rated = rated.take(rated.violations == 0)
    spans = np.ptp(front.costs[~is_dominated(front.costs)], axis=0)
    costs = (rated.costs - rated.costs.min(axis=0)) / np.where(spans > 0, spans, 1)
    weighted = costs / np.maximum(directions, _AUGMENTATION)[:, None]
    return rated.take((weighted.max(axis=2) + _AUGMENTATION * costs.sum(axis=1)).argmin(axis=1))


def _offspring(search: Search, members: Rated, neighbours: Ints) -> Floats:
    """A member plus half the difference of two neighbours, with a mutation of any size."""
    space, rng, count = search.space, search.rng, constants.OFFSPRING
    units, parents = space.units(members.settings), rng.integers(len(neighbours), size=count)
    first, second = neighbours[parents, rng.integers(neighbours.shape[1], size=(2, count))]
    moved = units[parents] + ~space.is_symbolic * (units[first] - units[second]) / 2
    is_mutated = rng.random(moved.shape) < 1 / max(len(space.free), 2)
    sizes = np.where(space.is_symbolic, 1, 10 ** rng.uniform(-3, 0, (count, 1)))
    moved += is_mutated * sizes * rng.normal(size=moved.shape) / 2
    return search.feasible.repaired(space.at(moved.clip(0, 1)))
