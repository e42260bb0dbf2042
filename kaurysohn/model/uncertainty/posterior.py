"""Quantiles and bands from a Gaussian process's posterior, which widens away from the rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import scipy

from kaurysohn.columns.schema import Schema
from kaurysohn.model.kriging.entries import process_section
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.uncertainty.protocol import Bounds, check_quantiles, tail_levels
from kaurysohn.support.arrays import Floats


class Calibration(NamedTuple):
    """What holding rows out showed of one target.

    The `alternatives` have hyperparameters from parts of the rows, and their scatter is added to
    the variance. `scale` then multiplies the standard deviation.
    """

    alternatives: tuple[Process, ...]
    scale: float


@dataclass(frozen=True, eq=False)
class Posterior:
    """The scale is known from `count` rows or groups, so errors follow Student's t.

    The processes' noise is that of a row with the `usual_exposure`.
    """

    processes: tuple[Process, ...]
    calibrations: tuple[Calibration, ...]
    count: int
    usual_exposure: float = 1.0

    key: ClassVar[str] = "posterior"
    highest_level: ClassVar[float] = 1.0

    def quantiles(self, levels: Sequence[float]) -> Bounds:
        check_quantiles(levels)
        return partial(self._bounds, np.array(levels), True)

    def interval(self, level: float) -> Bounds:
        return partial(self._bounds, tail_levels(level), True)

    def band(self, level: float) -> Bounds:
        return partial(self._bounds, tail_levels(level), False)

    def multiples(self, levels: Floats) -> Floats:
        return np.asarray(scipy.special.stdtrit(self.count, levels))

    def _bounds(
        self, levels: Floats, is_measured: bool, answers: Floats, x: Floats, scales: Floats,
        exposure: Floats | None = None,
    ) -> Floats:  # fmt: skip
        units = np.ones(len(x)) if exposure is None else exposure
        multiples = self.multiples(levels)[:, None]
        bounds = []
        for process, calibration in zip(self.processes, self.calibrations, strict=True):
            latent, transform = process.latent(x), process.transform
            others = [each.transform.back(each.latent(x)) for each in calibration.alternatives]
            scatter = np.mean((transform.forward(np.array(others)) - latent) ** 2, axis=0)
            variances = process.variances(x) + scatter
            centres = latent + process.mean_shift
            means = transform.back(centres)
            if is_measured:
                noises = process.noise * self.usual_exposure / np.where(units > 0, units, np.inf)
                variances, centres = variances + noises + process.group_noise, latent
            ends = transform.back(centres + multiples * calibration.scale * np.sqrt(variances))
            bounds.append(ends - means)
        offsets = np.stack(bounds, axis=2) * scales
        return np.asarray((answers + offsets) * units[:, None])

    def section(self, schema: Schema) -> dict[str, Any]:
        targets = [
            {"scale": scale, "alternatives": list(map(process_section, alternatives))}
            for alternatives, scale in self.calibrations
        ]
        return {"count": self.count, "usual_exposure": self.usual_exposure, "targets": targets}
