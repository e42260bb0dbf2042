"""The estimator of dynamic systems."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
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
from kaurysohn.columns.timeline import Timeline, arrange
from kaurysohn.data.in_time import encode_in_time
from kaurysohn.data.loading import without_gaps
from kaurysohn.errors import InputError, listing, quote
from kaurysohn.estimators.common import (
    Fitted,
    by_level,
    by_target,
    interval_ends,
    levels_of,
    target_names,
)
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.recordings import recording_of
from kaurysohn.model.dynamic.runs import Recording, Simulated, simulated
from kaurysohn.model.dynamic.signals import signal_names, signal_sources, signals_at
from kaurysohn.model.dynamic.simulator import Simulator
from kaurysohn.model.dynamic.steady import Rest, steady_state
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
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
    parameters : int, optional
        The most numbers that the model may have, in place of the three above.
    delay : dict, optional
        The dead time in rows of some inputs, by name or by number from 0. The others' are searched.
    sample_time : float, optional
        The seconds from one row to the next, for plots, exports and `linearize`.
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
    delay_ : dict
        Each input's dead time in rows.
    process_ : DataFrame
        By input and output, the `gain`, `time_constant` and `dead_time` of the nearest process
        model, each with a standard `_error`. Times are in seconds, or in rows if no step is known.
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
    parameters: int | None = None
    delay: Mapping[str | int, int] | None = None
    sample_time: float | None = None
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
        frame = intake.with_text_names(self._as_frame(U))
        keys = {
            key: getattr(self, key)
            for key in ("states", "addends", "outer_nodes", "parameters", "sample_time")
        }
        keys |= {"kind": "dynamic", "solver": {"effort": self.effort}, "delay": self._delays(frame)}
        design, outputs = validate(Design, keys), _aligned(y, len(frame))
        targets = tuple(map(Target, target_names(y, outputs.shape[1], list(frame.columns))))
        order, origin = _timeline(series, len(frame))[:2]
        roles = Roles(dict.fromkeys(frame.select_dtypes(["number", "bool"]).columns, "number"))
        schema, x = read_inputs(frame.iloc[order], targets, roles, Notation())
        named = tuple(Column(target.name, "target") for target in targets)
        schema = replace(schema, columns=schema.columns + named)
        data = without_gaps(Dataset(schema, x, outputs[order], origin, places=order), "")
        self._adopt(fit_one(data, design, self._seed(), self._control()).model)
        return self

    def _delays(self, frame: pd.DataFrame) -> Any:
        """An array's columns are named by their numbers, from 0."""
        if not isinstance(self.delay, Mapping):
            return {} if self.delay is None else self.delay
        names = dict(enumerate(frame.columns))
        return {names.get(key, key): rows for key, rows in self.delay.items()}  # type: ignore[arg-type]

    @property
    def delay_(self) -> dict[str, int]:
        model = self._fitted_model()
        return {i.column: rows for i, rows in zip(model.schema.inputs, model.delays, strict=True)}

    @property
    def process_(self) -> pd.DataFrame:
        model = self._fitted_model()
        names = signal_names(model.schema.inputs), [target.name for target in model.schema.targets]
        index = pd.MultiIndex.from_product(names, names=["input", "output"])
        return pd.DataFrame(
            [each for by_output in model.summaries for each in by_output], index, dtype=float
        )

    def _recording(self, U: Any, series: Any) -> tuple[Recording, Ints]:
        """With the rows of U that it has, in time order."""
        model, frame = self._fitted_model(), self._named(U)
        timeline, x = encode_in_time(model.schema, frame, Notation(), has_memory=True)
        if series is not None:
            back, parted = np.argsort(timeline.order), _timeline(series, len(x))
            rows, times = back[parted.order], timeline.times
            x, timeline = x[rows], parted._replace(times=None if times is None else times[rows])
            if times is not None and (np.diff(times[rows])[np.diff(parted.origin) == 1] <= 0).any():
                raise InputError(
                    "With `series`, the rows of each must stand in time order. Sort them."
                )
        recording = recording_of(model, x, timeline, frame.index[timeline.order], Notation())
        return recording, timeline.order

    def _simulate(self, U: Any, y: Any, series: Any, ahead: int | None = None) -> Simulated:
        """A free run takes all of `y` for its warm-up."""
        recording, order = self._recording(U, series)
        measured = recording.y.copy()
        if y is not None:
            name = "y" if ahead else "y_start"
            start = _outputs(y, name)
            if len(start) > len(measured) or start.shape[1] != measured.shape[1]:
                raise InputError(
                    f"{name} has shape {start.shape}. It needs {measured.shape[1]} column(s), and "
                    "at most as many rows as U."
                )
            measured[: len(start)] = start
        recording = replace(recording, y=measured[order], warm=recording.warm | (not ahead))
        found, back = simulated(self._model, recording, self.engine, ahead), np.argsort(order)
        return Simulated(found.outputs[back], found.scales[back])

    def predict(self, U: Any, y_start: Any = None, series: Any = None) -> Floats:
        """A free run, from rest or from the state that explains U's first outputs, `y_start`.

        With `series`, `y_start` may be as long as U, and blank but for the start of each.
        """
        return by_target(self._simulate(U, y_start, series).outputs)

    def predict_ahead(self, U: Any, y: Any, steps: int = 1, series: Any = None) -> Floats:
        """Each row's outputs, from the inputs and from the `y` that is at least `steps` rows older.

        `y` may have blanks, and may end before U does.
        """
        return by_target(self._simulate(U, y, series, _whole_steps(steps)).outputs)

    def predict_interval(
        self, U: Any, level: float = 0.9, y_start: Any = None, series: Any = None,
        ahead: int | None = None,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """Lower and upper ends, which are NaN where the run leaves the training region.

        With `ahead`, they are those of `predict_ahead`, and `y_start` holds all measurements.
        """
        ahead = None if ahead is None else _whole_steps(ahead)
        interval = self._fitted_model().interval(level, bool(ahead))
        return interval_ends(interval, *self._simulate(U, y_start, series, ahead), np.zeros((0, 0)))

    def predict_quantiles(
        self, U: Any, levels: Any, y_start: Any = None, series: Any = None,
        ahead: int | None = None,
    ) -> Floats:  # fmt: skip
        """[rows, levels], and a third axis for several outputs. See `predict_interval`."""
        ahead = None if ahead is None else _whole_steps(ahead)
        quantiles = self._fitted_model().quantiles(levels_of(levels), bool(ahead))
        answers, scales = self._simulate(U, y_start, series, ahead)
        return by_level(quantiles(answers, np.zeros((0, 0)), scales))

    def score(self, U: Any, y: Any, series: Any = None, sample_weight: Any = None) -> float:
        """The R² of a free run after the model's warm-up."""
        recording, order = self._recording(U, series)
        outputs = _aligned(y, len(order))[order]
        if outputs.shape != recording.y.shape:
            raise InputError(f"y needs {recording.y.shape[1]} column(s), one for each output.")
        answers = simulated(self._model, replace(recording, y=outputs), self.engine).outputs
        scored = ~recording.warm & ~np.isnan(outputs + answers).any(axis=1)
        weights = None if sample_weight is None else np.asarray(sample_weight)[order][scored]
        return float(r2_score(outputs[scored], answers[scored], sample_weight=weights))

    def linearize(self, u: Any = None) -> signal.StateSpace:
        """Small changes about the rest that the inputs `u` lead to: by default, their means.

        Its `dt` is the step in seconds, or 1 if that is not known. Each row of dead time is a
        state. A symbolic input gives one input for each level but the first.
        """
        model = self._fitted_model()
        point = model.working_point if u is None else signals_at(model.schema, u)
        outputs, is_usual, _ = model.simulate(np.tile(point, (200, 1)), engine=self.engine)
        if not is_usual.all() or (np.ptp(outputs, axis=0) > model.noise).any():
            log.warning("At these inputs the model comes to no rest inside its training region.")
        return signal.StateSpace(*model.linearised(point, self.engine), dt=model.sample_time or 1.0)

    def simulator(self, u: Any = None) -> Simulator:
        """A [`Simulator`](#simulator) to step row by row. It starts at rest for the inputs `u`.

        By default, those are their means.
        """
        model = self._fitted_model()
        point = model.working_point if u is None else signals_at(model.schema, u)
        return Simulator(model, point, self.engine)

    def steady_state(self, u: Any = None, y: Any = None) -> pd.Series:
        """The inputs and outputs at rest, by name: for held inputs `u`, or for wanted outputs `y`.

        Both may name only some columns, if one input is left out for each output that is wanted.
        If there is no steady state, that is an error. If there are several, a notice says so.
        """
        model = self._fitted_model()
        schema, point = model.schema, model.working_point
        sources, levels = signal_sources(schema.inputs)
        names = [target.name for target in schema.targets]
        if u is not None:
            point = signals_at(schema, u, may_lack=y is not None)
        elif y is not None:
            point = np.where(levels > 0, point, np.nan)
        if hasattr(y, "keys") and {*y.keys()} <= {*names}:
            y = [y.get(name) for name in names]
        wanted = np.full(len(names), np.nan) if y is None else _outputs(y, "y").ravel()
        if len(wanted) != len(names):
            raise InputError(f"y needs a number or NaN for each of {listing(names)}.")
        rest = steady_state(model, Rest(point, wanted), self.engine)
        numbers = np.bincount(sources, rest.signals * levels.clip(1))
        inputs = {
            item.column: item.levels[round(number)] if item.levels else number
            for item, number in zip(schema.inputs, numbers, strict=True)
        }
        return pd.Series(inputs | dict(zip(names, rest.outputs, strict=True)))


def _whole_steps(steps: Any) -> int:
    if not (isinstance(steps, Integral) and 1 <= int(steps) <= limits.LAG):
        raise InputError(f"The steps ahead must be a whole number from 1, not {quote(steps)}.")
    return int(steps)


def _aligned(y: Any, rows: int) -> Floats:
    if len(outputs := _outputs(y, "y")) != rows:
        raise InputError(
            f"U has {rows:,} rows and y has {len(outputs):,}. Give one of each for every sample."
        )
    return outputs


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
