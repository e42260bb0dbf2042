"""The blocks of a config. docs/reference/config.md gives the meaning of each key."""

from decimal import Decimal
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from kaurysohn.data.config import Data
from kaurysohn.support import limits
from kaurysohn.support.options import Options

Metric = Literal[
    "rmse",
    "nrmse",
    "pearson",
    "r2",
    "max_error",
    "mae",
    "poisson_deviance",
    "gamma_deviance",
    "pinball",
    "crps",
    "mean_error",
    "deviation_error",
    "accuracy",
    "errors",
    "log_loss",
    "auc",
    "average_precision",
    "recall",
    "precision",
]
ProtocolKind = Literal["kfold", "grouped", "forward", "holdout", "ordered", "test_file", "train"]
FOLDED = ("kfold", "grouped", "forward")
Count = Annotated[int, Field(ge=1, le=limits.FITS)]


class ModelProtocol(Options):
    """What one model may change. Models that leave `kind` alone share their splits."""

    kind: Literal["train"] | None = None
    repeats: Count | None = None
    restarts: Count | None = None


class Protocol(Options):
    kind: ProtocolKind = "kfold"
    folds: int = Field(default=5, ge=2, le=limits.FITS)
    test: float = Field(default=0.2, gt=0, lt=1)
    selection: float = Field(default=0.0, ge=0, lt=1)
    repeats: Count = 1
    restarts: Count = 1
    seed: int = Field(default=0, ge=0, lt=2**64)
    metric: Metric | None = None
    warm_up: int | None = Field(default=None, ge=0, le=limits.LAG)
    ahead: int | None = Field(default=None, ge=1, le=limits.LAG)
    nested: bool = False
    inner_folds: int = Field(default=3, ge=2, le=limits.FITS)

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if self.selection and self.kind not in ("holdout", "ordered"):
            raise ValueError("'selection' needs the kind 'holdout' or 'ordered'")
        if self.restarts > 1 and not self.selection:
            raise ValueError("'restarts' needs rows to choose on: give 'selection', such as 0.2")
        if self.test + self.selection >= 1:
            raise ValueError("'test' and 'selection' leave no rows to train on")
        return self

    @property
    def splitting(self) -> tuple[object, ...]:
        """What moves a score, and not only its precision."""
        shares = (self.test, self.selection) if self.kind in ("holdout", "ordered") else None
        return self.kind, self.fold_count, shares, self.restarts, self.warm_up, self.ahead

    @property
    def fold_count(self) -> int:
        return self.folds if self.kind in FOLDED else 1


class Reference(Options):
    """A model of another kind, to compare with."""

    kind: Literal["baseline", "boosting"]


class Persistence(Options):
    """The output stays as it was last measured. Predictions ahead are compared with it."""


class Figure(Options):
    """The mean is a decimal, since a figure without an interval is as exact as its digits."""

    mean: Decimal = Field(max_digits=30)
    ci95: float | None = Field(default=None, ge=0)

    @model_validator(mode="before")
    @classmethod
    def _bare_number(cls, given: Any) -> Any:
        return {"mean": given} if isinstance(given, str | float | int) else given


class Config(Options):
    """Models stay raw here, since a list in one may be a sweep; `plan` checks them."""

    name: str | None = None
    data: Data
    models: dict[str, dict[str, Any] | None] = Field(default={"default": None}, min_length=1)
    protocol: Protocol = Protocol()
    published: dict[str, dict[Metric, Figure]] = Field(default_factory=dict)
    cited: dict[str, dict[Metric, Figure]] = Field(default_factory=dict)

    @property
    def named_metrics(self) -> list[str]:
        stated = (*self.published.values(), *self.cited.values())
        named: list[str] = [metric for figures in stated for metric in figures]
        return [*named, self.protocol.metric] if self.protocol.metric else named
