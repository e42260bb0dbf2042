"""Recorded fits as the results document: scores, intervals, verdicts, sweeps and comparisons.

The document is plain JSON data; docs/results.md lists its keys.
"""

import platform
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.loading import Loaded
from kaurysohn.experiment import intervals, metrics
from kaurysohn.experiment.assignments import Outcome, primary_metric
from kaurysohn.experiment.config import FOLDED, Figure, Reference
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.plan import Candidate, Plan
from kaurysohn.experiment.ranking import paired_differences, rank_sweeps
from kaurysohn.experiment.splits import describe
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.version import __version__


@dataclass(frozen=True)
class Predictions:
    """One model's answers in one repeat, each from the fold that did not train on the row."""

    model: str
    repeat: int
    rows: Ints
    folds: Ints
    answers: Floats

    @classmethod
    def pooled(cls, model: str, repeat: int, outcomes: list[Outcome]) -> "Predictions":
        rows = np.concatenate([outcome.rows for outcome in outcomes])
        folds = np.repeat(np.arange(len(outcomes)), [len(outcome.rows) for outcome in outcomes])
        order = np.argsort(rows)
        answers = np.vstack([outcome.answers for outcome in outcomes])
        return cls(model, repeat, rows[order], folds[order], answers[order])


def _repeats(plan: Plan, number: int, folder: RunFolder) -> Iterator[list[Outcome]]:
    """Read one repeat at a time, so that memory does not grow with the study."""
    protocol = plan.candidates[number].protocol
    for repeat in range(protocol.repeats):
        yield [folder.outcome(number, (repeat, fold)) for fold in range(protocol.fold_count)]


def predictions_of(plan: Plan, name: str, folder: RunFolder) -> Iterator[Predictions]:
    number = [candidate.name for candidate in plan.candidates].index(name)
    for repeat, outcomes in enumerate(_repeats(plan, number, folder)):
        if not any(outcome.error for outcome in outcomes):
            yield Predictions.pooled(name, repeat, outcomes)


def summarise(plan: Plan, loaded: Loaded, folder: RunFolder) -> dict[str, Any]:
    data, protocol = loaded.data, plan.config.protocol
    published = plan.config.published
    models = {
        item.name: _model(item, _repeats(plan, number, folder), data, published.get(item.name, {}))
        for number, item in enumerate(plan.candidates)
    }
    metric = primary_metric(protocol, data)
    return {
        "format": "kaurysohn-results",
        "version": 1,
        "experiment": plan.name,
        "rows": len(data),
        "dropped_rows": loaded.dropped,
        "task": "classification" if data.schema.classifies else "regression",
        "targets": [target.name for target in data.schema.targets],
        "protocol": describe(protocol, data),
        "one_step_ahead": data.schema.uses_past_targets,
        "metric": metric,
        "models": models,
        "sweeps": rank_sweeps(plan, models, metric),
        "comparison": paired_differences(plan, models, metric) if folder.request.compare else None,
        "seed": protocol.seed,
        "engine": folder.manifest["engine"],
        "data_sha256": folder.manifest["data_sha256"],
        "versions": _versions(),
        "config": plan.resolved,
    }


def _model(
    candidate: Candidate,
    repeats: Iterator[list[Outcome]],
    data: Dataset,
    figures: Mapping[Any, Figure],
) -> dict[str, Any]:
    folds: list[dict[str, Any]] = []
    curves: list[dict[str, Any]] = []
    runs, by_target = [], []
    is_baseline = candidate.method == Reference(kind="baseline")
    for repeat, outcomes in enumerate(repeats):
        folds += [_fold(repeat, fold, outcome, data) for fold, outcome in enumerate(outcomes)]
        curves += [outcome.curve for outcome in outcomes if outcome.curve and len(curves) < 10]
        if any(outcome.error for outcome in outcomes):
            continue
        pooled = Predictions.pooled(candidate.name, repeat, outcomes)
        each = metrics.score_targets(data, pooled.rows, pooled.answers)
        if is_baseline:
            # Pooling constants that differ from fold to fold would invent a ranking.
            for own in each:
                own |= {"auc": own["auc"] and 0.5} if "auc" in own else {"pearson": None}
        runs.append(metrics.combine(each))
        by_target.append(each)
    failures = [
        {key: fold[key] for key in ("repeat", "fold", "error")} for fold in folds if "error" in fold
    ]
    sizes = [fold["parameters"] for fold in folds if fold.get("parameters")]
    entry: dict[str, Any] = {
        "status": "failed" if failures else "ok",
        "protocol": describe(candidate.protocol, data),
        "scored_on": "training rows" if candidate.protocol.kind == "train" else "unseen rows",
        "metrics": {
            name: _metric(name, [] if failures else runs, folds, candidate, figures.get(name))
            for name in metrics.metric_names(data)
        },
        "parameters": round(sum(sizes) / len(sizes)) if sizes else None,
        "fits": len(folds),
        "fit_seconds": sum(fold["fit_seconds"] for fold in folds),
        "failures": failures,
        "folds": folds,
        "curves": curves[:10] if not candidate.swept else curves[:1],
    }
    if len(data.schema.targets) > 1 and not failures:
        entry["by_target"] = {
            target.name: {name: _mean([each[i][name] for each in by_target]) for name in runs[0]}
            for i, target in enumerate(data.schema.targets)
        }
    return entry


def _fold(repeat: int, fold: int, outcome: Outcome, data: Dataset) -> dict[str, Any]:
    entry = {"repeat": repeat + 1, "fold": fold + 1, "fit_seconds": outcome.seconds}
    if outcome.error:
        return entry | {"error": outcome.error}
    nested = (
        {"chosen": outcome.chosen, "passed_over": outcome.passed_over} if outcome.chosen else {}
    )
    return (
        entry
        | nested
        | {
            "training_rows": outcome.training_rows,
            "test_rows": len(outcome.rows),
            "parameters": outcome.parameters,
            "metrics": metrics.score(data, outcome.rows, outcome.answers),
        }
    )


def _mean(values: list[Any]) -> float | None:
    return float(np.mean(values)) if values and None not in values else None


def _metric(
    name: str, runs: list[metrics.Scores], folds: list[dict[str, Any]], candidate: Candidate,
    figure: Figure | None,
) -> dict[str, Any]:  # fmt: skip
    values: list[Any] = [run[name] for run in runs]
    mean = _mean(values)
    entry: dict[str, Any] = {"mean": mean, "ci95": None, "ci95_corrected": None, "runs": values}
    if mean is not None:
        entry["ci95"] = intervals.run_to_run(values)
        if candidate.protocol.kind in FOLDED:
            entry["ci95_corrected"] = intervals.over_folds(
                folds, intervals.fold_values(folds, name)
            )
    if figure is not None:
        entry["published"] = {
            "mean": float(figure.mean),
            "ci95": figure.ci95,
            "text": str(figure.mean),
        }
        entry["verdict"] = intervals.verdict(name, mean, entry["ci95"], figure)
    return entry


def _versions() -> dict[str, str]:
    versions = {"kaurysohn": __version__, "python": platform.python_version()}
    for package in ("numpy", "numba", "scipy", "pandas", "scikit-learn"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions | {"platform": f"{platform.system()} {platform.machine()}"}
