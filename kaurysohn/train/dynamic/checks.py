"""What a dynamic model needs of a record."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Schema, find_column
from kaurysohn.columns.timeline import runs_of
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.model.dynamic.sampling import is_at_step
from kaurysohn.model.dynamic.signals import signal_sources
from kaurysohn.model.dynamic.system import linear_size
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


def learnable(data: Dataset) -> Dataset:
    runs = usable_runs(data)
    if left_out := len(data) - int(np.diff(runs).sum()):
        log.warning(
            f"{left_out:,} rows are left out: they stand in runs that are too short, or have no "
            "target."
        )
    data = _without_idle_inputs(data.take(np.concatenate([np.arange(*run) for run in runs])))
    for item, codes in zip(data.schema.inputs, data.x.T, strict=True):
        if item.levels and np.count_nonzero(np.diff(codes)) < len(np.unique(codes)):
            log.warning(
                f"Column {quote(item.column)} is an input, though each of its levels stands in "
                "only one stretch of rows. If it names separate records, make it the series."
            )
    return data


def given_delays(design: Design, schema: Schema) -> dict[int, int]:
    """By the input's number. An input that was left out has none."""
    names = [column.name for column in schema.columns if column.type != "target"]
    inputs = [item.column for item in schema.inputs]
    given = {find_column(name, names, "delay"): rows for name, rows in design.delay.items()}
    return {inputs.index(name): rows for name, rows in given.items() if name in inputs}


def sample_time_of(design: Design, schema: Schema) -> float | None:
    """In seconds, which a time column is taken to count unless the design says otherwise."""
    given, step = design.sample_time, schema.time_step
    if given and step and not is_at_step(np.array([0, step]), given):
        log.warning(
            f"Column {quote(schema.time)} rises by {step:g} a row. As the sample time says, that "
            f"is taken to be {given:g} s."
        )
    return given or step


def _without_idle_inputs(data: Dataset) -> Dataset:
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
    for item in schema.inputs:
        if item.part or len(item.levels or ()) > limits.DYNAMIC_LEVELS:
            raise InputError(
                f"A dynamic model takes numbers, and symbols of up to {limits.DYNAMIC_LEVELS} "
                f"levels, but {quote(item.column)} is neither. Ignore the column. If it names "
                "separate records, make it the series."
            )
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
    signals = len(signal_sources(schema.inputs)[0])
    if (design.parameters or np.inf) < (least := linear_size(1, signals, len(schema.targets))):
        raise InputError(
            f"parameters: {design.parameters:,} is too few for a model with one state. The least "
            f"budget is {least:,}."
        )
    size = max(design.states or 1, signals)
    needed = max(constants.LEAST_ROWS, constants.ROWS_PER_STATE * size)
    if known < needed:
        advice = "Give a longer record" + (", or ask for fewer states." if design.states else ".")
        raise InputError(
            f"The record is too short: it has {known:,} measured rows in runs of "
            f"{constants.LEAST_RUN} or more, and this model needs {needed:,}. {advice}"
        )
    longest = int(np.diff(runs).max())
    for index, rows in given_delays(design, schema).items():
        if rows > longest // 2:
            raise InputError(
                f"delay: {rows:,} rows for {quote(schema.inputs[index].column)} is more than half "
                f"of the longest run, of {longest:,} rows. Give fewer rows, or a longer record."
            )
    order, addends = design.states or 8, design.addends or 0
    limits.check(addends, limits.DYNAMIC_ADDENDS, "Addends of a dynamic model", "Use fewer.")
    rows, columns = order + len(schema.targets), order + signals + 1
    size = rows * columns + addends * (rows + columns + (design.outer_nodes or 7))
    advice = "Use fewer states, inputs, addends or nodes."
    limits.check(size, limits.DYNAMIC_PARAMETERS, "Parameters of a dynamic model", advice)
