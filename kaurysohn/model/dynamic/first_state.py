"""The state in which a simulation starts, as a few measured outputs tell it."""

import numpy as np
import scipy

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats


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
