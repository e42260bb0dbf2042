"""A saved model's scores on a table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import warm_rows
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.loading import read_labelled
from kaurysohn.errors import InputError
from kaurysohn.experiment import metrics
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.model import Model
from kaurysohn.model.predictions import answer_rows, fed_back_answers
from kaurysohn.support.arrays import Ints


def score_table(
    model: Model | DynamicModel, path: Path, options: ReadOptions, engine: str, warm_up: int | None
) -> dict[str, Any]:
    """docs/reference/commands.md lists the keys."""
    data = read_labelled(model.schema, path, options, model.has_state)
    data = replace(data, losses=(model.loss,))
    is_warm = warm_rows(data.origin, model.warm_up if warm_up is None else warm_up)
    if is_warm.all():
        raise InputError(f"The warm-up takes up all of {path}. Give a shorter --warm-up.")
    rows = np.flatnonzero(~is_warm)
    answers = answer_rows(model, data, rows, np.flatnonzero(is_warm), engine)
    found = {"rows": len(rows), "metrics": metrics.score(data, rows, answers)}
    found["one_step_ahead"] = model.schema.uses_past_targets
    free = fed_back_scores(model, data, rows, engine)
    return found | {"free_run": free} if free else found


def fed_back_scores(
    model: Model | DynamicModel, data: Dataset, rows: Ints, engine: str
) -> metrics.Scores | None:
    answers = fed_back_answers(model, data, rows, engine)
    return None if answers is None else metrics.score(data, rows, answers)
