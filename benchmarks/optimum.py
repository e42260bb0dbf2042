"""How near `optimize` comes to the best prediction of a model, and how long it takes.

Usage: optimum.py [--write]. See docs/benchmarks/few-rows.md.
"""

from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from common import hardware, publish, table, timed
from simulations import SIMULATORS
from threadpoolctl import threadpool_limits

from kaurysohn import UrysohnTreeRegressor, optimize
from kaurysohn.support.notices import silenced

# For each kind, the rows that it is fitted to. With 2,000, the default model has rules.
KINDS = {"tree": 2000, "compact": 300, "kriging": 100}
RANDOM_SETTINGS = 100_000


def best(model: Any, seed: int) -> float:
    return float(optimize(model, maximize="y", random_state=seed).y[0])


def measure(kind: str, rng: np.random.Generator) -> list[str]:
    gaps, random_gaps, times = [], [], []
    for simulator in SIMULATORS:
        x, y = simulator.runs(KINDS[kind], rng)
        noisy = pd.Series(y + rng.normal(0, 0.1 * y.std(), len(y)), name="y")
        model: Any = UrysohnTreeRegressor(kind=kind, random_state=0).fit(x, noisy)
        found, seconds = zip(*(timed(best, model, seed) for seed in range(3)), strict=True)
        settings = pd.DataFrame(rng.uniform(x.min(), x.max(), (RANDOM_SETTINGS, x.shape[1])))
        at_random = model.predict(settings.set_axis(x.columns, axis=1)).max()
        with mock.patch.multiple("kaurysohn.decide.constants", POPULATION=(600, 600), CONVERGED=0):
            highest = max(best(model, 3), at_random, *found)
        gaps += [(highest - each) / model.held_out_["model"] for each in found]
        random_gaps.append((highest - at_random) / model.held_out_["model"])
        times.append(np.median(seconds))
    figures = np.median(gaps), max(gaps), np.median(random_gaps), np.median(times), max(times)
    return [kind, *(f"{figure:.2f}" for figure in figures)]


if __name__ == "__main__":
    with threadpool_limits(1), silenced():
        rows = [measure(kind, np.random.default_rng(0)) for kind in KINDS]
    header = ["kind", "gap: median", "worst", "of random search: median", "seconds: median", "most"]
    publish("optimum", f"{table(header, rows)}\nMeasured on: {hardware()}.")
