"""A long table's types, from a random sample of its rows, and its levels and classes, from all."""

from collections import Counter
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.copies import find_copies
from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.infer import ROW_NUMBERS, check_level_count, read_column
from kaurysohn.columns.levels import find_levels
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.ranks import row_ranks
from kaurysohn.columns.rounded_copies import originals_of
from kaurysohn.columns.schema import Target, find_column
from kaurysohn.columns.targets import MOST_CLASS_CODES, read_targets, with_positive
from kaurysohn.data.chunks import joined
from kaurysohn.data.config import Data
from kaurysohn.data.loading import check_classes, roles_of, typed_rows
from kaurysohn.data.long.records import Layout, Units
from kaurysohn.data.long.table import BLOCK_ROWS
from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.notices import log, silenced
from kaurysohn.support.pools.pool import Kept, Pool, call
from kaurysohn.support.seeds import uniform_for

# Fewer rows would take a column of very many levels for identifiers, and more take memory.
_SAMPLE_ROWS, _SAMPLE_CELLS = BLOCK_ROWS, 2_000_000
_COUNTED_AT_ONCE = 16
_HEAD_ROWS = 200
# A class's rows are counted up to this, which is enough to tell classes from quantities.
_TELLING_ROWS = 100
# Up to so many rows, numbers keep all their digits.
_EXACT_ROWS = 200_000


class Chunks(NamedTuple):
    """A table's cells as they were read: some frames in a pool, and the number of rows in each."""

    frames: list[Kept[pd.DataFrame]]
    rows: list[int]
    width: int
    notation: Notation

    @property
    def starts(self) -> list[int]:
        return np.cumsum([0, *self.rows[:-1]]).tolist()


@dataclass(frozen=True)
class Survey:
    """How to turn any chunk into records. `columns` names those that have a role, by that role.

    `open_targets` are quantities that have so few values that they may yet be classes.
    """

    layout: Layout
    notation: Notation
    columns: dict[str, str]
    open_targets: tuple[str, ...] = ()


def survey(chunks: Chunks, config: Data, pool: Pool, salt: int) -> Survey:
    rows = sum(chunks.rows)
    if (share := min(_SAMPLE_ROWS, _SAMPLE_CELLS // chunks.width) / max(rows, 1)) < 1:
        log.info(
            f"Types are inferred from about {share * rows:,.0f} random rows, and levels from all."
        )
        [config] = pool.run_aloud(
            [call(_without_counters, chunks.frames[0], chunks.notation, config)]
        )
    pairs = zip(chunks.frames, chunks.starts, strict=True)
    parts = pool.keep([call(_drawn, frame, start, share, salt) for frame, start in pairs])
    [found] = pool.run_aloud([call(_inferred, parts, chunks.notation, config, rows <= _EXACT_ROWS)])
    schema = found.layout.schema
    if share < 1:
        counts = _counted(chunks, found, pool)
        levels = {
            item.column: find_levels(counts[item.column]) for item in schema.inputs if item.levels
        }
        inputs = (replace(item, levels=levels.get(item.column)) for item in schema.inputs)
        targets = _settled(schema.targets, counts, found.notation, config.asked_task)
        schema = replace(schema, inputs=tuple(inputs), targets=targets)
    check_classes(schema.targets)
    if config.positive is not None:
        no_rows = np.zeros((0, len(schema.targets)))
        schema = replace(
            schema, targets=with_positive(schema.targets, no_rows, config.positive, "positive")[0]
        )
    return replace(found, layout=replace(found.layout, schema=schema))


def _without_counters(frame: pd.DataFrame, notation: Notation, config: Data) -> Data:
    """Only rows that follow each other show that a column counts them."""
    head = plain_frame(frame.head(_HEAD_ROWS))
    declared, counters = roles_of(config, notation.names_in(head))[0].declared, []
    for name in (name for name in head if name not in declared and name != config.time):
        with silenced(), suppress(InputError):
            counters += [name] * (
                read_column(head, name, notation.copy_for(head)).doubt == ROW_NUMBERS
            )
    if len(counters) + len(declared) == head.shape[1]:
        return config
    for name in counters:
        log.warning(
            f"Column {quote(name)} is left out: it looks like {ROW_NUMBERS}. To keep it, declare "
            "it numeric."
        )
    return config.model_copy(update={"ignore": (*config.ignore, *counters)})


def _drawn(frame: pd.DataFrame, start: int, share: float, salt: int) -> pd.DataFrame:
    return frame[uniform_for(np.arange(start, start + len(frame)), salt) < share]


def _inferred(
    parts: list[pd.DataFrame], notation: Notation, config: Data, is_exact: bool
) -> Survey:
    frame, notation = joined(parts), deepcopy(notation)
    sample = typed_rows(frame, notation, config.model_copy(update={"positive": None}), False)
    roles = {"groups": config.group, "sigma": config.sigma}
    columns = {role: find_column(name, list(frame), role) for role, name in roles.items() if name}
    if sample.schema.time:
        sample = replace(sample, times=np.zeros(len(sample)))
    task = config.asked_task
    few = (
        target.name
        for target, y in zip(sample.schema.targets, sample.y.T, strict=True)
        if len(np.unique(y[~np.isnan(y)])) <= MOST_CLASS_CODES and task == "auto"
    )
    return Survey(
        Layout.for_sample(sample, _units(sample), is_exact), notation, columns, tuple(few)
    )


def _units(sample: Dataset) -> Units:
    """Where the sample has no equal rows, any that the table has are copies, and not chance."""
    if sample.groups is not None:
        return "groups"
    if originals_of(sample) is not None:
        log.warning(
            "Many rows are copies of other rows but for their rounding. In a table this long, only "
            "equal rows are kept on one side of a split, so the scores are optimistic. Round all "
            "rows alike, or remove the copies."
        )
    with silenced():
        are_distinct = len(np.unique(row_ranks(sample))) > 0.99 * len(sample)
        if are_distinct or find_copies(sample) is None:
            return "copies" if are_distinct else "rows"
    log.warning(
        "Many rows are copies of other rows, far more than chance explains, as after a join or "
        "oversampling. Copies are kept on one side of every split."
    )
    return "copies"


def _counted(chunks: Chunks, found: Survey, pool: Pool) -> dict[str, Counter[str]]:
    """How often each text stands in each column of levels or classes."""
    schema = found.layout.schema
    symbols = [item.column for item in schema.inputs if item.levels]
    classes = [target.name for target in schema.targets if target.classes is not None]
    counts: dict[str, Counter[str]] = {
        n: Counter() for n in (*symbols, *classes, *found.open_targets)
    }
    for start in range(0, len(chunks.frames) * bool(counts), _COUNTED_AT_ONCE):
        frames = chunks.frames[start : start + _COUNTED_AT_ONCE]
        for more in pool.run([call(_texts, frame, [*counts], found.notation) for frame in frames]):
            for name, texts in more.items():
                counts[name].update(texts)
        for name in list(counts):
            if name in symbols or name in classes:
                check_level_count(len(counts[name]), name)
            elif len(counts[name]) > limits.CLASSES:
                del counts[name]
    return counts


def _texts(frame: pd.DataFrame, names: list[str], notation: Notation) -> dict[str, Counter[str]]:
    columns = plain_frame(frame[names])
    return {name: notation.cells(columns[name]).counts() for name in names}


def _settled(
    targets: tuple[Target, ...], counts: dict[str, Counter[str]], notation: Notation, task: str
) -> tuple[Target, ...]:
    """The sample may lack a rare class, so the targets are read again, from their texts."""
    if not all(counts.get(target.name) for target in targets):
        return targets
    columns = {}
    for target in targets:
        few = Counter(
            {text: min(rows, _TELLING_ROWS) for text, rows in counts[target.name].items()}
        )
        columns[target.name] = pd.Series(list(few.elements()), dtype=object)
    frame = pd.DataFrame(columns).fillna("")
    plain = Notation(notation.source, delimiter=notation.delimiter, decimal=notation.decimal)
    with silenced():
        return read_targets(
            frame, list(frame), "classification" if targets[0].classes is not None else task, plain
        )[0]
