"""What a dynamic model needs of a record."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.timeline import runs_of
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.model.dynamic.model import refuse_blank_inputs
from kaurysohn.support import limits
from kaurysohn.support.arrays import Ints
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import log
from kaurysohn.train.common.design import Design
from kaurysohn.train.dynamic import constants


def usable_runs(data: Dataset) -> Ints:
    """The unbroken runs that are long enough to learn from, and have some target."""
    runs = runs_of(data.origin)
    has_target = np.array([not np.isnan(data.y[start:end]).all() for start, end in runs], bool)
    return runs[has_target & (np.diff(runs)[:, 0] >= constants.LEAST_RUN)]


def without_idle_inputs(data: Dataset) -> Dataset:
    """Leave out constants, and clocks, which would take a simulation out of its range."""
    is_constant = np.ptp(data.x, axis=0) == 0
    if is_constant.all():
        raise InputError("No input varies in the rows that can be used. Give a longer record.")
    steps = np.diff(data.x, axis=0)[np.diff(data.origin) == 1]
    usual = np.median(steps, axis=0)
    is_clock = (steps > 0).all(axis=0) & ((np.abs(steps - usual) < usual / 5).mean(axis=0) > 0.95)
    # A ramp that is the only input must be what drives the system.
    is_clock &= not (is_constant | is_clock).all()
    names = np.array([item.column for item in data.schema.inputs], dtype=object)
    for found, reason in (
        (is_constant, "what a constant input does cannot be identified"),
        (is_clock, "a column that rises by even steps is taken to be the time"),
    ):
        if found.any():
            log.warning(f"{listing(list(names[found]))} left out: {reason}.")
    is_idle = is_constant | is_clock
    idle = set(names[is_idle])
    columns = [replace(c, type="ignored") if c.name in idle else c for c in data.schema.columns]
    inputs = tuple(item for item in data.schema.inputs if item.column not in idle)
    schema = replace(data.schema, columns=tuple(columns), inputs=inputs)
    return replace(data, schema=schema, x=data.x[:, ~is_idle])


def check_record(data: Dataset, design: Design, engine: Engine) -> None:
    schema = data.schema
    if engine != "numba":
        raise InputError(
            "Training a dynamic model needs Numba. Install it, and choose the engine 'auto' or "
            "'numba'. Either engine simulates a saved model."
        )
    if schema.classifies or schema.longest_lag or data.weights is not None or schema.exposure:
        raise InputError(
            "A dynamic model takes no classes, lags, weights or exposure. It has its own memory, "
            "and skips blank targets. Drop those settings."
        )
    if others := dict.fromkeys(item.column for item in schema.inputs if item.levels or item.part):
        raise InputError(
            f"A dynamic model takes only numbers as inputs, not {listing(others)}. Write each "
            "level as a column of 0 and 1, or ignore the column. If it names separate records, "
            "make it the series."
        )
    refuse_blank_inputs(schema, data.x, data.table_rows + 1, Notation(row_word="Data row"))
    for row, place in np.argwhere(np.isinf(data.x))[:1]:
        raise InputError(
            f"Data row {data.table_rows[row] + 1}, column {quote(schema.inputs[place].column)}: "
            "the input is infinite, and a dynamic model needs a number. Correct it."
        )
    if not np.ptp(data.x, axis=0).any():
        raise InputError(
            "No input varies, so there is no response to identify. Give a record in which one "
            "does. To forecast a target from its own past, fit a tree with data.lags."
        )
    runs = usable_runs(data)
    known = min(sum(int((~np.isnan(y[a:b])).sum()) for a, b in runs) for y in data.y.T)
    size = max(design.states or 1, len(schema.inputs))
    needed = max(constants.LEAST_ROWS, constants.ROWS_PER_STATE * size)
    if known < needed:
        advice = "Give a longer record" + (", or ask for fewer states." if design.states else ".")
        raise InputError(
            f"The record is too short: it has {known:,} measured rows in runs of "
            f"{constants.LEAST_RUN} or more, and this model needs {needed:,}. {advice}"
        )
    order, addends = design.states or 8, design.addends or 0
    limits.check(addends, limits.DYNAMIC_ADDENDS, "Addends of a dynamic model", "Use fewer.")
    rows, columns = order + len(schema.targets), order + len(schema.inputs) + 1
    size = rows * columns + addends * (rows + columns + (design.outer_nodes or 7))
    advice = "Use fewer states, inputs, addends or nodes."
    limits.check(size, limits.DYNAMIC_PARAMETERS, "Parameters of a dynamic model", advice)
