"""Outputs that add up a rate, as a position does.

A fit would bend an integrator to whatever the record happens to show: it lets the level leak away,
or act back on the rate. So the rate is identified alone, and an exact integrator is put after it.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.contest import Contender
from kaurysohn.train.dynamic.free_run import Estimate, Record, pack, rows_of, unpack
from kaurysohn.train.dynamic.linear import least_wrong
from kaurysohn.train.dynamic.reshape import cut, recut, refined
from kaurysohn.train.dynamic.subspace import without_blanks
from kaurysohn.train.dynamic.validation import Validation, affordable_steps


def seems_to_integrate(linear: Estimate, rows: int) -> bool:
    """Whether every output may hang on a pole that is too slow for `rows` rows to tell from 1."""
    system = linear.system
    poles = np.linalg.eigvals(system.linear[: system.states, : system.states])
    return int(np.count_nonzero(np.abs(poles - 1) < 1 / rows)) >= system.outputs


def rates_of(record: Record, series: Ints) -> tuple[Record, Floats]:
    """The record with each output's next change for its goal, and the units of those."""
    changes = np.diff(record.goals, axis=0, append=np.nan)
    changes[series[:, 1] - 1] = np.nan
    known = ~np.isnan(changes)
    units = np.sqrt(np.nansum(changes**2, axis=0) / known.sum(axis=0).clip(1)).clip(1e-12)
    return Record(record.inputs, changes / units), units


def summed(rates: Contender, units: Floats, validation: Validation, work: float) -> Contender:
    """A contender for the rates as one for the outputs themselves."""
    record, series = validation.record, validation.series
    length = constants.STRETCH_GROWTH * constants.SHORT_STRETCH
    levels = without_blanks(record.goals, series)

    def fitted(estimate: Estimate, whole: Ints, share: float) -> Estimate:
        stretches = cut(whole, length)
        start = recut(estimate, rates.validation.record, stretches)
        start = integrated(start, units, levels[stretches[:, 0]])
        steps = affordable_steps(start.system, int(np.diff(whole).sum()), share * work)
        fit = validation.lengthen(
            validation.improve(start, steps // 2, length, whole), steps, whole
        )
        # What suits short stretches may run away on long ones, and never be brought back.
        return least_wrong([fit, recut(start, record, whole)], validation)

    pairs = zip(rates.by_fold, validation.folds, strict=True)
    by_fold = [[fitted(fits[0], fold.fitted, constants.FOLD_SHARE)] for fits, fold in pairs]
    return Contender(validation, by_fold, lambda: [fitted(rates.fits[0], series, 1)])


def integrated(estimate: Estimate, units: Floats, levels: Floats) -> Estimate:
    """An estimate of rates as one of their sums, which start each stretch at `levels`."""
    system, order, count = estimate.system, estimate.system.states, estimate.system.outputs
    scale, size = np.append(np.ones(order), units)[:, None], order + count
    summed = _widened(replace(system, linear=system.linear * scale, mixing=system.mixing * scale))
    summed.linear[order:, order:size] = np.tile(np.eye(count), (2, 1))
    before = np.zeros(system.parameter_count) if estimate.frozen is None else estimate.frozen
    marks = _widened(unpack(before.astype(float), system))
    marks.linear[size:] = marks.mixing[size:] = 1
    marks.linear[:, order:size] = marks.inner[:, order:size] = 1
    first_states = np.hstack([estimate.first_states, levels])
    return Estimate(summed, estimate.stretches, first_states, pack(marks) > 0, count)


def _widened(system: System) -> System:
    """The outputs become further states, which nothing reads; the new outputs are 0."""
    places, below = [system.states] * system.outputs, ((0, system.outputs), (0, 0))
    linear = np.insert(np.pad(system.linear, below), places, 0, 1)
    inner, mixing = np.insert(system.inner, places, 0, 1), np.pad(system.mixing, below)
    order = system.states + system.outputs
    return System(order, linear, inner, system.nodes, system.values, mixing)


def with_drag(linear: Estimate, validation: Validation) -> Iterator[Estimate]:
    """Fits, with ever more nodes, in which each rate acts back on itself through one curve.

    Friction and drag are of this kind. In a record made under feedback control the input all but
    follows the rate, so a free search cannot tell which of the two a curve belongs to.
    """
    order, matrix = linear.system.states, linear.system.linear.copy()
    matrix[order:, order:-1] = 0
    rates = np.nan_to_num(validation.record.goals[rows_of(validation.fitted)])
    low, high = rates.min(axis=0), rates.max(axis=0)
    nodes = np.linspace(low - 0.05, high + 0.05, constants.NODES[0], axis=1)
    to_states = constants.DRAG_REACH * np.linalg.pinv(matrix[order:, :order])
    mixing = np.pad(to_states, ((0, len(nodes)), (0, 0)))
    system = System(order, matrix, matrix[order:].copy(), nodes, np.zeros_like(nodes), mixing)
    start = _pinned(replace(linear, system=system))
    estimate = validation.improve(start, 30, constants.SHORT_STRETCH)
    for count in constants.NODES[1:]:
        if count <= max(constants.NODES[1], validation.rows // constants.ROWS_PER_NODE):
            start = _pinned(refined(estimate, validation.record, count))
            yield (estimate := validation.improve(start, 30))


def _pinned(estimate: Estimate) -> Estimate:
    """Only the curves and the states' own linear map may move."""
    marks = unpack(np.ones(estimate.system.parameter_count), estimate.system)
    marks.values[:] = marks.linear[: estimate.system.states] = 0
    return replace(estimate, frozen=pack(marks) > 0)
