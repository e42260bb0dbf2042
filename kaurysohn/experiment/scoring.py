"""A saved model's scores on a table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.notation import Notation
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.loading import read_labelled
from kaurysohn.errors import InputError
from kaurysohn.experiment import metrics
from kaurysohn.experiment.splits import warm_rows
from kaurysohn.model.dynamic import DynamicModel, refuse_blank_inputs
from kaurysohn.model.feedback import Feedback
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import announce_novelty
from kaurysohn.model.predictions import with_all_classes
from kaurysohn.support.arrays import Ints


def score_table(
    model: Model | DynamicModel, path: Path, options: ReadOptions, engine: str, warm_up: int | None
) -> dict[str, Any]:
    """docs/commands.md lists the keys."""
    data = read_labelled(model.schema, path, options, isinstance(model, DynamicModel))
    data = replace(data, losses=(model.loss,)) if isinstance(model, Model) else data
    rows = np.arange(len(data))
    found: dict[str, Any] = {"one_step_ahead": model.schema.uses_past_targets}
    if isinstance(model, DynamicModel):
        refuse_blank_inputs(
            model.schema, data.x, data.table_rows + 1, Notation(row_word="Data row")
        )
        is_warm = warm_rows(data.origin, model.warm_up if warm_up is None else warm_up)
        if is_warm.all():
            raise InputError(f"The warm-up takes up all of {path}. Give a shorter --warm-up.")
        answers, is_usual = model.simulate_runs(
            data.x, data.origin, np.where(is_warm[:, None], data.y, np.nan), engine
        )
        model.announce_strays(is_usual, data.table_rows + 1, "data row")
        rows, answers = rows[~is_warm], answers[~is_warm]
    else:
        announce_novelty(model, data.x)
        answers = with_all_classes(model.answers(data.x, engine), model.schema, data.schema)
        if free := fed_back_scores(model, data, rows, engine):
            found["free_run"] = free
    return {"rows": len(rows), "metrics": metrics.score(data, rows, answers)} | found


def fed_back_scores(
    model: Model | DynamicModel, data: Dataset, rows: Ints, engine: str
) -> metrics.Scores | None:
    """The scores of a model of lags when it runs on its own predictions."""
    if not (isinstance(model, Model) and model.schema.uses_past_targets):
        return None
    feedback = Feedback(model, engine, always=True)
    answers = feedback.answers(data.x_for(model.schema, rows), data.origin[rows])[0]
    return metrics.score(data, rows, with_all_classes(answers, model.schema, data.schema))
