"""What a model knows of its table: the columns, the inputs made from them, and the targets."""

import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from kaurysohn.errors import InputError, quote, suggest

ColumnType = Literal["number", "symbol", "date", "ignored", "target"]
# The last is that of times which are written with dots.
DateOrder = Literal["dmy", "mdy", "ymd", "hms"]
Label = bool | int | float | str


@dataclass(frozen=True)
class Column:
    name: str
    type: ColumnType
    date_order: DateOrder | None = None
    # The zones of the training times; see `zones.on_training_clock`.
    zones: tuple[str, ...] | None = None
    # Whether its numbers were written as percentages, so that 12% was read as 12.
    percent: bool | None = None


@dataclass(frozen=True)
class Input:
    """One argument of the model: a column, perhaps a part of its date, perhaps `lag` rows back.

    A symbolic input has `levels`, and its value is the level's position in them.
    """

    column: str
    levels: tuple[str, ...] | None = None
    part: str | None = None
    lag: int = 0

    @property
    def name(self) -> str:
        lag = f"[t-{self.lag}]" if self.lag else ""
        return self.column + lag + (f" ({self.part})" if self.part else "")


@dataclass(frozen=True)
class Target:
    """`positive` is the class that the user said is meant. It is the second of two `classes`."""

    name: str
    classes: tuple[Label, ...] | None = None
    positive: Label | None = field(default=None, repr=False)

    @property
    def score_count(self) -> int:
        """Two classes need only one score, that of the second."""
        return len(self.classes) if self.classes and len(self.classes) > 2 else 1

    @property
    def answer_count(self) -> int:
        """A prediction is one value, or one probability for each class."""
        return len(self.classes) if self.classes else 1


@dataclass(frozen=True)
class Schema:
    columns: tuple[Column, ...]
    inputs: tuple[Input, ...]
    targets: tuple[Target, ...]
    # The spellings of a blank that the user added when training.
    missing: tuple[str, ...] = ()
    # The column that weighed the rows.
    weight: str | None = None
    # The columns that put the rows in order, and that part them into separate records.
    time: str | None = None
    series: str | None = None
    # The column of each row's time at risk. The model then gives rates, for one unit of it.
    exposure: str | None = None
    # By how much the time column rose from row to row, in a recording for a dynamic model.
    time_step: float | None = None
    # Columns that a formula does not read, and that a table to predict may therefore lack.
    unread: frozenset[str] = frozenset()

    @property
    def classifies(self) -> bool:
        return self.targets[0].classes is not None

    @cached_property
    def input_numbers(self) -> dict[str, int]:
        return {item.name: index for index, item in enumerate(self.inputs)}

    @property
    def input_names(self) -> list[str]:
        return list(self.input_numbers)

    @property
    def level_counts(self) -> tuple[int, ...]:
        """For each input, the number of its levels, which is 0 for a numeric one."""
        return tuple(len(item.levels or ()) for item in self.inputs)

    @property
    def longest_lag(self) -> int:
        return max(item.lag for item in self.inputs)

    @property
    def uses_past_targets(self) -> bool:
        return not {item.column for item in self.inputs}.isdisjoint(t.name for t in self.targets)

    @property
    def score_names(self) -> list[str]:
        names = []
        for target in self.targets:
            scored = (target.classes or ())[-target.score_count :]
            names += [f"{target.name} = {label}" for label in scored] or [target.name]
        return names

    @property
    def score_slices(self) -> list[slice]:
        return _slices([target.score_count for target in self.targets])

    @property
    def scored_answers(self) -> list[int]:
        """The answer that goes with each score. Of two classes, that is the second's."""
        pairs = zip(self.targets, self.answer_slices, strict=True)
        return [
            n for target, part in pairs for n in range(part.stop - target.score_count, part.stop)
        ]

    @property
    def answer_slices(self) -> list[slice]:
        return _slices([target.answer_count for target in self.targets])


def _slices(widths: list[int]) -> list[slice]:
    return [slice(sum(widths[:i]), sum(widths[: i + 1])) for i in range(len(widths))]


def fold_name(name: str) -> str:
    """What is left of a column's name without letter case, spacing, quotes and a comment's mark."""
    words = unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()
    return " ".join(words).lstrip("#% ").strip("'") or name


def match_name(name: str, names: Sequence[str]) -> str | None:
    """The exact name, else the only one that differs by letter case and spacing alone."""
    if name in names:
        return name
    near = [other for other in names if fold_name(other) == fold_name(name)]
    return near[0] if len(near) == 1 else None


def find_column(name: str, names: Sequence[str], role: str) -> str:
    """A column by name, or else by position: 1 is the first and -1 the last."""
    if (found := match_name(name, names)) is not None:
        return found
    if name.removeprefix("-").isdecimal() and 0 < abs(int(name[:12])) <= len(names):
        return names[int(name) - (int(name) > 0)]
    raise InputError(f"{role}: there is no column {quote(name)}. {suggest(name, names)}")


def find_columns(given: Iterable[str], names: Sequence[str], role: str) -> list[str]:
    """Several columns. 'a,b' means two, unless a column has that very name."""
    pieces = (
        part for text in given for part in ([text] if match_name(text, names) else text.split(","))
    )
    return list(dict.fromkeys(find_column(piece, names, role) for piece in pieces))


def inputs_named(name: str, schema: Schema, key: str) -> dict[int, Input]:
    """By number. A column's name stands for all its lags and parts, an input's for it alone."""
    names = list(dict.fromkeys(n for item in schema.inputs for n in (item.column, item.name)))
    if (found := match_name(name, names)) is None:
        raise InputError(f"{key}: there is no input {quote(name)}. {suggest(name, names)}")
    return {i: item for i, item in enumerate(schema.inputs) if found in (item.column, item.name)}
