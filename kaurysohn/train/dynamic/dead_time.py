"""Each input's dead time: the rows that pass before it has any effect."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import rows_of
from kaurysohn.train.dynamic.linear import LinearFamily
from kaurysohn.train.dynamic.subspace import without_blanks
from kaurysohn.train.dynamic.task import Task
from kaurysohn.train.dynamic.validation import Validation


def with_dead_times(task: Task) -> tuple[Ints, LinearFamily, int]:
    """The dead times, the linear systems with them, and the best order unless it is given."""

    def best(delays: Ints) -> tuple[Ints, LinearFamily, int]:
        family = LinearFamily(task.validation(delays, delays.max()), task.most_states)
        return delays, family, task.size.states or family.best_order()

    _, plain, plain_order = given = best(task.least_delays)
    if ((delays := _scanned(task)) == task.least_delays).all():
        return given
    _, late, late_order = scanned = best(delays)
    plain_error = plain.validation.error(plain.of_order(plain_order))
    ratio = late.validation.error(late.of_order(late_order)) / max(plain_error, 1e-12)
    is_simpler = ratio < 1.02 and late_order <= plain_order - 3
    return scanned if ratio < constants.CLEARLY_LOWER or is_simpler else given


def _scanned(task: Task) -> Ints:
    """For each input, the delay at which a short ARX model predicts best, less one."""
    record, sources, delays = task.record, task.sources, task.least_delays
    fitted, lags = Validation(record, task.series, task.tick).fitted, np.arange(constants.ARX_LAGS)
    longest = min(constants.LONGEST_DELAY, int(np.median(np.diff(fitted))) // 8)
    rows = rows_of(fitted + np.array([longest + len(lags), 0]))[:3000]
    goals = without_blanks(record.goals, fitted)
    if len(rows) < 3 * len(lags) * (len(sources) + goals.shape[1]):
        return delays
    past = goals[rows[:, None] - 1 - lags].reshape(len(rows), -1)
    for index in task.open_inputs * min(len(task.open_inputs), 2):
        task.tick()
        others = task.late(delays)[0].inputs[:, sources != index][rows[:, None] - lags]
        known = np.column_stack([np.ones(len(rows)), past, others.reshape(len(rows), -1)])
        earlier = rows[:, None] - np.arange(longest + len(lags))
        losses = _losses(known, record.inputs[:, sources == index][earlier], goals[rows])
        is_clear = len(rows) * (losses[0] - losses.min()) > constants.DELAY_EVIDENCE
        delays[index] = np.argmin(losses) - 1 if is_clear and np.argmin(losses) > 2 else 0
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
