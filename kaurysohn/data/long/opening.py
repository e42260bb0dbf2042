"""Opening a table to train on: whole if it fits in memory, and otherwise as a long table."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow

from kaurysohn.columns.notation import Notation
from kaurysohn.data.agreement import Leeway
from kaurysohn.data.chunks import from_the_start, gather_within, in_span, joined
from kaurysohn.data.config import Data
from kaurysohn.data.description import announce
from kaurysohn.data.files import table_files
from kaurysohn.data.footprint import Demand, check_streaming, working_bytes
from kaurysohn.data.loading import Loaded, load_chunks, load_data, model_size
from kaurysohn.data.long.on_cluster import read_on_cluster
from kaurysohn.data.long.shuffle import long_table
from kaurysohn.data.long.survey import Chunks
from kaurysohn.data.long.table import LongTable
from kaurysohn.data.reader import open_table
from kaurysohn.data.source import STANDARD_INPUT
from kaurysohn.support import limits, memory
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import log, silenced
from kaurysohn.support.pools.cache import Cache
from kaurysohn.support.pools.cluster import ClusterPool
from kaurysohn.support.pools.disk import DiskPool

_CHUNK_CELLS = 750_000
# About what one more thread takes while a table is streamed.
_THREAD_BYTES = 60 * 10**6
Status = Callable[[str], None]


@dataclass(frozen=True)
class Resources:
    """`cap` is the bytes that this process may take, and `client` a Dask client or None.

    `status` is told what is going on.
    """

    cap: int
    threads: int
    engine: Engine
    cache: Cache
    client: Any = None
    status: Status = lambda text: None

    @property
    def room(self) -> int:
        return memory.room_under(self.cap)

    def telling(self, doing: str) -> Callable[[float], None]:
        return lambda share: self.status(f"{doing}: {share:.0%}")

    def disk_pool(self) -> DiskPool:
        return DiskPool(min(self.threads, max(2, self.room // _THREAD_BYTES)), self.cache)


def sources_of(config: Data) -> object:
    """What changes whenever the table does. None if that cannot be told, as of a pipe."""
    if config.file is None:
        return config.dataset or config.generator
    with silenced():
        paths = [file.path for file in table_files(Path(config.file))]
    if config.file == STANDARD_INPUT or not all(path.is_file() for path in paths):
        return None
    return [(str(path), (facts := path.stat()).st_size, facts.st_mtime_ns) for path in paths]


def open_rows(
    config: Data,
    seed: int,
    dynamic: bool,
    resources: Resources,
    demand: Demand,
    quiet: bool = False,
) -> Loaded | LongTable:
    """For a user's file, the types are said."""
    if config.file is None:
        return load_data(config, seed, dynamic)
    opened = _whole_or_long(config, seed, dynamic, resources, demand)
    if not quiet:
        announce(opened.data.schema if isinstance(opened, Loaded) else opened.schema)
    return opened


def open_on_cluster(config: Data, seed: int, resources: Resources) -> LongTable:
    """No row comes to this process."""
    pool = ClusterPool(resources.client)
    chunks = read_on_cluster(config, seed, pool, resources.telling("reading"))
    return long_table(chunks, config, seed, pool, resources.room, resources.telling("shuffling"))


def _whole_or_long(
    config: Data, seed: int, dynamic: bool, resources: Resources, demand: Demand
) -> Loaded | LongTable:
    cache, path = resources.cache, Path(config.file or "")
    stored = cache.load("table", lambda saved: DiskPool.are_intact(saved["blocks"]))
    if stored is not None:
        log.info("Resuming: the table is read from the cache.")
        return LongTable(**stored, pool=resources.disk_pool(), room=resources.room)
    chunks = cache.load("chunks", lambda saved: DiskPool.are_intact(saved.frames))
    if chunks is None:
        with open_table(path, config.read, config.named_columns, Leeway.of(config)) as table:
            frames, notation = in_span(table.frames, config.span), table.notation
            room = resources.room / demand.copies
            first, fits = gather_within(frames, room, demand.extra_columns)
            fits = fits and _has_room_for_scores(first, notation, config, room)
            if not fits and (dynamic or config.lags):
                # All that is read is used, and that may be the whole recording after all.
                fits = next(frames, None) is None
            if not fits and demand.has_forest and not (config.lags or resources.client):
                check_streaming(*model_size(first, notation, config), resources.cap)
            if not fits:
                log.info(
                    f"{notation.source} does not fit in {memory.in_words(resources.cap)} of "
                    f"memory, so {_plan(config, dynamic, resources)}."
                )
            if not fits and (dynamic or config.lags):
                _announce_start(first)
            if fits or dynamic or config.lags:
                return load_chunks(first, notation, config, dynamic)
            if resources.client is not None:
                first.clear()
                return open_on_cluster(config, seed, resources)
            frames = from_the_start(first, frames)
            chunks = spooled(frames, notation, resources.disk_pool(), resources.status)
        cache.save("chunks", chunks)
    long = shuffled_on_disk(chunks, config, seed, resources)
    if demand.has_forest:
        # The first rows may have lacked some classes.
        check_streaming(len(long.schema.inputs), len(long.schema.score_names), resources.cap)
    return long


def _has_room_for_scores(
    chunks: list[pd.DataFrame], notation: Notation, config: Data, room: float
) -> bool:
    rows, columns = sum(map(len, chunks)), chunks[0].shape[1]
    # Counting the classes takes a reading of the targets, which few rows can do without.
    if working_bytes(rows, columns, max(limits.CLASSES, columns)) <= room:
        return True
    return working_bytes(rows, columns, model_size(chunks, notation, config)[1]) <= room


def _plan(config: Data, dynamic: bool, resources: Resources) -> str:
    if dynamic or config.lags:
        return "only its start is read"
    return "it is streamed from disk" if resources.client is None else "the workers read it"


def _announce_start(first: list[pd.DataFrame]) -> None:
    log.warning(
        "A model with a state or with lags needs its rows in order and in memory. It learns from "
        f"the first {sum(map(len, first)):,} rows only. Choose others with the config key "
        "data.span, or give a larger --memory."
    )


def spooled(
    frames: Iterable[pd.DataFrame], notation: Notation, pool: DiskPool, status: Status
) -> Chunks:
    """The cells are written as they were read, since their types are not yet known."""
    pool.keep_only([])
    kept, width = [], 0
    rows: list[int] = []
    for frame in _larger(frames):
        kept.append(pool.store(frame, lasting=True))
        rows.append(len(frame))
        width = frame.shape[1]
        status(f"reading: {sum(rows):,} rows")
    pyarrow.default_memory_pool().release_unused()
    return Chunks(kept, rows, width, notation)


def _larger(frames: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    waiting: list[pd.DataFrame] = []
    for frame in frames:
        if sum(each.size for each in waiting) >= _CHUNK_CELLS:
            yield joined(waiting)
            waiting = []
        waiting.append(frame)
    yield joined(waiting)


def shuffled_on_disk(chunks: Chunks, config: Data, seed: int, resources: Resources) -> LongTable:
    pool = resources.disk_pool()
    pool.keep_only(chunks.frames)
    resources.status("finding types and levels")
    table = long_table(chunks, config, seed, pool, resources.room, resources.telling("shuffling"))
    resources.cache.save("table", table.stored())
    pool.keep_only(table.blocks)
    return table
