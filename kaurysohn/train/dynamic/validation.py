"""The rows on which a search fits its candidates, and the tests that they must pass."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from kaurysohn.columns.timeline import usual_warm_up
from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Estimate, Record, improve, rows_of
from kaurysohn.train.dynamic.reshape import cut, recut, whitened


class Validation:
    """Up to `SEARCH_ROWS` rows in pieces, each held out from three quarters on.

    An estimate is validated by running on freely from where its fit ends. For cross-validation,
    each of the other quarters is held out in turn.
    """

    def __init__(self, record: Record, series: Ints, tick: Callable[[], None]) -> None:
        self.record, self.series, self.tick = record, series, tick
        pieces = series
        if (rows := int(np.diff(series).sum())) > constants.SEARCH_ROWS:
            pieces = cut(series, constants.SEARCH_ROWS // constants.PIECES)
            count = max(1, round(len(pieces) * constants.SEARCH_ROWS / rows))
            pieces = pieces[np.linspace(0, len(pieces) - 1, count).round().astype(int)]
        splits = pieces[:, 1] - (np.diff(pieces)[:, 0] * constants.HELD_OUT).astype(np.int64)
        self.pieces = pieces
        self.warm_up = usual_warm_up(int(np.diff(pieces).min()))
        edges = np.linspace(pieces[:, 0] + self.warm_up, splits, constants.FOLDS).astype(np.int64)
        self._edges = np.vstack([edges, pieces[:, 1]])
        self._hold_out(constants.FOLDS - 1)

    def _hold_out(self, fold: int) -> None:
        self.held_out = np.ascontiguousarray(self._edges[fold : fold + 2].T)
        around = np.column_stack([self.pieces[:, 0], self.held_out, self.pieces[:, 1]])
        self.fitted = around.reshape(-1, 2)[np.diff(around)[:, ::2].ravel() > 0]
        self.rows = int(np.diff(self.fitted).sum())
        self.goals = self.record.goals[rows_of(self.held_out)]

    @cached_property
    def folds(self) -> list["Validation"]:
        """The last is this one, whose rows choose among a search's candidates."""
        others = [copy(self) for _ in range(constants.FOLDS - 1)]
        for fold, other in enumerate(others):
            other._hold_out(fold)
        return [*others, self]

    def outputs(self, estimate: Estimate) -> Floats:
        """[held-out rows, outputs]"""
        onward = recut(estimate, self.record, self.held_out)
        return np.vstack([outputs for outputs, _ in onward.runs(self.record)])

    def error_of(self, outputs: Floats) -> float:
        """The mean of the outputs' RMSEs."""
        return float(root_mean_square(self.goals - outputs).mean())

    def error(self, estimate: Estimate) -> float:
        return self.error_of(self.outputs(estimate))

    def peak(self, estimate: Estimate) -> float:
        """The largest output for inputs that are like the record's, but that it never had."""
        start, end = self.fitted[0, 0], self.held_out[0, 1]
        inputs, state = self.record.inputs[start:end], estimate.first_states[0]
        mirrored = inputs.min(axis=0) + inputs.max(axis=0) - inputs
        others = (inputs[::-1], inputs * 1.15, np.roll(inputs, len(inputs) // 2, axis=0), mirrored)
        return max(float(np.abs(estimate.system.run(state, u)[0]).max()) for u in others)

    def improve(
        self, estimate: Estimate, iterations: int, length: int | None = None, on: Ints | None = None
    ) -> Estimate:
        """Fit on stretches of `length` rows, or else on the whole of `on` or of the fitted rows."""
        whole = self.fitted if on is None else on
        estimate = recut(estimate, self.record, whole if length is None else cut(whole, length))
        estimate = improve(estimate, self.record, iterations, 3e-4, self.tick)
        return whitened(estimate, self.record)

    def lengthen(self, estimate: Estimate, iterations: int, on: Ints | None = None) -> Estimate:
        """Fit on ever longer stretches, each time from the last fit, until they are whole."""
        whole = self.fitted if on is None else on
        length = int(np.diff(estimate.stretches).max()) * constants.STRETCH_GROWTH
        while length < np.diff(whole).max() / 1.5:
            estimate = self.improve(estimate, max(iterations // 3, 3), length, on)
            length *= constants.STRETCH_GROWTH
        return self.improve(estimate, iterations, None, on)


def root_mean_square(errors: Floats) -> Floats:
    """For each output, on the rows where it was measured."""
    counts = (~np.isnan(errors)).sum(axis=0).clip(1)
    return np.asarray(np.sqrt(np.nansum(errors**2, axis=0) / counts))


def iteration_work(system: System, rows: int) -> float:
    """Rough seconds for one step. Searches are planned by this, so that no clock sways a result."""
    size, order, outputs = system.parameter_count + system.states, system.states, system.outputs
    per_row = 0.5 + size * (order + outputs) * (order + 4) * 1.2e-4 + outputs * size**2 * 3e-5
    return 1e-6 * (rows * per_row + 500 + size**3 * 5e-5)


def affordable_steps(system: System, rows: int, work: float) -> int:
    return int(np.clip(work / iteration_work(system, rows), 4, constants.MOST_FINAL_STEPS))


def without_outliers(
    estimates: list[Estimate], record: Record, rng: np.random.Generator
) -> list[Estimate]:
    """Those that stay near the others on new inputs, and so are safe to average, each once."""
    if len(estimates) < 3:
        return estimates
    probes = [_remixed(record.inputs, rng) for _ in range(constants.REMIXES)]
    each = [[fit.system.run(fit.first_states[0], u)[0] for u in probes] for fit in estimates]
    runs = np.reshape(each, (len(estimates), -1))
    distances = np.linalg.norm(runs - np.median(runs, axis=0), axis=1)
    # The lower median, so that strays set no scale even where they are half of all.
    usual = np.quantile(distances, 0.5, method="lower")
    kept: list[int] = []
    for place in np.flatnonzero(distances <= constants.OUTLYING * usual):
        if (np.linalg.norm(runs[kept] - runs[place], axis=1) > constants.ALIKE * usual).all():
            kept.append(int(place))
    return [estimates[place] for place in kept]


def _remixed(inputs: Floats, rng: np.random.Generator) -> Floats:
    """The record's standardised inputs in pieces, shuffled, turned, scaled and shifted."""
    pieces = np.split(inputs, np.sort(rng.integers(0, len(inputs), constants.REMIXED_PIECES - 1)))
    order = rng.permutation(constants.REMIXED_PIECES)
    mixed = np.vstack([pieces[place][:: rng.choice([-1, 1])] for place in order])
    return mixed * rng.uniform(0.9, 1.15) * rng.choice([1, 1, -1]) + rng.normal(0, 0.1)
