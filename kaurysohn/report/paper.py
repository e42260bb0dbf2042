"""A run's results as one table that can go into a paper: a row for each model."""

from typing import Any

from kaurysohn.render.table import TextTable
from kaurysohn.report.tables import difference_cells, heading, number

# Beside the deciding one. More would not fit across a page.
_SECOND_METRIC = {"regression": "r2", "classification": "accuracy"}


def paper_table(results: dict[str, Any]) -> TextTable:
    metric, comparison, rows = results["metric"], results["comparison"], []
    names = list(dict.fromkeys([metric, _SECOND_METRIC[results["task"]]]))
    entries = [model["metrics"][metric] for model in results["models"].values()]
    is_corrected = any(entry["ci95_corrected"] is not None for entry in entries)
    interval = "ci95_corrected" if is_corrected else "ci95"
    for name, model in results["models"].items():
        label = name + " (training rows)" * (model["scored_on"] == "training rows")
        scores = [_score(each, model, interval) for each in names]
        gap = comparison and comparison["differences"].get(name)
        cells = difference_cells(metric, gap, model["metrics"][metric]["mean"]) if gap else []
        rows.append([label, *scores, " ".join(cells).strip()])
    notes = []
    if any(entry[interval] is not None for entry in entries):
        method = "corrected as by Nadeau and Bengio" if is_corrected else "over the repeats"
        notes.append(f"The scores have 95% intervals, {method}.")
    if comparison:
        notes.append(
            f"Each difference is a model's {metric} less that of {comparison['reference']} on the "
            "same rows. Its 95% interval is Nadeau and Bengio's."
        )
    if results["sweeps"]:
        notes.append("The best score of a sweep is optimistic, since these rows chose it.")
    title = f"{results['experiment']}: {heading(results)}"
    return TextTable(title, ["model", *names, "difference"], rows, notes).without_empty_columns()


def _score(metric: str, model: dict[str, Any], interval: str) -> str:
    if model["failures"]:
        return "failed"
    entry = model["metrics"][metric]
    mean, width = entry["mean"], entry[interval]
    return number(metric, mean) + ("" if width is None else f" ± {number(metric, width, mean)}")
