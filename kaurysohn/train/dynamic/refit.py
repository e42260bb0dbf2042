"""A chosen estimate fitted again: for each fold, and in the end on all rows."""

from dataclasses import replace

import numpy as np

from kaurysohn.model.dynamic.first_state import fitted_state
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate
from kaurysohn.train.dynamic.linear import least_wrong
from kaurysohn.train.dynamic.reshape import cut, recut
from kaurysohn.train.dynamic.validation import Validation, affordable_steps


def for_folds(estimate: Estimate, validation: Validation) -> list[Estimate]:
    """The estimate was fitted for the last fold already."""
    length = int(np.diff(estimate.stretches).max())
    others = validation.folds[:-1]
    return [
        *(o.improve(estimate, constants.FOLD_STEPS, length) for o in others),
        estimate,
    ]


def on_all_rows(estimate: Estimate, validation: Validation, work: float) -> Estimate:
    """Where the search saw only pieces, stretches start as short as those."""
    series, record = validation.series, validation.record
    steps = affordable_steps(estimate.system, len(record.goals), work)
    if not np.array_equal(validation.fitted[:, 0], series[:, 0]):
        length = int(np.diff(estimate.stretches).max())
        stretches, noise = cut(series, length), np.full(estimate.system.outputs, 0.01)
        windows = (slice(a, min(b, a + constants.SHORT_STRETCH)) for a, b in stretches)
        signals = ((record.inputs[window], record.goals[window]) for window in windows)
        states = [fitted_state(estimate.system, *pair, noise, tries=0) for pair in signals]
        estimate = replace(estimate, stretches=stretches, first_states=np.array(states))
        estimate = validation.improve(estimate, steps // 2, length, series)
        steps = max(steps // 3, 2)
    return least_wrong(
        [validation.lengthen(estimate, steps, series), recut(estimate, record, series)], validation
    )
