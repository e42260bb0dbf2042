"""What a command may use while it runs: memory, a cache, and perhaps a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

from kaurysohn.data.config import Data
from kaurysohn.data.long.opening import Resources, sources_of
from kaurysohn.support.dask import connect, prepared
from kaurysohn.support.engines import Engine
from kaurysohn.support.memory import announce_overrun, memory_cap
from kaurysohn.support.pools.cache import cache_for


@contextmanager
def resources_for(
    work: object, data: Data, memory: str | None, threads: int, engine: Engine,
    scheduler: str | None = None,
) -> Iterator[Resources]:  # fmt: skip
    """`work` has all else that decides the result. The same work finds its checkpoints again."""
    cap, sources = memory_cap(memory), sources_of(data)
    command = None if sources is None else (work, data)
    # These decide where the rows are kept, and so which of them are held out.
    sources = sources, engine, cap, bool(scheduler)
    with (
        connect(scheduler) if scheduler else nullcontext() as client,
        prepared(client, engine),
        cache_for(command, sources) as cache,
    ):
        yield Resources(cap, threads, engine, cache, client)
    if memory is not None:
        announce_overrun(cap)
