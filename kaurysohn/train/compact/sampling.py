"""A smooth law as piecewise-linear functions, with the nodes that make the error least.

On a segment of length h the mean squared error is (h² f'')² / 720. Under a weight w, the best
density of nodes is therefore proportional to the fifth root of w f''², in every function alike.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from kaurysohn.model.function import Function
from kaurysohn.model.parts.sparse import Addend
from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.knot_grid import KnotGrid, rounded
from kaurysohn.train.compact.law import Law


class _Curve(NamedTuple):
    """`demand` rises along `points`, in proportion to the nodes that are wanted up to there."""

    function: Callable[[Floats], Floats]
    points: Floats
    demand: Floats


def sampled(
    law: Law, x: Floats, knot_grids: Sequence[KnotGrid], budget: int, tolerance: float,
    rng: np.random.Generator,
) -> tuple[Addend, float] | None:  # fmt: skip
    """An addend with centred inner functions, and a constant; None if the budget is too small.

    Nodes are added until the mean squared error that they cause is down to `tolerance`.
    """
    is_plain = law.outer is None and not law.sign
    seen = law.sums(x)
    beyond = constants.MOST_BEYOND * np.ptp(seen)
    ends = seen.min() - beyond, seen.max() + beyond
    # Rows in which the inputs are shuffled show the rare sums that new rows will have.
    rows = np.vstack([x, rng.permuted(np.resize(x, (constants.SHUFFLED_ROWS, x.shape[1])), axis=0)])
    sums, nudge = law.sums(rows).clip(*ends), 1e-6 * np.ptp(seen)
    steepness = ((law.of_sums(sums + nudge) - law.of_sums(sums)) / nudge) ** 2
    inner, curves = {}, {}
    for index, smooth in law.inner.items():
        if knot_grids[index].axis.symbolic:
            groups = np.arange(len(smooth.spline.c))
            inner[index] = Function(knot_grids[index].axis.nodes, smooth.spline.c, groups)
        elif smooth.spline.k == 1:
            inner[index] = Function(smooth.spline.t[1:-1], smooth.spline.c)
        else:
            points = _points(x[:, index], smooth.logged)
            curves[index] = _curve(smooth, points, rows[:, index], steepness)
    if not is_plain:
        points = np.linspace(*ends, constants.CURVE_POINTS)
        curves[-1] = _curve(law.of_sums, points, sums, np.ones(len(sums)))
    # Each node costs a value and a position.
    spare = budget // 2 - sum(len(function.values) for function in inner.values()) - 2 * len(curves)
    if spare < 0:
        return None
    total = sum(curve.demand[-1] for curve in curves.values())
    count = min(spare, (total**5 / (720 * tolerance)) ** 0.25)
    for key, curve in curves.items():
        inner[key] = _function(curve, int(count * curve.demand[-1] / (total or 1)))
    outer, shift = inner.pop(-1, None), 0.0
    for index, function in inner.items():
        shift += (mean := float(function.at(x[:, index]).mean()))
        inner[index] = replace(function, values=function.values - mean)
    inner = dict(sorted(inner.items()))
    if outer is None:
        return Addend(inner, {}, 0), shift
    return Addend(inner, {0: Function(outer.nodes - shift, outer.values)}), 0.0


def _points(column: Floats, logged: bool) -> Floats:
    """Dense where the rows are, and reaching a little past them."""
    ordered = np.unique(np.log(column) if logged else column)
    ends = ordered[[0, -1]]
    gaps = np.diff(ordered[[0, constants.GAPS_BEYOND, -1 - constants.GAPS_BEYOND, -1]])[::2]
    gaps = np.minimum(gaps + np.ptp(ends) / len(ordered), constants.MOST_BEYOND * np.ptp(ends))
    # A power can be trusted further than a cubic.
    gaps *= 3 if logged else 1
    marks = np.r_[ends[0] - gaps[0], ordered[::20], ends[1] + gaps[1]]
    warped = (marks - marks[0]) / np.ptp(marks) + np.linspace(0, 1, len(marks))
    points = np.interp(np.linspace(0, 2, constants.CURVE_POINTS), warped, marks)
    return np.unique(np.exp(points) if logged else points)


def _curve(
    function: Callable[[Floats], Floats], points: Floats, given: Floats, weights: Floats
) -> _Curve:
    curvature = np.histogram(given, points, weights=weights)[0] / len(given)
    least = constants.LEAST_WEIGHT * curvature.mean()
    curvature = gaussian_filter1d(curvature, constants.CURVE_POINTS / 100) + least
    gaps = np.diff(points)
    bends = np.gradient(np.diff(function(points)) / gaps, points[:-1] + gaps / 2) ** 2
    # A point of inflection needs nodes too.
    bends = gaussian_filter1d(bends, constants.CURVE_POINTS / 200)
    return _Curve(function, points, np.cumsum([0, *((curvature * bends * gaps**4) ** 0.2)]))


def _function(curve: _Curve, inner_nodes: int) -> Function:
    shares = np.linspace(0, curve.demand[-1], inner_nodes + 2)
    nodes = np.interp(shares, curve.demand, curve.points)
    nodes[[0, -1]] = curve.points[[0, -1]]
    gaps = np.diff(nodes := np.unique(nodes))
    room = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]]) / 1000
    nodes = np.unique(rounded(nodes, room))
    values = curve.function(nodes)
    # The best segment is not the chord: it lies two thirds of the way to the arc's middle.
    sags = curve.function((nodes[1:] + nodes[:-1]) / 2) - (values[1:] + values[:-1]) / 2
    return Function(nodes, values + (np.r_[sags[0], sags] + np.r_[sags, sags[-1]]) / 3)
