"""The paper's claim that a reduced model fits its training rows worse and unseen rows better."""

from typing import Any

import numpy as np

from kaurysohn.experiment import intervals
from kaurysohn.model.metrics import as_loss
from kaurysohn.render.table import TextTable
from kaurysohn.report.tables import number

_MODELS = ("full_training", "reduced_training", "full", "reduced")


def reduction_table(results: dict[str, Any]) -> TextTable | None:
    """None unless the run has sound models of the four names above."""
    models, metric = results["models"], results["metric"]
    if not all(models.get(name, {}).get("status") == "ok" for name in _MODELS):
        return None
    rows = []
    claims = ("training rows", _MODELS[:2], "higher"), ("unseen rows", _MODELS[2:], "lower")
    for where, names, claimed in claims:
        full, reduced = (models[name] for name in names)
        scores = [intervals.fold_values(model["folds"], metric) for model in (reduced, full)]
        gaps = [score - other for score, other in zip(*scores, strict=True)]
        width = intervals.run_to_run(gaps)
        if where == "unseen rows":
            width = intervals.over_folds(full["folds"], gaps)
        gap, means = float(np.mean(gaps)), [m["metrics"][metric]["mean"] for m in (full, reduced)]
        found = "higher" if as_loss(metric, gap) > 0 else "lower"
        found = "unclear" if width is None or abs(gap) <= width else found
        difference = f"{number(metric, gap, means[0])} ± {number(metric, width, means[0])}"
        rows.append([where, *(number(metric, mean) for mean in means), difference, claimed, found])
    header = [f"{metric} on", "full", "reduced", "difference", "claimed", "found"]
    note = "The interval is run-to-run for training rows, and for new data for unseen rows."
    return TextTable("The error of the reduced model", header, rows, [note])
