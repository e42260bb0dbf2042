"""Process models as a contender, and as the summary of whichever model wins."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from kaurysohn.model.dynamic.process import Nearest, Process, nearest_process
from kaurysohn.model.dynamic.summary import delayed_responses, step_responses
from kaurysohn.model.dynamic.system import System, averaged
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.free_run import Estimate, rows_of
from kaurysohn.train.dynamic.linear import on_record
from kaurysohn.train.dynamic.process_fit import OutputFit, Processes, Solved
from kaurysohn.train.dynamic.reshape import whitened
from kaurysohn.train.dynamic.task import Task
from kaurysohn.train.dynamic.validation import Validation

# By output and signal, with the standard errors of the gain, the lag and the dead time.
Summaries = list[list[tuple[Nearest, Floats]]]


class ProcessModel(NamedTuple):
    """`processes` are each output's, before any dead time is rounded."""

    contender: Contender
    delays: Ints
    processes: list[Processes]


def responses_of(estimates: Sequence[Estimate], task: Task, delays: Ints) -> Floats:
    """[signals, outputs, rows], about the inputs' means."""
    systems, weights = [fit.system for fit in estimates], [fit.weight for fit in estimates]
    system, inputs = averaged(systems, weights), task.record.inputs
    rows, point = min(2 * int(np.diff(task.series).max()), constants.MOST_SETTLING), 0 * inputs[0]
    rests = [fit.system.rest(point, rows, fit.integrators) for fit in estimates]
    ranges = np.column_stack([inputs.min(axis=0), inputs.max(axis=0)])
    is_switch = ((inputs == ranges[:, 0]) | (inputs == ranges[:, 1])).all(axis=0)
    responses = step_responses(system, np.concatenate(rests), point, ranges, is_switch, rows)
    return delayed_responses(responses, delays[task.sources])


def _output_fits(task: Task, hidden: Ints | None = None) -> list[OutputFit]:
    goals, least = task.record.goals.copy(), task.least_delays[task.sources]
    if hidden is not None:
        goals[hidden] = np.nan
    pieces = Validation(task.record, task.series, task.tick).pieces
    return [OutputFit(task.record.inputs, column, pieces, least) for column in goals.T]


def process_model(
    linear: Contender, rival: Contender, delays: Ints, task: Task
) -> ProcessModel | None:
    """It starts from the `linear` model. There is none if it is clearly worse than the `rival`."""
    responses = responses_of(linear.by_fold[-1], task, delays)
    if responses[..., 0].size > constants.MOST_PROCESSES:
        return None
    fits, plain = _output_fits(task), []
    for fit, each in zip(fits, responses.transpose(1, 0, 2), strict=True):
        task.tick()
        starts = {j: nearest_process(response, close=0).process for j, response in enumerate(each)}
        plain.append(fit.polished(starts, list(starts), is_white=False))
    if np.mean([solved.misses.std() for solved in plain]) > constants.HOPELESS * rival.error:
        return None
    exact = [
        fit.with_best_forms(start.processes).processes
        for fit, start in zip(fits, plain, strict=True)
    ]
    final = [fit.with_whole_delays(each) for fit, each in zip(fits, exact, strict=True)]
    own = _shared_delays(final, task)
    validation = task.validation(own, skipped=delays.max())
    waiting = sum(p.dead_time - own[task.sources[j]] for s in final for j, p in s.processes.items())
    if not any(exact) or waiting > constants.MOST_LINEAR_STATES:
        return None
    by_fold = []
    for fold in validation.folds:
        task.tick()
        others = _output_fits(task, rows_of(task.kept(delays.max()))[rows_of(fold.held_out)])
        solved = [fit.fitted(each, list(each)) for fit, each in zip(others, exact, strict=True)]
        by_fold.append([_estimate(solved, own[task.sources], validation, fold.fitted)])
    whole = _estimate(final, own[task.sources], validation, validation.series)
    contender = Contender(validation, by_fold, lambda: [whole])
    is_worse = constants.CLEARLY_LOWER * np.median(contender.errors / rival.errors) > 1
    return None if is_worse else ProcessModel(contender, own, exact)


def _shared_delays(outputs: list[Solved], task: Task) -> Ints:
    """Each input's shortest dead time, in whole rows. The rest is left to the states."""
    delays = task.least_delays
    for index in task.open_inputs:
        pairs = (pair for solved in outputs for pair in solved.processes.items())
        times = [process.dead_time for j, process in pairs if task.sources[j] == index]
        delays[index] = round(min(times, default=0))
    return delays


def _estimate(outputs: list[Solved], delays: Ints, validation: Validation, rows: Ints) -> Estimate:
    """The system's outputs are first each lagging part and each rate. Then the rates are summed."""
    count, blocks = len(outputs), []
    for output, solved in enumerate(outputs):
        for signal, process in solved.processes.items():
            # A fold's dead time may fall short of the shared one.
            late = max(process.dead_time - delays[signal] + 1, 0)
            numerator, denominator = process._replace(dead_time=late).transfer()
            blocks.append((signal, output + count * process.integrates, numerator[1:], denominator))
    system = _side_by_side(blocks, len(delays), 2 * count)
    system.linear[-2 * count :, -1] = np.transpose([(s.level, s.rate) for s in outputs]).ravel()
    start = Estimate(system, rows, np.zeros((len(rows), system.states)))
    moving, lagging, rates = np.vsplit(
        whitened(start, validation.record).system.linear, [-2 * count, -count]
    )
    is_sum = np.array([any(p.integrates for p in s.processes.values()) for s in outputs])
    order, sums = system.states, int(is_sum.sum())
    linear = np.insert(np.vstack([moving, rates[is_sum], lagging + rates]), [order] * sums, 0, 1)
    linear[order:, order : order + sums] = np.vstack([np.eye(sums), np.eye(count)[:, is_sum]])
    system = System.without_addends(order + sums, linear)
    return replace(
        on_record(system, validation.record, rows, constants.LONGEST_RESPONSE), integrators=sums
    )


def _side_by_side(
    blocks: list[tuple[int, int, Floats, Floats]], inputs: int, outputs: int
) -> System:
    """Each block is a signal, an output, a numerator and a denominator, in controller form."""
    sizes = [max(len(top), len(bottom), 2) - 1 for _, _, top, bottom in blocks]
    order, start = sum(sizes), 0
    linear = np.zeros((order + outputs, order + inputs + 1))
    for (signal, output, *polynomials), size in zip(blocks, sizes, strict=True):
        top, bottom = (np.pad(each, (0, size + 1 - len(each))) for each in polynomials)
        own = slice(start, start + size)
        linear[own, own] = scipy.linalg.companion(bottom)
        linear[start, order + signal] = 1
        linear[order + output, own] = top[1:] - top[0] * bottom[1:]
        linear[order + output, order + signal] = top[0]
        start += size
    return System.without_addends(order, linear)


def summaries(
    winner: Contender, estimates: list[Estimate], delays: Ints, task: Task,
    exact: list[Processes] | None,
) -> Summaries:  # fmt: skip
    responses, found = responses_of(estimates, task, delays), []
    by_fold = [] if exact else [responses_of(fits, task, delays) for fits in winner.by_fold]
    for output, fit in enumerate(_output_fits(task)):
        task.tick()
        nearest = [
            Nearest(exact[output].get(signal, Process(0.0, (), 0.0)), 1.0)
            if exact
            else nearest_process(response)
            for signal, response in enumerate(responses[:, output])
        ]
        covariances = fit.covariances(
            {j: n.process for j, n in enumerate(nearest) if n.process.gain}
        )
        errors = np.full((len(nearest), 3), np.nan)
        for signal, covariance in covariances.items():
            process = nearest[signal].process
            errors[signal] = _errors(process, covariance)
            if by_fold:
                # The model is freer than its summary, which the jackknife over the folds shows.
                others = [
                    nearest_process(each[signal, output], process).process for each in by_fold
                ]
                scatter = np.std([other.figures for other in others], axis=0)
                errors[signal] = np.maximum(errors[signal], scatter * (len(by_fold) - 1) ** 0.5)
        found.append(list(zip(nearest, errors, strict=True)))
    return found


def _errors(process: Process, covariance: Floats) -> Floats:
    """By the delta method."""
    shifts = 1e-4 * np.eye(len(process.shape))
    moved = [process.reshaped(process.shape + shift).figures for shift in shifts]
    slopes = np.vstack([[1, 0, 0], (moved - process.figures) / 1e-4])
    return np.asarray(np.sqrt((slopes.T @ covariance @ slopes).diagonal().clip(0)))
