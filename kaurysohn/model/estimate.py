"""A fitted constant with its uncertainty, and a test of significance."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from kaurysohn.model.section import Entry


class FittedConstant(Entry):
    """`lower` and `upper` end its 95% interval, which may come from the `profile` likelihood.

    With no `standard_error`, the rows cannot tell it. With one, an end that is None is open. A
    coefficient has the `term` that it multiplies, and the `p_value` of its being zero.
    """

    name: str
    value: float
    standard_error: float | None = None
    lower: float | None = None
    upper: float | None = None
    unit: str | None = None
    profile: bool | None = None
    term: str | None = None
    p_value: float | None = None

    @property
    def label(self) -> str:
        return self.term or self.name

    @property
    def ends(self) -> tuple[float, float]:
        if self.standard_error is None:
            return np.nan, np.nan
        lower, upper = self.lower, self.upper
        return -np.inf if lower is None else lower, np.inf if upper is None else upper


class Significance(Entry):
    """An F test. If the measurement errors were given, there is no `error_freedom`."""

    name: str
    statistic: float = Field(ge=0)
    freedom: int = Field(ge=1)
    error_freedom: float | None = None
    p_value: float = Field(ge=0, le=1)


LACK_OF_FIT = "lack of fit"


def constants_frame(constants: Iterable[FittedConstant], last: str) -> pd.DataFrame:
    """The `last` column is `unit` or `p_value`."""
    numbers = ["value", "standard_error", "lower", "upper"]
    rows = [(c.label, c.value, c.standard_error, *c.ends, getattr(c, last)) for c in constants]
    frame = pd.DataFrame(rows, columns=["name", *numbers, last]).set_index("name")
    return frame.astype(dict.fromkeys(numbers + [last] * (last == "p_value"), float))


def constants_facts(constants: Iterable[FittedConstant]) -> dict[str, dict[str, Any]]:
    """For JSON."""
    return {c.label: c.model_dump(exclude={"name", "term"}) for c in constants}
