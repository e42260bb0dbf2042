"""A dynamic model run through a table: record by record, at its own step, free or corrected."""

from dataclasses import dataclass
from itertools import starmap
from typing import NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.columns.timeline import runs_of
from kaurysohn.model.dynamic.growth import distorted, excess
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.sampling import Grid, is_at_step
from kaurysohn.model.dynamic.signals import signals_of
from kaurysohn.model.uncertainty.protocol import plain_scales
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

_NOTABLE_EXCESS = 1.3


@dataclass(frozen=True)
class Recording:
    """Rows in time order. Those with a blank in `x` belong to no run.

    The outputs `y` may be blank, and those of the rows that are `warm` set each run's state.
    `times` count as the model's time column does. `labels` and `notation` name rows in messages.
    """

    x: Floats
    y: Floats
    warm: Mask
    origin: Ints
    times: Floats | None
    labels: Ints | pd.Index
    notation: Notation


class Simulated(NamedTuple):
    """Both are [rows, outputs]. The `scales` of the errors are NaN outside the training region."""

    outputs: Floats
    scales: Floats


def simulated(
    model: DynamicModel, recording: Recording, engine: str = "auto", ahead: int | None = None
) -> Simulated:
    """Free runs, or else each row from the measurements that are at least `ahead` rows older."""
    rows = np.flatnonzero(~np.isnan(recording.x).any(axis=1))
    signals, step = signals_of(model.schema.inputs, recording.x), model.schema.time_step or 1.0
    first = np.where(recording.warm[:, None], recording.y, np.nan)
    both, gaps, most = np.full((len(signals), 2 * len(model.noise)), np.nan), [], 1.0
    for run in (rows[part] for part in starmap(slice, runs_of(recording.origin[rows]))):
        if recording.times is None or is_at_step(recording.times[run], step):
            even = _Run(model, signals[run], first[run], engine, ahead)
            both[run] = even.at(recording.y[run], ahead)
        else:
            grid = Grid.of(recording.times[run], step)
            even = _Run(model, grid.inputs(signals[run]), grid.outputs(first[run]), engine, ahead)
            both[run] = even.between_steps(grid, recording.y[run], ahead)
            gaps.append(np.diff(grid.places))
        most = max(most, even.excess)
    found = Simulated(*np.hsplit(both, 2))
    if gaps:
        _announce_resampling(model, np.concatenate(gaps))
    if most > _NOTABLE_EXCESS:
        log.warning(
            f"The inputs swing {most:.2g} times as much as in training, or more. A real plant may "
            "then act otherwise, so the intervals are widened. Train on inputs as strong."
        )
    if (is_unusual := np.isnan(found.scales[rows, 0])).any():
        file, line = recording.notation.file_and_line(recording.labels[rows[is_unusual][0]])
        where = f"{line} of {file}" if recording.notation.files else line
        log.warning(
            "The simulation leaves the region that the model was trained in, at "
            f"{recording.notation.row_word.lower()} {where} and in "
            f"{is_unusual.sum():,} of {len(rows):,} rows in all. There it is extrapolated, and "
            "has no interval."
        )
    return found


def _announce_resampling(model: DynamicModel, gaps: Floats) -> None:
    """`gaps` are those between the table's rows, in the model's steps."""
    apart = f"{np.median(gaps) * (model.sample_time or 1):.4g} s apart"
    apart = apart if np.ptp(gaps) < 0.01 * gaps.mean() else f"uneven, and about {apart}"
    log.warning(
        f"The rows are {apart}, but the model takes even steps of {model.in_time(1)}. So the "
        "inputs are resampled to its steps, and the outputs are read off at the rows' times."
    )


class _Run:
    """One unbroken run at the model's own step. `first` is blank after the warm-up."""

    def __init__(
        self, model: DynamicModel, signals: Floats, first: Floats, engine: str, ahead: int | None
    ) -> None:
        self._model, self._signals, self._engine = model, signals, engine
        # The filter mends what a quick search for the first state leaves.
        self._is_quick = bool(ahead) and model.correction()[0].spreads is not None
        self._outputs, is_usual, self._scatter = model.simulate(
            signals, first, engine, self._is_quick
        )
        self._last = int(np.flatnonzero(~np.isnan(first).all(axis=1)).max(initial=-1))
        self._scales = plain_scales(is_usual)
        self._excess: Floats = np.ones((len(signals), 1))
        if model.usual_swings is not None:
            self._excess = excess(
                signals.clip(*model.signal_bounds), model.usual_swings, model.rows
            )

    @property
    def excess(self) -> float:
        return float(self._excess.max())

    def _widened(self, sizes: Floats) -> Floats:
        if self.excess == 1:
            return sizes * self._scales
        return distorted(sizes, self._excess, self._outputs, self._model.rows) * self._scales

    def at(self, y: Floats, ahead: int | None) -> Floats:
        """The outputs, and beside them the scales of their errors."""
        model, rows = self._model, np.arange(len(y), dtype=float)
        if not ahead:
            # With no measurement at all, the start is as doubtful as the end of a long run.
            distances = rows - self._last if self._last >= 0 else rows + model.growth.longest
            # Members that have once disagreed may only cross by chance.
            scatter = np.maximum.accumulate(self._scatter.cumsum(axis=0) / (rows[:, None] + 1))
            sizes = np.hypot(model.growth.at(distances), model.disagreement * np.sqrt(scatter))
            return np.hstack([self._outputs, self._widened(sizes)])
        (noise, growth), known = model.correction(), self._last + 1
        outputs, variances = self._corrected(self._outputs, y, ahead)
        # The first rows must not yet know the whole warm-up, so they start from a part of it.
        while known:
            early = slice(known + ahead - 1)
            known = -(-known // (8 if self._is_quick else 4)) if known > 1 else 0
            start = model.simulate(self._signals[early], y[:known], self._engine, self._is_quick)[0]
            outputs[early] = self._corrected(start, y[early], ahead)[0]
        if noise.spreads is None:
            # Such a model's errors were measured by the rows since the last measurement.
            measured = np.where(np.isnan(y), np.nan, rows[:, None])
            variances = np.nan_to_num(rows[:, None] - last_known(measured, ahead), nan=np.inf)
        scales = [growth.at(column)[:, output] for output, column in enumerate(variances.T)]
        return np.hstack([outputs, self._widened(np.column_stack(scales))])

    def between_steps(self, grid: Grid, y: Floats, ahead: int | None) -> Floats:
        """Likewise at the grid's rows, of which `y` and `ahead` speak too."""
        steps = grid.steps_ahead(ahead) if ahead else np.zeros(len(y), dtype=np.int64)
        measured, both = grid.outputs(y), np.empty((len(y), 2 * y.shape[1]))
        for count in np.unique(steps):
            both[steps == count] = grid.back(self.at(measured, int(count)))[steps == count]
        return both

    def _corrected(self, outputs: Floats, y: Floats, ahead: int) -> tuple[Floats, Floats]:
        """With the filter's variances."""
        known = np.hstack([outputs, self._model.late(self._signals[: len(y)])])
        forecast = self._model.correction()[0].forecast(y - outputs, known, ahead, self._engine)
        return outputs + forecast.errors, forecast.variances


def last_known(values: Floats, rows: int, origin: Ints | None = None) -> Floats:
    """Each column's latest value that is at least so many rows old, within the same run."""
    runs = np.zeros(len(values)) if origin is None else origin - np.arange(len(origin))
    return np.asarray(pd.DataFrame(values).groupby(runs).ffill().groupby(runs).shift(rows), float)
