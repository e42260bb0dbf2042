"""How wide a row's interval should be, learned from held-out errors.

The size of the errors is followed along the predictions, and then along the few inputs that still
tell something of it. Each side of the interval has its own width.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.function import Function
from kaurysohn.model.intervals import Residuals, Widths
from kaurysohn.support.arrays import Floats, Ints, take_rows
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import sample_by_weight

_MOST_ROWS = 12_000
_MANY_ROWS = 3000
# Rows for each stretch of the predictions or of an input, and for each estimate of a side.
_ROWS_PER_STRETCH = 50
_ROWS_PER_SIDE = 130
_MOST_STRETCHES = 12
_INPUT_STRETCHES = 6
_MOST_FACTORS = 6
_TAIL = 0.05
# A side is at least this share of the two together.
_LEAST_SIDE = 0.08
_PREDICTION_BITS = 40
# As a share of the target's range. Smaller errors are rounding, which the stored model does anew.
_LEAST_ERROR = 3e-5
# A size is at least so many times the one that is this share of the ranks lower.
_CLEARANCE = (1.07, 0.06)


def calibrated(
    problem: Problem, held: HoldOut, judged: Ints, errors: Floats, widths: tuple[Widths, ...] = ()
) -> Residuals | None:
    """From the errors of the rows numbered `judged`. A group counts as one observation.

    `widths` are used if given. Few rows or groups get one width for all.
    """
    if held.groups == 1:
        return None
    drawn = sample_by_weight(held.rows.weights[judged], _MOST_ROWS, problem.rng)
    data, rows, errors = problem.data, held.rows.index[judged[drawn]], errors[drawn]
    count, y = min(len(errors), held.groups or len(errors)), data.y[rows]
    predictions = _predictions(y, errors)
    least = _LEAST_ERROR * np.ptp(np.quantile(y, [0.01, 0.99], axis=0), axis=0)
    errors = np.copysign(np.maximum(np.abs(errors), least), errors)
    if not widths and min(len(np.unique(rows)), count) < _ROWS_PER_SIDE:
        return _ranked(errors, count)
    x = take_rows(data.x, rows)
    is_flattered = not widths and (held.in_blocks or len(rows) < _MANY_ROWS)
    widths = widths or _fitted(data, x, predictions, errors)
    sizes = _sizes(widths, x, predictions, errors)
    if is_flattered:
        # Widths flatter the rows that they were fitted to, so each half is sized by the other's.
        parts = held.parts[judged[drawn]]
        is_odd = (parts if np.ptp(parts % 2) else np.unique(rows, return_inverse=True)[1]) % 2 > 0
        for half in (is_odd, ~is_odd):
            other = _fitted(data, x[~half], predictions[~half], errors[~half])
            sizes[half] = _sizes(other, x[half], predictions[half], errors[half])
    for own, column, predicted in zip(widths, sizes.T, predictions.T, strict=True):
        if own.has_zeros:
            # Nearly any interval holds the lowest rows, which would leave all misses to the rest.
            rest = np.argsort(predicted)[len(column) // 3 :]
            column[:] = np.sort(np.abs(column[rest]))[
                np.arange(len(column)) * len(rest) // len(column)
            ]
    return replace(_ranked(sizes, count), widths=widths)


def _ranked(sizes: Floats, count: int) -> Residuals:
    """A target of few values gives many like sizes. An end among them would hold all or none."""
    ranked, (times, share) = Residuals.of(sizes).sizes, _CLEARANCE
    if step := int(share * len(ranked)):
        ranked[step:] = np.maximum(ranked[step:], times * ranked[:-step])
    return Residuals(ranked, count)


def _predictions(y: Floats, errors: Floats) -> Floats:
    """Rounded, so that equal ones stay equal: their last bits would give the targets away."""
    size = np.quantile(np.abs(y) + np.abs(errors), 0.99, axis=0)
    step = np.ldexp(1.0, np.frexp(size)[1].clip(-900) - _PREDICTION_BITS)
    return np.asarray(np.round((y - errors) / step) * step)


def _fitted(data: Dataset, x: Floats, predictions: Floats, errors: Floats) -> tuple[Widths, ...]:
    stretches = {
        index: _Stretches(x[:, index], bool(item.levels))
        for index, item in enumerate(data.schema.inputs)
        if item.part != "time"
    }
    each = []
    for y, *own in zip(data.y.T, predictions.T, errors.T, strict=True):
        has_zeros = (is_positive := bool(y.min() >= 0)) and bool(np.mean(y == 0) > _TAIL / 2)
        each.append(Widths(*_widths(own[0], own[1], x, stretches), is_positive, has_zeros))
    return tuple(each)


def _sizes(widths: tuple[Widths, ...], x: Floats, predictions: Floats, errors: Floats) -> Floats:
    """Each error as a multiple of its side's width."""
    sides = np.empty(errors.shape)
    for own, side, predicted, error in zip(widths, sides.T, predictions.T, errors.T, strict=True):
        below, above = own.at(predicted, x)
        below[own.reaches_zero(predicted, below)] = np.inf
        side[:] = np.where(error < 0, below, above)
    return errors / np.maximum(sides, 1e-200)


def scaled(residuals: Residuals | None, factors: Floats) -> Residuals | None:
    return residuals and replace(residuals, sizes=residuals.sizes * factors)


class _Stretches:
    """Rows in groups of like values. `of` numbers each row's, and a blank has the last number."""

    def __init__(self, column: Floats, is_symbolic: bool, most: int = _INPUT_STRETCHES) -> None:
        blank, self._column = np.isnan(column), column
        known = np.sort(column[~blank])
        if is_symbolic:
            self._count = int(known.max(initial=0)) + 2
            own = np.where(blank, 0, column)
        else:
            count = int(np.clip(len(known) // _ROWS_PER_STRETCH, 1, most))
            marks = known[np.arange(1, count) * len(known) // count]
            # A value that fills a whole stretch gets one to itself.
            edges = np.unique([*marks, *np.nextafter(marks[1:][np.diff(marks) == 0], np.inf)])
            self._count, own = len(edges) + 1, edges.searchsorted(column, "right")
        self.of = np.where(blank, self._count, own).astype(np.int64)
        self.rows, self._is_symbolic = np.bincount(self.of, None, self._count + 1), is_symbolic

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.of, values, self._count + 1).astype(float)

    def function(self, values: Floats) -> Function:
        """With these values at the stretches' middles."""
        if self._is_symbolic:
            return Function(np.arange(self._count, dtype=float), values[:-1], None, values[-1])
        filled = np.flatnonzero(self.rows[:-1])
        middles = self.sums(np.nan_to_num(self._column))[filled] / self.rows[filled]
        nodes, first = np.unique(middles, return_index=True)
        return Function(nodes, values[filled][first], None, values[-1])


def _widths(
    predictions: Floats, errors: Floats, x: Floats, inputs: dict[int, _Stretches]
) -> tuple[Floats, Floats, Floats, dict[int, Function]]:
    unit = np.abs(errors).mean() or 1.0
    sizes, along = np.abs(errors) / unit + 0.01, _Stretches(predictions, False, _MOST_STRETCHES)
    trend = _run_on(along.function(_means(along, sizes)), predictions)
    factors = _factors(sizes / trend.at(predictions), x, inputs)
    factor = np.exp(sum(own.at(x[:, index]) for index, own in factors.items()))
    # Rows of one prediction may come in the order of their targets, so ties are shuffled.
    order = np.lexsort((np.random.default_rng(0).random(len(errors)), predictions))
    standard = (errors / trend.at(predictions) / factor)[order]
    window = min(max(_ROWS_PER_SIDE, len(order) // 8), len(order))
    ranked = predictions[order]
    middles = (ranked.searchsorted(trend.nodes) + ranked.searchsorted(trend.nodes, "right")) // 2
    starts = middles - window // 2
    near = standard[starts.clip(0, len(order) - window)[:, None] + np.arange(window)]
    low, high = np.quantile(near, [_TAIL, 1 - _TAIL], axis=1)
    least = _LEAST_SIDE * np.maximum(high - low, np.abs(standard).mean())
    below, above = (np.maximum(own, least) * trend.values for own in (-low, high))
    return trend.nodes, below, above, factors


def _means(stretches: _Stretches, sizes: Floats) -> Floats:
    """Each stretch's mean size. It keeps near the common one as far as chance explains the gap."""
    means = stretches.sums(sizes) / stretches.rows.clip(1)
    trust = max(0.0, 1 - (np.count_nonzero(stretches.rows) - 1) / _score(stretches, sizes))
    rows = (
        stretches.rows * trust / (1.001 - trust) / (len(sizes) / np.count_nonzero(stretches.rows))
    )
    return np.asarray(sizes.mean() * (means.clip(1e-9) / sizes.mean()) ** (rows / (rows + 1)))


def _score(stretches: _Stretches, sizes: Floats) -> float:
    """Chi-squared, for the stretches having one mean size. Roots tame the outliers."""
    roots = np.sqrt(sizes)
    between = (stretches.sums(roots - roots.mean()) ** 2 / stretches.rows.clip(1)).sum()
    return float(between / (roots.var() + 1e-12)) + 1e-12


def _run_on(trend: Function, predictions: Floats) -> Function:
    """A rise goes on to the largest prediction, since a skewed target's last stretch is long."""
    nodes, values, end = trend.nodes, trend.values, predictions.max()
    if len(nodes) < 3 or end <= nodes[-1] or values[-1] <= values[-3]:
        return trend
    rise = (values[-1] - values[-3]) * (end - nodes[-1]) / (nodes[-1] - nodes[-3])
    return Function(np.append(nodes, end), np.append(values, values[-1] + rise))


def _factors(sizes: Floats, x: Floats, inputs: dict[int, _Stretches]) -> dict[int, Function]:
    def clearness(index: int) -> float:
        freedom = np.count_nonzero(inputs[index].rows) - 1
        needed = chdtri(freedom, 0.05 / len(inputs)) if freedom else np.inf
        return float(_score(inputs[index], sizes) / needed)

    factors: dict[int, Function] = {}
    waiting = sorted(inputs, key=clearness, reverse=True)[: 2 * _MOST_FACTORS]
    while waiting and len(factors) < _MOST_FACTORS:
        if clearness(index := max(waiting, key=clearness)) < 1:
            break
        waiting.remove(index)
        logs = np.log(_means(inputs[index], sizes) / sizes.mean()).clip(-10, 10)
        factors[index] = inputs[index].function(logs)
        sizes = sizes / np.exp(factors[index].at(x[:, index]))
    return factors
