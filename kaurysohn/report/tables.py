"""A results document as tables of plain text."""

import math
from typing import Any

from kaurysohn.model.metrics import TWO_CLASSES
from kaurysohn.render.table import TextTable

UNDEFINED = "undefined"
_RUN_NOTE = "run-to-run: 95% Student's t over repeats; how far other seeds would move the mean."
_NEW_DATA_NOTE = "new data: 95% Nadeau-Bengio over folds; how far another sample would move it."
_CRPS_NOTE = "crps: of a model that gives no quantiles, this is its mean absolute error."
_SHOWN_FAILURES = 3


def number(metric: str, value: float | None, like: float | None = None) -> str:
    """`like` is the mean that an interval belongs to, and sets its decimals."""
    if value is None:
        return UNDEFINED
    if metric == "accuracy":
        return f"{value:.2%}"
    if metric == "errors":
        return f"{value:.2f}"
    size = abs(value if like is None else like) or abs(value)
    if metric in ("pearson", "r2", "auc", *TWO_CLASSES) and size < 100:
        return f"{value:z.4f}"
    if size and not 1e-5 <= size < 1e9:
        return f"{value:.3e}"
    return f"{value:z,.{max(0, 3 - math.floor(math.log10(size or 1)))}f}"


def _interval(metric: str, entry: dict[str, Any], key: str) -> str:
    return "" if entry.get(key) is None else f"± {number(metric, entry[key], entry['mean'])}"


def _published(metric: str, entry: dict[str, Any]) -> str:
    if (figure := entry.get("published")) is None:
        return ""
    if metric == "accuracy":
        return f"{figure['mean']:.1%}" + (f" ± {figure['ci95']:.1%}" if figure["ci95"] else "")
    return str(figure["text"]) + (f" ± {figure['ci95']:g}" if figure["ci95"] else "")


def _mean_cells(metric: str, model: dict[str, Any]) -> list[str]:
    entry = model["metrics"][metric]
    mean = "failed" if model["failures"] else number(metric, entry["mean"])
    return [mean, _interval(metric, entry, "ci95"), _interval(metric, entry, "ci95_corrected")]


def heading(results: dict[str, Any]) -> str:
    return f"{results['rows']:,} rows, {results['protocol']}"


def tables_of(results: dict[str, Any]) -> list[TextTable]:
    tables = [_scores(results)]
    tables += [_sweep(results, family, sweep) for family, sweep in results["sweeps"].items()]
    if results["comparison"]:
        tables.append(_comparison(results))
    return [table.without_empty_columns() for table in tables]


def shown_models(results: dict[str, Any]) -> list[str]:
    """All but those of a sweep that are neither its best nor its smallest."""
    sweeps = results["sweeps"].values()
    ranked = {name for sweep in sweeps for name in sweep["ranking"]}
    picked = {sweep[key] for sweep in sweeps for key in ("best", "smallest")}
    return [name for name in results["models"] if name not in ranked - picked]


def _scores(results: dict[str, Any]) -> TextTable:
    rows, notes, in_full = [], [], shown_models(results)
    sweeps = results["sweeps"].items()
    families = {name: family for family, sweep in sweeps for name in sweep["ranking"]}
    for name, model in results["models"].items():
        judged = [metric for metric, entry in model["metrics"].items() if "published" in entry]
        shown = list(model["metrics"]) if name in in_full else judged
        shown = (judged or shown[:1]) if model["failures"] else shown
        label = name + (" (training rows)" if model["scored_on"] == "training rows" else "")
        for metric in shown:
            entry = model["metrics"][metric]
            verdict = entry.get("verdict", "")
            cells = [*_mean_cells(metric, model), _published(metric, entry), verdict]
            rows.append([label if metric == shown[0] else "", metric, *cells])
        for target, scores in model.get("by_target", {}).items() if shown else ():
            metric = results["metric"]
            value = number(metric, scores.get(metric))
            rows.append(["", f"{metric} of {target}", value, "", "", "", ""])
        for metric, value in model.get("free_run", {}).items() if shown else ():
            rows.append(["", f"{metric}, free run", number(metric, value), "", "", "", ""])
        if shown and model["protocol"] != results["protocol"]:
            notes.append(f"{name}: {model['protocol']}.")
        if "preparation" in model:
            notes.append(f"{families.get(name, name)}: {model['preparation']}")
        notes += _failures(name, model)
    # Results of the first release have no such key.
    for name, figures in results.get("cited", {}).items():
        for place, (metric, figure) in enumerate(figures.items()):
            cited = _published(metric, {"published": figure})
            rows.append(["" if place else f"{name} (cited)", metric, "", "", "", cited, ""])
    notes += _protocol_notes(results) + _fold_notes(results)
    notes += [_CRPS_NOTE] * any(row[1] == "crps" for row in rows)
    notes += [_RUN_NOTE] * any(row[3] for row in rows)
    notes += [_NEW_DATA_NOTE] * any(row[4] for row in rows)
    if results["one_step_ahead"]:
        notes.append(
            "Scores are one-step-ahead: the true past values of the target are inputs. In a free "
            "run, the model's own predictions take their place throughout each scored stretch."
        )
    if len(results["targets"]) > 1:
        notes.append(
            "Unless one is named, scores are means over the targets. results.json has all."
        )
    header = ["model", "metric", "mean", "run-to-run", "new data", "published", "verdict"]
    return TextTable("Scores", header, rows, list(dict.fromkeys(notes)))


def _protocol_notes(results: dict[str, Any]) -> list[str]:
    models = results["models"].values()
    if not (published := [m["published_protocol"] for m in models if "published_protocol" in m]):
        return []
    return [
        f"The published figures are for the config's own data and protocol ({published[0]}). This "
        "run has changed those, so it can neither confirm nor better the figures."
    ]


def _fold_notes(results: dict[str, Any]) -> list[str]:
    sound = [model for model in results["models"].values() if not model["failures"]]
    if apart := [model for model in sound if not model.get("pooled", True)]:
        lacking = {
            metric
            for model in apart
            for metric, entry in model["metrics"].items()
            if entry["mean"] is not None
            and any(fold["metrics"][metric] is None for fold in model["folds"])
        }
        notes = [
            "Each score is the mean of the folds' own scores; errors are added up, and "
            "max_error is the largest."
        ]
        note = f"Folds in which it is undefined are left out of {', '.join(sorted(lacking))}."
        return notes + [note] * bool(lacking)
    sizes = [fold["test_rows"] for model in sound if model["fits"] > 1 for fold in model["folds"]]
    note = "With folds this small, pooled pearson and auc are too low for a weak model."
    return [note] if sizes and max(sizes) < 5 else []


def failure_text(name: str, failure: dict[str, Any]) -> str:
    place = f"repeat {failure['repeat']}, fold {failure['fold']}"
    return f"{name} failed in {place}: {failure['error']}"


def _failures(name: str, model: dict[str, Any]) -> list[str]:
    failures = model["failures"]
    notes = [failure_text(name, failure) for failure in failures[:_SHOWN_FAILURES]]
    if failures:
        notes.append(f"{name}: {len(failures)} of {model['fits']} fits failed, so it has no score.")
    if skipped := sorted({n for fold in model["folds"] for n in fold.get("passed_over", ())}):
        notes.append(f"{name} passed over what failed in an inner fold: {', '.join(skipped)}.")
    return notes


def _size_and_time(model: dict[str, Any]) -> list[str]:
    size = "" if model["parameters"] is None else f"{model['parameters']:,}"
    return [size, f"{model['fit_seconds'] / model['fits']:.3f}"]


def _sweep(results: dict[str, Any], family: str, sweep: dict[str, Any]) -> TextTable:
    metric, rows = results["metric"], []
    for rank, name in enumerate(sweep["ranking"], 1):
        model = results["models"][name]
        picks = ("best", "smallest") if model["parameters"] else ("best",)
        marks = ", ".join(key for key in picks if sweep[key] == name)
        values = name.removeprefix(f"{family}[").removesuffix("]").replace(",", ", ")
        size, _ = _size_and_time(model)
        rows.append([str(rank), values, *_mean_cells(metric, model), size, marks])
    honest = "For an honest score, add --set protocol.nested=true."
    if sweep["nested"]:
        honest = f"{sweep['nested']} chooses inside each fold, and its score is honest."
    if results["simulated"]:
        honest = "For an honest score, try it on another recording."
    notes = [f"The winner's score is optimistic: it was chosen on the rows that score it. {honest}"]
    if results["models"][sweep["smallest"]]["parameters"]:
        notes.insert(
            0, "smallest: the fewest parameters among those within the best one's interval."
        )
    header = ["rank", "values", metric, "run-to-run", "new data", "parameters", "pick"]
    return TextTable(f"Sweep of {family}", header, rows, notes)


def difference_cells(metric: str, gap: dict[str, Any], like: float | None) -> list[str]:
    sign = "+" if (gap["mean"] or 0) > 0 else ""
    width = _interval(metric, gap | {"mean": like}, "ci95_corrected")
    return [sign + number(metric, gap["mean"], like), width]


def _comparison(results: dict[str, Any]) -> TextTable:
    metric, comparison, rows = results["metric"], results["comparison"], []
    for name, model in results["models"].items():
        mean, cells = model["metrics"][metric]["mean"], ["", "", "reference"]
        if gap := comparison["differences"].get(name):
            cells = [*difference_cells(metric, gap, mean), gap["verdict"]]
        if gap or name == comparison["reference"]:
            rows.append([name, number(metric, mean), *cells, *_size_and_time(model)])
    note = (
        f"difference: the model's {metric} less that of {comparison['reference']} on the same "
        "rows, with the corrected 95% interval. The verdict is unclear unless that leaves out zero."
    )
    header = ["model", metric, "difference", "new data", "verdict", "parameters", "s a fit"]
    return TextTable(f"Comparison with {comparison['reference']}", header, rows, [note])
