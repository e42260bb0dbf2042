"""One input from a measured target, as a calibration curve is read backwards.

The interval is the inversion interval: it holds every value of the input at which the reading
lies within the model's prediction interval.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import Encoder
from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Schema, inputs_named, match_name
from kaurysohn.columns.targets import encode_targets
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import MARGIN, Novelty
from kaurysohn.model.uncertainty.protocol import Bounds
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

_GRID = 100
_HALVINGS = 50
_BLOCK_ROWS = 200
# Rules make a curve cross a level several times in a row. Crossings within this share of the grid
# are one answer.
_ONE_ANSWER = 0.04
# From each row's number and a value of the input to a miss, whose sign says on which side it lies.
Miss = Callable[[Ints, Floats], Floats]


class Inverse:
    """Solves the chunks of one table, and then says which rows had no single answer."""

    def __init__(self, model: Model, column: str, level: float | None, notation: Notation) -> None:
        schema = model.schema
        if schema.classifies or schema.longest_lag:
            raise InputError(
                "An input can be solved for only in a model of a quantity, without lags."
            )
        self._index, item = next(iter(inputs_named(column, schema, "solve").items()))
        if item.levels or item.part or not model.reads(self._index):
            raise InputError(
                f"solve: {quote(item.column)} is not a number that the prediction depends on. "
                "Choose another input."
            )
        self.name, self._model, self._notation = item.column, model, notation
        self.schema: Schema = replace(schema, unread=schema.unread | {item.column})
        self._interval = None if level is None else model.interval(level)
        self._encoder, self._novelty = Encoder(self.schema, notation), Novelty(model, bool(level))
        self._grid = self._points()
        self._rows = self._none = self._several = self._open = 0

    def _points(self) -> Floats:
        known = self._model.typical_values(self._index)
        low, high = known[[0, -1]]
        # Half follow the training values, which may span decades.
        dense = np.interp(np.linspace(0, len(known) - 1, _GRID), np.arange(len(known)), known)
        if not self._model.curves:
            # Noise puts half the readings of the last standard just beyond it.
            margin = MARGIN * (high - low)
            low, high = low - margin if low < 0 else max(low - margin, 0), high + margin
        return np.unique([*dense, *np.linspace(low, high, _GRID)])

    def solve(self, frame: pd.DataFrame) -> Floats:
        """[1 or 3, rows]: the input, and the ends of any interval. The frame has the readings."""
        target, readings = self._readings(frame)
        x = np.array(self._encoder.encode(frame))
        exposure = exposure_for(self.schema, frame, self._notation)
        found = np.full((3 if self._interval else 1, len(x)), np.nan)

        def miss(interval: Bounds | None, rows: Ints, values: Floats) -> Floats:
            """Of the prediction, or else how far the reading lies outside the `interval`."""
            settings, units = x[rows], None if exposure is None else exposure[rows]
            settings[:, self._index] = values
            answers = self._model.answers(settings)
            if interval is None:
                return answers[:, target] * (1 if units is None else units) - readings[rows]
            lower, upper = interval(answers, settings, np.ones((len(rows), 1)), units)[:, :, target]
            return np.maximum(lower - readings[rows], readings[rows] - upper)

        measured = np.flatnonzero(~np.isnan(readings))
        for start in range(0, len(measured), _BLOCK_ROWS):
            rows = measured[start : start + _BLOCK_ROWS]
            found[0, rows] = self._roots(partial(miss, None), rows, np.abs(readings[rows]))
            if self._interval and len(rows := rows[~np.isnan(found[0, rows])]):
                found[1:, rows] = self._ends(partial(miss, self._interval), rows, found[0, rows])
        self._rows += len(x)
        x[:, self._index] = found[0]
        self._novelty.note(x[~np.isnan(found[0])])
        return found

    def _readings(self, frame: pd.DataFrame) -> tuple[int, Floats]:
        targets = self.schema.targets
        given = [n for n, each in enumerate(targets) if match_name(each.name, list(frame.columns))]
        if len(given) != 1:
            raise InputError(
                f"Solving needs the readings of one target, and {self._notation.source or 'y'} "
                f"has {len(given) or 'none'}. Give one column of these: "
                f"{listing(target.name for target in targets)}."
            )
        return given[0], encode_targets([targets[given[0]]], frame, self._notation)[1][:, 0]

    def _on_grid(self, miss: Miss, rows: Ints) -> Floats:
        found = miss(rows.repeat(len(self._grid)), np.tile(self._grid, len(rows)))
        return found.reshape(len(rows), -1)

    def _roots(self, miss: Miss, rows: Ints, sizes: Floats) -> Floats:
        grid, misses = self._grid, self._on_grid(miss, rows)
        misses[np.abs(misses) <= 1e-13 * sizes[:, None]] = 0
        signs = np.sign(misses)
        owners, steps = np.nonzero(signs[:, :-1] * signs[:, 1:] <= 0)
        before, after = misses[owners, steps], misses[owners, steps + 1]
        starts_below = before < after
        low_ends, high_ends = grid[steps + ~starts_below], grid[steps + starts_below]
        crossings = _bisected(miss, rows[owners], low_ends, high_ends)
        crossings = np.select([before == 0, after == 0], [grid[steps], grid[steps + 1]], crossings)
        if self._model.has_domain:
            # The sign also changes across a pole, where the miss grows instead.
            is_root = np.abs(miss(rows[owners], crossings)) <= np.abs(after - before)
            owners, steps, crossings = owners[is_root], steps[is_root], crossings[is_root]
        roots = np.full(len(rows), np.nan)
        solved, firsts, counts = np.unique(owners, return_index=True, return_counts=True)
        is_single: Mask = steps[firsts + counts - 1] - steps[firsts] <= _ONE_ANSWER * len(grid)
        roots[solved[is_single]] = crossings[firsts + counts // 2][is_single]
        self._none += len(rows) - len(solved)
        self._several += int((~is_single).sum())
        return roots

    def _ends(self, miss: Miss, rows: Ints, roots: Floats) -> Floats:
        """[2, rows]. An end is infinite if the reading still fits where the grid stops."""
        grid, fits = self._grid, self._on_grid(miss, rows) <= 0
        lowest = np.minimum(np.where(fits, grid, np.inf).min(axis=1), roots)
        highest = np.maximum(np.where(fits, grid, -np.inf).max(axis=1), roots)
        below = grid[(grid.searchsorted(lowest) - 1).clip(0)]
        above = grid[grid.searchsorted(highest, "right").clip(max=len(grid) - 1)]
        lower = np.where(fits[:, 0], -np.inf, _bisected(miss, rows, lowest, below))
        upper = np.where(fits[:, -1], np.inf, _bisected(miss, rows, highest, above))
        self._open += int((fits[:, 0] | fits[:, -1]).sum())
        return np.array([lower, upper])

    def report(self) -> None:
        self._encoder.report()
        self._novelty.report()
        name, rows = quote(self.name), f"of {self._rows:,} readings"
        stretch = f"from {self._grid[0]:.6g} to {self._grid[-1]:.6g}"
        if self._none:
            log.warning(f"{self._none:,} {rows} are met by no {name} {stretch}, and get a blank.")
        if self._several:
            log.warning(
                f"{self._several:,} {rows} are met by several values of {name}, and get a blank. "
                "For one answer, fit the model to a stretch in which it only rises or only falls."
            )
        if self._open:
            log.warning(
                f"For {self._open:,} {rows}, the interval reaches past the stretch {stretch} in "
                "which the model is known. That end is given as infinite."
            )


def _bisected(miss: Miss, rows: Ints, below: Floats, above: Floats) -> Floats:
    """Where the miss turns positive, between values at which it is at most 0 and above 0."""
    for _ in range(_HALVINGS if len(rows) else 0):
        middle = (below + above) / 2
        is_below = miss(rows, middle) <= 0
        below, above = np.where(is_below, middle, below), np.where(is_below, above, middle)
    return (below + above) / 2
