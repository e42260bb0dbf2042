"""The linear contenders: from a subspace start, as many modes, by ARX, and with a noise model."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.arx import arx_system
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.disturbance import high_passed, with_disturbance
from kaurysohn.train.dynamic.free_run import Estimate, PoleBound
from kaurysohn.train.dynamic.linear import LinearFamily, on_record
from kaurysohn.train.dynamic.modal import first_poles, modal_system, relocated
from kaurysohn.train.dynamic.refit import for_folds, on_all_rows
from kaurysohn.train.dynamic.reshape import whitened
from kaurysohn.train.dynamic.spline import spline_system
from kaurysohn.train.dynamic.subspace import reduced, stable
from kaurysohn.train.dynamic.validation import Validation


def linear_contenders(family: LinearFamily, order: int, work: float) -> list[Contender]:
    """`order` is the family's best. A disturbance leads each of them astray in another way."""
    validation, found = family.validation, [_best_order(family, work)]
    found += _modal_contenders(validation, validation.error(family.of_order(order)), work)
    arx = sorted(_arx_contenders(validation), key=lambda contender: contender.error)[:1]
    found += [each for each in arx if each.error < _error_to_beat(found[0])]
    best = min(found, key=lambda contender: contender.error)
    if best.independent_errors < min(constants.UNDISTURBED, validation.rows / 3):
        filtered = high_passed(validation)
        plants = _best_order(LinearFamily(filtered, family.most), work), _spline_contender(filtered)
        found += [with_disturbance(plant, validation) for plant in plants]
    return found


def _error_to_beat(subspace: Contender) -> float:
    """A high order is polished only in the end. On a clean record, it then gains on its folds."""
    is_rough = subspace.by_fold[-1][0].system.states > constants.POLISHED_ORDER
    is_clean = subspace.independent_errors > constants.UNDISTURBED
    return constants.POLISHING_GAIN * subspace.error if is_rough and is_clean else np.inf


def _best_order(family: LinearFamily, work: float) -> Contender:
    """A disturbance can make more states look better on the one stretch that the family knows."""
    orders = sorted({family.best_order(factor) for factor in constants.ORDER_GAINS})
    best, *higher = (of_order(family, order, work) for order in orders)
    for rival in higher:
        best = rival if rival.beats(best) else best
    return best


def of_order(family: LinearFamily, order: int, work: float) -> Contender:
    validation, start = family.validation, family.of_order(order)
    if order <= constants.POLISHED_ORDER:
        fits = for_folds(_stabilised(start, validation), validation)
    else:
        others = (LinearFamily(fold).of_order(order) for fold in validation.folds[:-1])
        fits = [*others, replace(start, bound=PoleBound(order))]
    return _output_error(fits, validation, work)


def _stabilised(estimate: Estimate, validation: Validation) -> Estimate:
    """Fitted again with no pole outside the unit circle, where it could only follow a drift."""
    system = estimate.system
    inside = replace(system, linear=stable(system.linear.copy(), system.states))
    start = replace(estimate, system=inside, bound=PoleBound(system.states))
    return validation.improve(start, constants.FOLD_STEPS)


def _output_error(fits: list[Estimate], validation: Validation, work: float) -> Contender:
    by_fold = [[fit] for fit in fits]
    return Contender(validation, by_fold, lambda: [on_all_rows(fits[-1], validation, work)])


def _as_estimate(system: System, validation: Validation, stretches: Ints) -> Estimate:
    record = validation.record
    return whitened(on_record(system, record, stretches, constants.LONGEST_RESPONSE), record)


def _arx_contenders(validation: Validation) -> Iterator[Contender]:
    record, series = validation.record, validation.series
    inputs, outputs = record.inputs.shape[1], record.goals.shape[1]

    def fit(lags: int, stretches: Ints) -> Estimate:
        validation.tick()
        return _as_estimate(arx_system(record, stretches, lags), validation, stretches)

    def finish(lags: int) -> list[Estimate]:
        return [_smallest(fit(lags, series), validation)]

    for lags in constants.ARX_ORDERS:
        rows = min((np.diff(fold.fitted) - lags).clip(0).sum() for fold in validation.folds)
        is_small = lags * outputs <= constants.MOST_LINEAR_STATES
        if is_small and rows >= constants.ROWS_PER_WEIGHT * lags * (inputs + outputs):
            fits = [[fit(lags, fold.fitted)] for fold in validation.folds]
            yield Contender(validation, fits, partial(finish, lags))


def _spline_contender(validation: Validation) -> Contender:
    record = validation.record
    most = constants.SPLINE_WEIGHTS // record.inputs.shape[1]
    taps = max(min(validation.rows // 4, constants.SHORT_STRETCH, most), 2)

    def fit(stretches: Ints) -> list[Estimate]:
        validation.tick()
        return [on_record(spline_system(record, stretches, taps), record, stretches, taps)]

    by_fold = [fit(fold.fitted) for fold in validation.folds]
    return Contender(validation, by_fold, partial(fit, validation.pieces))


def _modal_contenders(validation: Validation, to_beat: float, work: float) -> list[Contender]:
    """Orders rise while they gain. Only a model that is much better is worth its many states."""
    record, best, errors = validation.record, 0, [np.inf]

    @cache
    def fit(order: int, fold: Validation) -> Estimate:
        start = first_poles(record, fold.fitted, order)
        poles = relocated(start, record, fold.fitted, constants.RELOCATIONS, fold.tick)
        return _as_estimate(modal_system(poles, record, fold.fitted), fold, fold.fitted)

    for order in constants.MODAL_ORDERS:
        size = order * record.inputs.shape[1]
        if size > min(constants.MOST_LINEAR_STATES, validation.rows / constants.ROWS_PER_MODE):
            break
        error = validation.error(fit(order, validation))
        if error < constants.CLEARLY_LOWER * min(errors):
            best = order if error < constants.POLISHING_GAIN * to_beat else 0
        elif errors[-1] > min(errors) or not best:
            break
        errors.append(error)
    if not best:
        return []
    # Each fold starts afresh. So many modes would remember the rows that it holds out.
    fits = [_stabilised(_smallest(fit(best, fold), fold), fold) for fold in validation.folds]
    return [_output_error(fits, validation, work)]


def _smallest(estimate: Estimate, validation: Validation) -> Estimate:
    """With the fewest states that fit as well, by balanced truncation."""
    record, order = validation.record, estimate.system.states
    bound = constants.AS_GOOD**2 * estimate.squared_errors(record).sum()
    length = min(int(np.diff(estimate.stretches).max()), constants.LONGEST_RESPONSE)
    for fewer in (fewer for fewer in constants.ORDERS if fewer < order):
        small = _as_estimate(
            reduced(estimate, fewer, length).system, validation, estimate.stretches
        )
        if small.squared_errors(record).sum() <= bound:
            return small
    return estimate
