"""How good a fit was, on rows that it had held out."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats


class Budget(NamedTuple):
    """A compact model's size and held-out error, if it may have up to `budget` parameters."""

    budget: int
    parameters: int
    error: float


class Errors(NamedTuple):
    """Those of the `model`, and of a constant and a linear model on the same rows."""

    model: float
    constant: float
    linear: float

    def in_words(self) -> str:
        return (
            f"{self.model:.4g}, against {self.linear:.4g} for a linear model and "
            f"{self.constant:.4g} for a constant"
        )


class HeldOut(NamedTuple):
    """Errors in one `metric`. Of several `targets`, the first three are the means of their own."""

    metric: str
    model: float
    constant: float
    linear: float
    trade_off: tuple[Budget, ...] = ()
    targets: tuple[tuple[str, Errors], ...] = ()

    @classmethod
    def of(cls, metric: str, names: Sequence[str], errors: Sequence[Floats]) -> "HeldOut":
        """`errors` is [3, targets], in the order of `Errors`."""
        each = [Errors(*of_target) for of_target in np.transpose(errors).tolist()]
        model, constant, linear = np.mean(errors, axis=1).tolist()
        targets = tuple(zip(names, each, strict=True)) if names[1:] else ()
        return cls(metric, model, constant, linear, targets=targets)

    @property
    def errors(self) -> Errors:
        return Errors(self.model, self.constant, self.linear)

    def as_dict(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"metric": self.metric} | self.errors._asdict()
        if self.targets:
            facts["targets"] = {name: errors._asdict() for name, errors in self.targets}
        return facts

    def sentences(self) -> list[str]:
        """One for each target, since a mean over targets in different units tells nothing."""
        each = [(f" of {name}", errors) for name, errors in self.targets] or [("", self.errors)]
        return [f"Held-out {self.metric}{of}: {errors.in_words()}." for of, errors in each]
