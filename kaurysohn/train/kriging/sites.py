"""A fit's rows as sites, and which of those are held out together."""

from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.kriging import warp
from kaurysohn.model.kriging.inputs import Scaling
from kaurysohn.model.kriging.process import Sites
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.train.common.constants import FOLDS
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.problem import Problem

_ADVICE = "Use the default kind, 'tree', which takes a table of any size."


@dataclass(frozen=True)
class Measurements:
    """Rows, each with its site, its weight and its `y`, which is [rows, targets].

    `units` has a number for each site. The sites of one unit are held out together. `usual_sigma`
    is the user's measurement error of a row whose weight is 1. Those of a campaign have
    `even_bends`, the bend of each input that spreads its candidates most evenly.
    """

    sites: Sites
    units: Ints
    site_of: Ints
    weights: Floats
    y: Floats
    usual_sigma: float | None = None
    even_bends: Floats | None = None

    def at_sites(self, is_kept: Mask) -> "Measurements":
        """The inputs keep their scaling, which no target went into."""
        rows, places = is_kept[self.site_of], np.cumsum(is_kept) - 1
        return replace(
            self, sites=self.sites.take(is_kept), units=self.units[is_kept],
            site_of=places[self.site_of[rows]], weights=self.weights[rows], y=self.y[rows],
        )  # fmt: skip

    def site_means(self, values: Floats) -> Floats:
        return np.bincount(self.site_of, self.weights * values) / self.sites.precisions


def settings_of(x: Floats) -> Ints:
    """A number for each row, which rows with equal inputs share."""
    return np.unique(np.where(np.isnan(x), np.inf, x), axis=0, return_inverse=True)[1].ravel()


def measurements_of(
    problem: Problem, sigma: Floats | None, candidates: Floats | None = None
) -> Measurements:
    data, index = problem.data, problem.rows.index
    x, settings = data.x[index], settings_of(data.x[index])
    units = _units(problem, settings)
    _, first, site_of = np.unique(settings * (units.max() + 1) + units, True, True)
    if len(first) > limits.KRIGING_ROWS:
        raise InputError(
            f"Kriging takes up to {limits.KRIGING_ROWS:,} distinct rows, and there are "
            f"{len(first):,}. {_ADVICE}"
        )
    weights, usual_sigma = problem.rows.weights / problem.rows.weights.mean(), None
    if sigma is not None:
        sigma = sigma[index] / (1 if data.exposure is None else data.exposure[index])
        usual_sigma = float(np.sqrt(np.average(sigma**2, weights=weights)))
        weights = (weights if data.exposure is None else 1) * (usual_sigma / sigma) ** 2
    groups = units[first] if data.groups is not None and units.any() else None
    precisions = np.bincount(site_of, weights).astype(float)
    known = x[first] if candidates is None else np.vstack([x[first], candidates])
    scaling = Scaling.of(known, data.schema.level_counts)
    bends = None if candidates is None else _even_bends(scaling.points(known).unit)
    sites = Sites(x[first], scaling, precisions, groups)
    return Measurements(sites, units[first], site_of, weights, data.y[index], usual_sigma, bends)


def _even_bends(units: Floats) -> Floats:
    """Whoever lists the doses 1, 10 and 100 expects equal steps between them."""
    bends = warp.usable(np.linspace(-warp.MOST_BEND, warp.MOST_BEND, 97) / 2)
    found = np.zeros(units.shape[1])
    for index in np.flatnonzero(np.ptp(units, axis=0)):
        values, counts = np.unique(units[:, index], return_counts=True)
        ranks = np.cumsum(counts) - counts / 2
        even = (ranks - ranks[0]) / (ranks[-1] - ranks[0])
        misses = (warp.warped(values, bends[:, None]) - even) ** 2 @ counts
        found[index] = bends[misses.argmin()] if len(values) > 2 else 0
    return found


def _units(problem: Problem, settings: Ints) -> Ints:
    """Groups, stretches of time, or else replicates, since all would give each other away.

    Where there are few settings, or only levels, new rows are replicates too. Then they are dealt.
    """
    data, rows = problem.data, problem.rows
    if data.groups is not None:
        return np.unique(data.groups[rows.index], return_inverse=True)[1]
    held = hold_out(data, rows, problem.rng)
    count = settings.max() + 1
    has_new_settings = count == len(rows) or (count >= FOLDS and not all(data.schema.level_counts))
    if has_new_settings and not held.in_blocks:
        return settings
    folds = held.folds if held.folds[0] >= 0 else np.arange(len(rows))
    return np.unique(folds, return_inverse=True)[1]


def check_width(level_counts: tuple[int, ...]) -> None:
    limits.check(len(level_counts), limits.KRIGING_INPUTS, "Inputs for kriging", _ADVICE)
    limits.check(sum(level_counts), limits.KRIGING_LEVELS, "Levels for kriging", _ADVICE)
