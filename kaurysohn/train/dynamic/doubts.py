"""Notices that a recording cannot support its model, each with what to record instead."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import signal, stats

from kaurysohn.errors import listing
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.noise import FittedNoise, Run
from kaurysohn.train.dynamic.validation import root_mean_square

_AHEAD = "To predict from earlier measurements, use --ahead, or predict_ahead in Python."


def _named(names: Sequence[str], which: Sequence[bool] | Mask) -> str:
    return listing(list(dict.fromkeys(compress(names, which))))


def announce_poor_run(winner: Contender, targets: Sequence[str]) -> None:
    """A slow output is far from its overall mean, so each stretch is judged by its own spread."""
    ratios = []
    for fold, outputs in zip(winner.validation.folds, winner.outputs, strict=True):
        counts = (~np.isnan(fold.goals)).sum(axis=0).clip(1)
        spread = root_mean_square(fold.goals - np.nansum(fold.goals, axis=0) / counts)
        ratios.append(root_mean_square(fold.goals - outputs) / spread.clip(1e-6))
    usual = np.mean(np.clip(ratios, 0, 1.5), axis=0)
    # One output among several must be worse, to make the whole run a poor one.
    bound = constants.POOR_RUN if usual.mean() > constants.POOR_RUN else constants.USELESS_RUN
    if (is_poor := usual > bound).any():
        log.warning(
            f"A free run explains little of {_named(targets, is_poor)}: on held-out stretches its "
            f"error is {usual[is_poor].min():.2g} times the output's own spread, or more. Record "
            "whatever else acts on the plant as further inputs, or move the inputs by more and for "
            f"longer. {_AHEAD}"
        )


def announce_feedback(noise: FittedNoise, columns: Sequence[str]) -> None:
    """`columns` name the signals."""
    runs = [run for _, some in noise.by_fold for run in some]
    if (follows := _follow_errors(runs, len(columns))).any():
        sign = f"{_named(columns, follows)} follows disturbances of the output"
    elif all(model.radius**100 > constants.RUNAWAY for model, _ in noise.by_fold):
        sign = "the plant seems unstable, and yet it stays in bounds"
    else:
        return
    log.warning(
        f"Input and output look tied by feedback: {sign}. A free run may then describe the "
        "controller, and not the plant. Record again with a random test signal added to the "
        f"controller's output, or with the loop open if that is safe. {_AHEAD}"
    )


def _follow_errors(runs: list[Run], inputs: int) -> Mask:
    """Granger's test: whether the errors foretell an input better than all that is known does.

    A controller may answer within the same row, so the present error counts too.
    """
    lags, outputs = np.arange(1, constants.ARX_LAGS + 1), runs[0].errors.shape[1]
    signals = [np.hstack([np.nan_to_num(run.errors), run.known]) for run in runs]
    past = np.vstack([run[np.arange(len(lags), len(run))[:, None] - lags] for run in signals])
    now = np.vstack([run[len(lags) :] for run in signals])
    known = np.column_stack([np.ones(len(now)), *past[:, :, outputs:].transpose(1, 0, 2)])
    both = np.column_stack([known, now[:, :outputs], *past[:, :, :outputs].transpose(1, 0, 2)])
    spare, added = int(len(now) * constants.CALM) - both.shape[1], both.shape[1] - known.shape[1]
    if spare < constants.LEAST_RUN:
        return np.zeros(inputs, dtype=bool)

    def left(given: Floats, values: Floats) -> Floats:
        return np.asarray(values - given @ np.linalg.lstsq(given, values, rcond=1e-9)[0])

    gains = []
    for values in now[:, -inputs:].T:
        # Steps of the set point would drown what the controller does between them.
        calm = np.argsort(np.abs(left(known, values)))[: spare + both.shape[1]]
        variances = [
            left(given[calm], values[calm]).var() + constants.FORESEEN for given in (known, both)
        ]
        gains.append(variances[0] / variances[1] - 1)
    return np.array(gains) > max(
        stats.f.isf(1e-4, added, spare) * added / spare, constants.FEEDBACK_GAIN
    )


def announce_poor_inputs(inputs: Floats, series: Ints, columns: Sequence[str]) -> None:
    """`inputs` are standardised."""
    start, end = max(series, key=np.ptp)
    is_alone = len(series) == 1
    sines = [_are_sines(column[start:end]) and is_alone for column in inputs.T]
    steps = [_is_one_step(column, series) for column in inputs.T]
    for which, fault, cure in (
        (sines, "is no more than one or two sines", "with a sweep, many sines or random steps"),
        (steps, "makes only one step", "with many steps of different sizes and lengths"),
    ):
        if any(which):
            log.warning(
                f"{_named(columns, which)} {fault}, which excites the plant too little. The model "
                f"may be wrong for any other input. Record again {cure}."
            )
    alike = np.abs(inputs.T @ inputs / len(inputs)) > constants.COLLINEAR
    if (together := alike.sum(axis=0) > 1).any():
        log.warning(
            f"{_named(columns, together)} move together, so their effects cannot be told apart. "
            "Record again with each moving by itself, or ignore all but one."
        )


def _are_sines(values: Floats) -> bool:
    """Whether two narrow peaks, of three cycles or more, hold nearly all of the power."""
    power = signal.periodogram(values, window="hann")[1]
    total = power.sum()
    for _ in range(2):
        if (peak := int(np.argmax(power))) >= 3:
            power[peak - 2 : peak + 3] = 0
    return bool(power.sum() < constants.UNEXCITED * total)


def _is_one_step(values: Floats, series: Ints) -> bool:
    """Whether two levels, one after the other, hold nearly all of the variance."""
    before = np.arange(1, len(values))
    explained = np.cumsum(values)[:-1] ** 2 / (before * (len(values) - before))
    return len(series) <= 2 and bool(explained.max() > 1 - constants.UNEXCITED)
