"""The best linear systems for a record: their delay and their order."""

from collections.abc import Callable
from functools import partial

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record
from kaurysohn.train.dynamic.reshape import cut, whitened
from kaurysohn.train.dynamic.subspace import Subspace, reduced, without_blanks
from kaurysohn.train.dynamic.validation import Validation


class LinearFamily:
    """Linear estimates of any order on one record, each fitted when it is first asked for."""

    def __init__(self, validation: Validation) -> None:
        self.validation, record = validation, validation.record
        channels = record.inputs.shape[1] + record.goals.shape[1]
        shortest = int(np.median(np.diff(validation.fitted)))
        affordable = min(validation.rows / (10 * channels), shortest / 4, 200 / channels)
        horizon = int(np.clip(affordable, 2, constants.HORIZON))
        self._subspace = Subspace(record, validation.fitted, horizon)
        self._short = cut(validation.fitted, constants.SHORT_STRETCH)
        self._estimates: dict[int, Estimate] = {}
        self.most = self._subspace.most

    def of_order(self, order: int) -> Estimate:
        if order not in self._estimates:
            self._estimates[order] = self._fit(order)
        return self._estimates[order]

    def _fit(self, order: int) -> Estimate:
        validation, usable = self.validation, min(order, self.most)
        starts = [self._subspace.estimate(usable, self._short)]
        if (large := min(self.most, max(16, order + 8))) > order:
            larger = self._subspace.estimate(large, self._short)
            starts.append(reduced(larger, order, constants.SHORT_STRETCH))
        starts = [whitened(padded(start, order), validation.record) for start in starts]
        if order > constants.POLISHED_ORDER:
            return min(map(partial(with_first_states, validation), starts), key=validation.error)
        fits = [validation.improve(start, 1, 8, constants.SHORT_STRETCH) for start in starts]
        best = min(fits, key=lambda estimate: estimate.squared_errors(validation.record).sum())
        return validation.lengthen(best, 1, 8)

    def best_order(self, factor: float = constants.CLEARLY_LOWER) -> int:
        """The lowest order whose held-out error no other lowers by this factor."""
        errors: dict[int, float] = {}
        for order in (order for order in constants.ORDERS if order <= self.most):
            errors[order] = self.validation.error(self.of_order(order))
            # Higher orders are tried only while they keep gaining.
            tried = list(errors.values())
            if order >= 12 and min(tried[-3:]) > constants.CLEARLY_LOWER * min(tried[:-3]):
                break
        return min(order for order in errors if factor * errors[order] <= min(errors.values()))


def with_first_states(validation: Validation, estimate: Estimate) -> Estimate:
    """A linear estimate as it is, on whole stretches, with the first states that suit them."""
    states, record = [], validation.record
    for start, end in validation.fitted:
        rows = slice(start, min(end, start + constants.SHORT_STRETCH))
        states.append(first_state(estimate.system, record.inputs[rows], record.goals[rows]))
    return Estimate(estimate.system, validation.fitted, np.array(states))


def first_state(system: System, inputs: Floats, goals: Floats) -> Floats:
    order = system.states
    seen = [system.linear[order:, :order]]
    for _ in inputs[1:]:
        seen.append(seen[-1] @ system.linear[:order, :order])
    residuals = (goals - system.run(np.zeros(order), inputs)[0]).ravel()
    matrix = np.vstack(seen)[~np.isnan(residuals)]
    gram = matrix.T @ matrix + 0.01 * np.eye(order)
    return np.linalg.solve(gram, matrix.T @ residuals[~np.isnan(residuals)])


def padded(estimate: Estimate, order: int) -> Estimate:
    """More states, where the record shows too few. Each follows the one before, with no effect."""
    system, size = estimate.system, estimate.system.states
    if order == size:
        return estimate
    places = [size] * (order - size)
    linear = np.insert(np.insert(system.linear, places, 0, 0), places, 0, 1)
    for state in range(size, order):
        linear[state, state - 1 : state + 1] = 0.5
    states = np.pad(estimate.first_states, ((0, 0), (0, order - size)))
    return Estimate(System.without_addends(order, linear), estimate.stretches, states)


def delayed(record: Record, series: Ints, delay: int) -> Record:
    """Inputs moved `delay` rows later. Before a series starts, its first input is taken to hold."""
    rows = np.concatenate([np.maximum(np.arange(a, b) - delay, a) for a, b in series])
    return Record(record.inputs[rows], record.goals)


def likely_delay(validation: Validation) -> int:
    """The delay at which a short autoregression with inputs predicts best, less one for safety."""
    record = validation.record
    usual_rows = int(np.median(np.diff(validation.fitted)))
    longest = min(constants.LONGEST_DELAY // record.inputs.shape[1], usual_rows // 8)
    reach = longest + constants.ARX_LAGS
    rows = np.concatenate([np.arange(a + reach, b) for a, b in validation.fitted])[:3000]
    goals = without_blanks(record.goals, validation.fitted)
    lags = range(constants.ARX_LAGS)
    past = [np.ones((len(rows), 1)), *(goals[rows - 1 - lag] for lag in lags)]
    if len(rows) < 3 * constants.ARX_LAGS * (record.inputs.shape[1] + goals.shape[1]):
        return 0
    losses = []
    for delay in range(longest + 1):
        validation.tick()
        matrix = np.hstack([*past, *(record.inputs[rows - delay - lag] for lag in lags)])
        residuals = goals[rows] - matrix @ np.linalg.lstsq(matrix, goals[rows], rcond=1e-9)[0]
        losses.append(np.log((residuals**2).mean(axis=0) + 1e-14).mean())
    return max(int(np.argmin(losses)) - 1, 0)


def choose_linear(
    record: Record, series: Ints, order: int | None, tick: Callable[[], None]
) -> tuple[LinearFamily, int, int]:
    """The family of the best delay, that delay, and its best order unless `order` is given."""
    plain = LinearFamily(Validation(record, series, tick))
    plain_order = order or plain.best_order()
    if (delay := likely_delay(plain.validation)) < 2:
        return plain, 0, plain_order
    late = LinearFamily(Validation(delayed(record, series, delay), series, tick))
    late_order = order or late.best_order()
    plain_error = plain.validation.error(plain.of_order(plain_order))
    ratio = late.validation.error(late.of_order(late_order)) / plain_error
    is_better = ratio < constants.CLEARLY_LOWER or (ratio < 1.02 and late_order <= plain_order - 3)
    return (late, delay, late_order) if is_better else (plain, 0, plain_order)
