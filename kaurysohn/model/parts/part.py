"""The protocols of a part. Code outside this folder uses them, and never asks what a part is.

Every part is a `Part`. One that stores piecewise-linear functions is also `Curves`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

from kaurysohn.columns.schema import Schema
from kaurysohn.model.conditions import Condition, Conditions, Leaves
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.model.function import Function
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.section import Entry
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats

Value = TypeVar("Value")
# The functions that exist, by layer, by input and then by operator.
Sparsity = Sequence[Sequence[Mapping[int, Function]]]
# The scores of some rows, given other values of a few inputs: one for each row, or one for all.
Rescorer = Callable[[Mapping[int, Floats]], Floats]


class Attribution(NamedTuple):
    """A row's scores are `constant` plus its inputs' shares, `of` it: [rows, scores, inputs]."""

    constant: Floats
    of: Callable[[Floats], Floats]


class Operations(Protocol[Value]):
    """What an exporter can write. A `Value` is its name for a vector that it has worked out."""

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> Value:
        """The last layer's sums, where the first reads the model's inputs."""

    def compare(self, conditions: Conditions) -> Value:
        """Whether the model's inputs meet each condition."""

    def select(self, answers: Value, leaves: Leaves) -> Value:
        """The sum of the leaves that the answers of `compare` lead to."""

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> Value:
        """One score from the model's inputs. It is a blank where that has no finite value."""

    def krige(self, processes: Sequence[Process]) -> Value:
        """The mean of each process, all of which have the same sites."""

    def intercept(self, values: Floats) -> Value: ...

    def add(self, first: Value, second: Value) -> Value: ...


class Part(ABC):
    """`kind` is its name in a model file, and `Section` the entries that it has there."""

    kind: ClassVar[str]
    Section: ClassVar[type[Entry]]

    @abstractmethod
    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        """[rows, scores] from [rows, inputs]."""

    @abstractmethod
    def slopes(self, x: Floats) -> Floats:
        """[rows, scores, inputs]: the derivatives. A jump has none, and counts as level."""

    def rescorer(self, x: Floats) -> Rescorer:
        """A part may do this more quickly, by keeping what the other inputs give."""

        def rescore(columns: Mapping[int, Floats]) -> Floats:
            changed = x.copy()
            for index, values in columns.items():
                changed[:, index] = values
            return self.scores(changed)

        return rescore

    @abstractmethod
    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution: ...

    @property
    @abstractmethod
    def parameter_count(self) -> int: ...

    @abstractmethod
    def reads(self, index: int) -> bool: ...

    @abstractmethod
    def nodes(self, index: int) -> Floats:
        """The values of an input that it reads, between which it is straight or nearly so."""

    @abstractmethod
    def section(self, schema: Schema) -> dict[str, Any]: ...

    @classmethod
    @abstractmethod
    def from_section(cls, section: Any, schema: Schema) -> Self:
        """From a `Section`. Raises an `InputError` that names the place of anything amiss."""

    @abstractmethod
    def written(self, operations: Operations[Value]) -> Value:
        """Its scores, as an exporter works them out."""


class Curves(Part):
    """Its functions stand in layers.

    A function is named by its `layer`, by the `operator` that adds it up, and by the `index` of its
    input. The operators of the last layer are the scores, and those of the layer below are the
    addends.
    """

    @property
    @abstractmethod
    def widths(self) -> tuple[int, ...]:
        """The number of operators in each layer."""

    @property
    def addend_count(self) -> int:
        return self.widths[-2] if len(self.widths) > 1 else 0

    @abstractmethod
    def layers_on(self, nodes: Sequence[Floats]) -> tuple[Layer, ...]:
        """All its functions. Those of the first layer are read at `nodes`, which include theirs."""

    @abstractmethod
    def function(self, layer: int, operator: int, index: int) -> Function | None:
        """None for a function that it does not store on nodes."""

    @abstractmethod
    def with_function(self, layer: int, operator: int, index: int, new: Function) -> Self | None:
        """None if a part of this kind cannot hold the new function."""

    @abstractmethod
    def with_addends(self, kept: Sequence[int]) -> Self: ...

    def conditions(self, addend: int) -> tuple[Condition, ...]:
        """The conditions whose answers are the bits of this addend's sum, if there are such."""
        return ()

    def paired_inputs(self, addend: int) -> tuple[int, ...]:
        """The two symbolic inputs of an addend that is a table by their levels, if it is one."""
        return ()
