"""A pool of Dask workers, which keep its values. Dask recomputes those that a lost worker held."""

import itertools
import logging
import math
import operator
import time
import uuid
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaurysohn.errors import FitError
from kaurysohn.support.dask import POLL_SECONDS, noticing_loss, unfit_cluster, worker_threads
from kaurysohn.support.engines import resolve_engine
from kaurysohn.support.notices import log
from kaurysohn.support.pools.pool import (
    Call,
    Dealt,
    Kept,
    Pool,
    Records,
    Result,
    Tick,
    Value,
    replaced,
)
from kaurysohn.support.version import __version__

# The shuffle splits records so many ways at each stage. More need fewer stages, and more tasks.
_BRANCHES = 8
_RECOUNT_SECONDS = 2


@dataclass(frozen=True, eq=False)
class _OnCluster(Kept[Value]):
    """Values of one `slot` are asked to stay on one worker, and calls on them to run there."""

    future: Any
    slot: int


class ClusterPool(Pool):
    is_local = False

    def __init__(self, client: Any, engine: str) -> None:
        super().__init__()
        self._client, self._name = client, uuid.uuid4().hex[:12]
        self._numbers, self._counted = itertools.count(), -math.inf
        self._workers: list[str] = []
        with noticing_loss():
            self._count_workers()
        try:
            client.run_on_scheduler(_prepare, __version__, "numpy")
            client.run(_prepare, __version__, engine)
        except Exception as error:
            raise unfit_cluster(error) from None

    def _count_workers(self) -> None:
        """Each is listed once for each of its threads, and in turn with the others."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            threads, self._counted = worker_threads(self._client), time.monotonic()
            turns = sorted((n, name) for name, count in threads.items() for n in range(count))
            self._workers = [name for _, name in turns]

    @property
    def threads(self) -> int:
        return len(self._workers)

    def adopt(self, delayed: Sequence[Any]) -> list[Kept[Any]]:
        """Compute some of Dask's own tasks, and keep their results."""
        futures = self._client.compute(list(delayed))
        return [_OnCluster(future, slot) for slot, future in enumerate(futures)]

    def _submit(
        self, call: Call[Result], slot: int | None, spare_slot: int = 0
    ) -> _OnCluster[Result]:
        """Without a `slot`, it takes that of the call's first handle."""
        slots: list[int] = []

        def future_of(kept: _OnCluster[Any]) -> Any:
            slots.append(kept.slot)
            return kept.future

        arguments = [replaced(argument, future_of) for argument in call.arguments]
        pairs = list(enumerate(zip(arguments, call.arguments, strict=True)))
        futures = {place: new for place, (new, old) in pairs if new is not old}
        plain = _Plain(
            call.function,
            [None if place in futures else old for place, (_, old) in pairs],
            [*futures],
        )
        slot = [*slots, spare_slot][0] if slot is None else slot
        name = getattr(getattr(call.function, "func", call.function), "__name__", "").strip("_")
        with warnings.catch_warnings():
            # A model's weights are sent with each round's task, and are meant to be.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(
                plain, *futures.values(), key=f"{name}-{self._name}{next(self._numbers):020x}",
                workers=[self._workers[slot % len(self._workers)]], allow_other_workers=True,
            )  # fmt: skip
        return _OnCluster(future, slot)

    def _submit_all(self, calls: Sequence[Call[Result]]) -> list[_OnCluster[Result]]:
        self._count_workers()
        return [self._submit(call, None, number) for number, call in enumerate(calls)]

    def _wait(self, handles: Sequence[_OnCluster[Any]], tick: Tick) -> None:
        from distributed import KilledWorker, wait

        futures = [kept.future for kept in handles]
        while True:
            try:
                wait(futures, timeout=POLL_SECONDS)
                break
            except TimeoutError:
                self._count_workers()
                if tick:
                    tick(sum(future.done() for future in futures) / len(futures))
        for future in futures:
            try:
                future.status == "error" and future.result()
            except KilledWorker:
                raise FitError(
                    "Every worker that ran one step of this fit died. They may need more memory, "
                    "or "
                    "the table smaller files."
                ) from None

    def _results(self, handles: Sequence[_OnCluster[Result]], tick: Tick) -> list[Result]:
        self._wait(handles, tick)
        return list(self._client.gather([kept.future for kept in handles], direct=False))

    @noticing_loss()
    def run(self, calls: Sequence[Call[Result]], tick: Tick = None) -> list[Result]:
        return self._results(self._submit_all(calls), tick)

    @noticing_loss()
    def keep(self, calls: Sequence[Call[Value]], tick: Tick = None) -> list[Kept[Value]]:
        self._wait(handles := self._submit_all(calls), tick)
        return list(handles)

    def _item(self, handle: _OnCluster[Any], place: int) -> _OnCluster[Any]:
        return self._submit(Call(operator.getitem, (handle, place)), None)

    @noticing_loss()
    def keep_and_run(
        self, calls: Sequence[Call[tuple[Value, Result]]], tick: Tick = None
    ) -> list[tuple[Kept[Value], Result]]:
        pairs = self._submit_all(calls)
        kept, results = ([self._item(pair, place) for pair in pairs] for place in (0, 1))
        return list(zip(kept, self._results(results, tick), strict=True))

    @noticing_loss()
    def deal(
        self, calls: Sequence[Call[tuple[Dealt, Result]]], count: int, tick: Tick = None
    ) -> tuple[list[Kept[Records]], list[Result]]:
        """Records go from worker to worker, in the stages of a butterfly network."""
        parts, results = zip(*self.keep_and_run(calls, tick), strict=True)
        self._wait(blocks := self._shuffled(list(parts), 0, count), None)
        return list(blocks), list(results)

    def _shuffled(
        self, parts: list[Kept[Dealt]], first: int, end: int
    ) -> list[_OnCluster[Records]]:
        """The blocks from `first` to `end`, out of parts that hold just their records."""
        if end - first == 1:
            return [self._submit(Call(_records_of, (parts,)), first)]
        edges = np.unique(np.linspace(first, end, _BRANCHES + 1).astype(int)).tolist()
        # Parts are joined until they are as large as a block again.
        together = max(1, len(parts) // (end - first))
        groups = (parts[start : start + together] for start in range(0, len(parts), together))
        splits = [self._submit(Call(_split, (group, edges)), None) for group in groups]
        return [
            block
            for branch, (low, high) in enumerate(itertools.pairwise(edges))
            for block in self._shuffled([self._item(s, branch) for s in splits], low, high)
        ]


@dataclass(frozen=True, eq=False)
class _Plain:
    """A function with the arguments that are no handles. Dask does not look through these."""

    function: Callable[..., Any]
    arguments: list[Any]
    open_places: list[int]

    def __call__(self, *values: Any) -> Any:
        given = dict(zip(self.open_places, values, strict=True))
        return self.function(*(given.get(place, each) for place, each in enumerate(self.arguments)))


def _prepare(version: str, engine: str) -> None:
    if version != __version__:
        raise RuntimeError(f"it has kaurysohn {__version__}, not {version}")
    resolve_engine(engine)
    # Notices go back to the client, which decides whether to show them.
    log.setLevel(logging.INFO)


def _split(parts: list[Dealt], edges: list[int]) -> list[Dealt]:
    return list(Dealt.joined(parts).split(edges))


def _records_of(parts: list[Dealt]) -> Records:
    return Dealt.joined(parts).records
