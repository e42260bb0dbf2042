"""From a config's `data` block to a dataset."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow

from kaurysohn.columns.copies import announce_shared_rows, find_copies
from kaurysohn.columns.dataset import Dataset, Roles, read_inputs
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import ColumnType, Schema, find_column, find_columns, match_name
from kaurysohn.columns.targets import encode_targets, read_targets
from kaurysohn.columns.weights import group_numbers, read_weights
from kaurysohn.data import catalogue
from kaurysohn.data.chunks import encoded_chunks, open_for
from kaurysohn.data.config import Data, ReadOptions
from kaurysohn.data.description import announce
from kaurysohn.data.generators import GENERATORS
from kaurysohn.data.reader import Table, open_table
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.arrays import Ints
from kaurysohn.support.notices import log
from kaurysohn.support.seeds import Purpose, seed_for


@dataclass(frozen=True)
class Loaded:
    """The rows of a separate test file stand last in `data`, from `test_start` on.

    `copies` is from `find_copies`.
    """

    data: Dataset
    dropped: int = 0
    test_start: int | None = None
    copies: Ints | None = None

    def checksum(self) -> str:
        """Of the table as the models see it, so its file format does not matter."""
        data = self.data
        digest = hashlib.sha256(repr((data.schema.inputs, data.schema.targets)).encode())
        for array in (*data.x.T, *data.y.T, data.origin, data.weights, data.groups):
            if array is not None:
                digest.update(np.nan_to_num(array.astype("<f8"), nan=-np.inf).tobytes())
        return digest.hexdigest()


def load_data(config: Data, seed: int) -> Loaded:
    frame, notation = _read_frame(config, seed)
    frame = plain_frame(frame)
    if frame.empty:
        raise InputError(f"{notation.source} has a header but no rows.")
    names = list(frame.columns)
    roles, target_names = _roles(config, names)
    # Saying that the target is symbolic is another way to ask for classes.
    symbolic = set(find_columns(config.symbolic, names, "symbolic")) & set(target_names)
    task = "classification" if symbolic and config.task == "auto" else config.task
    targets, y = read_targets(frame, target_names, task, notation)
    schema, x = read_inputs(frame, targets, roles, notation)
    data = Dataset(schema, x, y, np.arange(len(frame)))
    if config.weight:
        weight = find_column(config.weight, names, "weight")
        schema = replace(schema, weight=weight)
        data = replace(data, schema=schema, weights=read_weights(frame, weight, notation))
    if config.group:
        column = frame[find_column(config.group, names, "group")]
        data = replace(data, groups=group_numbers(column, notation))
    del frame
    pyarrow.default_memory_pool().release_unused()
    data, dropped = usable_rows(data, notation.source)
    for target in targets:
        if target.classes is not None and len(target.classes) < 2:
            raise InputError(
                f"The target {quote(target.name)} is constant: it has one class, "
                f"{quote(target.classes[0])}. There is nothing to learn; choose another column."
            )
    if config.test_file is None:
        return Loaded(data, dropped, copies=find_copies(data))
    find_copies(data)
    joined = _joined(data, read_labelled(schema, Path(config.test_file), config.read))
    announce_shared_rows(joined, len(data), config.test_file)
    return Loaded(joined, dropped, len(data))


def load_and_announce(config: Data, seed: int) -> Loaded:
    """For a user's own file, what was inferred is said."""
    loaded = load_data(config, seed)
    if config.file:
        announce(loaded.data)
    return loaded


def read_labelled(schema: Schema, path: Path, options: ReadOptions) -> Dataset:
    """Another table of a known schema, with its targets and any weights."""
    parts, weights, targets = [], [], schema.targets
    with open_for(schema, path, options) as table:
        for frame, x in encoded_chunks(schema, table):
            targets, y = encode_targets(targets, plain_frame(frame), table.notation)
            parts.append((x, y))
            if schema.weight and (name := match_name(schema.weight, list(frame.columns))):
                weights.append(read_weights(frame, name, table.notation))
    x, y = map(np.concatenate, zip(*parts, strict=True))
    data = Dataset(replace(schema, targets=targets), x, y, np.arange(len(y)))
    if weights:
        data = replace(data, weights=np.concatenate(weights))
    elif schema.weight:
        log.warning(
            f"{table.notation.source} lacks the weight column {quote(schema.weight)}, so all its "
            "rows count alike."
        )
    return usable_rows(data, table.notation.source)[0]


def usable_rows(data: Dataset, source: str) -> tuple[Dataset, int]:
    """Without rows that lack a target, which are counted, or the history that lags need."""
    labelled = ~np.isnan(data.y).any(axis=1)
    if dropped := int((~labelled).sum()):
        log.warning(f"{source}: {dropped:,} row(s) with no target dropped.")
    rows = np.flatnonzero(labelled & (data.origin >= data.schema.longest_lag))
    if not len(rows):
        advice = "Use shorter lags." if labelled.any() else "Fill in the target column."
        raise InputError(f"{source} has no row with a target and a full set of inputs. {advice}")
    if data.weights is not None and not data.weights[rows].any():
        raise InputError(f"{source}: every weight is zero. Give some rows weight.")
    return (data if len(rows) == len(data) else data.take(rows)), dropped


def _read_frame(config: Data, seed: int) -> tuple[pd.DataFrame, Notation]:
    if config.generator:
        rng = np.random.default_rng(seed_for(seed, Purpose.DATA))
        return GENERATORS[config.generator](config.rows or 0, rng), Notation(config.generator)
    path = (
        Path(config.file)
        if config.file
        else catalogue.fetch(catalogue.entry_named(config.dataset or ""))
    )
    named = [*config.target, *config.symbolic, *config.numeric, *config.ignore, *config.dates]
    with open_table(path, config.read, named) as table:
        return _gather(table), table.notation


def _gather(table: Table) -> pd.DataFrame:
    chunks, rows, what = [], 0, f"Cells in {table.notation.source}"
    for frame in table.frames:
        rows += len(frame)
        limits.check(rows * frame.shape[1], limits.CELLS, what, "Sample it.")
        chunks.append(frame)
    return pd.concat(chunks) if chunks[1:] else chunks[0]


def _roles(config: Data, names: list[str]) -> tuple[Roles, list[str]]:
    stated: list[tuple[str, ColumnType, Collection[str]]] = [
        ("target", "target", config.target),
        ("ignore", "ignored", config.ignore),
        ("symbolic", "symbol", config.symbolic),
        ("numeric", "number", config.numeric),
        ("dates", "date", config.dates),
        ("weight", "ignored", [config.weight] if config.weight else []),
        ("group", "ignored", [config.group] if config.group else []),
    ]
    declared: dict[str, ColumnType] = {}
    for key, kind, listed in stated:
        for name in find_columns(listed, names, key):
            if declared.setdefault(name, kind) != kind and (declared[name], kind) != (
                "target",
                "symbol",
            ):
                raise InputError(f"{key}: column {quote(name)} already has another role. Keep one.")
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
    origin = np.concatenate([train.origin, test.origin + train.origin[-1] + 1])
    own = np.ones(len(test)) if test.weights is None else test.weights
    weights = None if train.weights is None else np.concatenate([train.weights, own])
    groups = (
        None if train.groups is None else np.concatenate([train.groups, np.full(len(test), -1)])
    )
    x, y = np.concatenate([train.x, test.x]), np.concatenate([train.y, test.y])
    return Dataset(test.schema, x, y, origin, weights, groups)
