"""A pool of Dask workers, which keep its values. Dask recomputes those that a lost worker held."""

import itertools
import math
import operator
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from kaurysohn.errors import FitError
from kaurysohn.support.dask import POLL_SECONDS, noticing_loss, worker_threads
from kaurysohn.support.pools.pool import (
    Call,
    Dealt,
    Kept,
    Pool,
    Records,
    Result,
    Round,
    Tick,
    Value,
    replaced,
)

# The shuffle splits records so many ways at each stage. More need fewer stages, and more tasks.
_BRANCHES = 8
_RECOUNT_SECONDS = 2


@dataclass(frozen=True, eq=False)
class _OnCluster(Kept[Value]):
    """The future's result or, with an `item`, that item of it."""

    future: Any
    item: int | None = None


class ClusterPool(Pool):
    is_local = False

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client, self._name = client, uuid.uuid4().hex[:12]
        self._numbers, self._counted = itertools.count(), -math.inf
        self._workers: list[str] = []
        with noticing_loss():
            self._count_workers()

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
        return list(map(_OnCluster, self._client.compute(list(delayed))))

    def share(self, value: Value) -> Kept[Value]:
        # A task can be run again if its worker is lost, and scattered data cannot.
        return self.keep_one(_same, value)

    def _submit(
        self, calls: Sequence[Call[Result]], slot: int | None = None
    ) -> list[_OnCluster[Result]]:
        """Dask runs a call where its arguments are. A `slot` asks for one worker, if it can."""
        self._count_workers()
        function = getattr(calls[0].function, "func", calls[0].function)
        name = self._key(function.__name__.strip("_"))
        keys, place = [(name, number) for number in range(len(calls))], {}
        if slot is not None:
            worker = self._workers[slot % len(self._workers)]
            place = {"workers": [worker], "allow_other_workers": True}
        tasks, futures = zip(*map(_Task.of, calls), strict=True)
        with _sending_weights():
            results = self._client.map(_Task.run, tasks, futures, key=keys, **place)
        return list(map(_OnCluster, results))

    def _wait(self, handles: Sequence[_OnCluster[Any]], tick: Tick) -> None:
        from distributed import KilledWorker

        for done, kept in enumerate(handles):
            error = None
            while kept.future.status != "finished" and error is None:
                if kept.future.cancelled():
                    raise CancelledError
                try:
                    error = kept.future.exception(timeout=POLL_SECONDS)
                except TimeoutError:
                    self._count_workers()
                    if tick:
                        tick(done / len(handles))
            if isinstance(error, KilledWorker):
                raise FitError(
                    "Every worker that ran one step of this fit died. They may need more memory, "
                    "or the table smaller files."
                )
            if error is not None:
                raise error

    def _results(self, handles: Sequence[_OnCluster[Result]], tick: Tick) -> list[Result]:
        self._wait(handles, tick)
        return list(self._client.gather([kept.future for kept in handles], direct=False))

    @noticing_loss()
    def run(self, calls: Sequence[Call[Result]], tick: Tick = None) -> list[Result]:
        return self._results(self._submit(calls), tick)

    @noticing_loss()
    def keep(self, calls: Sequence[Call[Value]], tick: Tick = None) -> list[Kept[Value]]:
        self._wait(handles := self._submit(calls), tick)
        return list(handles)

    @noticing_loss()
    def keep_and_run(
        self, calls: Sequence[Call[tuple[Value, Result]]], tick: Tick = None
    ) -> list[tuple[Kept[Value], Result]]:
        pairs = self._submit(calls)
        results: list[Any] = self._results(
            self._submit([Call(operator.getitem, (pair, 1)) for pair in pairs]), tick
        )
        return list(zip((_OnCluster(pair.future, 0) for pair in pairs), results, strict=True))

    @noticing_loss()
    def iterate(
        self, state: Value, send: Callable[[Value], Any], rounds: Sequence[Round], tick: Tick = None
    ) -> Value:
        """All rounds are one graph, so that the state goes from worker to worker in between."""
        graph: dict[str, Any] = {}

        def add(kind: str, first: list[Any], call: Call[Any]) -> str:
            """`first` has keys, or lists of them, whose values come before the call's arguments."""
            task, futures = _Task.of(call)
            graph[key := self._key(kind)] = (_Task.run, task, futures, first)
            return key

        latest = add("state", [], Call(_same, (state,)))
        for calls, merge in rounds:
            sent = add("send", [latest], Call(send, ()))
            results = [add("replica", [sent], call) for call in calls]
            latest = add(
                "merge",
                [latest, results],
                Call(partial(_on_a_copy, merge.function), merge.arguments),
            )
        with _sending_weights():
            last: _OnCluster[Value] = _OnCluster(self._client.get(graph, [latest], sync=False)[0])
        return self._results([last], tick)[0]

    def _key(self, kind: str) -> str:
        return f"{kind}-{self._name}{next(self._numbers):020x}"

    def _items(self, sequences: Sequence[_OnCluster[Any]], length: int) -> list[_OnCluster[Any]]:
        pairs = itertools.product(sequences, range(length))
        return self._submit([Call(operator.getitem, pair) for pair in pairs])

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
            # Blocks that are trained on at the same time go to different workers.
            return self._submit([Call(_records_of, (parts,))], slot=first)
        edges = np.unique(np.linspace(first, end, _BRANCHES + 1).astype(int)).tolist()
        # Parts are joined until they are as large as a block again.
        together, branches = max(1, len(parts) // (end - first)), len(edges) - 1
        groups = (parts[start : start + together] for start in range(0, len(parts), together))
        items = self._items(
            self._submit([Call(_split, (group, edges)) for group in groups]), branches
        )
        return [
            block
            for branch, ends in enumerate(itertools.pairwise(edges))
            for block in self._shuffled(list(items[branch::branches]), *ends)
        ]


class _Task:
    """A call whose handles are replaced by `_Item`s.

    It is pickled once, so that the scheduler neither imports nor copies what is in it.
    """

    def __init__(self, call: Call[Any]) -> None:
        from distributed.protocol.pickle import dumps

        self._call, self._token = dumps(call), uuid.uuid4().hex

    def __dask_tokenize__(self) -> str:
        """Dask would otherwise hash the call, only to name a graph."""
        return self._token

    @classmethod
    def of(cls, call: Call[Any]) -> tuple["_Task", list[Any]]:
        """Also gives the handles' futures."""
        futures: list[Any] = []

        def stand_in(kept: _OnCluster[Any]) -> _Item:
            futures.append(kept.future)
            return _Item(len(futures) - 1, kept.item)

        arguments = tuple(replaced(argument, stand_in) for argument in call.arguments)
        return cls(Call(call.function, arguments)), futures

    def run(self, values: list[Any], first: Sequence[Any] = ()) -> Any:
        from kaurysohn.support.dask_plugin import check_worker

        check_worker()
        function, given = pickle.loads(self._call)
        return function(*first, *(replaced(each, lambda item: item.of(values)) for each in given))


@dataclass(frozen=True)
class _Item(Kept[Any]):
    place: int
    item: int | None

    def of(self, values: list[Any]) -> Any:
        return values[self.place] if self.item is None else values[self.place][self.item]


@contextmanager
def _sending_weights() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _on_a_copy(merge: Callable[..., Value], state: Value, *others: Any) -> Value:
    """Dask may need the earlier state again."""
    return merge(pickle.loads(pickle.dumps(state, pickle.HIGHEST_PROTOCOL)), *others)


def _same(value: Value) -> Value:
    return value


def _split(parts: list[Dealt], edges: list[int]) -> list[Dealt]:
    return list(Dealt.joined(parts).split(edges))


def _records_of(parts: list[Dealt]) -> Records:
    return Dealt.joined(parts).records
