"""The paper's tree: layers of Urysohn operators, each feeding the next."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain, pairwise
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.parts.part import Attribution, Curves, Operations, Rescorer, Value
from kaurysohn.model.parts.secants import Secants
from kaurysohn.model.propagation import propagate
from kaurysohn.model.section import Entry, Numbers, require, require_values, rising_nodes
from kaurysohn.model.spread import Spread
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats


class FunctionsEntry(Entry):
    """One input's functions in the first layer."""

    nodes: Numbers | None = Field(default=None, min_length=1, max_length=limits.NODES)
    values: list[Numbers] = Field(min_length=1, max_length=limits.ADDENDS)
    blank: Numbers


class OuterEntry(Entry):
    nodes: Numbers = Field(min_length=1, max_length=limits.NODES)
    values: list[Numbers] = Field(min_length=1, max_length=limits.ADDENDS)


OuterLayers = Annotated[
    list[Annotated[list[OuterEntry], Field(min_length=1)]], Field(max_length=limits.LAYERS)
]


class LayersEntry(Entry):
    inputs: list[FunctionsEntry]
    outer_layers: OuterLayers


@dataclass(frozen=True, eq=False)
class Layers(Curves):
    """The last layer is the root. Its inputs, the operators below it, are the addends."""

    layers: tuple[Layer, ...]

    kind, Section = "layers", LayersEntry

    def __post_init__(self) -> None:
        if any(low.width != len(high.nodes) for low, high in pairwise(self.layers)):
            raise ValueError("each layer needs as many inputs as the one before has operators")

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return propagate(self.layers, x, engine)

    def slopes(self, x: Floats) -> Floats:
        """By the chain rule, from the root down."""
        given = [x]
        for layer in self.layers[:-1]:
            given.append(propagate([layer], given[-1]))
        slopes = np.eye(self.widths[-1])[None]
        for layer, sums in zip(self.layers[::-1], given[::-1], strict=True):
            each = [slopes @ layer.slopes(j, column)[:, :, None] for j, column in enumerate(sums.T)]
            slopes = np.concatenate(each, axis=2)
        return slopes

    def rescorer(self, x: Floats) -> Rescorer:
        first, *upper = self.layers
        sums, before = propagate([first], x), lru_cache(16)(lambda j: first.terms(j, x[:, j]))

        def rescore(columns: Mapping[int, Floats]) -> Floats:
            changes = (first.terms(j, column) - before(j) for j, column in columns.items())
            return propagate(upper, sum(changes, sums))

        return rescore

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        secants = Secants(self.layers, spreads, engine)
        return Attribution(secants.constant, secants.shares_of)

    @property
    def parameter_count(self) -> int:
        return sum(sum(map(len, layer.nodes)) * layer.width for layer in self.layers)

    @property
    def widths(self) -> tuple[int, ...]:
        return tuple(layer.width for layer in self.layers)

    def reads(self, index: int) -> bool:
        return True

    def nodes(self, index: int) -> Floats:
        return self.layers[0].nodes[index]

    def layers_on(self, nodes: Sequence[Floats]) -> tuple[Layer, ...]:
        return self.layers[0].refined(nodes), *self.layers[1:]

    def function(self, layer: int, operator: int, index: int) -> Function:
        return self.layers[layer].function(operator, index)

    def with_function(self, layer: int, operator: int, index: int, new: Function) -> Self:
        edited = replace(self.layers[layer], values=self.layers[layer].values.copy())
        edited.block(index)[:, operator] = [*new.values, *[new.blank] * edited.blanks]
        return replace(self, layers=(*self.layers[:layer], edited, *self.layers[layer + 1 :]))

    def with_addends(self, kept: Sequence[int]) -> Self:
        *lower, branches, root = self.layers
        branches = replace(branches, values=np.ascontiguousarray(branches.values[:, kept]))
        root = Layer.of([root.nodes[k] for k in kept], [root.block(k) for k in kept])
        return replace(self, layers=(*lower, branches, root))

    def section(self, schema: Schema) -> dict[str, Any]:
        first, *upper = self.layers
        inputs = [
            ({} if item.levels else {"nodes": nodes.tolist()})
            | {"values": block[:-1].T.tolist(), "blank": block[-1].tolist()}
            for item, nodes, block in zip(schema.inputs, first.nodes, first.blocks(), strict=True)
        ]
        outer_layers = [
            [
                {"nodes": nodes.tolist(), "values": block.T.tolist()}
                for nodes, block in zip(layer.nodes, layer.blocks(), strict=True)
            ]
            for layer in upper
        ]
        return {"inputs": inputs, "outer_layers": outer_layers}

    @classmethod
    def from_section(cls, section: LayersEntry, schema: Schema) -> Self:
        require(len(section.inputs) == len(schema.inputs), "inputs", "needs one for each input")
        widths = [*map(len, section.outer_layers), len(schema.score_names)]
        lines = [entry.values for entry in section.inputs]
        lines += [entry.values for layer in section.outer_layers for entry in layer]
        count = sum(map(len, chain(*lines)))
        limits.check(count, limits.PARAMETERS, "Parameters", "")
        nodes, blocks = [], []
        for index, levels in enumerate(schema.level_counts):
            entry, place = section.inputs[index], f"inputs.{index}"
            require(bool(levels) != bool(entry.nodes), place, "needs either 'levels' or 'nodes'")
            nodes.append(rising_nodes(entry.nodes or [*range(levels)], place))
            block = _block(entry.values, nodes[-1], widths[0], place)
            require(len(entry.blank) == widths[0], f"{place}.blank", f"needs {widths[0]} values")
            blocks.append(np.vstack([block, entry.blank]))
        layers = [Layer.of(nodes, blocks, blanks=True)]
        for number, entries in enumerate(section.outer_layers):
            nodes, blocks = [], []
            for index, outer in enumerate(entries):
                place = f"outer_layers.{number}.{index}"
                nodes.append(rising_nodes(outer.nodes, place))
                blocks.append(_block(outer.values, nodes[-1], widths[number + 1], place))
            layers.append(Layer.of(nodes, blocks))
        return cls(tuple(layers))

    def written(self, operations: Operations[Value]) -> Value:
        return operations.look_up(self.layers)


def _block(lines: list[list[float]], nodes: Floats, width: int, place: str) -> Floats:
    rule = f"has {len(lines)} lists for {width} operators"
    require(len(lines) == width, f"{place}.values", rule)
    for operator, line in enumerate(lines):
        require_values(line, len(nodes), f"{place}.values.{operator}")
    return np.array(lines).T
