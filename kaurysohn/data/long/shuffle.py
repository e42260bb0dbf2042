"""From chunks of cells to a long table: each row is encoded, and dealt to a random block."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.targets import encode_targets
from kaurysohn.columns.timeline import times_of
from kaurysohn.columns.weights import group_numbers, read_sigma, read_weights
from kaurysohn.data.config import Data
from kaurysohn.data.long.survey import Chunks, Survey, survey
from kaurysohn.data.long.table import LongTable, block_count, dealt
from kaurysohn.errors import InputError
from kaurysohn.support.arrays import Ints
from kaurysohn.support.notices import as_texts, held_back, log
from kaurysohn.support.pools.pool import Dealt, Pool, Tick, call
from kaurysohn.support.seeds import Purpose, salt_of, seed_for


def long_table(
    chunks: Chunks, config: Data, seed: int, pool: Pool, room: int, tick: Tick = None
) -> LongTable:
    """`room` is the bytes that a sample may take."""
    of_sample, of_blocks = (salt_of(seed_for(seed, Purpose.SHUFFLE, use)) for use in range(2))
    found, source = survey(chunks, config, pool, of_sample), chunks.notation.source or "X"
    schema = found.layout.schema
    count = block_count(sum(chunks.rows), schema)
    pairs = zip(chunks.frames, chunks.starts, strict=True)
    shared = pool.share(found)
    calls = [call(_encoded, frame, start, shared, count, of_blocks) for frame, start in pairs]
    blocks, reports = pool.deal(calls, count, tick)
    for _, notices in reports:
        pool.say(notices)
    rows, unlabelled, idle = np.sum([counts for counts, _ in reports], axis=0).tolist()
    for lacking, what in ((unlabelled, "target"), (idle, "exposure")):
        if lacking:
            log.warning(f"{source}: {lacking:,} row(s) with no {what} dropped.")
    if not rows:
        raise InputError(
            f"{source} has no row with a target, and with any weight and exposure above zero. Give "
            "some rows those."
        )
    return LongTable(found.layout, blocks, rows, pool, unlabelled + idle, room)


def _encoded(
    frame: pd.DataFrame, start: int, found: Survey, count: int, salt: int
) -> tuple[Dealt, tuple[tuple[int, int, int], list[tuple[int, str]]]]:
    """Also gives the rows that are kept and that lack a target or exposure, and any notices."""
    with held_back() as notices:
        data = _dataset(plain_frame(frame), start, found, found.notation.copy_for(frame))
    is_kept = labelled = ~np.isnan(data.y).any(axis=1)
    idle = 0 if data.exposure is None else int((labelled & (data.exposure == 0)).sum())
    for factors in (data.weights, data.exposure):
        is_kept = is_kept if factors is None else is_kept & (factors > 0)
    records = found.layout.records(data if is_kept.all() else data.take(np.flatnonzero(is_kept)))
    counts = len(records), int((~labelled).sum()), idle
    return dealt(records, count, salt), (counts, as_texts(notices))


def _dataset(frame: pd.DataFrame, start: int, found: Survey, notation: Notation) -> Dataset:
    schema, units = found.layout.schema, found.layout.units
    x = Encoder(schema, notation).encode(frame)
    y = encode_targets(schema.targets, frame, notation)[1]
    weights = read_weights(frame, schema.weight, notation) if schema.weight else None
    data = Dataset(schema, x, y, np.arange(start, start + len(frame)), weights)
    data = replace(data, exposure=exposure_for(schema, frame, notation, y))
    if name := found.columns.get("sigma"):
        data = replace(data, sigma=read_sigma(frame, name, notation, y))
    for column in (column for column in schema.columns if column.name == schema.time):
        data = replace(data, times=times_of(frame, column, notation))
    if units == "groups":
        return replace(data, groups=_group_keys(frame[found.columns["groups"]], notation))
    return replace(data, groups=_row_keys(data)) if units == "copies" else data


def _group_keys(column: pd.Series, notation: Notation) -> Ints:
    """A hash of each row's group, which is the same in every chunk."""
    groups = group_numbers(column, notation)
    _, firsts, inverse = np.unique(groups, True, True)
    cells = notation.cells(column.iloc[firsts])
    return pd.util.hash_array(np.array(cells.texts, object))[cells.codes][inverse].view(np.int64)


def _row_keys(data: Dataset) -> Ints:
    keys = np.zeros(len(data), np.uint64)
    for column in (*data.x.T, *data.y.T):
        keys = (keys ^ (keys >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15) + column.view(
            np.uint64
        )
    return keys.view(np.int64)
