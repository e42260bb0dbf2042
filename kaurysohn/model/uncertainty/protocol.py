"""The protocol of a model's uncertainty. Code outside `model/` uses it, and nothing else."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.support.arrays import Floats, Mask


class Bounds(Protocol):
    def __call__(
        self, answers: Floats, x: Floats, scales: Floats, exposure: Floats | None = None
    ) -> Floats:
        """[bounds, rows, targets], from the model's `answers` for the rows `x`.

        `scales` [rows, 1 or targets] widen them, and are NaN for a row that gets none.
        With `exposure`, the answers are rates, and the bounds are for totals.
        """


class Uncertainty(Protocol):
    """Bounds are made before any row is read, so a level that cannot be had is refused at once."""

    # Its name in a model file.
    key: ClassVar[str]

    @property
    def highest_level(self) -> float:
        """It has quantiles from 1 less this, up to this."""

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        """A new measurement lies below each bound with the probability of its level."""

    def interval(self, level: float) -> Bounds:
        """Two quantiles, between which a new measurement lies with this probability."""

    def band(self, level: float) -> Bounds | None:
        """The true mean lies between these with this probability, if that can be told."""

    def section(self, schema: Schema) -> dict[str, Any]:
        """Its entry in the model file."""


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError(f"An interval's level is between 0 and 1, such as 0.9, not {level}.")


def check_quantiles(levels: Sequence[float]) -> None:
    if not levels:
        raise InputError("Give the level of at least one quantile, such as 0.5.")
    for level in levels:
        if not 0 < level < 1:
            raise InputError(f"A quantile's level is between 0 and 1, such as 0.9, not {level}.")


def tail_levels(level: float) -> Floats:
    """Those of the two quantiles that hold this share between them."""
    check_level(level)
    return np.array([1 - level, 1 + level]) / 2


def plain_scales(is_usual: Mask) -> Floats:
    """The `scales` with which usual rows get their bounds as they are, and others get none."""
    return np.where(is_usual, 1.0, np.nan)[:, None]
