"""Prediction intervals, by split-conformal calibration on held-out rows."""

import math
from dataclasses import dataclass

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.function import Function
from kaurysohn.support.arrays import Floats, Mask

_NEARLY = 0.7


@dataclass(frozen=True, eq=False)
class Widths:
    """How far one target's errors usually reach `below` and `above` a prediction at `nodes`.

    Both are multiplied by exp of each of the `factors`, which are keyed by input. The target
    `is_positive` if it was never negative in training, and `has_zeros` if it was also often zero.
    """

    nodes: Floats
    below: Floats
    above: Floats
    factors: dict[int, Function]
    is_positive: bool
    has_zeros: bool

    def at(self, predictions: Floats, x: Floats) -> tuple[Floats, Floats]:
        factor = np.exp(sum(factor.at(x[:, index]) for index, factor in self.factors.items()))
        below, above = (np.interp(predictions, self.nodes, s) for s in (self.below, self.above))
        return below * factor, above * factor

    def reaches_zero(self, predictions: Floats, below: Floats) -> Mask:
        """Where zero is a usual value, an end just above it would miss all those rows."""
        return np.asarray((below > _NEARLY * predictions) & self.has_zeros)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Evenly ranked sizes of the held-out residuals of `count` rows or groups.

    `sizes` is [ranks, targets], ascending. They are multiples of each target's `widths` or, if
    there are none, in the target's units.
    """

    sizes: Floats
    count: int
    widths: tuple[Widths, ...] = ()

    @classmethod
    def of(cls, residuals: Floats) -> "Residuals":
        ranks = np.linspace(0, len(residuals) - 1, min(len(residuals), 1001))
        return cls(np.sort(np.abs(residuals), axis=0)[np.ceil(ranks).astype(int)], len(residuals))

    def size_at(self, level: float) -> Floats:
        """The split-conformal bound: the residual of rank ceil((count + 1) * level)."""
        if not 0 < level < 1:
            raise InputError(f"An interval's level is between 0 and 1, such as 0.9, not {level}.")
        rank = math.ceil((self.count + 1) * level)
        if rank > self.count:
            raise InputError(
                f"{self.count} held-out rows or groups support intervals up to "
                f"{math.floor(self.count / (self.count + 1) * 1e4) / 1e4}, not {level}. "
                "Ask for a lower level, or train on more of them."
            )
        row = math.ceil((rank - 1) * (len(self.sizes) - 1) / max(self.count - 1, 1))
        return np.asarray(self.sizes[row])


def plain_scales(is_usual: Mask) -> Floats:
    """The `scales` with which usual rows get their interval as it is, and others get none."""
    return np.where(is_usual, 1.0, np.nan)[:, None]


class Interval:
    """Made before any row is read, so that a level which cannot be had is refused at once."""

    def __init__(self, residuals: Residuals, level: float) -> None:
        self._sizes, self._widths = residuals.size_at(level), residuals.widths

    def ends(
        self, answers: Floats, x: Floats, scales: Floats, exposure: Floats | None = None
    ) -> Floats:
        """[2, rows, targets]: the lower ends and the upper.

        `scales` [rows, 1 or targets] widen them, and are NaN for a row that gets none.
        With `exposure`, the `answers` are rates, and the ends are for totals. The error of a
        total grows with the square root of the exposure.
        """
        units = np.ones((len(answers), 1)) if exposure is None else exposure[:, None]
        answers, rates, roots = answers * units, answers, np.sqrt(units) * scales
        ends = np.stack([answers - self._sizes * roots, answers + self._sizes * roots])
        for target, (widths, size) in enumerate(zip(self._widths, self._sizes, strict=False)):
            predicted = answers[:, target]
            below, above = (side * roots[:, 0] for side in widths.at(rates[:, target], x))
            least = np.minimum(predicted, 0) if widths.is_positive else -np.inf
            lower = np.where(widths.reaches_zero(predicted, below), least, predicted - size * below)
            ends[:, :, target] = np.maximum(lower, least), predicted + size * above
        return np.where(np.isnan(scales), np.nan, ends)
