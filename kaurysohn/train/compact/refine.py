"""What more nodes, or more groups of levels, would gain in one function: score tests."""

from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact.student import Term


class Histogram(NamedTuple):
    """For each slot, minus the loss's gradient by a value there, and the curvature."""

    gradient: Floats
    curvature: Floats


class Change(NamedTuple):
    """Lowers the loss by `gain`, for `cost` parameters. `slots` become marks, or a new group."""

    gain: float
    cost: float
    slots: Ints


def changes(term: Term, histogram: Histogram) -> list[Change]:
    """The best for each segment or group. They can be made together."""
    return _splits(term, histogram) if term.symbolic else _knots(term, histogram)


def changed(term: Term, chosen: list[Change]) -> Term:
    if not term.symbolic:
        return term.with_marks(np.unique(np.concatenate([term.marks, *(c.slots for c in chosen)])))
    marks = term.marks.copy()
    for group, change in enumerate(chosen, term.size):
        marks[change.slots] = group
    return term.with_marks(marks)


def best_values(term: Term, histogram: Histogram) -> tuple[Floats, float]:
    """The Newton step of this function alone, and what it gains beyond a constant."""
    gradient = term.basis @ histogram.gradient
    values = np.linalg.solve((term.basis * histogram.curvature) @ term.basis.T, gradient)
    of_a_constant = histogram.gradient.sum() ** 2 / histogram.curvature.sum()
    return values, float(values @ gradient - of_a_constant) / 2


def shaped(term: Term, histogram: Histogram, most: int) -> Term:
    """A new function, changed up to `most` times while that gains enough for its cost."""
    gain, cost = best_values(term, histogram)[1], float(term.size)
    for _ in range(most):
        candidates = changes(term, histogram)
        best = max(candidates, key=lambda change: change.gain / change.cost, default=None)
        if best is None or best.gain / best.cost <= gain / cost / 3:
            break
        term, gain, cost = changed(term, [best]), gain + best.gain, cost + best.cost
    return term


def _knots(term: Term, histogram: Histogram) -> list[Change]:
    knot_grid, basis, knots = term.knot_grid, term.basis, term.knots
    count, shapes = knot_grid.count, knot_grid.shapes
    weighted = basis * histogram.curvature
    overlaps = weighted @ shapes.T
    fitted = np.linalg.solve(weighted @ basis.T, overlaps)
    whole = knot_grid.squared_shapes @ histogram.curvature
    unexplained = whole - (overlaps * fitted).sum(axis=0)
    gradients = shapes @ histogram.gradient - (basis @ histogram.gradient) @ fitted
    gains = gradients**2 / (2 * np.maximum(unexplained, 1e-7 * whole) + 1e-300)
    is_new = np.ones(count)
    is_new[knots] = 0
    # For each segment of the knot grid: a bend at its start, or a step over it.
    bends = gains[: count - 1] * is_new[:-1]
    steps = gains[count:] * is_new[:-1] * is_new[1:]
    gain_rate = np.maximum(bends, steps / 2)
    found = []
    for first, end in zip(knots.tolist(), knots[1:].tolist(), strict=False):
        if end - first > 1:
            slot = first + int(gain_rate[first:end].argmax())
            width = 1 + (steps[slot] / 2 > bends[slot])
            slots = np.arange(slot, slot + width)
            found.append(Change(gain_rate[slot] * width, 1.7 * width, slots))
    if knot_grid.axis.has_blank and term.size == len(knots):
        gradient, curvature = histogram.gradient[-1], histogram.curvature[-1]
        found.append(Change(gradient**2 / (2 * curvature), 1.0, np.array([count])))
    return found


def _splits(term: Term, histogram: Histogram) -> list[Change]:
    order = np.lexsort((histogram.gradient / histogram.curvature, term.marks))
    found = []
    for slots in np.split(order, np.cumsum(np.bincount(term.marks))[:-1]):
        if len(slots) > 1:
            gradient = np.cumsum(histogram.gradient[slots])
            curvature = np.cumsum(histogram.curvature[slots])
            above = (gradient[-1] - gradient[:-1]) ** 2 / (curvature[-1] - curvature[:-1])
            gains = gradient[:-1] ** 2 / curvature[:-1] + above
            cut = int(gains.argmax())
            gain = (gains[cut] - gradient[-1] ** 2 / curvature[-1]) / 2
            found.append(Change(gain, 1.0, slots[: cut + 1]))
    return found
