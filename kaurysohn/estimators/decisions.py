"""The best settings and the next experiments, in Python."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from kaurysohn.columns import intake
from kaurysohn.columns.notation import Notation
from kaurysohn.decide.optimize import optimum
from kaurysohn.decide.request import Request, Texts, texts
from kaurysohn.decide.runs import Cells, Roles
from kaurysohn.decide.suggest import suggestions
from kaurysohn.errors import InputError
from kaurysohn.estimators.common import Fitted, seed_of
from kaurysohn.model.predictions import table_model


def optimize(
    model: Any, *, maximize: Texts = None, minimize: Texts = None,
    match: Mapping[str, float] | None = None, where: Texts = None,
    ranges: Mapping[str, Any] | None = None, fix: Mapping[str, Any] | None = None,
    random_state: Any = 0,
) -> pd.DataFrame:  # fmt: skip
    """Find the settings that a model predicts to be the best.

    The search stays within the training ranges, and on any sum of inputs that was constant in
    training. Two or three goals give their Pareto front.

    Parameters
    ----------
    model : a fitted estimator of this package
        Any kind but a dynamic one.
    maximize, minimize : str or list, optional
        Targets to raise or to lower. For the probability of a class, write "target=class".
    match : dict, optional
        By target, a value to hit.
    where : str or list, optional
        Limits on inputs and targets, such as "a*b <= 12", in the syntax of formulas.
    ranges : dict, optional
        By input, a pair of its lowest and highest value, or a list of its levels, or a list of
        three or more numbers.
    fix : dict, optional
        By input, its one value.
    random_state : int or generator, default=0
        The same number gives the same rows.

    Returns
    -------
    DataFrame
        The inputs, the predictions under the targets' names, and then their 90% intervals or
        probabilities. The best row is the first, and any others are clearly different and about as
        good. `attrs["as_good_within"]` has each input's range that stays within the model's error.

    Examples
    --------
    >>> import pandas as pd
    >>> from kaurysohn import UrysohnFormulaRegressor, optimize
    >>> runs = pd.DataFrame({"heat": [1.5, 2, 3, 4, 5.5], "gain": [5.25, 6, 6, 4, -2.75]})
    >>> model = UrysohnFormulaRegressor(formula="a*heat - b*heat^2").fit(runs[["heat"]], runs.gain)
    >>> optimize(model, maximize="gain").loc[0, ["heat", "gain"]].round(2).tolist()
    [2.5, 6.25]
    """
    if not isinstance(model, Fitted):
        raise InputError("optimize needs an estimator of this package. Read a file with load.")
    request = Request.of(maximize, minimize, match, where, ranges, fix)
    found = optimum(table_model(model._fitted_model(), "optimize"), request, seed_of(random_state))
    if found.error is not None:
        found.frame.attrs["as_good_within"] = found.windows
    return found.frame


def suggest(
    runs: Any, *, count: int = 1, candidates: Any = None, maximize: Texts = None,
    minimize: Texts = None, match: Mapping[str, float] | None = None, target: Texts = None,
    where: Texts = None, ranges: Mapping[str, Any] | None = None,
    fix: Mapping[str, Any] | None = None, symbolic: Sequence[str] | None = None,
    ignore: Sequence[str] | None = None, random_state: Any = 0,
) -> pd.DataFrame:  # fmt: skip
    """Choose the experiments to run next, by kriging.

    With fewer than three results, the new runs are spread over the ranges.

    Parameters
    ----------
    runs : DataFrame
        The runs so far, with a column for each input and each target. A run whose targets are blank
        is under way. There may be no row yet.
    count : int, default=1
        How many runs to suggest.
    candidates : DataFrame, optional
        The only settings that may be picked.
    maximize, minimize, match, where, fix : optional
        As for `optimize`.
    target : str or list, optional
        Results that have no goal. They can be limited with `where`. If there is no goal at all, the
        runs are those that teach the model most about them.
    ranges : dict, optional
        As for `optimize`, but they may reach beyond the runs. An input that has none stays within
        the values of the runs.
    symbolic, ignore : list, optional
        Columns to read as levels, or to leave out.
    random_state : int or generator, default=0
        The same number gives the same rows.

    Returns
    -------
    DataFrame
        The inputs, blank targets, a `prediction` with the `lower` and `upper` ends of its 90%
        interval, and the `reason`, which is "promising" or "unexplored". Candidates keep their
        index.

    Examples
    --------
    >>> import pandas as pd
    >>> from kaurysohn import suggest
    >>> runs = pd.DataFrame({"heat": [20, 35, 50, 80], "gain": [1.0, 4.1, 6.0, 3.9]})
    >>> oven = pd.DataFrame({"heat": [25, 60, 75]}, index=["low", "medium", "high"])
    >>> suggest(runs, maximize="gain", candidates=oven).index.tolist()
    ['medium']
    """
    request = Request.of(maximize, minimize, match, where, ranges, fix)
    roles = Roles(texts(target), texts(symbolic), texts(ignore))
    listed = None if candidates is None else _cells(candidates, "candidates")
    return suggestions(_cells(runs, "runs"), listed, request, roles, count, seed_of(random_state))


def _cells(table: Any, name: str) -> Cells:
    frame = table.to_pandas() if hasattr(table, "to_pandas") else table
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{name} must be a DataFrame, with a name for each column.")
    return Cells(intake.with_text_names(frame), Notation())
