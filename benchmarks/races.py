"""Races on one thread: the determinant and Friedman's function against LightGBM,
and formula against pykan.
"""

import contextlib
import io
from typing import Any

import numpy as np
import pandas as pd
from common import publish, table, timed
from lightgbm import LGBMRegressor
from threadpoolctl import threadpool_limits

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.data.generators import determinant, formula
from kaurysohn.experiment.request import Request, plan_for

FORMULA_RACER: dict[str, Any] = {"solver": {"trees": 2, "epochs": 90}}


def parts(frame: pd.DataFrame, training_rows: int) -> tuple[Any, Any, Any, Any]:
    x, y = frame.drop(columns="y").to_numpy(), frame.y.to_numpy()
    return x[:training_rows], y[:training_rows], x[training_rows:], y[training_rows:]


def ours(x: Any, y: Any, **shape: Any) -> tuple[UrysohnTreeRegressor, float]:
    """One run, as every peer gets. The time includes encoding the table."""
    model = UrysohnTreeRegressor(**shape, random_state=0, n_jobs=1)
    return timed(model.fit, x, y)


def determinant_race() -> str:
    x, y, test_x, test_y = parts(determinant(120_000, np.random.default_rng(0)), 100_000)
    design: Any = plan_for(Request("determinant")).candidates[0].method
    peer = LGBMRegressor(n_estimators=1000, num_leaves=255, n_jobs=1, verbose=-1)
    racers: dict[str, tuple[Any, float]] = {
        "LightGBM, 1,000 trees of 255 leaves": timed(peer.fit, x, y),
        "kaurysohn, `configs/determinant.yaml`": ours(
            x, y, **design.model_dump(exclude_defaults=True)
        ),
        "kaurysohn, defaults": ours(x, y),
    }
    slowest = next(iter(racers.values()))[1]
    rows = [
        [
            name,
            f"{np.corrcoef(model.predict(test_x), test_y)[0, 1]:.4f}",
            f"{seconds:.2f}",
            f"{slowest / seconds:.1f}",
        ]
        for name, (model, seconds) in racers.items()
    ]
    return table(["model", "Pearson", "fit, s", "times faster"], rows)


def friedman_race() -> str:
    rng = np.random.default_rng(0)
    x, noise = rng.random((220_000, 20)), rng.normal(size=220_000)
    y = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + x[:, 3:5] @ [10, 5]
    x, y, test_x, test_y = parts(pd.DataFrame(x).assign(y=y + noise), 200_000)
    peer = LGBMRegressor(n_estimators=300, n_jobs=1, verbose=-1)
    racers: dict[str, tuple[Any, float]] = {
        "LightGBM, 300 trees": timed(peer.fit, x, y),
        "kaurysohn, defaults": ours(x, y),
    }
    least = np.linalg.norm(noise[200_000:])
    rows = [
        [
            name,
            f"{np.linalg.norm(model.predict(test_x) - test_y) / least:.3f}",
            f"{seconds:.2f}",
            f"{seconds / racers['LightGBM, 300 trees'][1]:.2f}",
        ]
        for name, (model, seconds) in racers.items()
    ]
    return table(["model", "RMSE / noise", "fit, s", "time ratio"], rows)


def pykan(x: Any, y: Any, test_x: Any) -> tuple[Any, float]:
    import torch
    from kan import KAN

    torch.set_num_threads(1)
    # pykan's grids span [-1, 1].
    inputs, tests = (
        torch.tensor((rows - x.min(axis=0)) / np.ptp(x, axis=0) * 2 - 1).float()
        for rows in (x, test_x)
    )
    labels = torch.tensor(y[:, None]).float()
    data = {"train_input": inputs, "train_label": labels}
    data |= {"test_input": inputs[:2], "test_label": labels[:2]}
    model = KAN([5, 11, 1], grid=5, k=3, seed=0, auto_save=False)
    with contextlib.redirect_stderr(io.StringIO()):
        _, seconds = timed(lambda: model.fit(data, opt="LBFGS", steps=50))
    return model(tests).detach().numpy()[:, 0], seconds


def formula_race() -> str:
    """Means over three draws, since a few rows near x2 = 0 decide the error of one."""
    results: dict[str, list[tuple[float, float]]] = {}
    for seed in range(3):
        x, y, test_x, test_y = parts(formula(23_600, np.random.default_rng(seed)), 3600)
        racers = {"pykan, 5-11-1, grid 5, 50 L-BFGS steps": pykan(x, y, test_x)}
        for name, shape in ((f"`{FORMULA_RACER}`", FORMULA_RACER), ("defaults", {})):
            model, seconds = ours(x, y, **shape)
            racers[f"kaurysohn, {name}"] = model.predict(test_x), seconds
        for name, (predicted, seconds) in racers.items():
            error = np.sqrt(np.mean((predicted - test_y) ** 2)) / np.ptp(y)
            results.setdefault(name, []).append((error, seconds))
    means = {name: np.mean(runs, axis=0) for name, runs in results.items()}
    slowest = next(iter(means.values()))[1]
    rows = [[name, f"{e:.4f}", f"{s:.2f}", f"{slowest / s:.0f}"] for name, (e, s) in means.items()]
    return table(["model", "nRMSE", "fit, s", "times faster"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        # Loading compiled code is no part of a fit, as importing a peer is not.
        ours(*parts(formula(300, np.random.default_rng(0)), 300)[:2])
        publish("determinant", determinant_race())
        publish("friedman", friedman_race())
        try:
            publish("formula", formula_race())
        except ModuleNotFoundError as error:
            print(f"The formula race is skipped: it needs {error.name}. See docs/benchmarks.")
