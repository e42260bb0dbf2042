"""A tree: layers, each feeding the next, and a constant."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import engine_for, resolve_engine
from kaurysohn.support.pickling import FillsDefaults

# Rows are taken in blocks whose intermediate sums stay in the processor's cache.
_BLOCK_VALUES = 2**15


def evaluator(engine: str) -> Callable[[Layer, Floats], Floats]:
    if resolve_engine(engine) == "numpy":
        return Layer.evaluate
    from kaurysohn.model import compiled

    return compiled.evaluate


def propagate(layers: Sequence[Layer], x: Floats, engine: str = "auto") -> Floats:
    """[rows, operators of the last layer]; `x` itself if there are no layers."""
    if not layers:
        return x
    engine = engine_for(engine, len(x) * sum(len(own.nodes) * (own.width + 8) for own in layers))
    evaluate = evaluator(engine)
    step = max(64, _BLOCK_VALUES // max(layer.width for layer in layers))
    step *= 1 if engine == "numba" else 8
    result = np.empty((len(x), layers[-1].width))
    for start in range(0, len(x), step):
        block = x[start : start + step]
        for layer in layers:
            block = evaluate(layer, block)
        result[start : start + step] = block
    return result


@dataclass(frozen=True, eq=False)
class Tree(FillsDefaults):
    """The last layer is the root. Its inputs, the operators below it, are the addends."""

    layers: tuple[Layer, ...]
    intercept: Floats

    def __post_init__(self) -> None:
        fitting = all(low.width == len(high.nodes) for low, high in pairwise(self.layers))
        if not fitting or self.intercept.shape != (self.layers[-1].width,):
            raise ValueError("each layer needs as many inputs as the one before has operators")

    @property
    def parameter_count(self) -> int:
        return sum(sum(map(len, layer.nodes)) * layer.width for layer in self.layers)

    @property
    def addend_count(self) -> int:
        return len(self.layers[-1].nodes) if len(self.layers) > 1 else 0

    @property
    def smooth(self) -> "Tree":
        """The tree less any rules."""
        return self

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return propagate(self.layers, x, engine) + self.intercept

    def centred(self, x: Floats, engine: str = "auto") -> "Tree":
        """The same model, with each root function averaging zero over `x`.

        Dropping an addend then leaves the mean score where it was.
        """
        root = self.layers[-1]
        below = propagate(self.layers[:-1], x, engine)
        means = root.means(below)
        values = root.values - np.repeat(means, np.diff(root.starts), axis=0)
        layers = (*self.layers[:-1], replace(root, values=values))
        return Tree(layers, self.intercept + means.sum(axis=0))

    def reads(self, index: int) -> bool:
        """Whether the first layer has any function of this input."""
        return True

    def functions(self, layer: int, index: int) -> dict[int, Function]:
        """The functions of one input of a layer, by operator. A compact tree lacks most."""
        return {k: self.function(layer, k, index) for k in range(self.layers[layer].width)}

    def function(self, layer: int, operator: int, index: int) -> Function:
        own = self.layers[layer]
        nodes, values = own.nodes[index], own.block(index)[:, operator]
        return Function(nodes, values[: len(nodes)], None, values[-1] if own.blanks else None)

    def with_function(self, layer: int, operator: int, index: int, values: Floats) -> "Tree":
        layers = list(self.layers)
        layers[layer] = replace(layers[layer], values=layers[layer].values.copy())
        layers[layer].block(index)[:, operator] = values
        return Tree(tuple(layers), self.intercept)

    def without_addends(self, addends: Collection[int]) -> "Tree":
        kept = self._addends_without(addends)
        *lower, branches, root = self.layers
        branches = replace(branches, values=np.ascontiguousarray(branches.values[:, kept]))
        root = Layer.of([root.nodes[k] for k in kept], [root.block(k) for k in kept])
        return Tree((*lower, branches, root), self.intercept)

    def _addends_without(self, addends: Collection[int]) -> list[int]:
        count = self.addend_count
        if not count:
            raise InputError("A single operator has no addends to drop. Zero a function instead.")
        if unknown := [addend for addend in addends if addend not in range(count)]:
            raise InputError(f"There is no addend {unknown[0]}. They are 0 to {count - 1}.")
        kept = sorted(set(range(count)) - set(addends))
        if not kept:
            raise InputError("That would drop every addend. Keep at least one.")
        return kept
