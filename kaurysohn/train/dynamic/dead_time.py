"""Each input's dead time: the rows that pass before it has any effect."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaurysohn.model.dynamic.signals import delayed
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record, improve, rows_of
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.reshape import end_to_end
from kaurysohn.train.dynamic.subspace import without_blanks
from kaurysohn.train.dynamic.validation import Validation


class DeadTimes:
    """`sources` numbers each signal's input. The dead times of some inputs may be `given`."""

    def __init__(
        self, record: Record, series: Ints, sources: Ints, given: Mapping[int, int],
        tick: Callable[[], None],
    ) -> None:  # fmt: skip
        self._record, self._series, self._sources, self._tick = record, series, sources, tick
        self._given = np.array([given.get(index, 0) for index in range(sources.max() + 1)])
        self._open = [index for index in range(len(self._given)) if index not in given]

    def _late(self, delays: Ints, skipped: int = 0) -> tuple[Record, Ints]:
        """The record and its series. Each loses `skipped` rows, whose inputs are not known."""
        inputs, goals = [], []
        for start, end in self._series:
            first = min(skipped, (end - start) // 2, max(end - start - constants.LEAST_RUN, 0))
            inputs.append(delayed(self._record.inputs[start:end], delays[self._sources])[first:])
            goals.append(self._record.goals[start + first : end])
        return Record(np.vstack(inputs), np.vstack(goals)), end_to_end(list(map(len, goals)))

    def _family(self, delays: Ints) -> LinearFamily:
        return LinearFamily(Validation(*self._late(delays, delays.max()), self._tick))

    def chosen(self, order: int | None) -> tuple[Ints, LinearFamily, int]:
        """The dead times, the linear systems with them, and the best order unless it is given."""
        plain = self._family(self._given)
        plain_order = order or plain.best_order()
        if ((delays := self._scanned()) == self._given).all():
            return self._given, plain, plain_order
        late = self._family(delays)
        late_order = order or late.best_order()
        plain_error = plain.validation.error(plain.of_order(plain_order))
        ratio = late.validation.error(late.of_order(late_order)) / max(plain_error, 1e-12)
        if ratio >= constants.CLEARLY_LOWER and (ratio >= 1.02 or late_order > plain_order - 3):
            return self._given, plain, plain_order
        start = late.of_order(order or min(late_order, constants.POLISHED_ORDER))
        if ((exact := self._refined(delays, start)) != delays).any():
            late = self._family(exact)
        return exact, late, order or late.best_order()

    def _scanned(self) -> Ints:
        """For each input, the delay at which a short ARX model predicts best, less one."""
        validation = Validation(self._record, self._series, self._tick)
        lags, delays = np.arange(constants.ARX_LAGS), self._given.copy()
        longest = min(constants.LONGEST_DELAY, int(np.median(np.diff(validation.fitted))) // 8)
        rows = rows_of(validation.fitted + np.array([longest + len(lags), 0]))[:3000]
        goals = without_blanks(self._record.goals, validation.fitted)
        if len(rows) < 3 * len(lags) * (len(self._sources) + goals.shape[1]):
            return delays
        past = goals[rows[:, None] - 1 - lags].reshape(len(rows), -1)
        for index in self._open * min(len(self._open), 2):
            self._tick()
            others = self._late(delays)[0].inputs[:, self._sources != index][rows[:, None] - lags]
            known = np.column_stack([np.ones(len(rows)), past, others.reshape(len(rows), -1)])
            earlier = rows[:, None] - np.arange(longest + len(lags))
            losses = _losses(
                known, self._record.inputs[:, self._sources == index][earlier], goals[rows]
            )
            is_clear = len(rows) * (losses[0] - losses.min()) > constants.DELAY_EVIDENCE
            delays[index] = np.argmin(losses) - 1 if is_clear and np.argmin(losses) > 2 else 0
        return delays

    def _refined(self, delays: Ints, start: Estimate) -> Ints:
        """By the error of a free run, which measurement noise does not bias as it does ARX."""

        def error(trial: Ints) -> float:
            if (key := tuple(trial)) not in errors:
                record = self._late(trial, skipped)[0]
                fitted = improve(start, record, 1, constants.DELAY_STEPS, 1e-3, self._tick)
                errors[key] = float(np.sqrt(fitted.squared_errors(record)).sum())
            return errors[key]

        errors: dict[tuple[int, ...], float] = {}
        skipped = delays.max()
        for index in (index for index in self._open if delays[index]):
            one = (np.arange(len(delays)) == index).astype(np.int64)
            if error(none := delays * (1 - one)) <= constants.AS_GOOD * error(delays):
                delays = none
                continue
            for stride in 2 ** np.arange(int(np.log2(delays[index])))[::-1]:
                trials = (delays, (delays - stride * one).clip(0), delays + stride * one)
                delays = min(trials, key=error)
            # A spare state can stand in for a row of delay, so the longest that fits as well is
            # taken. The last of its rows is then the step that any lag takes to answer.
            bound = constants.SAME_FIT * error(delays)
            for _ in range(start.system.states):
                delays = delays + one * (error(delays + one) <= bound)
            if delays[index] and error(delays - one) <= bound:
                delays = delays - one
        return delays


def _losses(known: Floats, earlier: Floats, goals: Floats) -> Floats:
    """The log variance that each window of `earlier` [rows, lags, signals] leaves."""
    columns = np.hstack([earlier.reshape(len(goals), -1), goals])
    left = columns - known @ np.linalg.lstsq(known, columns, rcond=1e-9)[0]
    gram, count, signals = left.T @ left, goals.shape[1], earlier.shape[2]
    places = np.arange(len(gram) - count)
    windows = sliding_window_view(places, constants.ARX_LAGS * signals)[::signals]
    blocks, cross = gram[windows[:, :, None], windows[:, None]], gram[windows, -count:]
    explained = (cross * (np.linalg.pinv(blocks, 1e-12, hermitian=True) @ cross)).sum(axis=1)
    return np.asarray(
        np.log((np.diag(gram)[-count:] - explained).clip(0) / len(goals) + 1e-14).mean(axis=1)
    )
