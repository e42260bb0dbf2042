"""Quantiles and prediction intervals, by split-conformal calibration on held-out rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.model.function import Function
from kaurysohn.model.uncertainty.protocol import Bounds, check_level, check_quantiles
from kaurysohn.model.uncertainty.shape import Shape, features_of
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

    def mean_at(self, predictions: Floats, x: Floats) -> Floats:
        below, above = self.at(predictions, x)
        return (below + above) / 2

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

    Quantiles come from the `error_shape`, if there is one. Its source may yet have to learn it.
    """

    sizes: Floats
    count: int
    widths: tuple[Widths, ...] = ()
    signs: Floats | None = None
    shape_source: Shape | Callable[[], Shape] | None = None
    is_edited: bool = False

    key: ClassVar[str] = "residuals"

    @classmethod
    def of(cls, residuals: Floats) -> "Residuals":
        ranked = np.take_along_axis(residuals, np.argsort(np.abs(residuals), axis=0), axis=0)
        ranks = np.linspace(0, len(ranked) - 1, min(len(ranked), MOST_RANKS))
        sizes = np.abs(ranked[np.ceil(ranks).astype(int)])
        return cls(sizes, len(ranked), signs=signs_of(ranked, len(sizes)))

    @cached_property
    def error_shape(self) -> Shape | None:
        shape = self.shape_source() if callable(self.shape_source) else self.shape_source
        # The partner would undo half of an edit.
        return shape._replace(partner=None) if shape and self.is_edited else shape

    def __getstate__(self) -> dict[str, Any]:
        """The function that learns the shape holds training rows, which must not travel."""
        return vars(self) | {"shape_source": self.error_shape}

    @property
    def highest_level(self) -> float:
        return math.floor(self.count / (self.count + 1) * 1e4) / 1e4

    def interval(self, level: float) -> Bounds:
        """Both ends have the size that holds this share, so the two tails need not be alike."""
        size = self.size(level)
        return partial(self._bounds, np.array([-size, size]))

    def size(self, level: float) -> Floats:
        check_level(level)
        if not self._supports(level):
            raise InputError(
                f"{self.count} held-out rows or groups support intervals up to "
                f"{self.highest_level}, not {level}. Ask for a lower level, or train on more of "
                "them."
            )
        return self._conformal(self.sizes, level)

    def band(self, level: float) -> None:
        """Residuals cannot tell the model's own error from the noise."""

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        """Without signs, errors are taken to be as likely below as above."""
        check_quantiles(levels)
        if beyond := [level for level in levels if not self._supports(max(level, 1 - level))]:
            raise InputError(
                f"{self.count} held-out rows or groups support quantiles from "
                f"{1 - self.highest_level:.4g} to {self.highest_level}, not {beyond[0]}. Ask for "
                "a level nearer 0.5, or train on more of them."
            )
        if self.error_shape:
            return partial(self._shaped_bounds, self.error_shape, levels)
        if any(target.has_zeros for target in self.widths):
            # The sizes of its errors below the prediction are lost where an end reaches zero.
            raise InputError(
                "This model is from an earlier release, and has no quantiles for a target that "
                "is often zero. Fit it again."
            )
        signed = (
            np.vstack([-self.sizes, self.sizes]) if self.signs is None else self.sizes * self.signs
        )
        ascending, offsets = np.sort(signed, axis=0), []
        for level in levels:
            if level < 0.5:
                offsets.append(self._conformal(ascending[::-1], 1 - level))
            else:
                offsets.append(self._conformal(ascending, level))
        return partial(self._bounds, np.array(offsets))

    def _supports(self, level: float) -> bool:
        return math.ceil((self.count + 1) * level) <= self.count

    def _conformal(self, ranked: Floats, level: float) -> Floats:
        """The split-conformal bound: the residual of rank ceil((count + 1) * level)."""
        rank = math.ceil((self.count + 1) * level)
        return np.asarray(
            ranked[math.ceil((rank - 1) * (len(ranked) - 1) / max(self.count - 1, 1))]
        )

    def _shaped_bounds(
        self, shape: Shape, levels: Sequence[float], answers: Floats, x: Floats, scales: Floats,
        exposure: Floats | None = None,
    ) -> Floats:  # fmt: skip
        units = np.ones(len(answers)) if exposure is None else exposure
        centres = shape.partner.centres(answers, x) if shape.partner else answers
        growth = np.sqrt(units) * scales[:, 0]
        bounds = np.empty((len(levels), *answers.shape))
        for target, (forest, widths) in enumerate(zip(shape.forests, self.widths, strict=True)):
            predictions = answers[:, target]
            features = features_of(predictions, units, x)
            errors = forest.quantiles(levels, features, shape.is_centred(target))
            is_zero = np.isneginf(errors)
            offsets = np.where(is_zero, 0, errors) * widths.mean_at(predictions, x) * growth
            quantiles = np.where(is_zero, 0, centres[:, target] * units + offsets)
            bounds[..., target] = quantiles.clip(0) if widths.is_positive else quantiles
        return np.where(np.isnan(scales), np.nan, bounds)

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
        if self.widths:
            entry["widths"] = [target.section(schema) for target in self.widths]
        if self.error_shape:
            entry["shape"] = self.error_shape.section(schema)
        return entry


def signs_of(ranked: Floats, ranks: int) -> Floats:
    """So many signs, of which as large a share is negative up to any size as of the residuals."""
    negatives = np.cumsum(np.signbit(ranked), axis=0) * ranks / len(ranked)
    ends = (np.arange(1, ranks + 1) * len(ranked) - 1) // ranks
    return np.where(np.diff(negatives[ends].round(), axis=0, prepend=0) > 0, -1.0, 1.0)
