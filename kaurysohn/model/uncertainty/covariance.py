"""Bands and intervals from the covariance of a formula's constants, by the delta method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
import scipy

from kaurysohn.columns.schema import Schema
from kaurysohn.model.expression.arithmetic import derivatives
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.model.uncertainty.protocol import Bounds, check_quantiles, tail_levels
from kaurysohn.model.uncertainty.residuals import Residuals
from kaurysohn.support.arrays import Floats

ErrorKind = Literal["absolute", "counts", "relative"]
POWERS = {"absolute": 0.0, "counts": 0.5, "relative": 1.0}


class Noise(NamedTuple):
    """How errors grow with the prediction. They level off where that is below the `floor`."""

    errors: ErrorKind = "absolute"
    floor: float = 0.0

    def sizes(self, predictions: Floats) -> Floats:
        """In proportion to the errors' standard deviations."""
        return np.asarray(np.hypot(self.floor, predictions) ** POWERS[self.errors])


@dataclass(frozen=True, eq=False)
class ConstantsCovariance:
    """The constants that `scales` names, each over its scale, have the covariance F'F.

    F is the `factor`. Errors follow Student's t with this `freedom`, or else are normal. A new
    measurement scatters by `deviation` times the `noise`'s size or, if there are enough held-out
    `residuals`, as those do.
    """

    expression: Expression
    values: Mapping[str, float]
    scales: Mapping[str, float]
    factor: Floats
    freedom: float | None
    noise: Noise
    deviation: float
    is_positive: bool
    residuals: Residuals | None = None

    key: ClassVar[str] = "covariance"

    @property
    def highest_level(self) -> float:
        return self.residuals.highest_level if self.residuals else 1.0

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        check_quantiles(levels)
        held_out = self.residuals.quantiles(levels) if self.residuals else None
        return partial(self._measurements, self.multiples(np.array(levels)), held_out)

    def interval(self, level: float) -> Bounds:
        multiples = self.multiples(tail_levels(level))
        held_out = self.residuals.interval(level) if self.residuals else None
        return partial(self._measurements, multiples, held_out)

    def band(self, level: float) -> Bounds:
        return partial(self._means, self.multiples(tail_levels(level)))

    def multiples(self, levels: Floats) -> Floats:
        """[bounds, 1, 1]"""
        if self.freedom is None:
            return np.asarray(scipy.special.ndtri(levels))[:, None, None]
        return np.asarray(scipy.special.stdtrit(self.freedom, levels))[:, None, None]

    def _standard_errors(self, x: Floats) -> Floats:
        """[rows, 1]: those of the predictions."""
        scales = np.array([*self.scales.values()])
        slopes = derivatives(self.expression, x, self.values, list(self.scales), scales)[1]
        return np.asarray(np.hypot.reduce(slopes @ self.factor.T, axis=1, keepdims=True, initial=0))

    def _means(
        self, multiples: Floats, answers: Floats, x: Floats, scales: Floats,
        exposure: Floats | None = None,
    ) -> Floats:  # fmt: skip
        units = 1.0 if exposure is None else exposure[:, None]
        return np.asarray((answers + multiples * self._standard_errors(x) * scales) * units)

    def _measurements(
        self, multiples: Floats, held_out: Bounds | None, answers: Floats, x: Floats,
        scales: Floats, exposure: Floats | None = None,
    ) -> Floats:  # fmt: skip
        units = 1.0 if exposure is None else exposure[:, None]
        totals = answers * units
        if held_out:
            of_noise = held_out(answers, x, scales, exposure) - totals
        else:
            of_noise = multiples * self.deviation * self.noise.sizes(answers) * units**0.5 * scales
        of_constants = self._means(multiples, answers, x, scales, exposure) - totals
        bounds = totals + np.copysign(np.hypot(of_noise, of_constants), of_noise)
        return np.where(self.is_positive & (totals >= 0), np.maximum(bounds, 0), bounds)

    def section(self, schema: Schema) -> dict[str, Any]:
        return {
            "scales": dict(self.scales),
            "factor": self.factor.tolist(),
            "freedom": self.freedom,
            **self.noise._asdict(),
            "deviation": self.deviation,
            "positive": self.is_positive,
            "residuals": self.residuals.section(schema) if self.residuals else None,
        }
