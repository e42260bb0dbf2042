"""The shape of a model file. docs/reference/model-file.md describes it for users."""

from typing import Annotated, Any, Literal

from pydantic import Field

from kaurysohn.columns.loss import LossName
from kaurysohn.columns.schema import ColumnType, DateOrder, Label, Schema
from kaurysohn.errors import InputError, suggest
from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.kriging.entries import ProcessEntry, Size
from kaurysohn.model.model import Link, SolverName
from kaurysohn.model.parts.formula import Formula
from kaurysohn.model.parts.kriging import Kriging
from kaurysohn.model.parts.layers import FunctionsEntry, Layers, LayersEntry, OuterLayers
from kaurysohn.model.parts.pairs import PairEffects
from kaurysohn.model.parts.part import Curves, Part
from kaurysohn.model.parts.rules import RuleEntry, Rules
from kaurysohn.model.parts.sparse import SparseAddends, SparseEntry
from kaurysohn.model.region import RegionEntry
from kaurysohn.model.section import Entry, Numbers, require
from kaurysohn.model.uncertainty.covariance import ErrorKind
from kaurysohn.support import limits
from kaurysohn.support.options import validate

FORMAT = "kaurysohn-model"
# Later versions only add optional keys and kinds, so one shape serves all.
VERSION = 5
# A new kind of part is registered here.
PARTS: dict[str, type[Part]] = {
    part.kind: part for part in (Layers, SparseAddends, Rules, PairEffects, Formula, Kriging)
}
Stretch = Annotated[Numbers, Field(min_length=2, max_length=2)]


class ColumnEntry(Entry):
    name: str
    type: ColumnType
    date_order: DateOrder | None = None
    zones: list[str] | None = Field(default=None, max_length=limits.LEVELS)
    percent: bool | None = None


class TargetEntry(Entry):
    name: str
    classes: list[Label] | None = Field(default=None, min_length=2, max_length=limits.CLASSES)
    positive: Label | None = None


class SpreadEntry(Entry):
    values: Numbers
    shares: list[Annotated[float, Field(ge=0, le=1.000001)]]
    gaps: list[Stretch] = Field(default_factory=list)
    ends: Stretch | None = None


class SourceEntry(Entry):
    """An input, without its functions."""

    column: str
    part: Literal["time", "day_of_year", "weekday", "hour"] | None = None
    lag: int = Field(default=0, ge=0, le=limits.LAG)
    levels: list[str] | None = Field(default=None, min_length=1, max_length=limits.LEVELS)
    monotone: Literal["increasing", "decreasing"] | None = None
    spread: SpreadEntry


class InputEntry(SourceEntry, FunctionsEntry):
    """An input with its functions."""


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


class DecisionTreeEntry(Entry):
    features: list[Annotated[int, Field(ge=-1, le=2**31)]] = Field(min_length=1)
    thresholds: Numbers
    children: list[Annotated[int, Field(ge=0, le=2**31)]]
    counts: list[Annotated[int, Field(ge=0, le=2**31)]]


class ForestEntry(Entry):
    errors: Numbers = Field(min_length=1)
    count: int = Field(ge=1, le=2**53)
    zeros: float = Field(ge=0, lt=1)
    bins: int = Field(ge=1, le=1000)
    trees: list[DecisionTreeEntry] = Field(min_length=1, max_length=1000)


class PartnerEntry(LayersEntry):
    shares: list[Annotated[float, Field(ge=0, le=1)]]
    intercept: Numbers
    fingerprint: float


class ShapeEntry(Entry):
    targets: list[ForestEntry]
    partner: PartnerEntry | None = None


class ResidualsEntry(Entry):
    count: int = Field(ge=1, le=2**53)
    sizes: list[Annotated[Numbers, Field(min_length=1)]]
    signs: list[Annotated[str, Field(pattern="^[+-]*$")]] | None = None
    widths: list[WidthsEntry] = Field(default_factory=list)
    shape: ShapeEntry | None = None


class CalibrationEntry(Entry):
    scale: Size
    alternatives: list[ProcessEntry] = Field(min_length=1, max_length=100)


class PosteriorEntry(Entry):
    count: int = Field(ge=1, le=limits.KRIGING_ROWS)
    usual_exposure: float = Field(gt=0, le=limits.MAGNITUDE)
    targets: list[CalibrationEntry]


class CovarianceEntry(Entry):
    scales: dict[str, float] = Field(max_length=limits.FORMULA_CONSTANTS)
    factor: list[list[float]] = Field(max_length=limits.FORMULA_CONSTANTS)
    freedom: float | None = Field(default=None, gt=0)
    errors: ErrorKind
    floor: float = Field(ge=0)
    deviation: float = Field(ge=0)
    positive: bool
    residuals: ResidualsEntry | None = None


class ErrorsEntry(Entry):
    model: float
    constant: float
    linear: float


class HeldOutEntry(ErrorsEntry):
    metric: str
    targets: dict[str, ErrorsEntry] = Field(default_factory=dict, max_length=limits.COLUMNS)


class BudgetEntry(Entry):
    budget: int = Field(ge=1, le=limits.PARAMETERS)
    parameters: int = Field(ge=0, le=limits.PARAMETERS)
    error: float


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
    exposure: str | None = None
    held_out: HeldOutEntry | None = None
    trade_off: list[BudgetEntry] = Field(default_factory=list, max_length=100)


class SumEntries(TableEntries):
    """What the files of every sum of parts have."""

    link: Link
    solver: SolverName
    loss: LossName = "squared"
    quantile: float = Field(default=0.5, gt=0, lt=1)
    drop_addends: list[int] = Field(default_factory=list)
    intercept: Numbers
    inputs: list[SourceEntry] = Field(min_length=1, max_length=limits.COLUMNS)
    residuals: ResidualsEntry | None = None
    posterior: PosteriorEntry | None = None
    covariance: CovarianceEntry | None = None
    coefficients: list[FittedConstant] = Field(default_factory=list)
    region: RegionEntry | None = None

    def read_parts(self, schema: Schema) -> list[Part]:
        raise NotImplementedError


class TreeFile(SumEntries):
    """Layers, and perhaps rules, with their sections in the file's top level."""

    inputs: list[InputEntry] = Field(min_length=1, max_length=limits.COLUMNS)  # type: ignore[assignment]
    outer_layers: OuterLayers
    rules: list[RuleEntry] = Field(default_factory=list, max_length=limits.ADDENDS)

    def read_parts(self, schema: Schema) -> list[Part]:
        require(len(self.outer_layers) == 1 or not self.rules, "rules", "need a tree of two layers")
        kinds = ["layers", "rules"] if self.rules else ["layers"]
        return [PARTS[kind].from_section(self, schema) for kind in kinds]


class CompactFile(SumEntries, SparseEntry):
    kind: Literal["compact"]

    def read_parts(self, schema: Schema) -> list[Part]:
        return [SparseAddends.from_section(self, schema)]


class SumFile(SumEntries):
    """Any other parts, each with its `kind` and its section."""

    kind: Literal["sum"]
    parts: list[dict[str, Any]] = Field(min_length=1, max_length=limits.ADDENDS)

    def read_parts(self, schema: Schema) -> list[Part]:
        parts = []
        for number, entry in enumerate(map(dict, self.parts)):
            place, kind = f"parts.{number}", str(entry.pop("kind", ""))
            if kind not in PARTS:
                raise InputError(f"{place}.kind: there is no such part. {suggest(kind, PARTS)}")
            try:
                parts.append(PARTS[kind].from_section(validate(PARTS[kind].Section, entry), schema))
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            is_tree = isinstance(parts[-1], Curves) and len(parts[-1].widths) == 2
            require(is_tree or not self.parts[1:], place, "needs two layers")
        return parts
