"""What every pool can do."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from kaurysohn.support.arrays import Ints
from kaurysohn.support.notices import Relay, as_texts, held_back

Value = TypeVar("Value")
Result = TypeVar("Result")
Records = NDArray[Any]
Tick = Callable[[float], None] | None


class Kept(Generic[Value]):
    """A handle on a value that a pool holds."""


class Call(NamedTuple, Generic[Result]):
    """A function that always gives the same result, so that it may be run again anywhere.

    An argument that is a `Kept`, or a list of them, reaches it as the values.
    """

    function: Callable[..., Result]
    arguments: tuple[Any, ...]


def call(function: Callable[..., Result], *arguments: Any) -> Call[Result]:
    return Call(function, arguments)


class Round(NamedTuple):
    """Calls that run side by side, and one that merges their results into the next state.

    Each of the `calls` gets what is sent of the state as a first argument. `merge` gets the state
    and the list of results first, and may change that state.
    """

    calls: Sequence[Call[Any]]
    merge: Call[Any]


class Dealt(NamedTuple):
    """Records, and the number of the block that each belongs in."""

    records: Records
    blocks: Ints

    @classmethod
    def joined(cls, parts: Sequence["Dealt"]) -> "Dealt":
        return cls(*map(np.concatenate, zip(*parts, strict=True))) if parts[1:] else parts[0]

    def split(self, edges: Sequence[int]) -> Iterator["Dealt"]:
        """Those of the blocks between each two edges, in the order in which they stand."""
        places = np.searchsorted(edges, self.blocks, "right")
        order = np.argsort(places, kind="stable")
        for start, end in pairwise(places[order].searchsorted(np.arange(len(edges)), "right")):
            yield Dealt(self.records.take(order[start:end]), self.blocks[order[start:end]])


class Pool(ABC):
    """Results come in the order of the calls, however those are timed.

    A `tick` is told the share of the calls that are done. In a pool that `is_local`, arguments
    need not be picklable.
    """

    is_local = True

    def __init__(self) -> None:
        self._relay = Relay()

    @property
    @abstractmethod
    def threads(self) -> int: ...

    @abstractmethod
    def run(self, calls: Sequence[Call[Result]], tick: Tick = None) -> list[Result]:
        """The results come back to the caller, so they should be small."""

    @abstractmethod
    def keep(self, calls: Sequence[Call[Value]], tick: Tick = None) -> list[Kept[Value]]:
        """The results stay in the pool, until their handles are dropped."""

    @abstractmethod
    def keep_and_run(
        self, calls: Sequence[Call[tuple[Value, Result]]], tick: Tick = None
    ) -> list[tuple[Kept[Value], Result]]:
        """Each function gives a pair, of which the first stays and the second comes back."""

    @abstractmethod
    def deal(
        self, calls: Sequence[Call[tuple[Dealt, Result]]], count: int, tick: Tick = None
    ) -> tuple[list[Kept[Records]], list[Result]]:
        """So many blocks, and the second of each function's results.

        A block has its records in the order in which the calls gave them.
        """

    def iterate(
        self, state: Value, send: Callable[[Value], Any], rounds: Sequence[Round], tick: Tick = None
    ) -> Value:
        """The state after the rounds."""
        for done, (calls, merge) in enumerate(rounds, 1):
            sent = send(state)
            results = self.run([Call(each.function, (sent, *each.arguments)) for each in calls])
            state = merge.function(state, results, *merge.arguments)
            if tick:
                tick(done / len(rounds))
        return state

    def share(self, value: Value) -> Value | Kept[Value]:
        """For an argument of many calls, which then need not be sent with each."""
        return value

    def read_ahead(self, handles: Sequence[Kept[Any]]) -> None:  # noqa: B027
        """These will be needed next. A pool that has to fetch them can start now."""

    def run_one(self, function: Callable[..., Result], *arguments: Any) -> Result:
        return self.run([Call(function, arguments)])[0]

    def keep_one(self, function: Callable[..., Value], *arguments: Any) -> Kept[Value]:
        return self.keep([Call(function, arguments)])[0]

    def run_aloud(self, calls: Sequence[Call[Result]], tick: Tick = None) -> list[Result]:
        """As `run`, for functions whose notices the user is to see, wherever they run."""
        results = []
        for result, notices in self.run(list(map(noting, calls)), tick):
            results.append(result)
            self.say(notices)
        return results

    def say(self, notices: list[tuple[int, str]]) -> None:
        for notice in notices:
            self._relay(*notice)


def noting(plain: Call[Result]) -> Call[tuple[Result, list[tuple[int, str]]]]:
    """The same call, which also gives its notices."""
    return Call(partial(_with_notices, plain.function), plain.arguments)


def _with_notices(
    function: Callable[..., Result], *arguments: Any
) -> tuple[Result, list[tuple[int, str]]]:
    with held_back() as records:
        result = function(*arguments)
    return result, as_texts(records)


def replaced(argument: Any, by: Callable[[Any], Any]) -> Any:
    """An argument of a call, with something else in the place of each handle."""
    if isinstance(argument, Kept):
        return by(argument)
    is_handles = type(argument) is list and argument and isinstance(argument[0], Kept)
    return list(map(by, argument)) if is_handles else argument
