"""The state in which a simulation starts, as a few measured outputs tell it."""

import numpy as np
import scipy

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats

_STEPS = 6
_STEP_LENGTHS = np.array([[1], [0.4], [0.1]])
_DIFFERENCE = 1e-4


def fitted_state(
    system: System,
    inputs: Floats,
    outputs: Floats,
    noise: Floats,
    engine: str = "auto",
    guess: Floats | None = None,
    tries: int = 6,
) -> Floats:
    """The likeliest first state given some outputs, which may be blank, and their usual error.

    In training, states have mean 0 and variance 1, and that serves as their prior. `tries` is
    how many random states the search also starts from, unless there is a good `guess`.
    """
    order, known = system.states, ~np.isnan(outputs)

    def residuals(state: Floats) -> Floats:
        return np.append(((system.run(state, inputs, engine)[0] - outputs) / noise)[known], state)

    starts = [np.zeros(order) if guess is None else guess]
    if system.addends and guess is None:
        # A nonlinear system may reach these outputs in several ways.
        starts += [system.run(starts[0], np.tile(inputs[0], (200, 1)), engine)[1][-1]]
        starts += list(np.random.default_rng(0).normal(size=(tries, order)))
    fits = (
        scipy.optimize.least_squares(residuals, start, method="lm", max_nfev=40 * (order + 1))
        for start in starts
    )
    return np.asarray(min(fits, key=lambda fit: fit.cost).x)


def nearest_state(
    system: System, inputs: Floats, outputs: Floats, noise: Floats, engine: str, guess: Floats
) -> Floats:
    """Likewise, but only by a few Gauss-Newton steps from the `guess`."""
    known, shifts = ~np.isnan(outputs), _DIFFERENCE * np.eye(system.states)

    def residuals(states: Floats) -> Floats:
        misses = (system.runs(states, inputs, engine) - outputs) / noise
        return np.hstack([misses[:, known], states])

    state = guess
    for _ in range(_STEPS if system.addends else 1):
        here, *nearby = residuals(np.vstack([state, state + shifts]))
        slopes = (nearby - here) / _DIFFERENCE
        trials = state - _STEP_LENGTHS * np.linalg.lstsq(slopes.T, here, rcond=None)[0]
        costs = (residuals(trials) ** 2).sum(axis=1)
        if not costs.min() < here @ here:
            break
        state = trials[costs.argmin()]
        if costs.min() > here @ here - 1:
            break
    return state
