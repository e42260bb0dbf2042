"""The shape of a model file. docs/model-file.md describes it for users."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from kaurysohn.columns.loss import LossName
from kaurysohn.columns.schema import ColumnType, Label
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.model.model import Link, SolverName
from kaurysohn.model.rules import MOST_QUESTIONS
from kaurysohn.support import limits
from kaurysohn.support.options import Options

FORMAT = "kaurysohn-model"
# Later versions only add optional keys and kinds, so one shape serves all.
VERSION = 3

# Far beyond any trained value, and small enough that no sum of them overflows.
Number = Annotated[float, Field(ge=-1e200, le=1e200)]
Numbers = list[Number]


class Entry(Options):
    model_config = ConfigDict(strict=True)


class ColumnEntry(Entry):
    name: str
    type: ColumnType
    date_order: Literal["dmy", "mdy", "hms"] | None = None
    zones: list[str] | None = Field(default=None, max_length=limits.LEVELS)


class TargetEntry(Entry):
    name: str
    classes: list[Label] | None = Field(default=None, min_length=2, max_length=limits.CLASSES)


class SpreadEntry(Entry):
    values: Numbers
    shares: list[Annotated[float, Field(ge=0, le=1.000001)]]


class SourceEntry(Entry):
    """An input, without its functions."""

    column: str
    part: Literal["time", "day_of_year", "weekday", "hour"] | None = None
    lag: int = Field(default=0, ge=0, le=limits.LAG)
    levels: list[str] | None = Field(default=None, min_length=1, max_length=limits.LEVELS)
    monotone: Literal["increasing", "decreasing"] | None = None
    spread: SpreadEntry


class InputEntry(SourceEntry):
    nodes: Numbers | None = Field(default=None, min_length=1, max_length=limits.NODES)
    values: list[Numbers] = Field(min_length=1, max_length=limits.ADDENDS)
    blank: Numbers


class OuterEntry(Entry):
    nodes: Numbers = Field(min_length=1, max_length=limits.NODES)
    values: list[Numbers] = Field(min_length=1, max_length=limits.ADDENDS)


class QuestionEntry(Entry):
    input: str
    above: Number | None = None
    among: list[str] | None = Field(default=None, max_length=limits.LEVELS)
    blank: bool


class RuleEntry(Entry):
    questions: list[QuestionEntry] = Field(min_length=1, max_length=MOST_QUESTIONS)
    values: list[Numbers]


class FactorEntry(Entry):
    input: str
    nodes: Numbers = Field(min_length=1)
    values: list[Annotated[float, Field(ge=-20, le=20)]]
    blank: float = Field(ge=-20, le=20)


class WidthsEntry(Entry):
    nodes: Numbers = Field(min_length=1)
    below: list[Annotated[float, Field(ge=0, le=1e200)]]
    above: list[Annotated[float, Field(ge=0, le=1e200)]]
    factors: list[FactorEntry] = Field(max_length=10)
    positive: bool
    zeros: bool


class ResidualsEntry(Entry):
    count: int = Field(ge=1, le=2**53)
    sizes: list[Annotated[Numbers, Field(min_length=1)]]
    widths: list[WidthsEntry] = Field(default_factory=list)


class TableEntries(Entry):
    """What the files of every kind of model begin with."""

    format: str
    version: int
    rows: int = Field(ge=1, le=2**53)
    columns: list[ColumnEntry] = Field(max_length=limits.COLUMNS)
    targets: list[TargetEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    missing: list[str] = Field(default_factory=list)
    weight: str | None = None
    time: str | None = None
    series: str | None = None


class TreeEntries(TableEntries):
    link: Link
    solver: SolverName
    loss: LossName = "squared"
    quantile: float = Field(default=0.5, gt=0, lt=1)
    drop_addends: list[int] = Field(default_factory=list)
    intercept: Numbers
    residuals: ResidualsEntry | None = None


class ModelFile(TreeEntries):
    inputs: list[InputEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    outer_layers: list[Annotated[list[OuterEntry], Field(min_length=1)]] = Field(
        max_length=limits.LAYERS
    )
    rules: list[RuleEntry] = Field(default_factory=list, max_length=limits.ADDENDS)


def require(condition: object, place: str, rule: str) -> None:
    if not condition:
        raise InputError(f"{place}: {rule}.")


def input_number(name: str, numbers: dict[str, int], place: str) -> int:
    if name not in numbers:
        raise InputError(f"{place}: there is no input {quote(name)}. {suggest(name, numbers)}")
    return numbers[name]
