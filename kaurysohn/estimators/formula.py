"""The regressor that finds a formula, or fits a given one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags, column_or_1d

from kaurysohn.columns import intake
from kaurysohn.columns.schema import Schema
from kaurysohn.estimators.dask_frames import is_dask_frame
from kaurysohn.estimators.quantities import Quantities
from kaurysohn.estimators.table import Columns
from kaurysohn.model.estimate import Significance, constants_frame
from kaurysohn.model.parts.formula import Formula
from kaurysohn.support import limits
from kaurysohn.support.options import validate
from kaurysohn.train.common.design import Design


@dataclass(kw_only=True, repr=False, eq=False)
class UrysohnFormulaRegressor(Quantities):
    """Finds the simplest formula that a table of numbers supports, or fits the one that you give.

    Parameters
    ----------
    formula : str, optional
        Your own formula, such as "a*exp(-b*t) + c". Names that are not columns are constants to
        fit. The columns of an array are x0, x1 and so on. Without it, a formula is searched for.
        "top[state]" is a constant for each level of the column "state".
    start : dict, optional
        Starting values for some or all constants of `formula`. None are needed.
    errors : {"absolute", "relative", "counts", "auto"}, optional
        Whether the noise is alike in all rows, grows in proportion to the prediction, or grows as
        its root. "auto" takes the likeliest. The default is "absolute", and "auto" for a search.
    bounds : dict, optional
        The least and the greatest value of some constants, such as `{"k": (0, None)}`.
    derived : dict, optional
        Quantities to work out from the constants, such as `{"half": "log(2)*tau"}`.
    units : dict, optional
        Each input's unit, such as `{"v": "m/s"}`, with "1" for a pure number. They give each
        constant its unit, and a search prefers a formula whose constants need none.
    target_unit : str, optional
        The target's unit, which goes with `units`.
    effort : float, default=1
        The search may take about this many times as long.
    symbolic, numeric, ignore : list, optional
        Columns to read as levels, to read as numbers, or to leave out, by name or by number from 0.
    engine : {"auto", "numba", "numpy"}, default="auto"
        What does the arithmetic. The search needs Numba.
    random_state : int or generator, optional
        The same number gives the same formula. NumPy's global state is never used.
    n_jobs : int, default=-1
        The number of threads, of which the search uses two. It never changes the result.

    Attributes
    ----------
    formula_ : str
        The model, with its constants as numbers. It gives what `predict` does.
    formulas_ : DataFrame
        Formulas from small to accurate, with their `size` in symbols, their `held_out` RMSE, and
        which one was `chosen`.
    constants_ : DataFrame
        By name, each constant's `value` and `standard_error`, the `lower` and `upper` ends of its
        95% interval, and its `unit`. Derived quantities follow. An open end is infinite.
    tests_ : DataFrame
        The test of "lack of fit", if settings are replicated, and for each constant by level the
        test of its levels being alike. Each has its F `statistic`, its `freedom` and
        `error_freedom`, and its `p_value`.
    aicc_ : float or None
        The corrected Akaike criterion. Of formulas for the same rows, the lowest is the best.
    errors_ : {"absolute", "relative", "counts"}
        The kind of error that the fit minimised.
    chi_squared_ : float or None
        The sum of the squared errors, each over its `sigma`, if that was given.
    held_out_ : dict or None
        The error of the fit on rows that it kept aside, beside a constant's and a linear model's.
    feature_importances_ : ndarray
        How much the model relies on each column. They add up to 1.
    n_parameters_ : int
        The number of fitted constants.
    n_features_in_, feature_names_in_ : int, ndarray
        The number and the names of the columns of X.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from kaurysohn import UrysohnFormulaRegressor
    >>> X = pd.DataFrame(np.random.default_rng(0).uniform(1, 5, (100, 2)), columns=["m", "k"])
    >>> period = 2 * np.pi * np.sqrt(X.m / X.k)
    >>> UrysohnFormulaRegressor(random_state=0).fit(X, period).formula_
    '2*pi*sqrt(m)/sqrt(k)'
    >>> own = UrysohnFormulaRegressor(formula="a*(m/k)^b").fit(X, period)
    >>> own.constants_.value.round(3).tolist()
    [6.283, 0.5]
    """

    __metadata_request__fit: ClassVar = {"groups": True}
    _largest_target = limits.FORMULA_MAGNITUDE

    formula: str | None = None
    start: Mapping[str, float] | None = None
    errors: str | None = None
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None
    derived: Mapping[str, str] | None = None
    units: Mapping[Any, str] | None = None
    target_unit: str | None = None
    effort: float = 1.0
    symbolic: Columns = None
    numeric: Columns = None
    ignore: Columns = None
    engine: str = "auto"
    random_state: int | np.random.RandomState | np.random.Generator | None = None
    n_jobs: int | None = -1

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = False
        return tags

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, exposure: Any = None,
        sigma: Any = None,
    ) -> Self:  # fmt: skip
        """Fit on an array or a DataFrame. Rows with a blank input are left out.

        `sigma` is the standard deviation of each target's measurement, or one for all. The other
        arguments are those of `UrysohnTreeRegressor.fit`.
        """
        if is_dask_frame(X):
            per_row = {"sample_weight": sample_weight, "groups": groups, "exposure": exposure}
            return self._fit_partitions(X, y, per_row | {"sigma": sigma}, self._design)
        if isinstance(y, np.ndarray) and y.shape[1:] == (1,):
            y = column_or_1d(y, warn=True)
        given = self._as_frame(X)
        data = self._training_data(given, y, sample_weight, None, groups, exposure, sigma)
        return self._fit_to(data, self._design(data.schema), given)

    def _design(self, schema: Schema) -> Design:
        names = intake.feature_names(schema)
        units = {
            intake.resolved_name(str(key), names): unit
            for key, unit in dict(self.units or {}).items()
        }
        if self.target_unit is not None:
            units[schema.targets[0].name] = self.target_unit
        keys = {
            "kind": "formula",
            "formula": self.formula,
            "start": self.start or {},
            "errors": self.errors,
            "bounds": self.bounds or {},
            "derived": self.derived or {},
            "units": units,
        }
        return validate(Design, keys | {"solver": {"effort": self.effort}})

    @property
    def _formula(self) -> Formula:
        formula = self._fitted_model().formula
        assert formula is not None
        return formula

    @property
    def formula_(self) -> str:
        return self._formula.text(self._model.schema)

    @property
    def formulas_(self) -> pd.DataFrame:
        rows = [each.model_dump() for each in self._formula.findings.alternatives]
        held_out = self._model.held_out
        alone = {"size": self._formula.size, "held_out": held_out and held_out.model}
        rows = rows or [alone | {"formula": self.formula_, "chosen": True}]
        return pd.DataFrame(rows)[["size", "held_out", "formula", "chosen"]].astype(
            {"held_out": float}
        )

    @property
    def constants_(self) -> pd.DataFrame:
        return constants_frame(self._fitted_model().constants, "unit")

    @property
    def tests_(self) -> pd.DataFrame:
        rows = [test.model_dump() for test in self._formula.findings.tests or []]
        return pd.DataFrame(rows, columns=[*Significance.model_fields]).set_index("name")

    @property
    def aicc_(self) -> float | None:
        return self._formula.findings.aicc

    @property
    def errors_(self) -> str:
        return self._formula.findings.errors

    @property
    def chi_squared_(self) -> float | None:
        return self._formula.findings.chi_squared

    def to_sympy(self) -> Any:
        """The formula as a SymPy expression, whose real symbols have the columns' names."""
        from kaurysohn.model.expression.symbolic import to_sympy

        formula = self._formula
        return to_sympy(formula.expression, self._model.schema.input_names, formula.values)
