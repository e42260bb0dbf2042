"""Quantiles and prediction intervals, by split-conformal calibration on held-out rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.function import Function
from kaurysohn.model.uncertainty.protocol import Bounds, check_level
from kaurysohn.support.arrays import Floats, Mask

MOST_RANKS = 1001
NEARLY = 0.7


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
        return np.asarray((below > NEARLY * predictions) & self.has_zeros)

    def section(self, schema: Schema) -> dict[str, Any]:
        factors = [
            {
                "input": schema.inputs[index].name,
                "nodes": factor.nodes.tolist(),
                "values": factor.values.tolist(),
                "blank": factor.blank or 0.0,
            }
            for index, factor in self.factors.items()
        ]
        sides = {name: getattr(self, name).tolist() for name in ("nodes", "below", "above")}
        return sides | {"factors": factors, "positive": self.is_positive, "zeros": self.has_zeros}


@dataclass(frozen=True, eq=False)
class Residuals:
    """The held-out residuals of `count` rows or groups, evenly ranked by their sizes.

    `sizes` and `signs` are [ranks, targets]. Sizes ascend, and are multiples of each target's
    `widths` or, if there are none, in the target's units. Files before version 5 have no signs.
    """

    sizes: Floats
    count: int
    widths: tuple[Widths, ...] = ()
    signs: Floats | None = None

    key: ClassVar[str] = "residuals"

    @classmethod
    def of(cls, residuals: Floats) -> "Residuals":
        ranked = np.take_along_axis(residuals, np.argsort(np.abs(residuals), axis=0), axis=0)
        ranks = np.linspace(0, len(ranked) - 1, min(len(ranked), MOST_RANKS))
        sizes = np.abs(ranked[np.ceil(ranks).astype(int)])
        return cls(sizes, len(ranked), signs=signs_of(ranked, len(sizes)))

    def interval(self, level: float) -> Bounds:
        """Both ends have the size that holds this share, so the two tails need not be alike."""
        size = self.size(level)
        return partial(self._bounds, np.array([-size, size]))

    def size(self, level: float) -> Floats:
        return self._conformal(self.sizes, level, "intervals")

    def band(self, level: float) -> None:
        """Residuals cannot tell the model's own error from the noise."""

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        """Without signs, errors are taken to be as likely below as above."""
        if any(target.has_zeros for target in self.widths):
            # The sizes of its errors below the prediction are lost where an end reaches zero.
            raise InputError("A target that is often zero has no quantiles. Ask for an interval.")
        signed = (
            np.vstack([-self.sizes, self.sizes]) if self.signs is None else self.sizes * self.signs
        )
        ascending, offsets = np.sort(signed, axis=0), []
        for level in levels:
            if 0 < level < 0.5:
                offsets.append(self._conformal(ascending[::-1], 1 - level, "quantiles"))
            else:
                offsets.append(self._conformal(ascending, level, "quantiles"))
        return partial(self._bounds, np.array(offsets))

    def _conformal(self, ranked: Floats, level: float, what: str) -> Floats:
        """The split-conformal bound: the residual of rank ceil((count + 1) * level)."""
        check_level(level)
        rank = math.ceil((self.count + 1) * level)
        if rank > self.count:
            raise InputError(
                f"{self.count} held-out rows or groups support {what} up to "
                f"{math.floor(self.count / (self.count + 1) * 1e4) / 1e4}, not {level}. "
                "Ask for a lower level, or train on more of them."
            )
        return np.asarray(
            ranked[math.ceil((rank - 1) * (len(ranked) - 1) / max(self.count - 1, 1))]
        )

    def _bounds(
        self, offsets: Floats, answers: Floats, x: Floats, scales: Floats,
        exposure: Floats | None = None,
    ) -> Floats:  # fmt: skip
        """`offsets` are [bounds, targets]. A total's error grows as the root of its exposure."""
        units = np.ones((len(answers), 1)) if exposure is None else exposure[:, None]
        totals, growth = answers * units, np.sqrt(units) * scales
        bounds = totals + offsets[:, None] * growth
        for target, widths in enumerate(self.widths):
            total, offset = totals[:, target], offsets[:, [target]]
            below, above = (side * growth[:, 0] for side in widths.at(answers[:, target], x))
            least = np.minimum(total, 0) if widths.is_positive else -np.inf
            lower = np.where(widths.reaches_zero(total, below), least, total + offset * below)
            upper = total + offset * above
            bounds[..., target] = np.where(np.signbit(offset), np.maximum(lower, least), upper)
        return np.where(np.isnan(scales), np.nan, bounds)

    def section(self, schema: Schema) -> dict[str, Any]:
        entry = {"count": self.count, "sizes": self.sizes.T.tolist()}
        if self.signs is not None:
            entry["signs"] = ["".join(np.where(signs < 0, "-", "+")) for signs in self.signs.T]
        widths = [target.section(schema) for target in self.widths]
        return entry | {"widths": widths} if widths else entry


def signs_of(ranked: Floats, ranks: int) -> Floats:
    """So many signs, of which as large a share is negative up to any size as of the residuals."""
    negatives = np.cumsum(np.signbit(ranked), axis=0) * ranks / len(ranked)
    ends = (np.arange(1, ranks + 1) * len(ranked) - 1) // ranks
    return np.where(np.diff(negatives[ends].round(), axis=0, prepend=0) > 0, -1.0, 1.0)
