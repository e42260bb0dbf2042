"""The constants of a given formula, with or without starting values.

Those that enter linearly are solved for at every step (variable projection, by Golub and Pereyra).
The others are drawn from scales that the rows suggest, and the best draws are fitted and varied.
All draws of a generation are fitted at once, as arrays.
"""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter

import numpy as np

from kaurysohn.model.expression.arithmetic import derivatives
from kaurysohn.model.expression.nodes import (
    Call,
    Expression,
    constant_names,
    input_numbers,
    walk,
)
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.control import Control
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.constants import CHANCES, SCATTER
from kaurysohn.train.formula.least_squares import (
    UNBOUNDED,
    Observations,
    Solution,
    Values,
    linear_constants,
    units_of,
)
from kaurysohn.train.formula.spectrum import peak_frequencies

# Levenberg-Marquardt's damping: at first, at least and at most, and its factors.
_DAMPING, _RIDGE, _MOST_DAMPING, _AFTER_GAIN, _AFTER_LOSS = 1e-2, 1e-14, 1e6, 0.15, 8
# Losses within this share are those of one minimum.
_TIE = 1e-6
_HUGE = 1e150
_LOSS = attrgetter("loss")


class _Projection:
    """A point has the values of the `others`, and points stand in the rows of an array."""

    def __init__(self, start: Solution) -> None:
        self._expression, self._rows = start.expression, start.rows
        self.linear = linear_constants(start.expression)
        self.others = [name for name in constant_names(start.expression) if name not in self.linear]
        self.ends, self._linear_ends = (
            np.reshape([start.bounds.get(name, UNBOUNDED) for name in names], (-1, 2)).T
            for names in (self.others, self.linear)
        )

    def _linearised(
        self, points: Floats, linear: Floats, names: list[str]
    ) -> tuple[Floats, Floats]:
        columns = np.hstack([points, linear]).T[:, :, None]
        values = dict(zip(self.others + self.linear, columns, strict=True))
        found, slopes = derivatives(self._expression, self._rows.x, values, names)
        return self._rows.errors(found), slopes * self._rows.roots[:, None]

    def projected(self, points: Floats) -> tuple[Floats, Floats]:
        """The best linear constants for each point, and its loss with those."""
        zeros = np.zeros((len(points), len(self.linear)))
        errors, slopes = self._linearised(points, zeros, self.linear)
        linear = _steps(errors, slopes, zeros).clip(*self._linear_ends)
        losses = ((errors + np.einsum("prk,pk->pr", slopes, linear)) ** 2).sum(axis=1)
        return linear, np.nan_to_num(losses, nan=np.inf, posinf=np.inf)

    def improved(self, points: Floats, steps: int) -> tuple[Floats, Floats]:
        """By Levenberg-Marquardt. Gives the points, and their losses."""
        linear, losses = self.projected(points)
        count, dampings = len(self.others), np.full(len(points), _DAMPING)
        is_damped = np.arange(count + len(self.linear)) < count
        for _ in range(steps):
            errors, slopes = self._linearised(points, linear, self.others + self.linear)
            trials = points + _steps(errors, slopes, np.outer(dampings, is_damped))[:, :count]
            trials = trials.clip(*self.ends)
            new_linear, new = self.projected(trials)
            gains = new < losses
            points = np.where(gains[:, None], trials, points)
            linear = np.where(gains[:, None], new_linear, linear)
            losses = np.minimum(new, losses)
            dampings *= np.where(gains, _AFTER_GAIN, _AFTER_LOSS)
            if (dampings > _MOST_DAMPING).all():
                break
        return points, losses

    def values(self, point: Floats) -> Values:
        linear = self.projected(point[None])[0][0]
        found = dict(
            zip(self.others + self.linear, [*point.tolist(), *linear.tolist()], strict=True)
        )
        return {name: found[name] for name in constant_names(self._expression)}


def _steps(errors: Floats, slopes: Floats, dampings: Floats) -> Floats:
    scales = np.abs(slopes).max(axis=1, keepdims=True)
    slopes = np.nan_to_num(slopes / scales)
    normal = slopes.transpose(0, 2, 1) @ slopes
    ridges = (dampings + _RIDGE) * np.einsum("pkk->pk", normal).clip(1)
    normal += np.eye(slopes.shape[2]) * ridges[:, None]
    pulls = slopes.transpose(0, 2, 1) @ np.nan_to_num(errors).clip(-_HUGE, _HUGE)[..., None]
    return np.nan_to_num(-np.linalg.solve(normal, pulls)[..., 0] / scales[:, 0], posinf=0, neginf=0)


class _Draws:
    """Values of the kinds that constants have: rates, widths, places, exponents and periods."""

    def __init__(
        self, expression: Expression, rows: Observations, rng: np.random.Generator
    ) -> None:
        self._rng, self._x = rng, rows.x[:, input_numbers(expression)]
        sizes = np.concatenate([np.ptp(self._x, axis=0), np.median(np.abs(self._x), axis=0)])
        sizes = sizes[sizes > 0] if sizes.any() else np.ones(1)
        height = np.abs(rows.y).max() or 1
        powers = np.array([0, 0, 0, 1, 1, 1, -1, -1, -1, 2, -2, -3])
        self._scales = np.append(sizes[:, None] ** powers, [height, 1 / height] * len(sizes))
        has_wave = any(
            isinstance(n, Call) and n.function in ("sin", "cos") for n in walk(expression)
        )
        # The first rows keep their spacing, which a periodogram needs.
        first = slice(4 * constants.START_ROWS)
        peaks = [peak_frequencies(x[first], rows.y[first], 5) for x in self._x.T if has_wave]
        self._waves = np.concatenate([np.zeros(0), *map(_as_waves, peaks)])

    def __call__(self, *shape: int) -> Floats:
        rng, kinds = self._rng, self._rng.random(shape)
        scales = rng.choice(self._scales, shape) * 10 ** rng.normal(0, SCATTER["decades"], shape)
        places = rng.choice(self._x.ravel() if self._x.size else [1.0], shape)
        places *= rng.normal(1, SCATTER["place"], shape)
        drawn = np.where(
            kinds < CHANCES["place"], places, scales * rng.choice([1, 1, 1, -1], shape)
        )
        if len(self._waves):
            return np.where(kinds > 1 - CHANCES["wave"], rng.choice(self._waves, shape), drawn)
        return drawn


def _as_waves(angular: Floats) -> Floats:
    """As frequencies and as periods, each in radians and in turns."""
    return np.concatenate([angular, angular / (2 * np.pi), 1 / angular, 2 * np.pi / angular])


def _within(points: Floats, ends: Floats, rng: np.random.Generator) -> Floats:
    """A value outside two bounds is drawn between them, and one beyond a lone bound is mirrored."""
    if not np.isfinite(ends).any():
        return points
    (lows, highs), nearest = ends, points.clip(*ends)
    between = lows + rng.random(points.shape) * (highs - lows)
    return np.where(np.isfinite(between) & (nearest != points), between, 2 * nearest - points)


def _polished(start: Solution) -> Solution:
    """The last steps move every constant, which gives the linear ones their last digits."""
    return start.refined().refined(projects=False)


@np.errstate(all="ignore")
def from_start(start: Solution) -> Solution:
    """The minimum that is near a whole set of starting values."""
    if not start.values:
        return start
    projection = _Projection(start)
    point = np.array([[start.values[name] for name in projection.others]])
    values = projection.values(projection.improved(point, 8 * constants.POLISHING_STEPS)[0][0])
    direct, projected = start.refined(projects=False), _polished(replace(start, values=values))
    return projected if projected.loss < (1 - _TIE / 10) * direct.loss else direct


@np.errstate(all="ignore")
def from_anywhere(
    start: Solution, hints: Mapping[str, float], effort: float, rng: np.random.Generator,
    control: Control,
) -> Solution:  # fmt: skip
    """The best minimum that is found. Most draws keep the `hints`."""
    expression, rows = start.expression, start.rows
    draws = _Draws(expression, rows, rng)
    few = rows.take(rng.permutation(len(rows))[: constants.START_ROWS])
    projection = _Projection(replace(start, rows=few))
    if not (count := len(projection.others)):
        return _polished(replace(start, values=projection.values(np.zeros(0))))
    given = np.array([hints.get(name, np.nan) for name in projection.others])
    generations = max(round(effort * constants.GENERATIONS * min(count + 1, 6)), 1)
    best = np.array([[start.values[name] for name in projection.others]]).clip(*projection.ends)
    losses: Floats = np.array([np.inf])
    for generation in range(generations):
        control.tick(generation / generations)
        points = _within(draws(constants.DRAWS, count), projection.ends, rng)
        is_hinted = np.isfinite(given) & (rng.random((len(points), 1)) < CHANCES["hints"])
        points = np.where(is_hinted, given, points)
        # A child keeps all but one or two of its parent's values.
        is_kept = rng.random(points.shape) > 3 / 2 / count
        is_kept &= rng.random((len(points), 1)) < CHANCES["parent"]
        is_kept &= ~is_kept.all(axis=1, keepdims=True)
        parents = rng.geometric(CHANCES["best parent"], len(points)).clip(max=len(best)) - 1
        if generation:
            points = np.where(is_kept, best[parents], points)
        # Each point takes a slope for every row and linear constant.
        batches = np.array_split(points, 1 + len(projection.linear) // 4)
        drawn = np.hstack([projection.projected(batch)[1] for batch in batches])
        ranked = _distinct(points, drawn)[0]
        # The best draws are often alike, so others are fitted too.
        ranks = np.geomspace(1, len(ranked) / 3 + 1, constants.FITTED_DRAWS).astype(int) - 1
        ranks += np.arange(constants.FITTED_DRAWS)
        chosen = np.vstack([best[:3], ranked[ranks.clip(max=len(ranked) - 1)]])
        points, new = projection.improved(chosen, constants.POLISHING_STEPS)
        best, losses = np.vstack([points, best[3:]]), np.append(new, losses[3:])
        is_near = losses <= losses.min() * (1 + _TIE) + constants.LEAST_LOSS
        plainest = min(
            best[is_near], key=lambda point: _wildness(expression, projection.values(point), few)
        )
        best[is_near] = plainest
        best, losses = _distinct(best, losses)
    found = [_polished(replace(start, values=projection.values(point))) for point in best[:3]]
    better = min(found, key=_LOSS)
    return better if better.loss < (1 - _TIE / 10) * found[0].loss else found[0]


def _distinct(points: Floats, losses: Floats) -> tuple[Floats, Floats]:
    """From the best, with one point for each loss."""
    order = np.unique(np.log(losses + _HUGE**-2).round(4), return_index=True)[1]
    return points[order], losses[order]


def _wildness(expression: Expression, values: Values, rows: Observations) -> float:
    """Of equal fits, the best is no alias of a slower wave, and has the fewest minus signs."""
    jacobian = rows.linearised(expression, values, list(values), units_of(values))[1]
    pulls = np.linalg.norm(jacobian, axis=0) * np.not_equal([*values.values()], 0)
    minus_signs = sum(value < 0 for value in values.values())
    return float(np.nan_to_num(np.log1p(pulls).sum(), nan=np.inf)) + minus_signs / 5
