"""How often the 95% intervals of a given formula hold the truth, in simulated experiments.

Usage: intervals.py [DESIGN...] [--write]. See docs/benchmarks/formulas.md.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from common import publish, table
from joblib import Parallel, delayed

from kaurysohn import UrysohnFormulaRegressor
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.parse import parse
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

EXPERIMENTS, SEED = 400, 32
Measure = Callable[[Floats, np.random.Generator], Floats]


class Study(NamedTuple):
    """A formula of `x`, with its `truth`. The last two go to the estimator and to its `fit`."""

    formula: str
    truth: dict[str, float]
    x: Any
    measure: Measure
    options: dict[str, Any] = {}  # noqa: RUF012
    per_row: dict[str, Any] = {}  # noqa: RUF012


def normal(deviation: Any) -> Measure:
    return lambda means, rng: rng.normal(means, deviation)


def proportional(means: Floats, rng: np.random.Generator) -> Floats:
    return rng.normal(means, 0.1 * means)


def by_animal(means: Floats, rng: np.random.Generator) -> Floats:
    """Each animal has its own offset and its own gain."""
    offsets, gains = rng.normal([[0], [1]], [[0.5], [0.1]], (2, _ANIMALS.max() + 1))[:, _ANIMALS]
    return rng.normal(offsets + gains * means, 0.3)


def poisson(means: Floats, rng: np.random.Generator) -> Floats:
    return rng.poisson(means).astype(float)


_ANIMALS, _REPEATS = np.repeat(np.arange(8), 6), np.resize([1, 2, 10], 18)
_DECAY, _RATE = "a*exp(-k*x) + floor", "A*exp(-E/(8.314*x))"
_HILL = "bottom + (top - bottom)/(1 + (half/x)^hill)"
_TIMES, _KELVINS = np.linspace(0, 4, 18), np.linspace(300, 400, 16)
_ARRHENIUS = {"A": 2e9, "E": 75_000.0}
# fmt: off
STUDIES = {
    "six rows": Study(
        "top*x/(K + x)", {"top": 200, "K": 0.1}, [0.02, 0.06, 0.11, 0.22, 0.56, 1.1], normal(12),
        {"derived": {"efficiency": "top/K"}},
    ),
    "eight groups": Study(
        "a*(1 - exp(-k*x)) + floor", {"a": 10, "k": 0.5, "floor": 2},
        np.tile([0, 1, 2, 4, 6, 10], 8), by_animal, per_row={"groups": _ANIMALS},
    ),
    "proportional noise": Study(_RATE, _ARRHENIUS, _KELVINS, proportional, {"errors": "relative"}),
    "the same, with `auto`": Study(_RATE, _ARRHENIUS, _KELVINS, proportional, {"errors": "auto"}),
    "counts": Study(
        _DECAY, {"a": 80, "k": 1.2, "floor": 3}, np.linspace(0, 5, 26), poisson,
        {"errors": "counts", "derived": {"half": "log(2)/k"}},
    ),
    "a partial dose curve": Study(
        _HILL, {"bottom": 5, "top": 100, "half": 3, "hill": 1},
        np.repeat(np.geomspace(0.01, 6, 8), 3), normal(4),
    ),
    "a bound": Study(
        _DECAY, {"a": 5, "k": 1, "floor": 0.05}, _TIMES, normal(0.1),
        {"bounds": {"floor": (0, None)}},
    ),
    "two exponentials": Study(
        "a*exp(-fast*x) + b*exp(-slow*x)", {"a": 6, "fast": 3, "b": 4, "slow": 0.4},
        np.geomspace(0.05, 8, 24), normal(0.15),
    ),
    "weights": Study(
        _DECAY, {"a": 5, "k": 1, "floor": 1}, _TIMES, normal(0.4 / np.sqrt(_REPEATS)),
        per_row={"sample_weight": _REPEATS},
    ),
    "stated errors": Study(
        _DECAY, {"a": 5, "k": 1, "floor": 1}, _TIMES, normal(0.4 / np.sqrt(_REPEATS)),
        per_row={"sigma": 0.4 / np.sqrt(_REPEATS)},
    ),
}
# fmt: on


def experiment(study: Study, rng: np.random.Generator) -> dict[str, Any]:
    """Whether each constant's interval holds, and the shares of the rows that the others hold."""
    rows = pd.DataFrame({"x": study.x}, dtype=float)

    def true(text: str) -> Floats:
        return evaluate(parse(text, ["x"]), rows.to_numpy(), study.truth)

    means = true(study.formula)
    start = {name: 1.3 * value for name, value in study.truth.items()}
    model = UrysohnFormulaRegressor(
        formula=study.formula, start=start, random_state=0, **study.options
    )
    model.fit(rows, study.measure(means, rng), **study.per_row)
    texts = {name: name for name in study.truth} | study.options.get("derived", {})
    ends = model.constants_
    found = {name: ends.lower[name] <= true(texts[name])[0] <= ends.upper[name] for name in texts}
    bands = {
        "band": (model.predict_band(rows, 0.95), means),
        "new rows": (model.predict_interval(rows, 0.95), study.measure(means, rng)),
    }
    return found | {
        key: np.mean((low <= y) & (y <= high)) for key, ((low, high), y) in bands.items()
    }


def coverage(name: str, experiments: int = EXPERIMENTS) -> pd.Series:
    rng = np.random.default_rng(SEED)
    # The comparison with a tree takes most of a fit's time, and changes no interval.
    with silenced(), mock.patch("kaurysohn.train.formula.constants.TREE_ROWS", np.inf):
        return pd.DataFrame([experiment(STUDIES[name], rng) for _ in range(experiments)]).mean()


def main() -> None:
    names = [word for word in sys.argv[1:] if word != "--write"] or list(STUDIES)
    rows = []
    for name, shares in zip(names, Parallel(-1)(map(delayed(coverage), names)), strict=True):
        band, new_rows = shares.pop("band"), shares.pop("new rows")
        figures = (f"{share:.1%}" for share in (shares.min(), shares.max(), band, new_rows))
        rows.append([name, f"`{STUDIES[name].formula}`", len(STUDIES[name].x), *figures])
    header = ["design", "formula", "rows", "constants: least", "most", "band", "new rows"]
    publish("given-formulas", table(header, rows))


if __name__ == "__main__":
    main()
