"""Between a table's own times and the even steps that a dynamic model takes."""

from dataclasses import dataclass

import numpy as np

from kaurysohn.columns.gaps import is_held
from kaurysohn.columns.timeline import EVEN
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints

# A clock may be this much fast or slow before its rows are moved.
_SAME_RATE = 0.02
# Of a step: a time that is this near a step's is that step's.
_ROUNDING = 1e-3


def is_at_step(times: Floats, step: float) -> bool:
    steps = np.diff(times) / step
    return not len(steps) or bool(
        np.abs(steps - 1).max() <= EVEN and abs(steps.mean() - 1) <= _SAME_RATE
    )


@dataclass(frozen=True)
class Grid:
    """`places` are the times of one run's rows, counted in steps from the first."""

    places: Floats

    @classmethod
    def of(cls, times: Floats, step: float) -> "Grid":
        places = (times - times[0]) / step
        advice = f"The model's step is {step:g}. Is the time in the same unit as in training?"
        limits.check(int(min(places[-1], 1e18)), limits.GENERATED_ROWS, "Steps of the run", advice)
        return cls(np.where(np.abs(places - places.round()) < _ROUNDING, places.round(), places))

    @property
    def steps(self) -> Floats:
        return np.arange(np.ceil(self.places[-1]) + 1)

    def inputs(self, signals: Floats) -> Floats:
        return np.column_stack([self._input(values) for values in signals.T])

    def _input(self, values: Floats) -> Floats:
        """Where several rows fall into a step they are averaged, so that none is aliased."""
        places, steps, gaps = self.places, self.steps, np.diff(self.places)
        if is_held(values):
            # Each value holds until the next row, and a step gets the mean over its own length.
            edges, heights = np.append(places, steps[-1] + 1), values
            starts, ends = steps, steps + 1
        elif np.median(gaps) < 2 / 3:
            edges, heights = places, (values[1:] + values[:-1]) / 2
            starts, ends = (
                (steps - 0.5).clip(0, places[-1] - 1e-3),
                (steps + 0.5).clip(max=places[-1]),
            )
        else:
            return np.asarray(np.interp(steps, places, values))
        areas = np.append(0, np.cumsum((heights - values[0]) * np.diff(edges)))
        between = np.interp(ends, edges, areas) - np.interp(starts, edges, areas)
        return np.asarray(values[0] + between / (ends - starts))

    def outputs(self, measured: Floats) -> Floats:
        """Along a line between two near rows. A lone measurement goes to the next step."""
        steps, places = self.steps, self.places
        after = np.append(places, np.inf)[np.searchsorted(places, steps)]
        is_near = after - places[np.searchsorted(places, steps, "right") - 1] < 2
        alone = np.full((len(steps), measured.shape[1]), np.nan)
        rows, outputs = np.nonzero(~np.isnan(measured))
        alone[np.ceil(places[rows]).astype(np.int64), outputs] = measured[rows, outputs]
        between = np.column_stack([np.interp(steps, places, values) for values in measured.T])
        return np.where(is_near[:, None] & ~np.isnan(between), between, alone)

    def steps_ahead(self, rows: int) -> Ints:
        """For each row, how far it must be predicted to use nothing later than `rows` before it."""
        earlier = np.append(np.full(min(rows, len(self.places)), -1), self.places[:-rows])
        ahead = (np.ceil(self.places) - np.floor(earlier)).astype(np.int64)
        ahead[:rows] = ahead[: rows + 1].max()
        return ahead

    def back(self, values: Floats) -> Floats:
        """Columns at the steps, read at the rows' times."""
        steps = self.steps
        return np.column_stack([np.interp(self.places, steps, column) for column in values.T])
