"""The solver `marquardt`: damped Gauss-Newton steps on a penalised sum of squares.

Each step solves the normal equations, so it costs the square of the parameters for each row: it
suits small models. A step that does not lower the cost is not taken.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

import numpy as np

from kaurysohn.train.common import constants

_LEAST_DAMPING = 1e-14  # Less would be lost in rounding.

Point = TypeVar("Point")


class Local(Protocol[Point]):
    """A problem linearised at a point. Costs are relative to that point's, which is 1."""

    def step(self, damping: float) -> Point:
        """May raise `numpy.linalg.LinAlgError`, if there is too little damping."""

    def cost(self, point: Point) -> float: ...


def minimise(
    point: Point, linearise: Callable[[Point], Local[Point]], iterations: int, tolerance: float,
    damping: float = 1e-3,
) -> Point:  # fmt: skip
    """Stops early once three steps in a row have each gained less than `tolerance`."""
    stalled = 0
    for _ in range(iterations):
        local = linearise(point)
        for attempt in range(constants.DAMPING_TRIES):
            try:
                cost = local.cost(moved := local.step(damping))
            except np.linalg.LinAlgError:
                cost = np.inf
            if cost < 1:
                point = moved
                damping = max(damping / (2 if attempt else 5), _LEAST_DAMPING)
                break
            damping *= 4 if attempt < 4 else 16
        else:
            break
        stalled = stalled + 1 if cost > 1 - tolerance else 0
        if stalled == 3:
            break
    return point
