"""The best linear model: from a subspace start, by ARX, or as a sum of many modes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.arx import arx_system
from kaurysohn.train.dynamic.contest import Contender, mean_of
from kaurysohn.train.dynamic.drift import drifts, has_slow_pole, may_follow_drift, with_offsets
from kaurysohn.train.dynamic.free_run import Estimate, PoleBound
from kaurysohn.train.dynamic.linear import LinearFamily, least_wrong, on_record
from kaurysohn.train.dynamic.modal import first_poles, modal_system, relocated
from kaurysohn.train.dynamic.refit import for_folds, on_all_rows
from kaurysohn.train.dynamic.reshape import whitened
from kaurysohn.train.dynamic.subspace import reduced, stable
from kaurysohn.train.dynamic.validation import Validation


def best_linear(family: LinearFamily, order: int, is_fixed: bool, work: float) -> Contender:
    """`order` is the family's best, or the one that `is_fixed` by the user."""
    validation = family.validation
    if is_fixed:
        return _of_order(family, order, work)
    best = _best_order(family, work)
    if modal := _best_modal(validation, validation.error(family.of_order(order))):
        many = _output_error(
            for_folds(_stabilised(modal, validation), validation), validation, work
        )
        best = many if many.beats(best) else best
    if drifts(best) or has_slow_pole(best):
        offsets = with_offsets(validation, partial(_best_order, work=work))
        best = offsets if may_follow_drift(best, offsets) or offsets.beats(best) else best
    arx = min(_arx_contenders(validation), key=lambda contender: contender.error, default=None)
    if arx is None:
        return best
    # A disturbance leads the two astray in different ways, so their mean is often better.
    is_small = best.by_fold[-1][0].system.states <= constants.MOST_AVERAGED_STATES
    if is_small and (both := mean_of([best, arx])).error < constants.CLEARLY_LOWER * best.error:
        best = both
    return arx if arx.beats(best) else best


def _best_order(family: LinearFamily, work: float) -> Contender:
    """A disturbance can make more states look better on the one stretch that the family knows."""
    orders = sorted({family.best_order(factor) for factor in constants.ORDER_GAINS})
    best, *higher = (_of_order(family, order, work) for order in orders)
    for rival in higher:
        best = rival if rival.beats(best) else best
    return best


def _of_order(family: LinearFamily, order: int, work: float) -> Contender:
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
    return validation.improve(start, 1, constants.FOLD_STEPS)


def _output_error(fits: list[Estimate], validation: Validation, work: float) -> Contender:
    def finish() -> list[Estimate]:
        return [least_wrong(list(on_all_rows(fits[-1], validation, work)), validation)]

    return Contender(validation, [[fit] for fit in fits], finish)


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


def _best_modal(validation: Validation, to_beat: float) -> Estimate | None:
    """Orders rise while they gain. Only a model that is much better is worth its many states."""
    record, stretches, best = validation.record, validation.fitted, None
    errors = [np.inf]
    for order in constants.MODAL_ORDERS:
        size = order * record.inputs.shape[1]
        if size > min(constants.MOST_LINEAR_STATES, validation.rows / constants.ROWS_PER_MODE):
            break
        start = first_poles(record, stretches, order)
        poles = relocated(start, record, stretches, constants.RELOCATIONS, validation.tick)
        estimate = _as_estimate(modal_system(poles, record, stretches), validation, stretches)
        if (error := validation.error(estimate)) < constants.CLEARLY_LOWER * min(errors):
            best = estimate if error < constants.MODAL_GAIN * to_beat else None
        elif errors[-1] > min(errors) or not best:
            break
        errors.append(error)
    return best and _smallest(best, validation)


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
