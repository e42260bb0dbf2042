"""`kau run` from Python."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib

from kaurysohn.errors import InputError, quote
from kaurysohn.experiment.execution import Venue, execute
from kaurysohn.experiment.plan import Outsiders
from kaurysohn.experiment.request import Request, config_path, plan_for
from kaurysohn.render.terminal import progress_bar
from kaurysohn.report.tables import failure_text
from kaurysohn.report.terminal import summary_of
from kaurysohn.report.writing import write_results
from kaurysohn.support.notices import log


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    models: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] = "results/runs",
) -> dict[str, Any]:
    """Run an experiment as `kau run` does, and give what its `--json` prints.

    A model whose fits fail gets the status 'failed' and a warning. The others keep their scores.

    Parameters
    ----------
    config : path, name or dict
        A YAML file, a built-in experiment such as 'airfoil', or a dict with a config's blocks.
    models : dict, optional
        More models by name, each of which is any object with `fit(X, y)` and `predict(X)`. Every
        fold trains a copy, on the same rows as the config's models.
    out : path, default 'results/runs'
        The folder in which the run's own folder is made.

    Examples
    --------
    >>> import kaurysohn
    >>> from sklearn.svm import SVR
    >>> data = {"generator": "formula", "rows": 300, "target": "y"}
    >>> results = kaurysohn.run({"data": data, "models": {"linear": {}}}, {"mine": SVR()})
    >>> results["comparison"]["differences"]["mine"]["verdict"]
    'better'
    """
    request = _request(config)
    plan = plan_for(request, Outsiders(estimators=_checked(models or {})))
    venue = Venue(Path(out), "auto", joblib.cpu_count(), None, None, progress_bar, write_results)
    results = execute(request, plan, venue)
    for name, model in results["models"].items():
        if model["failures"]:
            log.warning(failure_text(name, model["failures"][0]))
    return summary_of(results)


def _request(config: Any) -> Request:
    here = str(Path.cwd())
    if isinstance(config, Mapping):
        try:
            content = json.loads(json.dumps(dict(config), default=os.fspath))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"A config holds only plain values and paths ({error}). Write a table to a file, "
                "and give estimators in `models`."
            ) from None
        return Request("experiment", folder=here, content=content)
    if not isinstance(config, str | os.PathLike) or config_path(os.fspath(config)) is None:
        raise InputError(f"config must be a .yaml file, a name or a dict, not {quote(config)}.")
    return Request(os.fspath(config), folder=here)


def _checked(models: Any) -> dict[str, Any]:
    if not isinstance(models, Mapping):
        raise InputError("models must be a dict by name, such as {'mine': MyRegressor()}.")
    for name, model in models.items():
        if isinstance(model, type) or not (hasattr(model, "fit") and hasattr(model, "predict")):
            raise InputError(
                f"models[{quote(name)}] must be an object with the methods fit and predict, such "
                "as Ridge(), and not a class or a function."
            )
    return {str(name): model for name, model in models.items()}
