"""One pass of the noise model's Kalman filter. The same code runs as it is, or compiled.

An error is the sum of a passing part, which is autoregressive, and an offset, which walks at
random. The filter's state has a line of all outputs for the present passing part, one for each of
some rows before it, one for each moving average of it, and last a line of offsets. The `belief`
is the covariance of that state, with its mean as one more row. Each output counts in the
deviation of its error one row ahead.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import resolve_engine

# The predictor of an unstable plant grows for as long as nothing is measured.
ERROR_BOUND = 1e30
# The plant has shifted if its errors stay so many deviations to one side, for so many rows.
# A blank row counts for more: rare measurements leave less else to go by.
SHIFT, SHIFT_ROWS, BLANK_ROW = 3.0, 64, 4
# Each measurement has this share in the errors' recent size.
RECENCY = 0.05
USELESS = 4.0  # Times a free run's variance.


class Tables(NamedTuple):
    """What the filter needs of a noise model.

    recursion   [outputs, states]: the passing part's weights on its own past
    driving     [outputs, terms * known]: its weights on the known signals, and last its constant
    shocks      [outputs, outputs]: the covariance of what is new in each row
    drifts      the variance of each offset's step
    spreads     the variance of a free run's errors
    ceilings    a variance beyond which the filter knows nothing, and starts afresh
    first       [states, states]: the covariance with which it starts
    """

    recursion: Floats
    driving: Floats
    rates: Floats
    shocks: Floats
    units: Floats
    drifts: Floats
    spreads: Floats
    ceilings: Floats
    first: Floats


def _filter(
    recursion: Floats, driving: Floats, rates: Floats, shocks: Floats, units: Floats,
    drifts: Floats, spreads: Floats, ceilings: Floats, first: Floats, reading: Floats,
    belief: Floats, past: Floats, watch: Floats, errors: Floats, known: Floats,
    found: Floats,
) -> None:  # fmt: skip
    """Moves `belief` and the known signals' `past` [terms, known] on through some rows.

    `found` [4, rows, outputs] gets what `reading` [outputs, states] shows of the state before each
    row's measurement, the variance of that, the first of `watch`, and what the known signals add.
    `watch` [2, outputs] has how much larger the surprises have lately been than expected, and for
    how many rows the errors have stayed far to one side, with the sign of that side.
    """
    outputs, size = recursion.shape
    lags, offsets = len(past) - len(rates) - 1, size - outputs
    mean, gain = belief[size], np.empty(size)
    for row in range(len(errors)):
        # The known signals.
        for j in range(past.shape[1]):
            past[0, j] = known[row, j]
        for i in range(outputs):
            drive = driving[i, -1]
            for term in range(len(past)):
                for j in range(past.shape[1]):
                    drive += driving[i, term * past.shape[1] + j] * past[term, j]
            found[3, row, i] = drive
        for j in range(past.shape[1]):
            for k in range(len(rates)):
                past[lags + 1 + k, j] += rates[k] * (past[0, j] - past[lags + 1 + k, j])
            for lag in range(lags, 0, -1):
                past[lag, j] = past[lag - 1, j]

        # The prediction of the present line.
        is_lost = False
        for i in range(outputs):
            belief[i] = 0
            for a in range(outputs, offsets):
                for b in range(size):
                    belief[i, b] += recursion[i, a] * belief[a, b]
            for b in range(outputs, size):
                belief[b, i] = belief[i, b]
            total = found[3, row, i]
            for a in range(outputs, offsets):
                total += recursion[i, a] * mean[a]
            mean[i] = min(max(total, -ERROR_BOUND), ERROR_BOUND)
            for j in range(i + 1):
                total = shocks[i, j]
                for a in range(outputs, offsets):
                    total += recursion[j, a] * belief[i, a]
                belief[i, j] = belief[j, i] = total
            belief[offsets + i, offsets + i] += drifts[i]
            # Only rounding can take the variance below that of one shock, which is 1.
            is_lost |= not 0.5 < belief[i, i] < ceilings[i]
        if is_lost:
            mean[:offsets] = 0
            for a in range(size):
                for b in range(size):
                    belief[a, b] = first[a, b]

        for i in range(outputs):
            total, variance = 0.0, 0.0
            for a in range(size):
                if reading[i, a]:
                    total += reading[i, a] * mean[a]
                    for b in range(size):
                        variance += reading[i, a] * belief[a, b] * reading[i, b]
            # A passing part that is less certain than the free run would only make that worse.
            offset = offsets + i
            is_useful = variance - belief[offset, offset] < USELESS * spreads[i]
            found[0, row, i] = total if is_useful else mean[offset]
            found[1, row, i], found[2, row, i] = variance, watch[0, i]

        # The measurements, one at a time.
        for i in range(outputs):
            is_blank = np.isnan(errors[row, i])
            watch[1, i] += np.sign(watch[1, i]) * (BLANK_ROW if is_blank else 1)
            if is_blank:
                continue
            offset = offsets + i
            passing = errors[row, i] / units[i] - mean[offset]
            if passing**2 < SHIFT**2 * spreads[i] * watch[0, i]:
                watch[1, i] = 0
            elif passing * watch[1, i] <= 0:
                watch[1, i] = np.sign(passing)
            elif abs(watch[1, i]) > SHIFT_ROWS:
                mean[:offsets] = 0
                for a in range(size):
                    for b in range(size):
                        belief[a, b] = first[a, b]
                belief[offset, offset], watch[1, i] = ceilings[i], 0
            news = passing - mean[i]
            variance = belief[i, i] + 2 * belief[i, offset] + belief[offset, offset]
            precision = 1 / max(variance, 1e-9)
            if not watch[1, i]:
                surprise = min(news**2 * precision, (2 * SHIFT) ** 2 * watch[0, i])
                watch[0, i] = max(watch[0, i] + RECENCY * (surprise - watch[0, i]), 1.0)
            for a in range(size):
                gain[a] = belief[i, a] + belief[offset, a]
            for a in range(size):
                mean[a] += gain[a] * precision * news
                for b in range(size):
                    # In this order of factors, rounding leaves the covariance symmetric.
                    belief[a, b] -= gain[a] * gain[b] * precision

        # The present becomes the past: first in the covariance's rows, and then in its columns.
        for k in range(len(rates)):
            for i in range(outputs):
                a = (lags + 1 + k) * outputs + i
                for b in range(size):
                    belief[a, b] += rates[k] * (belief[i, b] - belief[a, b])
        for a in range(lags * outputs - 1, -1, -1):
            for b in range(size):
                belief[a + outputs, b] = belief[a, b]
        for line in belief:
            for k in range(len(rates)):
                for i in range(outputs):
                    b = (lags + 1 + k) * outputs + i
                    line[b] += rates[k] * (line[i] - line[b])
            for b in range(lags * outputs - 1, -1, -1):
                line[b + outputs] = line[b]


def filter_for(engine: str) -> Callable[..., None]:
    return _compiled() if resolve_engine(engine) == "numba" else _filter


@cache
def _compiled() -> Callable[..., None]:
    from kaurysohn.support.jit import kernel

    return kernel(_filter)
