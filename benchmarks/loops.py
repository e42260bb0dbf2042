"""A dynamic model in a control loop: rare measurements, the cost of a step, and process models.

Usage: loops.py FOLDER [--write]. The folder is that of dynamic.py.
"""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import fastest, publish, table
from scipy import signal

from kaurysohn import UrysohnDynamicRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

TRAINING_ROWS, WARM_UP = 5000, 100
GAPS = (1, 2, 5, 20)
TRIALS = 60
TRUTH = {"gain": 2.0, "time_constant": 20.0, "dead_time": 6.4}


def rare_measurements(model: UrysohnDynamicRegressor, u: Floats, y: Floats) -> Iterator[list[str]]:
    """Errors count in those of a free run on the plant as it was recorded."""
    rows, free = np.arange(len(y)), model.predict(u)

    def error(guess: Floats, actual: Floats) -> float:
        return float(np.sqrt(np.mean((guess - actual)[WARM_UP:] ** 2)))

    unit = error(free, y)
    for name, actual in (("as recorded", y), ("shifted", y + 0.2 * y.std() * (rows >= WARM_UP))):
        for gap in GAPS:
            measured = np.where(rows % gap, np.nan, actual)
            last = pd.Series(measured - free).ffill().shift().fillna(0).to_numpy()
            guesses = model.predict_ahead(u, measured), free + last, free
            lower, upper = model.predict_interval(u, 0.9, measured, ahead=1)
            holds = ((lower <= actual) & (actual <= upper))[WARM_UP:].mean()
            errors = (f"{error(guess, actual) / unit:.2f}" for guess in guesses)
            yield [name, str(gap), *errors, f"{holds:.0%}"]


def costs(model: UrysohnDynamicRegressor, u: Floats, y: Floats) -> str:
    def step_through(measurements: Floats | list[None]) -> None:
        simulator = model.simulator()
        for inputs, measured in zip(u, measurements, strict=True):
            simulator.step(inputs, measured)

    free = fastest(9, model.predict, u)
    ahead = fastest(9, model.predict_ahead, u, y)
    blind, fed = (fastest(9, step_through, each) / len(u) * 1e6 for each in ([None] * len(u), y))
    return (
        f"On {len(u):,} rows, `predict_ahead` takes {ahead / free:.1f} times as long as `predict`. "
        f"A simulator's step takes {blind:.0f} µs, and {fed:.0f} µs with a measurement.\n"
    )


def _response(u: Floats) -> Floats:
    """Of the plant with the true figures, worked out at ten points to a row."""
    fine = np.append(np.zeros(round(10 * TRUTH["dead_time"])), np.repeat(u, 10))
    kept = np.exp(-0.1 / TRUTH["time_constant"])
    outputs = signal.lfilter([0, TRUTH["gain"] * (1 - kept)], [1, -kept], fine)
    return np.asarray(outputs[: 10 * len(u) : 10])


def process_errors() -> Iterator[list[str]]:
    tests = {
        "one step": np.repeat([0.0, 1], [60, 200]),
        "four steps": np.repeat([0.0, 1, 0, -1, 0], [40, 120, 120, 120, 120]),
    }
    noises: dict[str, Callable[[Floats], Floats]] = {
        "white": lambda shocks: shocks,
        "lasts 10 rows": lambda shocks: signal.lfilter([0.19**0.5], [1, -0.9], shocks),
    }
    for test, u in tests.items():
        for noise, coloured in noises.items():
            rng, found = np.random.default_rng(0), []
            for _ in range(TRIALS):
                y = _response(u) + coloured(rng.normal(0, 0.04, len(u)))
                model = UrysohnDynamicRegressor(addends=0, random_state=0).fit(u, y)
                found.append(model.process_.iloc[0])
            figures, cells = pd.DataFrame(found), []
            for name, truth in TRUTH.items():
                misses = (figures[name] - truth).abs()
                holds = (misses <= 1.96 * figures[f"{name}_error"]).mean()
                cells.append(f"{misses.median() / truth:.1%}, {holds:.0%}")
            yield [test, noise, *cells]


def main() -> None:
    frame = pd.read_csv(Path(sys.argv[1], "dynamic", "cstr.csv"))
    u, y = frame[["u_coolant_flow"]].to_numpy(), frame.y_concentration.to_numpy()
    with silenced():
        model = UrysohnDynamicRegressor(random_state=0).fit(u[:TRAINING_ROWS], y[:TRAINING_ROWS])
        later = model, u[TRAINING_ROWS:], y[TRAINING_ROWS:]
        header = ["plant", "rows between measurements", "kaurysohn", "last residual", "free run"]
        rows = list(rare_measurements(*later))
        publish("control-sensor", table([*header, "90% interval holds"], rows))
        publish("control-costs", costs(*later))
        header = ["test", "noise", *(name.replace("_", " ") for name in TRUTH)]
        publish("control-process", table(header, list(process_errors())))


if __name__ == "__main__":
    main()
