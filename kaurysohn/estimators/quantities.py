"""What the regressors of a table share: predictions, intervals and scores."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from kaurysohn.columns import intake
from kaurysohn.columns.notation import Notation
from kaurysohn.columns.schema import Target
from kaurysohn.errors import InputError
from kaurysohn.estimators.common import as_column, by_level, by_target, interval_ends, levels_of
from kaurysohn.estimators.exposure import exposure_of
from kaurysohn.estimators.table import TableEstimator, column_named
from kaurysohn.model.inverse import Inverse
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class Quantities(RegressorMixin, TableEstimator):
    _largest_target = limits.MAGNITUDE

    def predict(self, X: Any, exposure: Any = None) -> Floats:
        """One prediction for each row, or one column of them for each target.

        A model that was fitted with an exposure takes it from `exposure`, or else from the column
        of that name in X. With `exposure=1` the predictions are rates.
        """
        answers, units = self._answers(X)[0], self._exposure(X, exposure)
        return by_target(answers if units is None else answers * units[:, None])

    def predict_interval(
        self, X: Any, level: float = 0.9, exposure: Any = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper ends, which should hold the share `level` of the true values."""
        interval = self._fitted_model().interval(level)
        return interval_ends(interval, *self._answers(X, True), self._exposure(X, exposure))

    def predict_quantiles(self, X: Any, levels: Any, exposure: Any = None) -> Floats:
        """[rows, levels]: a new measurement falls below each with the probability of its level.

        Several targets make a third axis. The first call can take as long as the fit did, since it
        learns how the shape of the errors follows the row.
        """
        quantiles = self._fitted_model().quantiles(levels_of(levels))
        answers, scales, x = self._answers(X, True)
        return by_level(quantiles(answers, x, scales, self._exposure(X, exposure)))

    def predict_band(
        self, X: Any, level: float = 0.95, exposure: Any = None
    ) -> tuple[Floats, Floats]:
        """Lower and upper ends for the true mean, with no measurement noise.

        Kriging, a formula and a response surface have them.
        """
        band = self._fitted_model().band(level)
        return interval_ends(band, *self._answers(X), self._exposure(X, exposure))

    def solve(
        self, X: Any, y: Any, column: str | int, level: float | None = None
    ) -> Floats | tuple[Floats, Floats, Floats]:
        """For each reading in y, the value of the input `column` at which the model predicts it.

        X has the other inputs, and may be None if there are none. A reading with no answer, or
        with several, gets NaN. With a `level`, it gives the values, and then the lower and upper
        ends of their intervals. Of several targets, y is a Series with the name of one.
        """
        model = self._fitted_model()
        names, targets = intake.feature_names(model.schema), model.schema.targets
        column = column_named(column, names, "column")
        inverse = Inverse(model, column, level, Notation())
        if X is None:
            frame = pd.DataFrame(index=range(np.size(y)))
        elif np.shape(X)[1:] == (len(names),):
            frame = self._named(X)
        else:
            others = [name for name in names if name != column]
            is_array = not hasattr(X, "columns")
            frame = intake.named_as(others, self._as_frame(X), "solve", is_array)
        name = str(getattr(y, "name", "y")) if targets[1:] else targets[0].name
        readings = as_column(y, "y", len(frame)).to_numpy()[:, 0]
        frame = frame.drop(columns=[target.name for target in targets], errors="ignore")
        values, *ends = inverse.solve(frame.assign(**{name: readings}))
        inverse.report()
        return (values, ends[0], ends[1]) if ends else values

    def score(self, X: Any, y: Any, sample_weight: Any = None, exposure: Any = None) -> float:
        """The R² of the predictions."""
        return float(r2_score(y, self.predict(X, exposure), sample_weight=sample_weight))

    def _exposure(self, X: Any, given: Any) -> Floats | None:
        if given is None and self._model.schema.exposure is None:
            return None
        return exposure_of(self._model.schema, given, self._as_frame(X))

    def _read_targets(
        self, y: Any, names: list[str], known: Any
    ) -> tuple[tuple[Target, ...], Floats]:
        try:
            values = y.astype(float)
        except ValueError as error:
            raise InputError(
                f"y must be numbers ({error}). For labels, use the classifier."
            ) from None
        if not (np.abs(values) <= (largest := self._largest_target)).all():
            raise InputError(f"y is infinite or too large, past {largest:g}. Rescale it.")
        return tuple(map(Target, names)), values
