"""From a standardised record to systems: search on a part of it, and finish on all of it."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from kaurysohn.errors import CancelledError
from kaurysohn.model.dynamic.first_state import fitted_state
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record, rows_of
from kaurysohn.train.dynamic.integrator import integrated, rates_of, seems_to_integrate, with_drag
from kaurysohn.train.dynamic.linear import LinearFamily, choose_linear
from kaurysohn.train.dynamic.reshape import cut, recut, refined
from kaurysohn.train.dynamic.search import Candidate, FixedSize, Search
from kaurysohn.train.dynamic.subspace import without_blanks
from kaurysohn.train.dynamic.validation import Validation, iteration_work, without_outliers


@dataclass(frozen=True)
class Identified:
    """The model is the mean of `estimates`, which take inputs that are `delay` rows old.

    `errors` are held-out residuals, and `losses` the held-out error after each round of the search.
    The best linear model and a constant have their own residuals on the same rows.
    """

    estimates: list[Estimate]
    record: Record
    delay: int
    errors: Floats
    losses: list[float]
    linear_errors: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    constant_errors: Floats = field(default_factory=lambda: np.zeros((0, 0)))


def identify(
    record: Record, series: Ints, size: FixedSize, effort: float, rng: np.random.Generator,
    control: Control,
) -> Identified:  # fmt: skip
    with ThreadPoolExecutor(control.threads) as pool:
        try:
            return _Identification(record, series, size, effort, rng, control, pool).result()
        finally:
            pool.shutdown(cancel_futures=True)


class _Identification:
    def __init__(
        self, record: Record, series: Ints, size: FixedSize, effort: float,
        rng: np.random.Generator, control: Control, pool: ThreadPoolExecutor,
    ) -> None:  # fmt: skip
        self._series, self._size, self._rng, self._pool = series, size, rng, pool
        self._control, self._done, self._stopped = control, 0.0, False
        work = record.goals.size * constants.WORK_PER_VALUE
        self._work = effort * float(np.clip(work, constants.LEAST_WORK, constants.MOST_WORK))
        linear = choose_linear(record, series, size.states, self._tick)
        self._family, self._delay, self._order = linear

    def _tick(self) -> None:
        if self._stopped:
            raise CancelledError
        self._control.tick(self._done)

    def result(self) -> Identified:
        try:
            validation, linear = self._family.validation, self._family.of_order(self._order)
            goals = validation.goals
            fitted = validation.record.goals[rows_of(validation.fitted)]
            mean = np.nansum(fitted, axis=0) / (~np.isnan(fitted)).sum(axis=0).clip(1)
            found, linear_errors = self._best(), goals - validation.outputs(linear)
            return replace(found, linear_errors=linear_errors, constant_errors=goals - mean)
        finally:
            # After Ctrl-C in this thread, the others must not run on.
            self._stopped = True

    def _best(self) -> Identified:
        family, size, validation = self._family, self._size, self._family.validation
        # States that help a linear model a little are often standing in for a nonlinearity.
        modest = size.states or family.best_order(constants.MUCH_LOWER)
        orders = [modest + more for more in constants.MORE_STATES if not (size.states and more)]
        highest = max(constants.POLISHED_ORDER + 2, modest)
        orders = [order for order in orders if 0 < order <= highest]
        outputs, longest = validation.record.goals.shape[1], int(np.diff(validation.fitted).max())
        integrates = (size.states or limits.STATES) > outputs and any(
            seems_to_integrate(family.of_order(order), longest) for order in {modest, self._order}
        )
        work = self._work / (1 + integrates)
        plain = self._search(family, orders, self._order, size, work)
        if not integrates:
            return plain
        summed = self._through_rates(max(modest - outputs, 1), work / 2)
        # The record itself cannot show that an integrator is exact, so that gets the benefit.
        is_near = _fitted_error(summed) < constants.INTEGRATOR_BENEFIT * _fitted_error(plain)
        return summed if is_near else plain

    def _search(
        self, family: LinearFamily, orders: list[int], linear: int, size: FixedSize, work: float
    ) -> Identified:
        search = Search(family, orders, linear, size, work, self._rng)
        validation = family.validation
        losses, start = [search.linear.error], self._done

        def on_round(number: int) -> None:
            self._done = start + 0.8 * work / self._work * sum(constants.ROUND_SHARES[: number + 1])
            losses.append(min([losses[-1], *(candidate.error for candidate in search.seen)]))

        if size.addends != 0:
            search.run(self._pool, on_round)
        chosen = _choose(search, size)
        finish = partial(_finish, search, constants.FINISH_SHARE * work / len(chosen))
        errors = validation.goals - np.mean([candidate.outputs for candidate in chosen], axis=0)
        estimates = without_outliers(
            list(self._pool.map(finish, chosen)), validation.record, self._rng
        )
        return Identified(estimates, validation.record, self._delay, errors, losses)

    def _rates(self, family: LinearFamily, order: int, work: float) -> Identified:
        validation, size = family.validation, self._size
        found = self._search(family, [order], order, replace(size, states=order), work)
        outputs = validation.goals.shape[1]
        if size.addends not in (None, outputs) or size.nodes:
            return found
        orders = {order} if size.states else {order, outputs}
        starts = map(family.of_order, sorted(orders))
        estimates = [fit for start in starts for fit in with_drag(start, validation)]
        best = min(estimates, key=validation.error)
        error, linear = validation.error(best), validation.error(family.of_order(order))
        if error > min(constants.DRAG_BENEFIT * found.losses[-1], constants.MUCH_LOWER * linear):
            return found
        whole = validation.improve(best, 1, 15, None, self._series)
        return replace(found, estimates=[whole], errors=validation.goals - validation.outputs(best))

    def _through_rates(self, order: int, work: float) -> Identified:
        validation, series = self._family.validation, self._series
        rates, units = rates_of(validation.record, series)
        found = self._rates(LinearFamily(Validation(rates, series, self._tick)), order, work)
        length = constants.STRETCH_GROWTH * constants.SHORT_STRETCH
        stretches = cut(series, length)
        levels = without_blanks(validation.record.goals, series)[stretches[:, 0]]
        start = integrated(recut(found.estimates[0], rates, stretches), units, levels)
        steps = _affordable_steps(start, work)
        estimate = validation.improve(start, 1, steps // 2, length, series)
        estimate = validation.lengthen(estimate, 1, steps, series)
        # What suits short stretches may run away on long ones, and never be brought back.
        both = (estimate, recut(start, validation.record, series))
        estimate = min(both, key=lambda fit: fit.squared_errors(validation.record).sum())
        ends = np.cumsum(np.diff(validation.held_out))
        pieces = np.split(np.nan_to_num(found.errors) * units, ends[:-1])
        errors = np.vstack([np.cumsum(piece, axis=0) for piece in pieces])
        return replace(found, estimates=[estimate], record=validation.record, errors=errors)


def _fitted_error(found: Identified) -> float:
    each = [np.sqrt(estimate.squared_errors(found.record)).mean() for estimate in found.estimates]
    return float(np.mean(each))


def _choose(search: Search, size: FixedSize) -> list[Candidate]:
    """The best candidate, or the linear one if that is as good. A short record gets several."""
    best_by_start, record = search.best_by_start(), search.validation.record
    if size.nodes:
        best_by_start = [
            replace(best, estimate=refined(best.estimate, record, size.nodes))
            for best in best_by_start
        ]
    if size.addends:
        return best_by_start[:1]
    if not best_by_start or best_by_start[0].error > constants.CLEARLY_LOWER * search.linear.error:
        return [search.linear]
    if len(record.goals) > constants.SHORT_RECORD or size.states:
        return best_by_start[:1]
    # Few held-out rows cannot tell the best few apart, and their mean errs less than one of them.
    bound = min(constants.NEARLY_AS_GOOD * best_by_start[0].error, search.linear.error)
    return [best for best in best_by_start[: constants.MOST_AVERAGED] if best.error <= bound]


def _affordable_steps(estimate: Estimate, work: float, rows: int | None = None) -> int:
    rows = rows or int(np.diff(estimate.stretches).sum())
    return int(np.clip(work / iteration_work(estimate.system, rows), 4, constants.MOST_FINAL_STEPS))


def _finish(search: Search, work: float, candidate: Candidate) -> Estimate:
    """Fit on all rows. Where the search saw only pieces, stretches start as short as those."""
    validation, estimate = search.validation, candidate.estimate
    series, record = validation.series, validation.record
    steps = _affordable_steps(estimate, work, len(record.goals))
    if not np.array_equal(validation.fitted[:, 0], series[:, 0]):
        length = int(np.diff(estimate.stretches).max())
        stretches, noise = cut(series, length), np.full(estimate.system.outputs, 0.01)
        windows = (slice(a, min(b, a + constants.SHORT_STRETCH)) for a, b in stretches)
        signals = ((record.inputs[window], record.goals[window]) for window in windows)
        states = [fitted_state(estimate.system, *pair, noise, tries=0) for pair in signals]
        estimate = Estimate(estimate.system, stretches, np.array(states))
        estimate = validation.improve(estimate, candidate.strength, steps // 2, length, series)
        steps = max(steps // 3, 2)
    fitted = validation.lengthen(estimate, candidate.strength, steps, series)
    is_safe = search.is_bounded(fitted) or not search.is_bounded(estimate)
    return fitted if is_safe else recut(estimate, record, series)
