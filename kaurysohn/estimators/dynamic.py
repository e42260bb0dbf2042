"""The estimator of dynamic systems."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import signal
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from kaurysohn.columns import intake
from kaurysohn.columns.dataset import Dataset, Roles, read_inputs
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Column, Target
from kaurysohn.columns.timeline import Timeline, arrange, warm_rows
from kaurysohn.data.in_time import encode_in_time
from kaurysohn.errors import InputError, listing
from kaurysohn.estimators.common import Fitted, by_target, interval_ends, target_names
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.support.notices import log
from kaurysohn.support.options import validate
from kaurysohn.train.common.design import Design
from kaurysohn.train.fit import fit_one


@dataclass(kw_only=True, repr=False, eq=False)
class UrysohnDynamicRegressor(RegressorMixin, Fitted[DynamicModel]):
    """Simulates a system from its inputs, after learning from a recording. It needs no argument.

    The rows of U and y are samples in time order, at even steps. The model is a nonlinear
    state-space model, which is fitted to the error of a run on the inputs alone.

    Parameters
    ----------
    states : int, optional
        How many numbers the model carries from one row to the next. The default is searched for.
    addends : int, optional
        How many nonlinear curves it has, where 0 makes it linear. The default is searched for.
    outer_nodes : int, optional
        The number of nodes of each curve. The default is searched for.
    effort : float, default=1
        The search may take about this many times as long.
    engine : {"auto", "numba", "numpy"}, default="auto"
        What does the arithmetic. Fitting needs Numba.
    random_state : int or generator, optional
        The same number gives the same model. NumPy's global state is never used.
    n_jobs : int, default=-1
        The number of threads, where -1 is all cores. It never changes the result.

    Attributes
    ----------
    held_out_ : dict
        The error of a run on rows that the fit kept aside, beside a constant's and a linear one's.
    n_parameters_ : int
        How many numbers the model has.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.signal import lfilter
    >>> from kaurysohn import UrysohnDynamicRegressor
    >>> u = np.random.default_rng(0).normal(size=500)
    >>> y = lfilter([0, 0.5], [1, -0.5], u)
    >>> model = UrysohnDynamicRegressor(addends=0, random_state=0).fit(u, y)
    >>> model.predict([0, 1, 1, 1, 1])[2:].round(3).tolist()
    [0.5, 0.75, 0.875]
    """

    states: int | None = None
    addends: int | None = None
    outer_nodes: int | None = None
    effort: float = 1.0
    engine: str = "auto"
    random_state: int | np.random.RandomState | np.random.Generator | None = None
    n_jobs: int | None = -1

    def _as_frame(self, X: Any) -> pd.DataFrame:
        if isinstance(X, pd.Series):
            return X.to_frame()
        is_one_signal = not hasattr(X, "columns") and np.ndim(X) == 1
        return super()._as_frame(np.reshape(X, (-1, 1)) if is_one_signal else X)

    def fit(self, U: Any, y: Any, series: Any = None) -> Self:
        """`y` may have several columns, and blanks. Rows with equal `series` form one record."""
        shape = {"states": self.states, "addends": self.addends, "outer_nodes": self.outer_nodes}
        design = validate(Design, shape | {"kind": "dynamic", "solver": {"effort": self.effort}})
        frame = intake.with_text_names(self._as_frame(U))
        outputs = _outputs(y, "y")
        if len(outputs) != len(frame):
            raise InputError(
                f"U has {len(frame):,} rows and y has {len(outputs):,}. Give one of each for every "
                "sample."
            )
        targets = tuple(map(Target, target_names(y, outputs.shape[1], list(frame.columns))))
        timeline = _timeline(series, len(frame))
        roles = Roles(dict.fromkeys(frame.select_dtypes(["number", "bool"]).columns, "number"))
        schema, x = read_inputs(frame.iloc[timeline.order], targets, roles, Notation())
        named = tuple(Column(target.name, "target") for target in targets)
        schema = replace(schema, columns=schema.columns + named)
        data = Dataset(schema, x, outputs[timeline.order], timeline.origin, places=timeline.order)
        self._adopt(fit_one(data, design, self._seed(), self._control()).model)
        return self

    def _simulate(self, U: Any, y_start: Any, series: Any) -> tuple[Floats, Mask]:
        model, frame = self._fitted_model(), self._named(U)
        timeline, x = encode_in_time(model.schema, frame, Notation(), has_memory=True)
        if series is not None:
            x, timeline = x[np.argsort(timeline.order)], _timeline(series, len(x))
            x = x[timeline.order]
        measured = np.full((len(x), len(model.noise)), np.nan)
        if y_start is not None:
            start = _outputs(y_start, "y_start")
            if len(start) > len(x) or start.shape[1] != measured.shape[1]:
                raise InputError(
                    f"y_start has shape {start.shape}. It needs {measured.shape[1]} column(s), and "
                    "at most as many rows as U."
                )
            measured[: len(start)] = start
        order, back = timeline.order, np.argsort(timeline.order)
        answers, is_usual = model.simulate_runs(
            x, timeline.origin, measured[order], self.engine, frame.index[order], Notation()
        )
        return answers[back], is_usual[back]

    def predict(self, U: Any, y_start: Any = None, series: Any = None) -> Floats:
        """A free run, from rest or from the state that explains U's first outputs, `y_start`.

        With `series`, `y_start` may be as long as U, and blank but for the start of each.
        """
        return by_target(self._simulate(U, y_start, series)[0])

    def predict_interval(
        self, U: Any, level: float = 0.9, y_start: Any = None, series: Any = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper ends, which are NaN where the run leaves the training region."""
        interval = self._fitted_model().interval(level)
        return interval_ends(interval, *self._simulate(U, y_start, series), np.zeros((0, 0)))

    def score(self, U: Any, y: Any, series: Any = None) -> float:
        """The R² of a free run after the model's warm-up."""
        outputs = _outputs(y, "y")
        order, origin = _timeline(series, len(outputs))
        is_warm = warm_rows(origin, self._fitted_model().warm_up)[np.argsort(order)]
        answers = self._simulate(U, np.where(is_warm[:, None], outputs, np.nan), series)[0]
        scored = ~is_warm & ~np.isnan(outputs).any(axis=1)
        return float(r2_score(outputs[scored], answers[scored]))

    def linearize(self, u: Any = None) -> signal.StateSpace:
        """Small changes about the rest that the inputs `u` lead to: by default, their means.

        Its step `dt` is 1, a row.
        """
        model = self._fitted_model()
        names = [item.column for item in model.schema.inputs]
        if isinstance(u, Mapping | pd.Series) and set(names) <= set(map(str, u.keys())):
            u = [{str(key): value for key, value in u.items()}[name] for name in names]
        point = model.input_ranges[:, 1] if u is None else _outputs(u, "u").ravel()
        if point.shape != (len(names),) or np.isnan(point).any():
            raise InputError(f"u needs one number for each of {listing(names)}.")
        outputs, is_usual = model.simulate(np.tile(point, (200, 1)), engine=self.engine)
        if not is_usual.all() or (np.ptp(outputs, axis=0) > model.noise).any():
            log.warning("At these inputs the model comes to no rest inside its training region.")
        return signal.StateSpace(*model.linearised(point, self.engine), dt=1.0)


def _outputs(given: Any, name: str) -> Floats:
    try:
        if isinstance(given, pd.Series | pd.DataFrame):
            given = given.to_numpy(float, na_value=np.nan)
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers ({error}).") from None
    if values.ndim > 2 or (np.abs(values) > limits.MAGNITUDE).any():
        raise InputError(f"{name} must be a table of finite numbers, below {limits.MAGNITUDE:g}.")
    return values if values.ndim == 2 else values[:, None]


def _timeline(series: Any, rows: int) -> Timeline:
    labels = np.zeros(rows) if series is None else np.asarray(series, dtype=object)
    if labels.shape != (rows,):
        raise InputError(
            f"series has shape {labels.shape}; give one label for each of {rows:,} rows."
        )
    return arrange(pd.DataFrame({"series": labels}), Notation(), None, "series", has_memory=True)
