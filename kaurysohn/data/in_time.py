"""A table put in time order, for training or for a trained model."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Roles
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.infer import holds_dates
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column, ColumnType, Schema, match_name
from kaurysohn.columns.timeline import SERIES_SPAN, Timeline, arrange, check_order
from kaurysohn.errors import InputError, quote
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log, silenced


def ordered_for_training(
    frame: pd.DataFrame, notation: Notation, time: str | None, series: str | None,
    roles: Roles, has_memory: bool, is_recording: bool,
) -> Timeline:  # fmt: skip
    declared: ColumnType = roles.declared.get(time or "", "ignored")
    column = Column(time, declared) if time else None
    timeline = arrange(frame, notation, column, series, has_memory, 0.0 if is_recording else None)
    if time is None and has_memory:
        found: dict[bool, dict[str, Floats]] = {False: {}, True: {}}
        may_hold_dates = (None, "date", "ignored")
        trial = notation.copy_for(frame)
        for name in (name for name in frame.columns if roles.declared.get(name) in may_hold_dates):
            with silenced(), suppress(InputError):
                if roles.declared.get(name) == "date" or holds_dates(frame[name], trial):
                    days = trial.days(frame[name], Column(name, "date")).values
                    found[roles.declared.get(name) == "ignored"][name] = days[timeline.order]
        check_order(found[False] or found[True], timeline.origin, notation.source, not found[False])
    return timeline


def encode_in_time(
    schema: Schema, frame: pd.DataFrame, notation: Notation, has_memory: bool
) -> tuple[Timeline, Floats]:
    """The inputs of a whole table in time order. No lag reaches from one series into another."""
    names, found = list(frame.columns), {}
    for role, name in (("time", schema.time), ("series", schema.series)):
        found[role] = name and match_name(name, names)
        if name and not found[role]:
            at_step = ", at the step of training" * bool(schema.time_step)
            guess = f"stand in time order{at_step}" if role == "time" else "be one series"
            log.warning(
                f"{notation.source or 'X'} lacks the column {quote(name)}, so its rows are taken "
                f"to {guess}."
            )
    trained = {column.name: column for column in schema.columns}
    time = replace(trained[schema.time or ""], name=found["time"]) if found["time"] else None
    series = found["series"] or None
    timeline = arrange(frame, notation, time, series, has_memory, schema.time_step)
    encoder = Encoder(schema, notation)
    x = encoder.encode(frame.iloc[timeline.order])
    encoder.report()
    for item, column in zip(schema.inputs, x.T, strict=True):
        column[timeline.origin % SERIES_SPAN < item.lag] = np.nan
    if time is None and has_memory:
        refuse_backwards(schema, x, notation.source)
    return timeline, x


def refuse_backwards(schema: Schema, x: Floats, source: str) -> None:
    """A model that was trained without --time has no column to sort by, but can see this much."""
    for item, days in zip(schema.inputs, x.T, strict=True):
        steps = np.diff(days) if item.part == "time" else np.zeros(0)
        if (steps < 0).sum() > max(len(steps) * 0.9, 1):
            raise InputError(
                f"{source or 'X'}: column {quote(item.column)} runs backwards, so the row before "
                "is not the time before. Sort the rows, or fit the model with --time."
            )
