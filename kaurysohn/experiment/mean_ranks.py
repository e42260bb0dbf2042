"""Models across several experiments: their mean ranks, and whether those differ (Demšar, 2006)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from kaurysohn.experiment.plan import BASELINE
from kaurysohn.model.metrics import as_loss
from kaurysohn.support.arrays import Floats


def mean_ranks(all_results: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    """Of the models that have a score on unseen rows in every experiment, if there are two.

    The baseline is left out: it is last everywhere, and would pass any test by itself.
    """
    losses = list(map(_losses, all_results))
    every_name = dict.fromkeys(name for results in all_results for name in results["models"])
    names = [name for name in every_name if all(name in each for each in losses)]
    if len(names) < 2:
        return None
    ranks = scipy.stats.rankdata([[each[name] for name in names] for each in losses], axis=1)
    order = np.argsort(ranks.mean(axis=0), kind="stable")
    return {
        "experiments": [results["experiment"] for results in all_results],
        "models": {
            names[i]: {"mean_rank": ranks[:, i].mean(), "ranks": ranks[:, i].tolist()}
            for i in order
        },
        "left_out": [name for name in every_name if name not in (*names, BASELINE)],
        "p_value": _friedman_p_value(ranks),
        "critical_difference": _critical_difference(*ranks.shape),
    }


def _losses(results: dict[str, Any]) -> dict[str, float]:
    metric = results["metric"]
    return {
        name: as_loss(metric, mean)
        for name, model in results["models"].items()
        if (mean := model["metrics"][metric]["mean"]) is not None
        and model["scored_on"] == "unseen rows"
        and name != BASELINE
    }


def _friedman_p_value(ranks: Floats) -> float:
    """By permuting each experiment's ranks, since a few experiments are far from the chi-square."""

    def statistic(*by_model: Floats, axis: int) -> Floats:
        return np.asarray(sum(each.sum(axis=axis) ** 2 for each in by_model))

    test = scipy.stats.permutation_test(
        tuple(ranks.T), statistic, permutation_type="samples", alternative="greater",
        vectorized=True, random_state=np.random.default_rng(0),
    )  # fmt: skip
    return float(test.pvalue)


def _critical_difference(experiments: int, models: int) -> float:
    """Nemenyi's, at 95%."""
    quantile = scipy.stats.studentized_range.ppf(0.95, models, np.inf) / math.sqrt(2)
    return float(quantile * math.sqrt(models * (models + 1) / (6 * experiments)))
