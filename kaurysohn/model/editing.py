"""Reading and replacing a model's functions, and dropping its addends."""

from collections.abc import Collection

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.function import Function
from kaurysohn.model.model import Model
from kaurysohn.model.parts.sparse import Addend, SparseAddends
from kaurysohn.support.arrays import Floats


def check_has_functions(model: Model) -> None:
    if model.formula:
        raise InputError("A formula has no addends to drop. Edit its text or its constants.")
    if not model.curves:
        raise InputError(
            "Kriging stores no curves to read, edit or drop. Fit the default kind, which learns "
            "from kriging, and edit that."
        )


def _locate(model: Model, layer: int, operator: int, index: int) -> tuple[int, int, int]:
    """The number of a function's part, and its operator and input as that part numbers them."""
    place, number = model.find_addend(index if layer else operator)
    return (place, operator, number) if layer else (place, number, index)


def function_of(model: Model, layer: int, operator: int, index: int) -> Function:
    """One that its part does not store is read at the nodes of its input's other functions."""
    place, *within = _locate(model, layer, operator, index)
    stored = model.curves[place].function(layer, *within)
    return stored or model.layers[layer].function(operator, index)


def with_function(model: Model, layer: int, operator: int, index: int, values: Floats) -> Model:
    """From one value for each node and then, in the first layer, the value for a blank.

    If its part cannot hold the new function, the addend becomes a part by itself, in its place.
    """
    old = function_of(model, layer, operator, index)
    new = Function(old.nodes, values[: len(old.nodes)], None, None if layer else float(values[-1]))
    if np.array_equal(old.nodal_values, new.values) and (old.blank or 0) == (new.blank or 0):
        return model
    place, within, source = _locate(model, layer, operator, index)
    part = model.curves[place]
    if edited := part.with_function(layer, within, source, new):
        parts = [edited]
    else:
        alone = _by_itself(model, operator).with_function(0, 0, index, new)
        before, after = (
            [part.with_addends(kept)] if kept else []
            for kept in (range(within), range(within + 1, part.addend_count))
        )
        parts = [*before, alone, *after]
    parts = [*model.curves[:place], *parts, *model.curves[place + 1 :]]
    return model.edited(parts)


def _by_itself(model: Model, addend: int) -> SparseAddends:
    first, root = model.layers
    outer = {score: root.function(score, addend) for score in range(root.width)}
    part = SparseAddends((Addend({}, outer),), model.schema.level_counts, root.width)
    for index, block in enumerate(first.blocks()):
        if block[:, addend].any():
            part = part.with_function(0, 0, index, first.function(addend, index))
    return part


def without_addends(model: Model, dropped: Collection[int]) -> Model:
    check_has_functions(model)
    if not (count := model.addend_count):
        raise InputError("A single operator has no addends to drop. Zero a function instead.")
    if unknown := [addend for addend in dropped if addend not in range(count)]:
        raise InputError(f"There is no addend {unknown[0]}. They are 0 to {count - 1}.")
    kept: dict[int, list[int]] = {}
    for place, number in map(model.find_addend, sorted(set(range(count)) - set(dropped))):
        kept.setdefault(place, []).append(number)
    if not kept:
        raise InputError("That would drop every addend. Keep at least one.")
    parts = (model.curves[place].with_addends(numbers) for place, numbers in kept.items())
    return model.edited([*parts]) if dropped else model
