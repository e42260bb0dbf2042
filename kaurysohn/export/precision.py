"""What single precision costs: an export's arithmetic, done again in NumPy and compared."""

from typing import Any

import numpy as np

from kaurysohn.columns.dates import CYCLES, date_part
from kaurysohn.errors import InputError
from kaurysohn.export.fields import fields_of
from kaurysohn.model.dynamic import INPUT_BOUND, DynamicModel
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import LOG_BOUND, Model
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.rules import step_nodes
from kaurysohn.model.spread import draw_rows
from kaurysohn.model.system import STATE_BOUND, System
from kaurysohn.support.arrays import Floats, Singles

Real = type[np.float32] | type[np.float64]
# Sums of numbers up to this size stay finite in single precision.
_LARGEST = 1e30
_MOST_ROWS = 20_000
_STEPS = 4000
# A date of 2024, for a column whose own dates the model does not keep.
_SOME_DAY = 20_000.0


def input_bound(real: Real) -> float:
    return _LARGEST if real is np.float32 else INPUT_BOUND


def log_bound(real: Real) -> float:
    return float(np.log(_LARGEST)) if real is np.float32 else LOG_BOUND


def single_precision_error(model: Model | DynamicModel) -> str:
    """The largest error of each target, in words. Refuses a model that cannot be held at all."""
    if isinstance(model, DynamicModel):
        _check_range(*model.as_one.arrays)
        exact, single = _runs(model)
        where = f"a free run of {_STEPS:,} steps with random inputs in the training range"
    else:
        layers = model.tree.smooth.layers
        if isinstance(model.tree, RuledTree):
            _check_range(model.tree.book.values, step_nodes(model.tree.book.questions))
        if model.link == "log":
            _check_range(model.answers_from(np.abs(model.tree.intercept)))
        _check_range(
            model.tree.intercept, *(a for own in layers for a in (own.all_nodes, own.values))
        )
        exact, single = _answers(model)
        where = f"{len(exact):,} made-up rows across the training range"
    errors = []
    for target, part in zip(model.schema.targets, model.schema.answer_slices, strict=True):
        error, span = np.abs(single - exact)[:, part].max(), np.ptp(exact[:, part])
        if target.classes:
            errors.append(f"{error:.2g} in a probability of {target.name}")
        else:
            share = f" ({error / span:.1g} of its range)" if span else ""
            errors.append(f"{error:.2g} in {target.name}{share}")
    return f"Single precision: the largest error is {', '.join(errors)}, over {where}."


def _check_range(*arrays: Floats) -> None:
    if (largest := max(np.abs(own).max(initial=0) for own in arrays)) > _LARGEST:
        raise InputError(
            f"This model holds a number of size {largest:.1e}, which is too large for single "
            "precision. Leave out --precision, or rescale that column and fit again."
        )


def _answers(model: Model) -> tuple[Floats, Floats]:
    layers, rng = model.tree.smooth.layers, np.random.default_rng(0)
    work = sum(len(layer.nodes) * layer.width for layer in layers)
    given = _made_up_fields(model, int(np.clip(5e7 / work, 500, _MOST_ROWS)), rng)
    x, sums = given.copy(), given.astype(np.float32)
    for index, item in enumerate(model.schema.inputs):
        if item.part:
            x[:, index], sums[:, index] = (date_part(own[:, index], item.part) for own in (x, sums))
    ruled = model.tree.book.scores(sums) if isinstance(model.tree, RuledTree) else np.float32(0)
    for layer in layers:
        sums = _in_single(layer, sums)
    scores = sums + ruled + model.tree.intercept.astype(np.float32)
    return model.answers(x, "numpy"), model.answers_from(scores)


def _made_up_fields(model: Model, count: int, rng: np.random.Generator) -> Floats:
    """[rows, inputs], with each part of a date still the whole date.

    Half the values are usual ones, and half lie in a random segment, since short ones are steep.
    """
    x, inputs = draw_rows(model.spreads, count, rng), model.schema.inputs
    for item, nodes, column in zip(inputs, model.tree.smooth.layers[0].nodes, x.T, strict=True):
        if not item.levels and len(nodes) > 1:
            places = rng.uniform(0, len(nodes) - 1, count)
            anywhere = np.interp(places, np.arange(len(nodes)), nodes)
            np.copyto(column, anywhere, where=rng.random(count) < 0.5)
    fields, sources = fields_of(model.schema)
    for index, item in enumerate(inputs):
        if item.part in CYCLES:
            trend = inputs.index(whole) if (whole := fields[sources[index]]) in inputs else None
            x[:, index] = rng.random(count) + _SOME_DAY if trend is None else x[:, trend]
    return x


def _in_single(layer: Layer, x: Singles) -> Singles:
    total = np.zeros((len(x), layer.width), dtype=np.float32)
    for index, column in enumerate(x.T):
        nodes, block = layer.nodes[index].astype(np.float32), layer.block(index).astype(np.float32)
        left = (nodes.searchsorted(column, "right") - 1).clip(0)
        right = np.minimum(left + 1, len(nodes) - 1)
        gaps = nodes[right] - nodes[left]
        offset = ((column - nodes[left]) / np.where(gaps > 0, gaps, np.inf)).clip(0, 1)[:, None]
        terms = block[left] * (1 - offset) + block[right] * offset
        total += np.where(np.isnan(column)[:, None], block[-1], terms)
    return total


def _runs(model: DynamicModel) -> tuple[Floats, Floats]:
    """Inputs are held for stretches of many lengths, in the middle half of their ranges."""
    rng, (low, mean, high) = np.random.default_rng(0), model.input_ranges.T
    holds = rng.choice([1, 3, 10, 30], _STEPS)
    inputs = np.repeat(rng.uniform(low, high, (_STEPS, len(low))), holds, axis=0)[:_STEPS]
    inputs = mean + (inputs - mean) / 2
    return _run(model.as_one, inputs, np.float64), _run(model.as_one, inputs, np.float32)


def _run(system: System, inputs: Floats, real: Real) -> Floats:
    arrays: list[Any] = [own.astype(real) for own in system.arrays]
    linear, inner, nodes, values, mixing = arrays
    given, outputs = np.zeros(linear.shape[1], dtype=real), []
    given[-1], addends = 1, np.arange(system.addends)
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
