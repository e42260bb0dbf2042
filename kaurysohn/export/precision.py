"""What single precision costs: an export's arithmetic, done again in NumPy and compared."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from kaurysohn.columns.dates import CYCLES, date_part
from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError
from kaurysohn.export.fields import fields_of
from kaurysohn.model.conditions import Conditions, Leaves
from kaurysohn.model.dynamic.model import INPUT_BOUND, DynamicModel
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import LOG_BOUND, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.model.spread import draw_rows
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.limits import STATE_BOUND

Real = type[np.float32] | type[np.float64]
# Sums of numbers up to this size stay finite in single precision.
_LARGEST = 1e30
_MOST_ROWS = 20_000
# The share of rows, at the edge of a formula's domain, that rounding may leave without a value.
_MOST_LOST = 0.001
_STEPS = 4000
# A date of 2024, for a column whose own dates the model does not keep.
_SOME_DAY = 20_000.0


def input_bound(real: Real) -> float:
    return _LARGEST if real is np.float32 else INPUT_BOUND


def log_bound(real: Real) -> float:
    return float(np.log(_LARGEST)) if real is np.float32 else LOG_BOUND


def sum_precision(model: Model) -> str:
    """What single precision costs, in words. Refuses a model that cannot be held in it at all."""
    if model.link == "log":
        _check_range(model.answers_from(np.abs(model.intercept)))
    widths = model.curves[0].widths if model.curves else (1,)
    work = np.dot([len(model.nodes), *widths[:-1]], widths)
    given = made_up_fields(model, int(np.clip(5e7 / work, 500, _MOST_ROWS)))
    _check_range(*model.nodes)
    answers, exact = (answers_in(real, model, given) for real in (np.float32, np.float64))
    is_defined = ~np.isnan(exact).any(axis=1)
    if not is_defined.any() or np.isnan(answers[is_defined]).mean() > _MOST_LOST:
        raise InputError(
            "This formula's steps are too large or too small for single precision. Leave out "
            "--precision, or rescale the columns and fit again."
        )
    is_defined &= ~np.isnan(answers).any(axis=1)
    where = f"{is_defined.sum():,} made-up rows across the training range"
    return _in_words(model.schema, exact[is_defined], answers[is_defined], where)


def answers_in(real: Real, model: Model, fields: Floats) -> Floats:
    """`fields` are the inputs, with each part of a date still the whole date."""
    x: Any = fields.astype(real)
    for index, item in enumerate(model.schema.inputs):
        if item.part:
            x[:, index] = date_part(x[:, index], item.part)
    if real is np.float64:
        return model.answers(x, "numpy")
    return model.answers_from(model.written(_InSingle(x)))


def step_precision(model: DynamicModel) -> str:
    """Likewise. Inputs are held for many lengths of time, in the middle half of their ranges."""
    _check_range(*model.system.arrays)
    rng, (low, mean, high) = np.random.default_rng(0), model.input_ranges.T
    holds = rng.choice([1, 3, 10, 30], _STEPS)
    inputs = np.repeat(rng.uniform(low, high, (_STEPS, len(low))), holds, axis=0)[:_STEPS]
    inputs = mean + (inputs - mean) / 2
    run = model.system, model.late(inputs), np.zeros(model.system.states)
    exact, single = run_in(np.float64, *run), run_in(np.float32, *run)
    where = f"a free run of {_STEPS:,} steps with random inputs in the training range"
    return _in_words(model.schema, exact, single, where)


def largest_errors(schema: Schema, exact: Floats, rounded: Floats) -> str:
    errors = []
    for target, part in zip(schema.targets, schema.answer_slices, strict=True):
        error, span = np.abs(rounded - exact)[:, part].max(), np.ptp(exact[:, part])
        if target.classes:
            errors.append(f"{error:.2g} in a probability of {target.name}")
        else:
            share = f" ({error / span:.1g} of its range)" if span else ""
            errors.append(f"{error:.2g} in {target.name}{share}")
    return ", ".join(errors)


def _in_words(schema: Schema, exact: Floats, single: Floats, where: str) -> str:
    errors = largest_errors(schema, exact, single)
    return f"Single precision: the largest error is {errors}, over {where}."


def _check_range(*arrays: Floats) -> None:
    if (largest := max(np.abs(array).max(initial=0) for array in arrays)) > _LARGEST:
        raise InputError(
            f"This model holds a number of size {largest:.1e}, which is too large for single "
            "precision. Leave out --precision, or rescale that column and fit again."
        )


class _InSingle:
    """The operations in NumPy, on these rows and in their precision."""

    def __init__(self, x: Singles) -> None:
        self._x = x

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> Any:
        for functions in filter(None, chain(*sparsity or ())):
            slopes = [np.abs(f.slopes) for f in functions.values() if f.groups is None]
            if steepest := np.concatenate([[0], *slopes]).max():
                _check_range(np.array([steepest, 1 / steepest]))
        sums: Floats = self._x
        for layer in layers:
            _check_range(layer.all_nodes, layer.values)
            nodes = tuple(points.astype(np.float32) for points in layer.nodes)
            sums = Layer(nodes, layer.values.astype(np.float32), layer.blanks).evaluate(sums)
        return sums

    def compare(self, conditions: Conditions) -> Any:
        return conditions.answers(self._x)

    def select(self, answers: Any, leaves: Leaves) -> Any:
        return leaves._replace(values=self.intercept(leaves.values)).total(answers)

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> Any:
        _check_range(np.array([*constants.values()]))
        return evaluate(expression, self._x, constants)[:, None]

    def krige(self, processes: Sequence[Process]) -> Any:
        raise InputError(
            "Kriging needs double precision, because its terms are large and cancel. Leave out "
            "--precision, or fit the default kind, which learns from kriging."
        )

    def intercept(self, values: Floats) -> Any:
        _check_range(values)
        return values.astype(np.float32)

    def add(self, first: Any, second: Any) -> Any:
        return first + second


def made_up_fields(model: Model, count: int) -> Floats:
    """[rows, inputs], with each part of a date still the whole date.

    Half the values are usual ones, and half lie in a random segment, since short ones are steep.
    """
    rng, first = np.random.default_rng(0), model.parts[0]
    x, inputs = draw_rows(model.spreads, count, rng), model.schema.inputs
    for index, (item, column) in enumerate(zip(inputs, x.T, strict=True)):
        # The steps of rules, which follow the first part, have no width to lie in.
        if not item.levels and first.reads(index) and len(nodes := first.nodes(index)) > 1:
            places = rng.uniform(0, len(nodes) - 1, count)
            anywhere = np.interp(places, np.arange(len(nodes)), nodes)
            np.copyto(column, anywhere, where=rng.random(count) < 0.5)
    fields, sources = fields_of(model.schema)
    for index, item in enumerate(inputs):
        if item.part in CYCLES:
            trend = inputs.index(whole) if (whole := fields[sources[index]]) in inputs else None
            x[:, index] = rng.random(count) + _SOME_DAY if trend is None else x[:, trend]
    return x


def run_in(real: Real, system: System, inputs: Floats, state: Floats) -> Floats:
    arrays: list[Any] = [array.astype(real) for array in system.arrays]
    linear, inner, nodes, values, mixing = arrays
    given, outputs = np.zeros(linear.shape[1], dtype=real), []
    given[: system.states], given[-1], addends = state, 1, np.arange(system.addends)
    for row in inputs:
        given[system.states : -1] = row
        sums = inner @ given
        at = addends, (left := (sums[:, None] >= nodes[:, 1:-1]).sum(axis=1))
        after = addends, left + 1
        along = (sums - nodes[at]) / (nodes[after] - nodes[at])
        result = linear @ given + mixing @ (values[at] + along * (values[after] - values[at]))
        given[: system.states] = result[: system.states].clip(-STATE_BOUND, STATE_BOUND)
        outputs.append(result[system.states :])
    return np.array(outputs, dtype=float)
