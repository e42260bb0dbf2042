"""What a fitted tree offers: reading and editing its functions."""

from collections.abc import Iterable
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from kaurysohn.columns import intake
from kaurysohn.columns.schema import match_name
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.estimators.table import TableEstimator
from kaurysohn.model import editing
from kaurysohn.model.estimate import constants_frame
from kaurysohn.model.monotone import announce_breaches


class FittedTree(TableEstimator):
    @property
    def n_addends_(self) -> int:
        """How many addends the root sums; 0 for a single operator."""
        return self._fitted_model().addend_count

    @property
    def constants_(self) -> pd.DataFrame:
        """The coefficients of a linear model or a response surface, with their errors."""
        if not (constants := self._fitted_model().constants):
            raise AttributeError(
                "Only the kinds 'linear' and 'quadratic' have constants_. A linear model lacks "
                "them after an edit, and in the cases that the manual lists under 'Coefficients'."
            )
        return constants_frame(constants, "p_value")

    def get_function(self, input: str | int, operator: int = 0, layer: int = 0) -> pd.Series:
        """One function's nodal values, indexed by node or level.

        In layer 0, `input` is an input's name or number, `operator` the branch, and the last
        entry, with the index NaN, is the value for a blank. In the root, layer -1, `input` is
        the addend and `operator` the output.
        """
        model = self._fitted_model()
        layer, index = self._find(input, operator, layer)
        function = editing.function_of(model, layer, operator, index)
        item = model.schema.inputs[index] if layer == 0 else None
        if item is None:
            return pd.Series(function.values, pd.Index(function.nodes), name=index, copy=True)
        nodes = pd.Index([*(item.levels or function.nodes), np.nan])
        values = np.append(function.nodal_values, function.blank or 0.0)
        return pd.Series(values, nodes, name=item.name)

    def set_function(
        self, input: str | int, values: ArrayLike, operator: int = 0, layer: int = 0
    ) -> Self:
        """Replace a function's nodal values: as many as `get_function` gives, or one for all."""
        current = self.get_function(input, operator, layer)
        if isinstance(values, pd.Series) and not values.index.equals(current.index):
            raise InputError("The Series is not indexed by this function's nodes. Pass an array.")
        new = np.asarray(values, dtype=float)
        if new.shape not in ((), current.shape) or not (np.abs(new) <= 1e200).all():
            raise InputError(
                f"This function needs {len(current)} finite values, or one for all nodes."
            )
        layer, index = self._find(input, operator, layer)
        new = np.resize(new, len(current))
        self._model = editing.with_function(self._model, layer, operator, index, new)
        announce_breaches(self._model, "This edit")
        return self

    def drop_addends(self, addends: int | Iterable[int]) -> Self:
        """Remove addends, by number from 0. Those that remain are numbered anew."""
        dropped = list(addends) if isinstance(addends, Iterable) else [addends]
        self._model = editing.without_addends(self._fitted_model(), dropped)
        return self

    def _find(self, input: str | int, operator: int, layer: int) -> tuple[int, int]:
        editing.check_has_functions(self._model)
        widths = [len(self._model.schema.inputs), *self._model.widths]
        depth = len(self._model.widths)
        _check_number("layer", layer + depth if layer < 0 else layer, depth)
        layer %= depth
        _check_number("operator", operator, widths[layer + 1])
        if isinstance(input, str) and layer == 0:
            names = [item.name for item in self._model.schema.inputs]
            if (name := match_name(intake.resolved_name(input, names), names)) is None:
                raise InputError(f"There is no input {quote(input)}. {suggest(input, names)}")
            return layer, names.index(name)
        _check_number("input", input, widths[layer])
        return layer, int(input)


def _check_number(what: str, number: object, count: int) -> None:
    if number not in range(count):
        raise InputError(f"There is no {what} {number!r} here. They are 0 to {count - 1}.")
