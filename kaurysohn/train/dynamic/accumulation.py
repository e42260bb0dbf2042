"""Outputs that are a curve of a running sum of the inputs, as a battery's voltage is of its charge.

The sum is one state, which an addend reads. A small linear system beside it gives quick effects.
A curve of any slow signal can mimic a drift, so the sum must explain more than the clock does.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.free_run import (
    Estimate,
    PoleBound,
    Record,
    improve,
    pack,
    rows_of,
    unpack,
)
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.reshape import recut
from kaurysohn.train.dynamic.subspace import without_blanks
from kaurysohn.train.dynamic.validation import Validation


class _Sum(NamedTuple):
    """Each row adds `weights` times (inputs, 1) to what is `kept` of the sum, which starts at 0."""

    weights: Floats
    kept: float = 1.0

    def of(self, inputs: Floats, series: Ints) -> Floats:
        added = inputs @ self.weights[:-1] + self.weights[-1]
        return np.concatenate(
            [signal.lfilter([0, 1], [1, -self.kept], added[a:b]) for a, b in series]
        )


class _Screen:
    """Regressions of the outputs on a curve of one sum, and on the inputs' moving averages."""

    def __init__(self, record: Record, series: Ints) -> None:
        self._inputs, self._series = record.inputs, series
        self._rows = np.arange(0, len(record.goals), len(record.goals) // 4000 + 1)
        lengths = (n for n in constants.QUICK_LAGS if n == 1 or n < np.diff(series).max() / 20)
        quick = [np.ones(len(self._rows))]
        for length in lengths:
            runs = [(record.inputs[a:b], record.inputs[a]) for a, b in series]
            lag = [1 / length], [1, 1 / length - 1]
            quick.append(
                np.vstack([signal.lfilter(*lag, u - u0, 0) + u0 for u, u0 in runs])[self._rows]
            )
        self._basis = np.linalg.qr(np.column_stack(quick))[0]
        self._goals = self._left(without_blanks(record.goals, series)[self._rows])
        self.error = float(self._goals.std(axis=0).mean())

    def _left(self, columns: Floats) -> Floats:
        return np.asarray(columns - self._basis @ (self._basis.T @ columns))

    def best_mix(self) -> Floats:
        """The weights of the sum that the outputs follow best: along a line, and then a curve."""
        each = (_Sum(weights) for weights in np.eye(self._inputs.shape[1] + 1))
        sums = np.column_stack([total.of(self._inputs, self._series)[self._rows] for total in each])
        weights = np.linalg.lstsq(left := self._left(sums), self._goals, rcond=1e-9)[0]
        start = weights @ np.linalg.svd(left @ weights, full_matrices=False)[2][0]

        def misses(mix: Floats) -> Floats:
            return self._fitted(sums @ mix, constants.SCREEN_NODES)[0].ravel()

        steps = constants.SUM_STEPS
        return np.asarray(optimize.least_squares(misses, start, x_scale="jac", max_nfev=steps).x)

    def curve(self, total: _Sum, count: int) -> tuple[float, Floats, Floats]:
        """The error that is left, the nodes, and the values [nodes, outputs]."""
        left, nodes, values = self._fitted(total.of(self._inputs, self._series)[self._rows], count)
        return float(left.std(axis=0).mean()), nodes, values

    def _fitted(self, sums: Floats, count: int) -> tuple[Floats, Floats, Floats]:
        nodes = np.linspace(sums.min(), sums.max() + 1e-9, count)
        hats = self._left(np.column_stack([np.interp(sums, nodes, one) for one in np.eye(count)]))
        values = np.linalg.lstsq(hats, self._goals, rcond=1e-6)[0]
        return self._goals - hats @ values, nodes, values


def _sums(screen: _Screen, zeros: Floats, rows: int) -> Iterator[_Sum]:
    """Of each input as it was measured, and of the best mix of all; exact, or slowly leaking."""
    for weights in np.column_stack([np.eye(len(zeros)), -zeros]):
        yield from (_Sum(weights, 1 - leak / rows) for leak in constants.LEAKS)
    yield _Sum(screen.best_mix())


def accumulation(validation: Validation, zeros: Floats) -> Contender | None:
    """`zeros` are the standardised inputs where the measured ones are 0."""
    record, series = validation.record, validation.series
    screen, count = _Screen(record, series), constants.SCREEN_NODES
    clock = screen.curve(_Sum(np.eye(len(zeros) + 1)[-1]), count)[0]
    sums = list(_sums(screen, zeros, int(np.diff(series).max())))
    errors = np.array([screen.curve(total, count)[0] for total in sums])
    # The mix has the clock among its parts, so it must gain more.
    errors[-1] /= constants.MUCH_LOWER
    # The first of equals is the simplest.
    best = int(np.argmax(constants.CLEARLY_LOWER * errors <= errors.min()))
    if errors[best] > min(constants.CLEARLY_LOWER * clock, constants.SUM_GAIN * screen.error):
        return None
    start = _joined(validation, screen, sums[best], is_mix=best == len(sums) - 1)

    def fit(hidden: Ints) -> Estimate:
        # The sum must run on through the rows that are held out, so those are only blanked.
        goals = record.goals.copy()
        goals[hidden] = np.nan
        return improve(
            start, replace(record, goals=goals), constants.SUM_STEPS, 1e-3, validation.tick
        )

    fits = [[fit(rows_of(fold.held_out))] for fold in validation.folds]
    return Contender(validation, fits, lambda: [_centred(fit(np.zeros(0, dtype=np.int64)))])


def _centred(estimate: Estimate) -> Estimate:
    """With the state 0 where the record started, since that is the prior of a later run's state.

    A short warm-up cannot tell a slow state from the sum, and experiments tend to start alike.
    """
    system, order = estimate.system, estimate.system.states
    start = estimate.first_states.mean(axis=0).clip(-constants.USUAL_STATE, constants.USUAL_STATE)
    given, taken = (
        np.eye(system.linear.shape[1]),
        np.eye(len(system.linear), len(system.linear) + 1),
    )
    given[:order, -1], taken[:order, -1] = start, -start
    return replace(
        estimate, system=system.recoded(given, taken), first_states=estimate.first_states - start
    )


def _joined(validation: Validation, screen: _Screen, total: _Sum, is_mix: bool) -> Estimate:
    """One curve for each output, and a linear system for what those leave."""
    record, series = validation.record, validation.series
    _, nodes, values = screen.curve(total, constants.SUM_NODES)
    sums, outputs = total.of(record.inputs, series), values.shape[1]
    rest = record.goals - np.column_stack([np.interp(sums, nodes, curve) for curve in values.T])
    family = LinearFamily(Validation(replace(record, goals=rest), series, validation.tick))
    orders = range(outputs, outputs + constants.QUICK_STATES)
    quick = min(map(family.of_order, orders), key=family.validation.error)
    order, unit = quick.system.states, np.abs(nodes).max()
    linear = np.insert(np.insert(quick.system.linear, order, 0, axis=0), order, 0, axis=1)
    # A state as slow as the sum would only follow a drift, or run away.
    bound = PoleBound(order, np.exp(-constants.QUICK / np.diff(series).max()))
    slowest = np.abs(np.linalg.eigvals(linear[:order, :order])).max()
    linear[:order, :order] *= min(bound.radius**2 / max(slowest, 1e-9), 1)
    linear[order, order:] = total.kept, *total.weights / unit
    inner = np.zeros((outputs, linear.shape[1]))
    inner[:, order] = constants.SUM_REACH
    places = np.tile(nodes * constants.SUM_REACH / unit, (outputs, 1))
    mixing = np.eye(len(linear), outputs, -order - 1)
    system = System(order + 1, linear, inner, places, values.T.copy(), mixing)
    marks = unpack(np.zeros(system.parameter_count), system)
    # The curve may also read the quick states and the inputs, so that it scales their effect.
    marks.inner[:, order] = marks.inner[:, -1] = marks.mixing[:] = marks.linear[:, order] = 1
    marks.linear[order, : order if is_mix else None] = 1
    marks.linear[order + 1 :, order] = 0
    first_states = np.pad(recut(quick, record, series).first_states, ((0, 0), (0, 1)))
    return Estimate(system, series, first_states, pack(marks) > 0, int(total.kept == 1), bound)
