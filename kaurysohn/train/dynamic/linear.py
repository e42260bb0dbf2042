"""The best linear systems for a record: their delay and their order."""

from collections.abc import Callable

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record, Trial
from kaurysohn.train.dynamic.judge import Judge
from kaurysohn.train.dynamic.reshape import cut, whitened
from kaurysohn.train.dynamic.subspace import Subspace, reduced, without_blanks

_ARX_LAGS = 4


class LinearFamily:
    """Linear trials of any order on one record, each fitted when it is first asked for."""

    def __init__(self, judge: Judge) -> None:
        self.judge, record = judge, judge.record
        channels = record.inputs.shape[1] + record.goals.shape[1]
        shortest = int(np.median(np.diff(judge.fitted)))
        horizon = int(
            np.clip(
                min(judge.rows / (10 * channels), shortest / 4, 200 / channels),
                2,
                constants.HORIZON,
            )
        )
        self._subspace = Subspace(record, judge.fitted, horizon)
        self._short = cut(judge.fitted, constants.SHORT_STRETCH)
        self._trials: dict[int, Trial] = {}
        self.most = self._subspace.most

    def of_order(self, order: int) -> Trial:
        if order not in self._trials:
            self._trials[order] = self._fit(order)
        return self._trials[order]

    def _fit(self, order: int) -> Trial:
        judge, usable = self.judge, min(order, self.most)
        starts = [self._subspace.trial(usable, self._short)]
        if (large := min(self.most, max(16, order + 8))) > order:
            starts.append(
                reduced(self._subspace.trial(large, self._short), order, constants.SHORT_STRETCH)
            )
        starts = [whitened(padded(start, order), judge.record) for start in starts]
        if order > constants.POLISHED_ORDER:
            return min((settled(judge, start) for start in starts), key=judge.error)
        fits = [judge.improve(start, 1, 8, constants.SHORT_STRETCH) for start in starts]
        best = min(fits, key=lambda trial: trial.squared_errors(judge.record).sum())
        return judge.lengthen(best, 1, 8)

    def best_order(self, factor: float = constants.CLEARLY_LOWER) -> int:
        """The lowest order whose held-out error no other lowers by this factor."""
        errors: dict[int, float] = {}
        for order in (own for own in constants.ORDERS if own <= self.most):
            errors[order] = self.judge.error(self.of_order(order))
            # Higher orders are tried only while they keep gaining.
            if order >= 12 and min(list(errors.values())[-3:]) > constants.CLEARLY_LOWER * min(
                list(errors.values())[:-3]
            ):
                break
        return next(
            order for order, error in errors.items() if factor * error <= min(errors.values())
        )


def settled(judge: Judge, trial: Trial) -> Trial:
    """A linear trial as it is, on whole stretches, with the first states that suit them."""
    states = []
    for start, end in judge.fitted:
        rows = slice(start, min(end, start + constants.SHORT_STRETCH))
        states.append(
            first_state(trial.system, judge.record.inputs[rows], judge.record.goals[rows])
        )
    return Trial(trial.system, judge.fitted, np.array(states))


def first_state(system: System, inputs: Floats, goals: Floats) -> Floats:
    order = system.states
    seen = [system.linear[order:, :order]]
    for _ in inputs[1:]:
        seen.append(seen[-1] @ system.linear[:order, :order])
    residuals = (goals - system.run(np.zeros(order), inputs)[0]).ravel()
    matrix = np.vstack(seen)[~np.isnan(residuals)]
    return np.linalg.solve(
        matrix.T @ matrix + 0.01 * np.eye(order), matrix.T @ residuals[~np.isnan(residuals)]
    )


def padded(trial: Trial, order: int) -> Trial:
    """More states, where the record shows too few. Each follows the one before, with no effect."""
    system, size = trial.system, trial.system.states
    if order == size:
        return trial
    linear = np.insert(
        np.insert(system.linear, [size] * (order - size), 0, 0), [size] * (order - size), 0, 1
    )
    for state in range(size, order):
        linear[state, state - 1 : state + 1] = 0.5
    states = np.pad(trial.first_states, ((0, 0), (0, order - size)))
    return Trial(System.without_addends(order, linear), trial.stretches, states)


def delayed(record: Record, series: Ints, delay: int) -> Record:
    """Inputs moved `delay` rows later. Before a series starts, its first input is taken to hold."""
    rows = np.concatenate([np.maximum(np.arange(a, b) - delay, a) for a, b in series])
    return Record(record.inputs[rows], record.goals)


def likely_delay(judge: Judge) -> int:
    """The delay at which a short autoregression with inputs predicts best, less one for safety."""
    record = judge.record
    longest = min(
        constants.LONGEST_DELAY // record.inputs.shape[1],
        int(np.median(np.diff(judge.fitted))) // 8,
    )
    reach = longest + _ARX_LAGS
    rows = np.concatenate([np.arange(a + reach, b) for a, b in judge.fitted])[:3000]
    goals = without_blanks(record.goals, judge.fitted)
    past = [np.ones((len(rows), 1)), *(goals[rows - lag] for lag in range(1, _ARX_LAGS + 1))]
    if len(rows) < 3 * _ARX_LAGS * (record.inputs.shape[1] + goals.shape[1]):
        return 0
    losses = []
    for delay in range(longest + 1):
        judge.tick()
        matrix = np.hstack(
            [*past, *(record.inputs[rows - delay - lag] for lag in range(_ARX_LAGS))]
        )
        residuals = goals[rows] - matrix @ np.linalg.lstsq(matrix, goals[rows], rcond=1e-9)[0]
        losses.append(np.log((residuals**2).mean(axis=0) + 1e-14).mean())
    return max(int(np.argmin(losses)) - 1, 0)


def choose_linear(
    record: Record, series: Ints, order: int | None, tick: Callable[[], None]
) -> tuple[LinearFamily, int, int]:
    """The family of the best delay, that delay, and its best order unless `order` is given."""
    plain = LinearFamily(Judge(record, series, tick))
    plain_order = order or plain.best_order()
    if (delay := likely_delay(plain.judge)) < 2:
        return plain, 0, plain_order
    late = LinearFamily(Judge(delayed(record, series, delay), series, tick))
    late_order = order or late.best_order()
    ratio = late.judge.error(late.of_order(late_order)) / plain.judge.error(
        plain.of_order(plain_order)
    )
    is_better = ratio < constants.CLEARLY_LOWER or (ratio < 1.02 and late_order <= plain_order - 3)
    return (late, delay, late_order) if is_better else (plain, 0, plain_order)
