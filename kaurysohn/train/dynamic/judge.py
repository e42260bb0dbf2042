"""The rows on which a search fits its trials, and the held-out rows that judge them."""

from collections.abc import Callable

import numpy as np

from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.dynamic import constants
from kaurysohn.train.dynamic.free_run import Record, Trial, improve, rows_of
from kaurysohn.train.dynamic.reshape import cut, recut, whitened


class Judge:
    """Up to `SEARCH_ROWS` rows in pieces, each held out from three quarters on.

    A trial is judged by running on freely from where its fit ends.
    """

    def __init__(self, record: Record, series: Ints, tick: Callable[[], None]) -> None:
        self.record, self.series, self.tick = record, series, tick
        pieces = series
        if (rows := int(np.diff(series).sum())) > constants.SEARCH_ROWS:
            pieces = cut(series, constants.SEARCH_ROWS // constants.PIECES)
            count = max(1, round(len(pieces) * constants.SEARCH_ROWS / rows))
            pieces = pieces[np.linspace(0, len(pieces) - 1, count).round().astype(int)]
        splits = pieces[:, 1] - (np.diff(pieces)[:, 0] * constants.HELD_OUT).astype(np.int64)
        self.fitted = np.column_stack([pieces[:, 0], splits])
        self.held_out = np.column_stack([splits, pieces[:, 1]])
        self.rows = int(np.diff(self.fitted).sum())
        self.goals = record.goals[rows_of(self.held_out)]

    def outputs(self, trial: Trial) -> Floats:
        """[held-out rows, outputs]"""
        onward = recut(trial, self.record, self.held_out)
        runs = zip(onward.first_states, self.held_out, strict=True)
        return np.vstack(
            [trial.system.run(state, self.record.inputs[a:b])[0] for state, (a, b) in runs]
        )

    def error_of(self, outputs: Floats) -> float:
        """The mean of the outputs' RMSEs."""
        squares = (self.goals - outputs) ** 2
        known = ~np.isnan(self.goals)
        return float(
            np.sqrt(np.where(known, squares, 0).sum(axis=0) / known.sum(axis=0).clip(1)).mean()
        )

    def error(self, trial: Trial) -> float:
        return self.error_of(self.outputs(trial))

    def probe(self, trial: Trial) -> Floats:
        """The outputs for inputs that are like the record's, but that it never had."""
        start, end = self.fitted[0, 0], self.held_out[0, 1]
        inputs, state = self.record.inputs[start:end], trial.first_states[0]
        mirrored = inputs.min(axis=0) + inputs.max(axis=0) - inputs
        others = (inputs[::-1], inputs * 1.15, np.roll(inputs, len(inputs) // 2, axis=0), mirrored)
        return np.vstack([trial.system.run(state, own)[0] for own in others])

    def swing(self, trial: Trial) -> float:
        return float(np.abs(self.probe(trial)).max())

    def improve(
        self,
        trial: Trial,
        strength: float,
        iterations: int,
        length: int | None = None,
        on: Ints | None = None,
    ) -> Trial:
        """Fit on stretches of `length` rows, or else on the whole of `on` or of the fitted rows."""
        whole = self.fitted if on is None else on
        trial = recut(trial, self.record, whole if length is None else cut(whole, length))
        trial = improve(trial, self.record, strength, iterations, 3e-4, self.tick)
        return whitened(trial, self.record)

    def lengthen(
        self, trial: Trial, strength: float, iterations: int, on: Ints | None = None
    ) -> Trial:
        """Fit on ever longer stretches, each time from the last fit, until they are whole."""
        whole = self.fitted if on is None else on
        length = int(np.diff(trial.stretches).max()) * constants.STRETCH_GROWTH
        while length < np.diff(whole).max() / 1.5:
            trial = self.improve(trial, strength, max(iterations // 3, 3), length, on)
            length *= constants.STRETCH_GROWTH
        return self.improve(trial, strength, iterations, None, on)


def iteration_work(system: System, rows: int) -> float:
    """Rough seconds for one step. Searches are planned by this, so that no clock sways a result."""
    size, order, outputs = system.parameter_count + system.states, system.states, system.outputs
    per_row = 0.5 + size * (order + outputs) * (order + 4) * 1.2e-4 + outputs * size**2 * 3e-5
    return 1e-6 * (rows * per_row + 500 + size**3 * 5e-5)
