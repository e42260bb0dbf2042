"""From a config's `data` block to a dataset."""

import hashlib
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from kaurysohn.columns.copies import announce_shared_rows, find_copies
from kaurysohn.columns.dataset import Dataset, Roles, read_inputs
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.exposure import exposure_for, read_exposure
from kaurysohn.columns.frequencies import frequency_cells
from kaurysohn.columns.gaps import with_short_gaps_filled
from kaurysohn.columns.infer import holds_dates
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import (
    ColumnType,
    Schema,
    Target,
    find_column,
    find_columns,
)
from kaurysohn.columns.targets import encode_targets, read_targets, with_positive
from kaurysohn.columns.timeline import SERIES_SPAN
from kaurysohn.columns.weights import group_numbers, read_sigma, read_weights, weights_for
from kaurysohn.data import catalogue
from kaurysohn.data.agreement import Leeway
from kaurysohn.data.chunks import gather, in_span, joined, open_for, whole_frame
from kaurysohn.data.config import Data, ReadOptions
from kaurysohn.data.generators import GENERATORS
from kaurysohn.data.in_time import encode_in_time, ordered_for_training
from kaurysohn.data.reader import open_table
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.notices import log, silenced
from kaurysohn.support.seeds import Purpose, seed_for


@dataclass(frozen=True)
class Loaded:
    """The rows of a separate test file stand last in `data`, from `test_start` on.

    Rows with equal `copies` stay on one side of every split.
    """

    data: Dataset
    dropped: int = 0
    test_start: int | None = None
    copies: Ints | None = None
    dynamic: bool = False

    @property
    def rows(self) -> int:
        return len(self.data)

    def checksum(self) -> str:
        """Of the table as the models see it, so its file format does not matter."""
        data = self.data
        digest = hashlib.sha256(repr((data.schema.inputs, data.schema.targets)).encode())
        roles = data.weights, data.groups, data.exposure, data.sigma
        for array in (*data.x.T, *data.y.T, data.origin, *roles):
            if array is not None:
                digest.update(np.nan_to_num(array.astype("<f8"), nan=-np.inf).tobytes())
        return digest.hexdigest()


def load_data(config: Data, seed: int, dynamic: bool = False) -> Loaded:
    """A record for a `dynamic` model keeps rows with no target, and has no dates for inputs."""
    return load_chunks(*read_chunks(config, seed), config, dynamic)


def load_chunks(
    chunks: list[pd.DataFrame], notation: Notation, config: Data, dynamic: bool
) -> Loaded:
    """The list is emptied, so that the cells are freed as soon as they have been read."""
    frame, chunks[:] = joined(chunks), []
    data = typed_rows(frame, notation, config, dynamic)
    del frame
    pyarrow.default_memory_pool().release_unused()
    data, dropped = usable_rows(data, notation.source, dynamic)
    check_classes(data.schema.targets)
    copies = None if dynamic else _kept_together(data)
    return with_test_file(Loaded(data, dropped, copies=copies, dynamic=dynamic), config)


def model_size(chunks: list[pd.DataFrame], notation: Notation, config: Data) -> tuple[int, int]:
    """About how many inputs and scores these cells give. Any fault is left for their reading."""
    with silenced(), suppress(InputError):
        roles, names = roles_of(config, notation.names_in(chunks[0]))
        unused = [kind for kind in roles.declared.values() if kind in ("ignored", "target")]
        step = 1 + sum(map(len, chunks)) // (20 * limits.CLASSES)
        frame = plain_frame(joined([chunk[names].iloc[::step] for chunk in chunks]))
        targets = read_targets(frame, names, config.asked_task, notation.copy_for(frame))[0]
        scores = sum(len(target.classes or [None]) for target in targets)
        return chunks[0].shape[1] - len(unused), scores
    return 1, 1


def check_classes(targets: Iterable[Target]) -> None:
    for target in targets:
        if target.classes is not None and len(target.classes) < 2:
            raise InputError(
                f"The target {quote(target.name)} is constant: it has one class, "
                f"{quote(target.classes[0])}. There is nothing to learn; choose another column."
            )


def with_test_file(loaded: Loaded, config: Data) -> Loaded:
    if config.test_file is None:
        return loaded
    data, path = loaded.data, Path(config.test_file)
    both = _joined(data, read_labelled(data.schema, path, config.read, loaded.dynamic))
    if not loaded.dynamic:
        announce_shared_rows(both, len(data), config.test_file)
    return replace(loaded, data=both, test_start=len(data), copies=None)


def typed_rows(frame: pd.DataFrame, notation: Notation, config: Data, dynamic: bool) -> Dataset:
    """Every row, with the type of each column inferred."""
    if (frame := plain_frame(frame)).empty:
        raise InputError(
            f"{notation.source} has a header but no rows{' in that span' * bool(config.span)}."
        )
    names = notation.names_in(frame)
    roles, target_names = roles_of(config, names)
    time, series = (
        name and find_column(name, names, key)
        for key, name in (("time", config.time), ("series", config.series))
    )
    has_memory, timeline = dynamic or bool(config.lags), None
    if time or series or has_memory:
        timeline = ordered_for_training(frame, notation, time, series, roles, has_memory, dynamic)
        frame = frame.iloc[timeline.order] if time or series else frame
    if dynamic:
        undeclared = (name for name in frame if name not in roles.declared)
        dates = [name for name in undeclared if holds_dates(frame[name], notation)]
        unused = [*dates, *filter(None, (time, series))]
        roles = Roles({**dict.fromkeys(unused, "ignored"), **roles.declared})
    elif series:
        roles = replace(roles, declared={series: "symbol", **roles.declared})
    # Saying that the target is symbolic is another way to ask for classes.
    symbolic = set(find_columns(config.symbolic, names, "symbolic")) & set(target_names)
    usual = "classification" if symbolic else "regression" if dynamic else config.asked_task
    task = usual if config.task == "auto" else config.task
    targets, y = read_targets(frame, target_names, task, notation)
    if config.positive is not None:
        targets, y = with_positive(targets, y, config.positive, "positive")
    schema, x = read_inputs(frame, targets, roles, notation)
    schema = _with_timeline(schema, time, series, notation)
    data = Dataset(schema, x, y, np.arange(len(frame)))
    if timeline is not None:
        schema = replace(schema, time_step=timeline.step)
        data = Dataset(schema, x, y, timeline.origin, places=timeline.order, times=timeline.times)
    if config.weight:
        weight = find_column(config.weight, names, "weight")
        schema = replace(schema, weight=weight)
        data = replace(data, schema=schema, weights=read_weights(frame, weight, notation))
    if config.exposure:
        schema = replace(schema, exposure=(name := find_column(config.exposure, names, "exposure")))
        data = replace(data, schema=schema, exposure=read_exposure(frame, name, notation, y))
    if config.sigma:
        data = replace(
            data, sigma=read_sigma(frame, find_column(config.sigma, names, "sigma"), notation, y)
        )
    if config.group:
        column = frame[find_column(config.group, names, "group")]
        data = replace(data, groups=group_numbers(column, notation))
    return data


def _kept_together(data: Dataset) -> Ints | None:
    if (cells := frequency_cells(data)) is None:
        return find_copies(data)
    log.info(
        "The weights are read as counts of each cell's outcomes, where a cell is the rows that "
        "have equal inputs. Cross-validation holds out whole cells, so it scores new cells."
    )
    return cells


def _with_timeline(
    schema: Schema, time: str | None, series: str | None, notation: Notation
) -> Schema:
    """The time column keeps its order of day and month, even where it is no input."""
    order: Any = notation.date_orders.get(time or "")
    columns = tuple(
        replace(column, date_order=order) if column.name == time else column
        for column in schema.columns
    )
    return replace(schema, columns=columns, time=time, series=series)


def read_labelled(
    schema: Schema, path: Path, options: ReadOptions, dynamic: bool = False
) -> Dataset:
    """Another table of a known schema, with its targets and any weights."""
    with open_for(schema, path, options) as table:
        return labelled_rows(schema, whole_frame(schema, table), table.notation, dynamic)


def labelled_rows(
    schema: Schema, frame: pd.DataFrame, notation: Notation, dynamic: bool = False
) -> Dataset:
    timeline, x = encode_in_time(schema, frame, notation, dynamic or bool(schema.longest_lag))
    data = labelled(schema, frame.iloc[timeline.order], x, notation)
    data = replace(data, origin=timeline.origin, places=timeline.order, times=timeline.times)
    return usable_rows(data, notation.source, dynamic)[0]


def labelled(schema: Schema, frame: pd.DataFrame, x: Floats, notation: Notation) -> Dataset:
    """Encoded inputs, with the frame's targets, weights and exposure."""
    targets, y = encode_targets(schema.targets, frame, notation)
    weights = weights_for(schema, frame, notation)
    exposure = exposure_for(schema, frame, notation, y)
    schema = replace(schema, targets=targets)
    return Dataset(schema, x, y, np.arange(len(y)), weights, exposure=exposure)


def usable_rows(data: Dataset, source: str, dynamic: bool) -> tuple[Dataset, int]:
    """Without rows that lack a target, which are counted, or the history that lags need."""
    if dynamic:
        data = without_gaps(data, source)
    has_target = ~np.isnan(data.y).any(axis=1)
    if dynamic and not np.isnan(data.y).all(axis=0).any():
        if blanks := int(np.isnan(data.y).sum()):
            log.warning(
                f"{source}: {blanks:,} blank target cell(s) are run through, but not fitted or "
                "scored."
            )
        return data, 0
    if dropped := int((~has_target).sum()):
        log.warning(f"{source}: {dropped:,} row(s) with no target dropped.")
    rows = np.flatnonzero(has_target & (data.origin % SERIES_SPAN >= data.schema.longest_lag))
    if data.exposure is not None and (idle := int((data.exposure[rows] == 0).sum())):
        log.warning(f"{source}: {idle:,} row(s) with no exposure dropped.")
        rows, dropped = rows[data.exposure[rows] > 0], dropped + idle
    if not len(rows):
        is_short = has_target.any() and data.schema.longest_lag
        advice = "Use shorter lags." if is_short else "Fill in the target, and any exposure."
        raise InputError(f"{source} has no row with a target and a full set of inputs. {advice}")
    if data.weights is not None and not data.weights[rows].any():
        raise InputError(f"{source}: every weight is zero. Give some rows weight.")
    return (data if len(rows) == len(data) else data.take(rows)), dropped


def without_gaps(data: Dataset, source: str) -> Dataset:
    """A recording's rows that have every input, once short gaps are filled."""
    x = with_short_gaps_filled(data.schema.inputs, data.x, data.origin, source)
    if not len(rows := np.flatnonzero(~np.isnan(x).any(axis=1))):
        raise InputError(
            f"{source or 'U'} has no row with every input. Fill in the blank ones, or ignore "
            "their columns."
        )
    return data if x is data.x else replace(data, x=x).take(rows)


def read_chunks(config: Data, seed: int) -> tuple[list[pd.DataFrame], Notation]:
    if config.generator:
        rng = np.random.default_rng(seed_for(seed, Purpose.DATA))
        frame = GENERATORS[config.generator](config.rows or 0, rng)
        return list(in_span([frame], config.span)), Notation(config.generator)
    path = Path(config.file or catalogue.fetch(catalogue.entry_named(config.dataset or "")))
    with open_table(path, config.read, config.named_columns, Leeway.of(config)) as table:
        return gather(in_span(table.frames, config.span), table.notation), table.notation


def roles_of(config: Data, names: list[str]) -> tuple[Roles, list[str]]:
    stated: list[tuple[str, ColumnType, Collection[str]]] = [
        ("target", "target", config.target),
        ("ignore", "ignored", config.ignore),
        ("symbolic", "symbol", config.symbolic),
        ("numeric", "number", config.numeric),
        ("dates", "date", config.dates),
        ("weight", "ignored", [config.weight] if config.weight else []),
        ("sigma", "ignored", [config.sigma] if config.sigma else []),
        ("group", "ignored", [config.group] if config.group else []),
    ]
    declared: dict[str, ColumnType] = {}
    for key, kind, listed in stated:
        for name in find_columns(listed, names, key):
            earlier = declared.setdefault(name, kind)
            if earlier != kind and (earlier, kind) != ("target", "symbol"):
                raise InputError(f"{key}: column {quote(name)} already has another role. Keep one.")
    for name in find_columns([config.exposure] if config.exposure else [], names, "exposure"):
        # It may also be an input, if it is declared as one.
        if declared.setdefault(name, "ignored") not in ("ignored", "number"):
            raise InputError(f"exposure: column {quote(name)} already has another role. Keep one.")
    lags = {}
    for given, asked in config.lags.items():
        name = find_column(given, names, "lags")
        first = int(declared.get(name) == "target")
        lags[name] = sorted(set(range(first, first + asked) if isinstance(asked, int) else asked))
        if not lags[name] or lags[name][0] < first or declared.get(name) == "ignored":
            raise InputError(
                f"lags: {quote(name)} must be an input with at least one lag, and a target's "
                "lags start at 1, since lag 0 is the answer itself."
            )
    return Roles(declared, lags), find_columns(config.target, names, "target")


def _joined(train: Dataset, test: Dataset) -> Dataset:
    later = (train.origin[-1] // SERIES_SPAN + 1) * SERIES_SPAN
    origin = np.concatenate([train.origin, test.origin + later])
    places = np.concatenate([train.table_rows, test.table_rows + train.table_rows.max() + 1])
    test_weights = np.ones(len(test)) if test.weights is None else test.weights
    weights = None if train.weights is None else np.concatenate([train.weights, test_weights])
    groups = None if train.groups is None else np.append(train.groups, np.full(len(test), -1))
    x, y = np.concatenate([train.x, test.x]), np.concatenate([train.y, test.y])
    exposure = None if test.exposure is None else np.r_[train.exposure, test.exposure]
    times = train.times
    if times is not None:
        counted = np.arange(len(test)) * (train.schema.time_step or 1.0)
        times = np.append(times, counted if test.times is None else test.times)
    sigma = None if train.sigma is None else np.append(train.sigma, np.ones(len(test)))
    return Dataset(test.schema, x, y, origin, weights, groups, places, (), exposure, times, sigma)
