"""A noise model: what earlier measurements say about a simulation's next error.

It is the steady-state Kalman predictor of that error, in the form in which observer/Kalman filter
identification (OKID) finds it: weights on the recent past. Moving averages carry the far past.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import scipy

from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine

# The predictor of an unstable plant grows for as long as nothing is measured.
ERROR_BOUND = 1e30


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The expected error is `offset` plus `weights` [terms, signals, outputs] times the past.

    The signals are the errors, and perhaps then the simulated outputs and the inputs. The terms
    are the present row, whose errors count as 0, then some rows before it, and last one moving
    average for each of `rates`, which moves that share of the way to each new row.
    """

    weights: Floats
    offset: Floats
    rates: Floats

    @property
    def lags(self) -> int:
        return len(self.weights) - len(self.rates) - 1

    def expected(self, errors: Floats, known: Floats, steps: int, engine: str = "auto") -> Floats:
        """Each row's error, from those that lie at least `steps` rows before it.

        `errors` may be blank. `known` holds the simulated outputs and the inputs of every row.
        """
        expected = self._one_step(errors, known, engine)
        if (steps := min(steps, len(errors))) > 1:
            # What the later measurements added is taken out again.
            news, responses = np.nan_to_num(errors - expected), self.responses(steps, engine)
            for source, output in product(range(len(self.offset)), repeat=2):
                taps = responses[source, :, output]
                expected[:, output] -= scipy.signal.lfilter(taps, 1, news[:, source])
        return expected

    def responses(self, rows: int, engine: str = "auto") -> Floats:
        """[outputs, rows, outputs]: the errors expected after one error of 1, in row 0."""
        outputs, unbiased = len(self.offset), replace(self, offset=0 * self.offset)
        errors = np.full((outputs, rows, outputs), np.nan)
        errors[:, 0] = np.eye(outputs)
        still = np.zeros((rows, self.weights.shape[1]))
        return np.array([unbiased._one_step(impulse, still, engine) for impulse in errors])

    def _one_step(self, errors: Floats, known: Floats, engine: str) -> Floats:
        signals = np.ascontiguousarray(np.hstack([errors, known])[:, : self.weights.shape[1]])
        expected = np.empty(errors.shape)
        run: Callable[..., None] = _compiled() if resolve_engine(engine) == "numba" else _filter
        arrays = (self.weights.reshape(-1, len(self.offset)), self.offset, self.rates)
        run(*(np.require(array, float, ["C", "W"]) for array in arrays), signals, expected)
        return expected


def _filter(
    weights: Floats, offset: Floats, rates: Floats, signals: Floats, expected: Floats
) -> None:
    """A blank error is replaced by its expectation. Before row 0, the known signals held still."""
    outputs, width = len(offset), signals.shape[1]
    past = np.zeros((len(weights) // width, width))
    past[:, outputs:] = signals[0, outputs:]
    flat, lags = past.ravel(), len(past) - len(rates) - 1
    for row in range(len(signals)):
        past[0] = signals[row]
        past[0, :outputs] = 0
        total = np.dot(flat, weights)
        for i in range(outputs):
            expected[row, i] = min(max(total[i] + offset[i], -ERROR_BOUND), ERROR_BOUND)
            past[0, i] = expected[row, i] if np.isnan(signals[row, i]) else signals[row, i]
        for k in range(len(rates)):
            for j in range(width):
                past[lags + 1 + k, j] += rates[k] * (past[0, j] - past[lags + 1 + k, j])
        for place in range(lags * width - 1, -1, -1):
            flat[place + width] = flat[place]


@cache
def _compiled() -> Callable[..., None]:
    from kaurysohn.support.jit import kernel

    return kernel(_filter)
