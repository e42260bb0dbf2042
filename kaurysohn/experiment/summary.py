"""Recorded fits as the results document: scores, intervals, verdicts, sweeps and comparisons.

The document is plain JSON data; docs/reference/results.md lists its keys.
"""

import platform
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.loading import Loaded
from kaurysohn.experiment import intervals
from kaurysohn.experiment.assignments import Outcome, as_scored, fold_scores, primary_metric
from kaurysohn.experiment.candidates import Candidate
from kaurysohn.experiment.config import FOLDED, Figure, Reference
from kaurysohn.experiment.folder import RunFolder
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.ranking import paired_differences, rank_sweeps
from kaurysohn.experiment.rival_classes import Rival, library_of
from kaurysohn.experiment.rivals import describe_rival
from kaurysohn.experiment.splits import describe, pools_folds
from kaurysohn.model import metrics
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.version import __version__

_SMALL_FOLD = 30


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
    models = {}
    for number, item in enumerate(plan.candidates):
        repeats, figures = _repeats(plan, number, folder), plan.config.published.get(item.name, {})
        models[item.name] = _model(item, repeats, as_scored(loaded, item), figures)
    metric = primary_metric(protocol, as_scored(loaded, plan.candidates[0]).data)
    return {
        "format": "kaurysohn-results",
        "version": 1,
        "experiment": plan.name,
        "rows": loaded.rows,
        **({"shown_rows": len(data)} if loaded.rows > len(data) else {}),
        "dropped_rows": loaded.dropped,
        "task": "classification" if data.schema.classifies else "regression",
        "targets": [target.name for target in data.schema.targets],
        "protocol": describe(protocol, loaded),
        "one_step_ahead": data.schema.uses_past_targets,
        "simulated": loaded.dynamic,
        "metric": metric,
        "models": models,
        "cited": {
            name: {metric: _published(figure) for metric, figure in figures.items()}
            for name, figures in plan.config.cited.items()
        },
        "sweeps": rank_sweeps(plan, models, metric),
        "comparison": paired_differences(plan, models, metric),
        "seed": protocol.seed,
        "engine": folder.manifest["engine"],
        "data_sha256": folder.manifest["data_sha256"],
        "versions": _versions(plan),
        "config": plan.resolved,
    }


def _model(
    candidate: Candidate,
    repeats: Iterator[list[Outcome]],
    loaded: Loaded,
    figures: Mapping[Any, Figure],
) -> dict[str, Any]:
    data = loaded.data
    folds: list[dict[str, Any]] = []
    curves: list[dict[str, Any]] = []
    runs, by_target = [], []
    stand_ins: dict[str, list[float | None]] = {}
    pooled = pools_folds(candidate.protocol, loaded)
    is_baseline = candidate.method == Reference(kind="baseline")
    for repeat, outcomes in enumerate(repeats):
        folds += [_fold(repeat, fold, outcome, data) for fold, outcome in enumerate(outcomes)]
        curves += [outcome.curve for outcome in outcomes if outcome.curve and len(curves) < 10]
        if any(outcome.error for outcome in outcomes):
            continue
        each = fold_scores(data, outcomes, pooled)
        if is_baseline:
            # Pooling constants that differ from fold to fold would invent a ranking.
            for repeat_scores in each:
                if "average_precision" in repeat_scores:
                    repeat_scores["average_precision"] = None
                repeat_scores |= {"pearson": None} if "pearson" in repeat_scores else {}
                repeat_scores |= {"auc": 0.5} if repeat_scores.get("auc") is not None else {}
        runs.append(metrics.combine(each))
        by_target.append(each)
        if pooled and len(outcomes) > 1 and loaded.rows < _SMALL_FOLD * len(outcomes):
            for name, values in _jackknife(data, outcomes, runs[-1], is_baseline).items():
                stand_ins.setdefault(name, []).extend(values)
    failed = [fold for fold in folds if "error" in fold]
    failures = [{key: fold[key] for key in ("repeat", "fold", "error")} for fold in failed]
    sizes = [fold["parameters"] for fold in folds if fold.get("parameters")]
    entry: dict[str, Any] = {
        "status": "failed" if failures else "ok",
        "protocol": describe(candidate.protocol, loaded),
        "scored_on": "training rows" if candidate.protocol.kind == "train" else "unseen rows",
        "pooled": pooled,
        "metrics": {},
        "parameters": round(sum(sizes) / len(sizes)) if sizes else None,
        "fits": len(folds),
        "fit_seconds": sum(fold["fit_seconds"] for fold in folds),
        "failures": failures,
        "folds": folds,
        "curves": curves[:10] if not candidate.swept else curves[:1],
    }
    if isinstance(candidate.method, Rival):
        entry["preparation"] = describe_rival(candidate.method, data)
    if figures and candidate.published_protocol:
        entry["published_protocol"] = describe(candidate.published_protocol, loaded)
    for name in metrics.metric_names(data):
        values = [] if failures else [run[name] for run in runs]
        summary = entry["metrics"][name] = _metric(name, values, figures.get(name))
        if "verdict" in summary and candidate.published_protocol:
            summary["verdict"] = "other protocol"
        # More rows have a larger largest error, so the folds give no interval for that.
        if (
            summary["mean"] is not None
            and candidate.protocol.kind in FOLDED
            and name != "max_error"
        ):
            by_fold = stand_ins.get(name) or intervals.fold_values(folds, name, pooled)
            summary["ci95_corrected"] = intervals.over_folds(folds, by_fold)
    if free := [fold["free_run"] for fold in folds if "free_run" in fold and not failures]:
        entry["free_run"] = metrics.combine(free, skip_undefined=True)
        if free[0].get("errors") is not None:
            entry["free_run"]["errors"] /= candidate.protocol.repeats
    if len(data.schema.targets) > 1 and not failures:
        entry["by_target"] = {
            target.name: {name: _mean([each[i][name] for each in by_target]) for name in runs[0]}
            for i, target in enumerate(data.schema.targets)
        }
    return entry


def _jackknife(
    data: Dataset, folds: list[Outcome], whole: metrics.Scores, is_baseline: bool
) -> dict[str, list[float | None]]:
    """A few rows have no useful R² or AUC of their own, so small folds are left out in turn."""
    without = [
        metrics.combine(fold_scores(data, folds[:left_out] + folds[left_out + 1 :], pooled=True))
        for left_out in range(len(folds))
    ]
    return {
        name: intervals.pseudo_values(value, [scores[name] for scores in without])
        for name, value in whole.items()
        # These are means over rows, whatever a fold's size; the baseline's AUC is a constant.
        if value is not None
        and name not in ("accuracy", "errors", "log_loss", "auc" if is_baseline else "")
    }


def _fold(repeat: int, fold: int, outcome: Outcome, data: Dataset) -> dict[str, Any]:
    entry: dict[str, Any] = {"repeat": repeat + 1, "fold": fold + 1, "fit_seconds": outcome.seconds}
    if outcome.error:
        return entry | {"error": outcome.error}
    if outcome.chosen:
        entry |= {"chosen": outcome.chosen, "passed_over": outcome.passed_over}
    entry |= {"free_run": outcome.free_run} if outcome.free_run else {}
    rows = outcome.test_rows if outcome.tallies else len(outcome.rows)
    scores = metrics.combine(fold_scores(data, [outcome], pooled=True))
    entry |= {"training_rows": outcome.training_rows, "test_rows": rows}
    return entry | {"parameters": outcome.parameters, "metrics": scores}


def _mean(values: list[Any]) -> float | None:
    return float(np.mean(values)) if values and None not in values else None


def _metric(name: str, runs: list[Any], figure: Figure | None) -> dict[str, Any]:
    mean = _mean(runs)
    ci95 = None if mean is None else intervals.run_to_run(runs)
    entry: dict[str, Any] = {"mean": mean, "ci95": ci95, "ci95_corrected": None, "runs": runs}
    if figure is not None:
        entry["published"] = _published(figure)
        entry["verdict"] = intervals.verdict(name, mean, ci95, figure)
    return entry


def _published(figure: Figure) -> dict[str, Any]:
    return {"mean": float(figure.mean), "ci95": figure.ci95, "text": str(figure.mean)}


def _versions(plan: Plan) -> dict[str, str]:
    versions = {"kaurysohn": __version__, "python": platform.python_version()}
    rivals = [each.method for each in plan.candidates if isinstance(each.method, Rival)]
    for library in sorted({library_of(type(rival.estimator)) for rival in rivals} - {"sklearn"}):
        if version := getattr(sys.modules.get(library), "__version__", None):
            versions[library] = str(version)
    for package in ("numpy", "numba", "scipy", "pandas", "scikit-learn"):
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions | {"platform": f"{platform.system()} {platform.machine()}"}
