"""Linear systems of any order, from a subspace start, and the order that suits a record."""

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record
from kaurysohn.train.dynamic.reshape import cut, whitened
from kaurysohn.train.dynamic.subspace import Subspace, reduced
from kaurysohn.train.dynamic.validation import Validation


class LinearFamily:
    """Linear estimates of any order on one record, each fitted when it is first asked for."""

    def __init__(self, validation: Validation, most: int = limits.STATES) -> None:
        self.validation, record = validation, validation.record
        channels = record.inputs.shape[1] + record.goals.shape[1]
        shortest = int(np.median(np.diff(validation.fitted)))
        affordable = min(validation.rows / (10 * channels), shortest / 4, 200 / channels)
        horizon = int(np.clip(affordable, 2, constants.HORIZON))
        self._subspace = Subspace(record, validation.fitted, horizon)
        self._short = cut(validation.fitted, constants.SHORT_STRETCH)
        self._estimates: dict[int, Estimate] = {}
        self.most = min(self._subspace.most, most)

    def of_order(self, order: int) -> Estimate:
        if order not in self._estimates:
            self._estimates[order] = self._fit(order)
        return self._estimates[order]

    def _fit(self, order: int) -> Estimate:
        validation, usable = self.validation, min(order, self._subspace.most)
        starts = [self._subspace.estimate(usable, self._short)]
        if (large := min(self._subspace.most, max(16, order + 8))) > order:
            larger = self._subspace.estimate(large, self._short)
            starts.append(reduced(larger, order, constants.SHORT_STRETCH))
        starts = [whitened(padded(start, order), validation.record) for start in starts]
        rows = validation.record, validation.fitted, constants.SHORT_STRETCH
        unpolished = [on_record(start.system, *rows) for start in starts]
        if order > constants.POLISHED_ORDER:
            return min(unpolished, key=validation.error)
        fits = [validation.improve(start, 8, constants.SHORT_STRETCH) for start in starts]
        fitted = validation.lengthen(least_wrong(fits, validation), 8)
        # What suits short stretches may run away on long ones, and never be brought back.
        return least_wrong([fitted, *unpolished], validation)

    def best_order(self, factor: float = constants.CLEARLY_LOWER) -> int:
        """The lowest order whose held-out error no other lowers by this factor."""
        errors: dict[int, float] = {}
        for order in (order for order in constants.ORDERS if order <= self.most):
            errors[order] = self.validation.error(self.of_order(order))
            # Higher orders are tried only while they keep gaining.
            tried = list(errors.values())
            if order >= 12 and min(tried[-3:]) >= constants.CLEARLY_LOWER * min(tried[:-3]):
                break
        return min(order for order in errors if factor * errors[order] <= min(errors.values()))


def on_record(system: System, record: Record, stretches: Ints, length: int) -> Estimate:
    """A linear system as it is, with the first states that suit `length` rows of each stretch."""
    states = []
    for start, end in stretches:
        rows = slice(start, min(end, start + length))
        states.append(first_state(system, record.inputs[rows], record.goals[rows]))
    return Estimate(system, stretches, np.array(states))


def least_wrong(estimates: list[Estimate], validation: Validation) -> Estimate:
    """On the rows that they were fitted to."""
    return min(estimates, key=lambda estimate: estimate.squared_errors(validation.record).sum())


def first_state(
    system: System, inputs: Floats, goals: Floats, noise: Floats | float = 0.1
) -> Floats:
    """What `fitted_state` finds, in closed form."""
    order = system.states
    seen = [system.linear[order:, :order]]
    for _ in inputs[1:]:
        seen.append(seen[-1] @ system.linear[:order, :order])
    residuals = ((goals - system.run(np.zeros(order), inputs)[0]) / noise).ravel()
    matrix = (np.array(seen) / np.reshape(noise, (-1, 1))).reshape(-1, order)[~np.isnan(residuals)]
    gram = matrix.T @ matrix
    gram += np.eye(order) * (1 + 1e-14 * np.trace(gram))
    return np.linalg.solve(gram, matrix.T @ residuals[~np.isnan(residuals)])


def padded(estimate: Estimate, order: int) -> Estimate:
    """More states, where the record shows too few. Each follows the one before, with no effect."""
    system, size = estimate.system, estimate.system.states
    if order == size:
        return estimate
    places = [size] * (order - size)
    linear = np.insert(np.insert(system.linear, places, 0, 0), places, 0, 1)
    for state in range(size, order):
        linear[state, state - 1 : state + 1] = 0.5
    states = np.pad(estimate.first_states, ((0, 0), (0, order - size)))
    return Estimate(System.without_addends(order, linear), estimate.stretches, states)
