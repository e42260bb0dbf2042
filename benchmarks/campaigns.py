"""Campaigns replayed on pools of real experiments, beside BoTorch and random choice.

Usage: campaigns.py POOLS [--write]. See docs/benchmarks/few-rows.md.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import scipy
from common import ROOT, hardware, publish, table
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from kaurysohn import suggest
from kaurysohn.render import canvas
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced
from kaurysohn.train.kriging.hyperparameters import JointPrior

# No constant was chosen on these seeds.
SEEDS = range(5)
FIRST_RUNS, BATCH, BATCHES = 10, 5, 8


class State(NamedTuple):
    """`y` has the results of the rows that are `done`. Higher is better."""

    pool: pd.DataFrame
    done: list[int]
    y: Floats
    rng: np.random.Generator


def ours(state: State) -> list[int]:
    runs = state.pool.iloc[state.done].assign(result=state.y)
    candidates = state.pool.drop(index=state.done)
    return list(suggest(runs, maximize="result", count=BATCH, candidates=candidates).index)


def with_usual_priors(state: State) -> list[int]:
    prior = JointPrior.of
    with mock.patch.object(JointPrior, "of", lambda inputs, noise, _: prior(inputs, noise, None)):
        return ours(state)


def with_botorch(state: State) -> list[int]:
    """Its default model on scaled, one-hot columns, with log expected improvement."""
    import torch
    from botorch import acquisition, fit, models, optim
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    torch.manual_seed(0)
    columns = pd.get_dummies(state.pool).to_numpy(float)
    x = torch.tensor((columns - columns.min(axis=0)) / np.ptp(columns, axis=0))
    model = models.SingleTaskGP(x[state.done], torch.tensor(state.y)[:, None])
    fit.fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    worth = acquisition.qLogExpectedImprovement(model, best_f=state.y.max())
    left = state.pool.index.difference(state.done)
    picks = optim.optimize_acqf_discrete(worth, BATCH, x[left.tolist()])[0]
    return left[torch.cdist(picks, x[left.tolist()]).argmin(dim=1).numpy()].tolist()


def at_random(state: State) -> list[int]:
    return list(state.rng.choice(state.pool.index.difference(state.done), BATCH, replace=False))


PICKERS = {
    "kaurysohn": ours,
    "with kriging's usual priors": with_usual_priors,
    "BoTorch": with_botorch,
    "random": at_random,
}


def campaign(path: Path, goal: str, picker: str, seed: int) -> dict[str, Any]:
    pool, rng = pd.read_csv(path), np.random.default_rng(seed)
    y = pool.pop(pool.columns[-1]).to_numpy() * (1 if goal == "max" else -1)
    is_top = y >= np.quantile(y, 0.95)
    done = rng.choice(np.flatnonzero(~is_top), FIRST_RUNS, replace=False).tolist()
    bests, times = [y[done].max()], []
    with threadpool_limits(1), silenced(), warnings.catch_warnings(action="ignore"):
        for _ in range(BATCHES):
            started = time.process_time()
            done += PICKERS[picker](State(pool, done, y[done], rng))
            times.append(time.process_time() - started)
            bests.append(y[done].max())
    regrets = (y.max() - np.array(bests)) / (y.max() - np.median(y))
    share = is_top[done].sum() / min(is_top.sum(), BATCH * BATCHES)
    found = {"regret": regrets[1:].mean(), "share": share, "seconds": np.median(times)}
    return {"pool": path.stem, "picker": picker, "seed": seed, "curve": regrets, **found}


def draw(results: pd.DataFrame) -> None:
    figure, axes = canvas.panel("The best result so far", "runs", "regret", (6.4, 3.2))
    runs, names = FIRST_RUNS + BATCH * np.arange(BATCHES + 1), ["kaurysohn", "BoTorch", "random"]
    for name, colour in zip(names, canvas.SERIES, strict=False):
        axes.plot(runs, np.mean([*results.curve[results.picker == name]], axis=0), color=colour)
    axes.set_ylim(0)
    canvas.legend(axes, names)
    figure.savefig(ROOT / "docs" / "images" / "campaigns.png")


def main() -> None:
    folder = Path(sys.argv[1])
    index = pd.read_csv(folder / "index.csv")
    jobs = (
        delayed(campaign)(folder / f"{name}.csv", goal, picker, seed)
        for seed in SEEDS
        for name, goal in zip(index.name, index.goal, strict=True)
        for picker in PICKERS
    )
    results = pd.DataFrame(Parallel(-1)(jobs))
    by_pool = results.pivot_table("regret", "pool", "picker")
    by_seed = results.pivot_table("regret", "seed", "picker")
    means = results.groupby("picker")[["share", "seconds"]].mean()
    t_factor = scipy.stats.t.ppf(0.975, len(SEEDS) - 1)
    rows = [
        [
            name,
            f"{by_seed[name].mean():.3f} ± {t_factor * by_seed[name].sem():.3f}",
            f"{(by_pool[name] < by_pool.BoTorch).sum()} of {len(index)}",
            f"{means.share[name]:.0%}",
            f"{means.seconds[name]:.2f}",
        ]
        for name in PICKERS
    ]
    header = ["choice", "regret", "pools below BoTorch's", "share of the best", "seconds a batch"]
    publish("campaigns", f"{table(header, rows)}\nMeasured on: {hardware()}.")
    if "--write" in sys.argv:
        draw(results)


if __name__ == "__main__":
    main()
