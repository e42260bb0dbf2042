"""A table made ready for fitting, and its subsets."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.dates import is_clock, usable_parts, written_parts
from kaurysohn.columns.encode import stack_inputs
from kaurysohn.columns.infer import TypedColumn, read_column, refuse_huge
from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column, ColumnType, Input, Schema, Target
from kaurysohn.columns.sentinels import hint_at_codes
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Mask, take_rows
from kaurysohn.support.notices import few_of_each, log


@dataclass(frozen=True)
class Dataset:
    """`x` is [rows, inputs] and `y` is [rows, targets]; levels and classes are numbered.

    `origin` is each row's place in time; see `timeline`. `places` is its position in its table,
    where that differs. Only the record of a dynamic model has blank targets. `losses` are
    those of an experiment's models, which its scores then include. `exposure` is each row's time
    at risk, to which its targets are proportional. `times` are those of a recording's rows.
    `sigma` is the standard deviation of each row's measurement of its target.

    With `scores_distributions`, the scores include the CRPS. For computed rows, `true_moments` may
    give the true mean and deviation of the target from the inputs, which are then scored too.
    """

    schema: Schema
    x: Floats
    y: Floats
    origin: Ints
    weights: Floats | None = None
    groups: Ints | None = None
    places: Ints | None = None
    losses: tuple[Loss, ...] = ()
    exposure: Floats | None = None
    times: Floats | None = None
    sigma: Floats | None = None
    scores_distributions: bool = False
    true_moments: Callable[[Floats], tuple[Floats, Floats]] | None = None

    def __len__(self) -> int:
        return len(self.y)

    @property
    def loss(self) -> Loss:
        return self.losses[0] if self.losses else SQUARED

    def take(self, rows: Ints) -> "Dataset":
        by_row = {
            name: values[rows]
            for name in ("y", "origin", "weights", "groups", "places", "exposure", "times", "sigma")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, x=take_rows(self.x, rows), **by_row)

    def as_rates(self) -> "Dataset":
        """What a trainer fits: the targets for one unit of exposure, weighed by the exposure."""
        if self.exposure is None:
            return self
        weights = self.exposure * (1 if self.weights is None else self.weights)
        return replace(self, y=self.y / self.exposure[:, None], weights=weights)

    def totals(self, rates: Floats, rows: Ints) -> Floats:
        """A model's answers for these rows, times their exposure."""
        return rates if self.exposure is None else rates * self.exposure[rows, None]

    @property
    def table_rows(self) -> Ints:
        return self.origin if self.places is None else self.places

    def for_training(self, rows: Ints, keep_classes: bool = False) -> "Dataset":
        """These rows alone, with no trace of levels or classes that only other rows have."""
        rows = rows[~np.isnan(self.y[rows]).any(axis=1)]
        rows = rows if self.weights is None else rows[self.weights[rows] > 0]
        rows = rows if self.exposure is None else rows[self.exposure[rows] > 0]
        if not len(rows):
            raise InputError(
                "No training row has both a target and a weight above zero. Give some rows those."
            )
        if len(rows) == len(self) and self._has_every_level():
            return self
        part = self.take(rows)
        inputs = [
            item if item.levels is None else replace(item, levels=_keep(item.levels, codes))
            for item, codes in zip(self.schema.inputs, part.x.T, strict=True)
        ]
        targets = [
            item
            if keep_classes or not item.classes
            else replace(item, classes=_keep(item.classes, codes))
            for item, codes in zip(self.schema.targets, part.y.T, strict=True)
        ]
        schema = replace(self.schema, inputs=tuple(inputs), targets=tuple(targets))
        return replace(part, schema=schema)

    def _has_every_level(self) -> bool:
        names: list[Any] = [item.levels for item in self.schema.inputs]
        names += [target.classes for target in self.schema.targets]
        columns = zip(names, [*self.x.T, *self.y.T], strict=True)
        return all(_occurring(len(labels), codes).all() for labels, codes in columns if labels)

    def x_for(self, schema: Schema, rows: Ints) -> Floats:
        """Inputs of some rows, with levels numbered as in a schema from `for_training`."""
        x = self.x[rows]
        for codes, item, other in zip(x.T, self.schema.inputs, schema.inputs, strict=True):
            if item.levels and other.levels and item.levels != other.levels:
                position = {level: number for number, level in enumerate(other.levels)}
                _renumber(codes, np.array([position.get(level, np.nan) for level in item.levels]))
        return x


def _occurring(count: int, codes: Floats) -> Mask:
    return np.bincount(np.fmin(codes, count).astype(np.int64), minlength=count)[:count] > 0


def _keep(names: tuple[Any, ...], codes: Floats) -> tuple[Any, ...]:
    """The names that occur; `codes` is renumbered in place. A blank column keeps one, ''."""
    occurs = _occurring(len(names), codes)
    if not occurs.all():
        _renumber(codes, np.cumsum(occurs) - 1.0)
    return tuple(name for name, kept in zip(names, occurs, strict=True) if kept) or ("",)


def _renumber(codes: Floats, new_numbers: Floats) -> None:
    known = ~np.isnan(codes)
    codes[known] = new_numbers[codes[known].astype(np.int64)]


@dataclass(frozen=True)
class Roles:
    """What the user said of the columns. All names are the table's own."""

    declared: Mapping[str, ColumnType] = field(default_factory=dict)
    lags: Mapping[str, Sequence[int]] = field(default_factory=dict)


def read_inputs(
    frame: pd.DataFrame, targets: tuple[Target, ...], roles: Roles, notation: Notation
) -> tuple[Schema, Floats]:
    """Infer each column's type, and give the schema and the inputs [rows, inputs]."""
    limits.check(frame.shape[1], limits.COLUMNS, "Columns", "Is the table on its side?")
    with few_of_each():
        typed = _read_columns(frame, targets, roles, notation)
        for name, column in typed.items():
            if column.type == "date":
                _announce_idle_parts(name, column.values)
    inputs = [
        Input(name, column.levels, part, lag)
        for name, column in typed.items()
        for lag in roles.lags.get(name, [0])
        for part in (written_parts(column.values) if column.type == "date" else [None])
    ]
    advice = "Use fewer lags, columns or rows."
    limits.check(len(inputs), limits.COLUMNS, "Inputs", advice)
    limits.check(len(inputs) * len(frame), limits.CELLS, "Input cells", advice)
    names = pd.Index([item.name for item in inputs])
    if names.has_duplicates:
        clash = quote(names[names.duplicated()][0])
        raise InputError(f"Column {clash} has the name of a lag or a date's part. Rename it.")
    columns = []
    for name in frame.columns:
        kind = typed[name].type if name in typed else "ignored"
        order: Any = notation.date_orders.get(name) if kind == "date" else None
        zones = notation.zones.get(name) if kind == "date" else None
        kind = "target" if roles.declared.get(name) == "target" else kind
        percent = (kind == "number" and name in notation.percentages) or None
        columns.append(Column(name, kind, order, zones, percent))
    as_given = inputs == list(map(Input, frame.columns)) and not notation.missing
    if as_given and (frame.dtypes == np.float64).all():
        # A large array of plain numbers is used where it lies.
        x = frame.to_numpy()
    else:
        x = stack_inputs(inputs, {name: column.values for name, column in typed.items()})
    return Schema(tuple(columns), tuple(inputs), targets, notation.missing), x


def _read_columns(
    frame: pd.DataFrame, targets: tuple[Target, ...], roles: Roles, notation: Notation
) -> dict[str, TypedColumn]:
    typed = {}
    for name in frame.columns:
        declared = roles.declared.get(name)
        if declared == "target" and name in roles.lags:
            declared = "symbol" if targets[0].classes else "number"
        if declared in ("ignored", "target"):
            continue
        column = read_column(frame, name, notation, declared)
        if np.isnan(column.values).all():
            log.warning(f"Column {quote(name)} is left out: it is all blank.")
        else:
            typed[name] = column
    usable = {name: item for name, item in typed.items() if not item.doubt}
    # When a counter is all there is, it is the x of a curve.
    usable = usable or {name: item for name, item in typed.items() if item.type == "number"}
    for name, column in typed.items():
        if name in usable:
            refuse_huge(_without_infinities(column.values, name), frame[name], notation)
            if column.type == "number":
                hint_at_codes(column.values, name, notation)
        else:
            log.warning(
                f"Column {quote(name)} is left out: it looks like {column.doubt}. To keep it, "
                f"{column.remedy}."
            )
    are_all_named = len(frame.columns) > 1 and all(name in roles.declared for name in frame.columns)
    if not usable and are_all_named:
        setting = shell_word(f"data.lags={json.dumps({targets[0].name: 3}, ensure_ascii=False)}")
        raise InputError(
            f"{notation.source or 'The table'} has no input: each column is a target, gives the "
            "order of the rows, or is left out. To forecast a target from its own past, fit the "
            f"default kind of model with lags: --set {setting}"
        )
    if not usable:
        raise InputError(
            f"{notation.source or 'The table'} has no column left to use as an input. Check the "
            "delimiter, or keep a column by declaring it numeric or symbolic."
        )
    return usable


def _without_infinities(values: Floats, name: str) -> Floats:
    if not (count := np.count_nonzero(infinite := np.isinf(values))):
        return values
    log.warning(
        f"Column {quote(name)} is infinite in {count:,} row(s). Those are taken to lie just beyond "
        "its other values."
    )
    return np.where(infinite, 0, values)


def _announce_idle_parts(name: str, days: Floats) -> None:
    usable = usable_parts(days)
    idle = [part for part in written_parts(days) if part not in usable]
    if idle and not is_clock(days):
        log.info(
            f"Column {quote(name)}: {listing(idle)} not used. The dates must go through a cycle "
            "about twice for it to be told from a trend."
        )
