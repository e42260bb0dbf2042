"""A dynamic model as a control engineer sums it up: the nearest process model of each response."""

from typing import NamedTuple, Self

import numpy as np

from kaurysohn.model.dynamic.process import Nearest
from kaurysohn.model.dynamic.system import System
from kaurysohn.support.arrays import Floats, Ints, Mask

# Of an input's range, to either side. The slope at one point would depend on a single segment.
_STEP = 0.1
POOR_FIT = 0.8


class Summary(NamedTuple):
    """Of one signal's effect on one output. What does not apply, or is not known, is NaN."""

    gain: float
    gain_error: float
    time_constant: float
    time_constant_error: float
    dead_time: float
    dead_time_error: float
    second_time_constant: float
    damping: float
    integrates: bool
    fit: float

    @classmethod
    def of(cls, nearest: Nearest, errors: Floats, unit: float, step: float) -> Self:
        """`errors` are of the first three. `unit` is that of the gain, and `step` a row's time."""
        process, (_, second, damping) = nearest.process, nearest.process.time_constants
        unit /= step if process.integrates else 1
        if not process.gain:
            return cls._make([0.0, *[np.nan] * 7, False, np.nan])
        scales = np.array([[unit], [step], [step]])
        figures = (np.column_stack([process.figures, errors]) * scales).ravel().tolist()
        return cls._make([*figures, second * step, damping, process.integrates, nearest.fit])


def step_responses(
    system: System, rest: Floats, point: Floats, ranges: Floats, is_switch: Mask, rows: int
) -> Floats:
    """[signals, outputs, rows], for each unit of a step from the `rest` at the signals' `point`.

    `ranges` is [signals, 2]. A switch is known only at its two ends, so it steps between those.
    """
    responses = []
    for index, (low, high) in enumerate(ranges):
        reach = (high - low) * (1 if is_switch[index] else _STEP)
        ends, runs = np.clip(point[index] + np.array([-reach, reach]), low, high), []
        for end in ends:
            held = np.tile(point, (rows, 1))
            held[:, index] = end
            runs.append(system.run(rest, held)[0])
        responses.append((runs[1] - runs[0]).T / (np.ptp(ends) or 1))
    return np.array(responses)


def delayed_responses(responses: Floats, delays: Ints) -> Floats:
    pairs = zip(responses, delays, strict=True)
    return np.array([np.pad(each, ((0, 0), (n, 0)))[:, : each.shape[1]] for each, n in pairs])
