"""Results as JSON, CSV, Markdown and LaTeX."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.experiment.summary import Predictions
from kaurysohn.model.predictions import answer_columns
from kaurysohn.render.spreadsheet import write_csv
from kaurysohn.render.table import TextTable, latex_table, markdown_table
from kaurysohn.render.text import for_markdown
from kaurysohn.report.tables import heading, tables_of
from kaurysohn.support import atomic


def write_json(results: dict[str, Any], path: Path) -> None:
    with atomic.writing(path) as stream:
        json.dump(results, stream, indent=1, allow_nan=False)
        stream.write("\n")


def write_table(table: TextTable, path: Path) -> None:
    """As LaTeX and as Markdown, at `path` with the ending of each."""
    atomic.write_text(path.with_suffix(".tex"), latex_table(table))
    lines = [f"{for_markdown(table.title)}.", "", *markdown_table(table)]
    atomic.write_text(path.with_suffix(".md"), "\n".join(lines))


def write_folds(results: dict[str, Any], path: Path) -> None:
    rows = [
        {"model": name, "repeat": fold["repeat"], "fold": fold["fold"]}
        | {metric: fold.get("metrics", {}).get(metric) for metric in model["metrics"]}
        | {key: fold.get(key) for key in ("test_rows", "fit_seconds", "chosen", "error")}
        for name, model in results["models"].items()
        for fold in model["folds"]
    ]
    with atomic.writing(path) as stream:
        write_csv([pd.DataFrame(rows).astype({"test_rows": "Int64"})], stream)


def write_predictions(all_predictions: Iterable[Predictions], data: Dataset, path: Path) -> None:
    with atomic.writing(path) as stream:
        write_csv((_prediction_rows(found, data) for found in all_predictions), stream)


def _prediction_rows(predictions: Predictions, data: Dataset) -> pd.DataFrame:
    columns: dict[str, object] = {
        "model": predictions.model,
        "repeat": predictions.repeat + 1,
        "fold": predictions.folds + 1,
        "row": data.table_rows[predictions.rows] + 1,
    }
    for target, actual in zip(data.schema.targets, data.y[predictions.rows].T, strict=True):
        name = "actual" if len(data.schema.targets) == 1 else f"actual_{target.name}"
        labels = np.array(target.classes or (), object)
        columns[name] = labels[actual.astype(int)] if target.classes else actual
    return pd.DataFrame(columns | answer_columns(data.schema, predictions.answers))


def markdown(results: dict[str, Any], level: int = 1, more: Sequence[TextTable] = ()) -> str:
    lines = [f"{'#' * level} {for_markdown(results['experiment'])}", "", f"{heading(results)}.", ""]
    for number, table in enumerate([*tables_of(results), *more]):
        lines += [f"{'#' * (level + 1)} {for_markdown(table.title)}", ""] if number else []
        lines += markdown_table(table)
    return "\n".join([*lines, provenance(results), ""])


def provenance(results: dict[str, Any]) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    return (
        f"Seed {results['seed']}, engine {results['engine']}, data checksum "
        f"{results['data_sha256'][:16]}; {versions}."
    )
