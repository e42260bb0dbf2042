"""Models against each other: the ranking of a sweep, and paired differences."""

from typing import Any

import numpy as np

from kaurysohn.experiment import intervals
from kaurysohn.experiment.candidates import Nested
from kaurysohn.experiment.config import FOLDED
from kaurysohn.experiment.plan import BASELINE, Plan
from kaurysohn.model.metrics import as_loss

_REFERENCE = "default"


def rank_sweeps(plan: Plan, models: dict[str, Any], metric: str) -> dict[str, Any]:
    """For each swept model: its candidates from best to worst, and the smallest that serves."""
    sweeps = {}
    for family in dict.fromkeys(item.family for item in plan.candidates if item.swept):
        members = [item for item in plan.candidates if item.family == family]
        scores = {item.name: models[item.name]["metrics"][metric] for item in members if item.swept}
        losses = {name: as_loss(metric, summary["mean"]) for name, summary in scores.items()}
        scored = (name for name in scores if scores[name]["mean"] is not None)
        ranking = sorted(scored, key=losses.__getitem__)
        if not ranking:
            continue
        best = scores[ranking[0]]
        margin = best["ci95"] if best["ci95_corrected"] is None else best["ci95_corrected"]
        close = [name for name in ranking if losses[name] <= losses[ranking[0]] + (margin or 0)]
        sweeps[family] = {
            "ranking": ranking,
            "best": ranking[0],
            "smallest": min(close, key=lambda name: models[name]["parameters"] or 0),
            "margin": margin,
            "nested": next((m.name for m in members if isinstance(m.method, Nested)), None),
        }
    return sweeps


def _fold_values(model: dict[str, Any], metric: str) -> list[Any]:
    return intervals.fold_values(model["folds"], metric, model["pooled"])


def paired_differences(plan: Plan, models: dict[str, Any], metric: str) -> dict[str, Any] | None:
    """Each model's score less the reference's, fold by fold, over the repeats that both ran.

    The reference is the model named `default`, or else the first.
    """
    if len({item.family for item in plan.candidates} - {BASELINE}) < 2:
        return None
    sound = {
        item.name: item
        for item in plan.candidates
        if models[item.name]["status"] == "ok" and item.protocol.kind == plan.config.protocol.kind
    }
    if len(sound) < 2:
        return None
    reference = min(sound, key=lambda name: sound[name].family != _REFERENCE)
    base = _fold_values(models[reference], metric)
    differences = {}
    for name in (name for name in sound if name != reference):
        values = _fold_values(models[name], metric)
        mean = ci95 = None
        gaps = [None if None in (a, b) else a - b for a, b in zip(values, base, strict=False)]
        if known := [gap for gap in gaps if gap is not None]:
            mean = float(np.mean(known))
            if plan.config.protocol.kind in (*FOLDED, "holdout"):
                ci95 = intervals.over_folds(models[name]["folds"][: len(gaps)], gaps)
        verdict = "unclear"
        if mean is not None and ci95 is not None and abs(mean) > ci95:
            verdict = "better" if as_loss(metric, mean) < 0 else "worse"
        differences[name] = {"mean": mean, "ci95_corrected": ci95, "verdict": verdict}
    return {"reference": reference, "differences": differences}
