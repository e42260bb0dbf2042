"""How wide a row's interval should be, learned from held-out errors.

The size of the errors is followed along the predictions, and then along the few inputs that still
tell something of it. Each side of the interval has its own width.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.function import Function
from kaurysohn.model.uncertainty.protocol import Uncertainty
from kaurysohn.model.uncertainty.residuals import Residuals, Widths
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common import constants
from kaurysohn.train.common.problem import Validation
from kaurysohn.train.common.rows import sample_by_weight
from kaurysohn.train.common.shape import HeldOutRows

_PREDICTION_BITS = 40  # Predictions that agree this far are ties.


def calibrated(
    validation: Validation, like: Uncertainty | None = None, with_shape: bool = False
) -> Residuals | None:
    """From the held-out errors of quantities. A group counts as one observation.

    The widths are those of the uncertainty that it is `like`, if that has any. Few rows or groups
    get one width for all. `with_shape`, the shape of the errors follows the row if there are enough
    rows. A target that is often zero always needs that for its quantiles.
    """
    problem, held, members = validation.problem, validation.held, validation.members
    if held.groups == 1 or problem.data.schema.classifies:
        return None
    widths = like.widths if isinstance(like, Residuals) else ()
    data, rows = problem.data, held.rows.index[members]
    exposure = np.ones(len(rows)) if data.exposure is None else data.exposure[rows]
    drawn = sample_by_weight(
        held.rows.weights[members] / exposure, constants.WIDTH_ROWS, problem.rng
    )
    rows, errors = rows[drawn], validation.errors[drawn]
    count, y = min(len(errors), held.groups or len(errors)), data.y[rows]
    predictions = _predictions(y, errors)
    # The error of a rate falls with the square root of the exposure.
    errors = errors * np.sqrt(exposure[drawn, None])
    least = constants.LEAST_ERROR * np.ptp(np.quantile(y, [0.01, 0.99], axis=0), axis=0)
    errors = np.copysign(np.maximum(np.abs(errors), least), errors)
    if not widths and min(len(np.unique(rows)), count) < constants.ROWS_PER_SIDE:
        return _ranked(errors, count)
    sample = replace(data.take(rows), weights=None)
    x = sample.x
    is_cross_fitted = not widths and (held.in_blocks or len(rows) < constants.CROSS_FIT_ROWS)
    widths = widths or _fitted(data, x, predictions, errors)
    sizes = _sizes(widths, x, predictions, errors)
    if is_cross_fitted:
        # Widths flatter the rows that they were fitted to, so each half is sized by the other's.
        folds = held.folds[members[drawn]]
        is_odd = (folds if np.ptp(folds % 2) else np.unique(rows, return_inverse=True)[1]) % 2 > 0
        for half in (is_odd, ~is_odd):
            other = _fitted(data, x[~half], predictions[~half], errors[~half])
            sizes[half] = _sizes(other, x[half], predictions[half], errors[half])
    for target, column, predicted in zip(widths, sizes.T, predictions.T, strict=True):
        if target.has_zeros:
            # Nearly any interval holds the lowest rows, which would leave all misses to the rest.
            rest = np.argsort(predicted)[len(column) // 3 :]
            ranks = np.arange(len(column)) * len(rest) // len(column)
            column[:] = column[rest[np.argsort(np.abs(column[rest]))[ranks]]]
    residuals = replace(_ranked(sizes, count), widths=widths)
    has_zeros = any(target.has_zeros for target in widths)
    if not (has_zeros or (with_shape and count >= constants.SHAPE_ROWS)):
        return residuals
    folds = held.folds[members[drawn]]
    units = folds if held.in_blocks and np.ptp(folds) else rows
    return replace(residuals, shape_source=HeldOutRows(sample, predictions, rows, units, widths))


def _ranked(sizes: Floats, count: int) -> Residuals:
    """A target of few values gives many like sizes. An end among them would hold all or none."""
    residuals, (times, share) = Residuals.of(sizes), constants.CLEARANCE
    ranked = residuals.sizes
    if step := int(share * len(ranked)):
        ranked[step:] = np.maximum(ranked[step:], times * ranked[:-step])
    return replace(residuals, count=count)


def _predictions(y: Floats, errors: Floats) -> Floats:
    """Rounded, so that equal ones stay equal: their last bits would give the targets away."""
    size = np.quantile(np.abs(y) + np.abs(errors), 0.99, axis=0)
    step = np.ldexp(1.0, np.frexp(size)[1].clip(-900) - _PREDICTION_BITS)
    return np.asarray(np.round((y - errors) / step) * step)


def _fitted(data: Dataset, x: Floats, predictions: Floats, errors: Floats) -> tuple[Widths, ...]:
    bins = {
        index: _Bins(x[:, index], bool(item.levels))
        for index, item in enumerate(data.schema.inputs)
        if item.part != "time"
    }
    each = []
    for y, *pair in zip(data.y.T, predictions.T, errors.T, strict=True):
        is_positive = bool(y.min() >= 0)
        has_zeros = is_positive and bool(np.mean(y == 0) > constants.TAIL / 2)
        each.append(Widths(*_widths(pair[0], pair[1], x, bins), is_positive, has_zeros))
    return tuple(each)


def _sizes(widths: tuple[Widths, ...], x: Floats, predictions: Floats, errors: Floats) -> Floats:
    """Each error as a multiple of its side's width."""
    sides = []
    for target, predicted, error in zip(widths, predictions.T, errors.T, strict=True):
        below, above = target.at(predicted, x)
        below[target.reaches_zero(predicted, below)] = np.inf
        sides.append(np.where(error < 0, below, above))
    return errors / np.maximum(np.column_stack(sides), 1e-200)


class _Bins:
    """Rows in groups of like values. `of` numbers each row's, and a blank has the last number."""

    def __init__(self, column: Floats, is_symbolic: bool, most: int = constants.INPUT_BINS) -> None:
        blank, self._column = np.isnan(column), column
        known = np.sort(column[~blank])
        if is_symbolic:
            self._count = int(known.max(initial=0)) + 2
            bins = np.where(blank, 0, column)
        else:
            count = int(np.clip(len(known) // constants.ROWS_PER_BIN, 1, most))
            marks = known[np.arange(1, count) * len(known) // count]
            # A value that fills a whole stretch gets one to itself.
            edges = np.unique([*marks, *np.nextafter(marks[1:][np.diff(marks) == 0], np.inf)])
            self._count, bins = len(edges) + 1, edges.searchsorted(column, "right")
        self.of = np.where(blank, self._count, bins).astype(np.int64)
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
    predictions: Floats, errors: Floats, x: Floats, inputs: dict[int, _Bins]
) -> tuple[Floats, Floats, Floats, dict[int, Function]]:
    unit = np.abs(errors).mean() or 1.0
    sizes = np.abs(errors) / unit + 0.01
    along = _Bins(predictions, False, constants.PREDICTION_BINS)
    trend = _extrapolated(along.function(_means(along, sizes)), predictions)
    factors = _factors(sizes / trend.at(predictions), x, inputs)
    factor = np.exp(sum(factor.at(x[:, index]) for index, factor in factors.items()))
    # Rows of one prediction may come in the order of their targets, so ties are shuffled.
    order = np.lexsort((np.random.default_rng(0).random(len(errors)), predictions))
    standard = (errors / trend.at(predictions) / factor)[order]
    window = min(max(constants.ROWS_PER_SIDE, len(order) // 8), len(order))
    ranked = predictions[order]
    middles = (ranked.searchsorted(trend.nodes) + ranked.searchsorted(trend.nodes, "right")) // 2
    starts = middles - window // 2
    near = standard[starts.clip(0, len(order) - window)[:, None] + np.arange(window)]
    low, high = np.quantile(near, [constants.TAIL, 1 - constants.TAIL], axis=1)
    least = constants.LEAST_SIDE * np.maximum(high - low, np.abs(standard).mean())
    below, above = (np.maximum(tail, least) * trend.values for tail in (-low, high))
    return trend.nodes, below, above, factors


def _means(bins: _Bins, sizes: Floats) -> Floats:
    """Each stretch's mean size. It keeps near the common one as far as chance explains the gap."""
    means = bins.sums(sizes) / bins.rows.clip(1)
    reliability = max(0.0, 1 - (np.count_nonzero(bins.rows) - 1) / _chi_squared(bins, sizes))
    usual_rows = len(sizes) / np.count_nonzero(bins.rows)
    rows = bins.rows * reliability / (1.001 - reliability) / usual_rows
    return np.asarray(sizes.mean() * (means.clip(1e-9) / sizes.mean()) ** (rows / (rows + 1)))


def _chi_squared(bins: _Bins, sizes: Floats) -> float:
    """Chi-squared, for the stretches having one mean size. Roots tame the outliers."""
    roots = np.sqrt(sizes)
    between = (bins.sums(roots - roots.mean()) ** 2 / bins.rows.clip(1)).sum()
    return float(between / (roots.var() + 1e-12)) + 1e-12


def _extrapolated(trend: Function, predictions: Floats) -> Function:
    """A rise goes on to the largest prediction, since a skewed target's last stretch is long."""
    nodes, values, end = trend.nodes, trend.values, predictions.max()
    if len(nodes) < 3 or end <= nodes[-1] or values[-1] <= values[-3]:
        return trend
    rise = (values[-1] - values[-3]) * (end - nodes[-1]) / (nodes[-1] - nodes[-3])
    return Function(np.append(nodes, end), np.append(values, values[-1] + rise))


def _factors(sizes: Floats, x: Floats, inputs: dict[int, _Bins]) -> dict[int, Function]:
    def significance(index: int) -> float:
        freedom = np.count_nonzero(inputs[index].rows) - 1
        needed = chdtri(freedom, 0.05 / len(inputs)) if freedom else np.inf
        return float(_chi_squared(inputs[index], sizes) / needed)

    factors: dict[int, Function] = {}
    waiting = sorted(inputs, key=significance, reverse=True)[: 2 * constants.MOST_FACTORS]
    while waiting and len(factors) < constants.MOST_FACTORS:
        if significance(index := max(waiting, key=significance)) < 1:
            break
        waiting.remove(index)
        logs = np.log(_means(inputs[index], sizes) / sizes.mean()).clip(-10, 10)
        factors[index] = inputs[index].function(logs)
        sizes = sizes / np.exp(factors[index].at(x[:, index]))
    return factors
