"""Made-up recordings with the faults of real ones. Each is (inputs, outputs), of 3,000 rows."""

import numpy as np
from scipy import signal

from kaurysohn.support.arrays import Floats

ROWS = 3000
Recording = tuple[Floats, Floats]


def _levels(rng: np.random.Generator, usual_rows: int) -> Floats:
    """Random levels, held for random times."""
    return np.repeat(rng.uniform(0, 1, ROWS), rng.geometric(1 / usual_rows, ROWS))[:ROWS]


def _lag(values: Floats, rows: float) -> Floats:
    kept = np.exp(-1 / rows)
    return np.asarray(signal.lfilter([0, 1 - kept], [1, -kept], values - values[0]) + values[0])


def _late(values: Floats, rows: int) -> Floats:
    return np.append(np.full(rows, values[0]), values[:-rows])


def oven(rng: np.random.Generator) -> Recording:
    """Power is the square of the voltage, a belt cools after 24 rows, and the room drifts."""
    volts, belt = _levels(rng, 70), _levels(rng, 45)
    room = _lag(np.cumsum(rng.normal(0, 0.05, ROWS)), 100)
    heat = 60 * _lag(_lag(volts**2, 35), 7) - 15 * _late(_lag(belt, 14), 24)
    return np.column_stack([volts, belt]), heat + room + rng.normal(0, 0.2, ROWS)


def tank(rng: np.random.Generator) -> Recording:
    """A PI controller holds a level against an outflow that varies unmeasured."""
    wanted, drain = 0.5 + _levels(rng, 120), 1 + _lag(rng.normal(0, 0.6, ROWS), 30)
    pump, seen, level, summed = np.zeros(ROWS), np.zeros(ROWS), 1.0, 0.5
    for row in range(ROWS):
        seen[row] = level + rng.normal(0, 0.004)
        summed += 0.02 * (error := wanted[row] - seen[row])
        pump[row] = np.clip(summed + 1.2 * error, 0, 1.2)
        level += 0.06 * (pump[row] - 0.5 * drain[row] * level**0.5)
    return pump[:, None], seen


def mount(rng: np.random.Generator) -> Recording:
    """A mass on a spring that stiffens, read by a sensor with about 16 steps."""
    force, place = _lag(rng.normal(0, 1, ROWS), 2), np.zeros(ROWS)
    for row in range(2, ROWS):
        last = place[row - 1]
        place[row] = 1.8 * last - 0.92 * place[row - 2] - 0.04 * last**3 + 0.1 * force[row - 1]
    return force[:, None], np.round(place / 0.2) * 0.2


def pipe(rng: np.random.Generator) -> Recording:
    """A valve with a dead band. One of a hundred training rows is a spike of the sensor."""
    opening = _levels(rng, 25)
    flow = _late(_lag((opening - 0.25).clip(0), 5), 9) + rng.normal(0, 0.01, ROWS)
    flow[rng.integers(0, 2000, 20)] += rng.normal(0, 2, 20)
    return opening[:, None], flow


def silo(rng: np.random.Generator) -> Recording:
    """A cone is filled and emptied. Its height is read coarsely, by a sensor that drifts."""
    fill, draw = _levels(rng, 40), _levels(rng, 60)
    volume = np.cumsum(fill - draw * fill.mean() / draw.mean())
    height = np.cbrt(volume - volume.min() + 10) + np.cumsum(rng.normal(0, 0.001, ROWS))
    return np.column_stack([fill, draw]), np.round(height / 0.05) * 0.05


def made_up_plants() -> dict[str, Recording]:
    plants = (oven, tank, mount, pipe, silo)
    return {plant.__name__: plant(np.random.default_rng(31)) for plant in plants}
