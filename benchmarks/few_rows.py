"""Tables of a few dozen to a few hundred rows, beside scikit-learn's Gaussian process.

Usage: few_rows.py SMALL [MODEL...] [--write]. See docs/benchmarks/few-rows.md.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
from common import hardware, publish, table, timed
from joblib import Parallel, delayed
from scipy.stats import gmean
from simulations import SIMULATORS
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from threadpoolctl import threadpool_limits

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced
from kaurysohn.train.kriging.constants import Prior

# No constant was chosen on the runs or the folds of this seed.
_SEED = 31
_STRAIGHT, _ABSENT = Prior(0.0, 1e-4), Prior(-40.0, 0.01)
# For each model its kind, and the values that it gives to constants of `train/kriging/`.
MODELS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("tree", {}),
    "default, not taught": ("tree", {"TAUGHT_ROWS": (0, 0)}),
    "compact": ("compact", {}),
    "kriging": ("kriging", {}),
    "kriging without the inputs' warps": ("kriging", {"BEND": _STRAIGHT}),
    "without the target's": ("kriging", {"TARGET_BEND": _STRAIGHT}),
    "without the additive term": ("kriging", {"ADDITIVE": _ABSENT}),
    "without the linear term": ("kriging", {"LINEAR": _ABSENT}),
    "without the rough term": ("kriging", {"ROUGH": _ABSENT}),
    "without the smooth term": ("kriging", {"SMOOTH": _ABSENT}),
}


class Split(NamedTuple):
    """Errors are taken against the `truth`, and intervals should hold the `measured` values."""

    x: pd.DataFrame
    y: Floats
    new: pd.DataFrame
    truth: Floats
    measured: Floats


def simulated() -> Iterator[list[Split]]:
    rng = np.random.default_rng(_SEED)
    for simulator in SIMULATORS:
        new, truth = simulator.runs(2000, rng)
        for count in (30, 100, 300):
            for noise in (0, 0.1 * truth.std()):
                x, y = simulator.runs(count, rng)
                noisy, measured = (each + rng.normal(0, noise, len(each)) for each in (y, truth))
                yield [Split(x, noisy, new, truth, measured)]


def shaped(function: Callable[[Floats], Floats], count: int, noise: float) -> list[Split]:
    """Of six inputs, with `noise` as a share of the function's spread."""
    rng, splits = np.random.default_rng(_SEED), []
    for _ in range(5):
        x = pd.DataFrame(rng.uniform(size=(count + 500, 6)), columns=[*"abcdef"])
        truth = function(x.to_numpy())
        y = truth + rng.normal(0, noise * truth.std(), len(x))
        splits.append(Split(x[:count], y[:count], x[count:], truth[count:], y[count:]))
    return splits


def shapes() -> list[list[Split]]:
    """The simulators are all smooth and curved, so here are a plane and a function with kinks."""
    plane = shaped(lambda x: x.sum(axis=1), 40, 0.3)
    return [plane, shaped(lambda x: np.abs(x[:, 0] - x[:, 1]) + x[:, :3].max(axis=1), 100, 0)]


def real(folder: Path) -> Iterator[list[Split]]:
    for name in pd.read_csv(folder / "index.csv").name:
        x = pd.read_csv(folder / f"{name}.csv")
        y = x.pop(x.columns[-1]).to_numpy(float)
        settings = x.groupby(list(x)).ngroup().to_numpy()
        folds = np.random.default_rng(_SEED).permutation(settings.max() + 1)[settings] % 5
        tests = [folds == fold for fold in range(5)]
        yield [Split(x[~test], y[~test], x[test], y[test], y[test]) for test in tests]


def peer(split: Split) -> Floats:
    """Matérn 5/2 with a length for each standardised number and each level, and white noise."""
    numbers = split.x.select_dtypes("number")
    both = pd.concat([split.x, split.new])
    both[numbers.columns] = (both[numbers.columns] - numbers.mean()) / numbers.std(ddof=0)
    x, new = np.split(pd.get_dummies(both).to_numpy(float), [len(split.x)])
    matern = kernels.Matern(np.full(x.shape[1], 2.0), (1e-2, 1e3), nu=2.5)
    kernel = kernels.ConstantKernel(1, (1e-2, 1e4)) * matern + kernels.WhiteKernel(0.05, (1e-8, 2))
    with warnings.catch_warnings(action="ignore"):
        return GaussianProcessRegressor(kernel, normalize_y=True).fit(x, split.y).predict(new)


def ours(split: Split, kind: str) -> Floats:
    """[3, rows]: the predictions, and the ends of their 90% intervals."""
    model = UrysohnTreeRegressor(kind=kind, random_state=0, n_jobs=1).fit(split.x, split.y)
    return np.array([model.predict(split.new), *model.predict_interval(split.new, 0.9)])


def joined(predict: Callable[[Split], Floats], splits: list[Split]) -> Floats:
    return np.hstack([predict(split) for split in splits])


def measure(splits: list[Split], names: list[str]) -> pd.DataFrame:
    truth = np.concatenate([split.truth for split in splits])
    measured = np.concatenate([split.measured for split in splits])
    found = {}
    with threadpool_limits(1), silenced():
        # This loads the compiled code, which is no part of a fit.
        ours(splits[0]._replace(x=splits[0].x[:20], y=splits[0].y[:20]), "tree")
        theirs, their_time = timed(joined, peer, splits)
        for name in names:
            kind, changes = MODELS[name]
            with ExitStack() as stack:
                for key, value in changes.items():
                    stack.enter_context(
                        mock.patch(f"kaurysohn.train.kriging.constants.{key}", value)
                    )
                each, seconds = timed(joined, partial(ours, kind=kind), splits)
            predicted, lower, upper = each
            found[name] = {
                "error": np.linalg.norm(predicted - truth) / np.linalg.norm(theirs - truth),
                "holds": np.mean((lower <= measured) & (measured <= upper)),
                "time": seconds / their_time,
            }
    return pd.DataFrame(found).T


def main() -> None:
    folder, *names = (word for word in sys.argv[1:] if word != "--write")
    names = names or list(MODELS)
    *families, special = [
        pd.concat(Parallel(-1)(delayed(measure)(splits, names) for splits in problems))
        for problems in (simulated(), real(Path(folder)), shapes())
    ]
    rows = []
    for name in names:
        row = [name]
        for errors in (family.error[name] for family in families):
            row += [f"{figure:.2f}" for figure in (errors.median(), gmean(errors), errors.max())]
        row += [f"{error:.2f}" for error in special.error[name]]
        every = pd.concat(families).loc[name]
        row += [
            f"{every.holds.median():.0%}",
            f"{every.holds.min():.0%}",
            f"{every.time.median():.1f}",
        ]
        rows.append(row)
    header = [
        "model",
        "simulators: median",
        "mean",
        "worst",
        "real tables: median",
        "mean",
        "worst",
    ]
    header += ["a plane", "kinks", "90% interval holds: median", "least", "time: median"]
    publish("few-rows", table(header, rows) + f"\nMeasured on: {hardware()}.")


if __name__ == "__main__":
    main()
