"""A pool of this machine's threads, which keeps its values in memory."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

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

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, eq=False)
class _InMemory(Kept[Value]):
    value: Value


class LocalPool(Pool):
    def __init__(self, threads: int) -> None:
        super().__init__()
        self._threads, self._executor = threads, ThreadPoolExecutor(threads)

    @property
    def threads(self) -> int:
        return self._threads

    def store(self, value: Value) -> Kept[Value]:
        return _InMemory(value)

    def _load(self, kept: Any) -> Any:
        return kept.value

    def _each(
        self, calls: Sequence[Call[Result]], then: Callable[[Result], Outcome], tick: Tick
    ) -> Iterator[Outcome]:
        """Only a few calls are started ahead, so that their results do not pile up."""

        def work(call: Call[Result]) -> Outcome:
            return then(call.function(*(replaced(each, self._load) for each in call.arguments)))

        if len(calls) == 1:
            # In the caller's thread, Ctrl-C reaches even a long call.
            yield work(calls[0])
            return
        started: deque[Future[Outcome]] = deque()
        try:
            for done in range(len(calls)):
                ahead = calls[done + len(started) : done + self._threads + 1]
                started += (self._executor.submit(work, call) for call in ahead)
                yield started.popleft().result()
                if tick:
                    tick((done + 1) / len(calls))
        finally:
            # None may still be writing when the caller tidies up after a failure.
            for future in started:
                future.cancel() or future.exception()

    def run(self, calls: Sequence[Call[Result]], tick: Tick = None) -> list[Result]:
        return list(self._each(calls, lambda result: result, tick))

    def keep(self, calls: Sequence[Call[Value]], tick: Tick = None) -> list[Kept[Value]]:
        return list(self._each(calls, self.store, tick))

    def keep_and_run(
        self, calls: Sequence[Call[tuple[Value, Result]]], tick: Tick = None
    ) -> list[tuple[Kept[Value], Result]]:
        return list(self._each(calls, lambda pair: (self.store(pair[0]), pair[1]), tick))

    def deal(
        self, calls: Sequence[Call[tuple[Dealt, Result]]], count: int, tick: Tick = None
    ) -> tuple[list[Kept[Records]], list[Result]]:
        shares: list[list[Records]] = [[] for _ in range(count)]
        results, edges = [], range(count + 1)
        for parts, result in self._each(
            calls, lambda pair: ([*pair[0].split(edges)], pair[1]), tick
        ):
            results.append(result)
            for share, part in zip(shares, parts, strict=True):
                share.append(part.records)
        return [self.store(np.concatenate(shares.pop(0))) for _ in range(count)], results
