"""A run's report.html, and its figures as files."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from matplotlib.figure import Figure

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import SERIES_SPAN, runs_of
from kaurysohn.experiment.summary import Predictions
from kaurysohn.render.canvas import SERIES, save_picture
from kaurysohn.render.layout import hasten
from kaurysohn.render.page import Section, write_page
from kaurysohn.render.predictions import (
    MOST_CLASSES,
    MOST_POINTS,
    classification_plots,
    regression_plots,
    signal_plot,
)
from kaurysohn.report import plots
from kaurysohn.report.files import provenance
from kaurysohn.report.residuals import residual_plots
from kaurysohn.report.tables import heading, shown_models, tables_of
from kaurysohn.support.arrays import Floats, Ints

_MOST_MODELS = 6
_MOST_TARGETS = 3


def write_report(
    results: dict[str, Any], stated: dict[str, Any], data: Dataset,
    predictions: Callable[[str], Iterator[Predictions]], path: Path,
) -> None:  # fmt: skip
    sections = [Section(table.title, table=table) for table in tables_of(results)]
    for section, family in zip(sections[1:], results["sweeps"], strict=False):
        section.figures = {family: plots.sweep_plot(results, family)}
    if results["comparison"]:
        sections[-1].figures = {"differences": plots.comparison_plot(results)}
    models = results["models"].items()
    sound = [name for name, model in models if model["status"] == "ok" and name != "baseline"]
    drawn = [name for name in shown_models(results) if name in sound][:_MOST_MODELS]
    if drawn:
        sample = f" The plots show a random sample of {len(data):,} rows." * (
            "shown_rows" in results
        )
        sections.append(Section("Predictions", [_left_out(len(sound) - len(drawn), data) + sample]))
    for name in drawn:
        sections += _model_sections(results, name, next(predictions(name)), data)
    every_key: dict[str, Any] = {"Every key, with its default": _as_yaml(results["config"])}
    config = Section("Config", [provenance(results)], code=_as_yaml(stated), folded=every_key)
    save_figures(sections, path.with_name("figures"))
    write_page(path, results["experiment"], f"{heading(results)}.", [*sections, config])


def save_figures(sections: list[Section], folder: Path) -> None:
    """They are numbered in the page's order, since two titles may give the same file name."""
    titled = [
        (section.title, figure) for section in sections for figure in section.figures.values()
    ]
    for number, (title, figure) in enumerate(titled, 1):
        words = re.findall(r"[A-Za-z0-9]+", f"{title[:40]} {figure.get_suptitle()[:40]}")
        stem = "-".join([f"{number:02}", *words]).lower()
        hasten(figure)
        save_picture(figure, folder / f"{stem}.pdf")
        # The layout that the first drawing found serves the others.
        figure.set_layout_engine("none")
        save_picture(figure, folder / f"{stem}.svg")


def _as_yaml(config: dict[str, Any]) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _left_out(models: int, data: Dataset) -> str:
    text = "From the first repeat."
    if not data.schema.classifies and len(data) > MOST_POINTS:
        text += f" A scatter shows at most {MOST_POINTS:,} evenly spread rows."
    if any(len(target.classes or ()) > len(SERIES) for target in data.schema.targets):
        text += f" Only the {MOST_CLASSES} commonest classes are counted,"
        text += f" and {len(SERIES)} have a ROC curve."
    if len(data.schema.targets) > _MOST_TARGETS:
        text += f" The first {_MOST_TARGETS} targets are drawn."
    more = f" {models} more model(s) are in predictions.csv, but not drawn."
    return text + more if models else text


def _model_sections(
    results: dict[str, Any], name: str, predictions: Predictions, data: Dataset
) -> Iterator[Section]:
    model, schema, is_simulated = results["models"][name], data.schema, results["simulated"]
    is_ordered = results["config"]["protocol"]["kind"] in ("ordered", "forward")
    for index, target in enumerate(schema.targets[:_MOST_TARGETS]):
        rows, answers = predictions.rows, predictions.answers[:, schema.answer_slices[index]]
        actual = data.y[rows, index]
        if target.classes:
            figures = classification_plots(target.classes, actual.astype(int), answers)
        else:
            known = ~np.isnan(actual)
            figures = regression_plots(target.name, actual[known], answers[known, 0])
        if not target.classes and (is_simulated or is_ordered or schema.longest_lag):
            signal, *residuals = _plots_in_time(data, index, rows, answers[:, 0], is_simulated)
            figures = [signal, *figures, *residuals]
        # A linear dynamic model has had no search.
        was_searched = not is_simulated or any(curve["epochs"][1:] for curve in model["curves"])
        if model["curves"] and index == 0 and was_searched:
            usual = "round of the search" if is_simulated else "epoch"
            unit = model["curves"][0].get("unit", usual)
            figures.append(plots.learning_plot(model["curves"], unit))
        title = name + (f": {target.name}" if len(schema.targets) > 1 else "")
        title += ", on its training rows" if model["scored_on"] == "training rows" else ""
        yield Section(title, figures={str(i): figure for i, figure in enumerate(figures)}, level=3)


def _plots_in_time(
    data: Dataset, target: int, rows: Ints, predicted: Floats, is_simulated: bool
) -> list[Figure]:
    """An excerpt of the signal, and then a simulation's residuals, from the longest run."""
    if is_simulated or data.schema.series:
        runs = runs_of(data.origin[rows])
        longest = slice(*runs[np.argmax(np.diff(runs))])
        rows, predicted = rows[longest], predicted[longest]
    actual, name = data.y[rows, target], data.schema.targets[target].name
    signal = signal_plot(name, data.origin[rows] % SERIES_SPAN, actual, predicted)
    inputs = {item.name: x[rows] for item, x in zip(data.schema.inputs, data.x.T, strict=True)}
    return [signal, *residual_plots(actual, predicted, inputs)] if is_simulated else [signal]
