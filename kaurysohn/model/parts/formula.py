"""A closed-form formula, with what its fit found out about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import quote
from kaurysohn.model.estimate import FittedConstant, Significance
from kaurysohn.model.expression import arithmetic
from kaurysohn.model.expression.levels import expanded, in_level_numbers, parsed
from kaurysohn.model.expression.nodes import (
    Expression,
    Level,
    Variable,
    constant_names,
    input_numbers,
    size,
    walk,
)
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.model.expression.typeset import Markup, typeset
from kaurysohn.model.parts.part import Attribution, Operations, Part, Value
from kaurysohn.model.section import Entry, input_number, require
from kaurysohn.model.spread import Spread, draw_rows
from kaurysohn.model.uncertainty.covariance import ErrorKind
from kaurysohn.support.arrays import Floats

# Of two errors, the ratio up to which they are called alike.
_NEAR = 1.15
# So many over its training range show the shape of an input's effect.
_NODES = 100


class Stationary(Entry):
    """Where a surface is level, and its `value` there with any other inputs at their middles."""

    kind: Literal["maximum", "minimum", "saddle"]
    at: dict[str, float]
    value: float
    inside: bool


class SurfaceFindings(Entry):
    """The terms that were `left_out` as too small, and those that kept ones stand for."""

    left_out: list[str]
    aliases: dict[str, list[str]]
    stationary: Stationary | None = None


class Alternative(Entry):
    """A formula that the search put forward, the symbols in it, and its held-out RMSE."""

    formula: str
    size: int = Field(ge=1, le=10**6)
    held_out: float | None = None
    chosen: bool = False


class Findings(Entry):
    """`over_tree` is its held-out error over the default tree's. `exact` is to within rounding.

    It is an `approximation` if it errs more than that tree, beyond chance.
    Without `form_held_out`, a search chose the `alternatives` on all rows, and only their constants
    were validated. Files before version 5 have no `tests`.
    """

    searched: bool = False
    errors: ErrorKind = "absolute"
    exact: bool = False
    form_held_out: bool = True
    over_tree: float | None = None
    approximation: bool = False
    chi_squared: float | None = None
    degrees_of_freedom: int | None = None
    alternatives: list[Alternative] = Field(default_factory=list, max_length=100)
    tests: list[Significance] | None = None
    aicc: float | None = None
    surface: SurfaceFindings | None = None

    def verdict(self) -> str:
        """How far the rows bear the formula out."""
        if self.exact:
            return "The formula fits the rows exactly, to within rounding."
        if self.over_tree is None:
            return "Too few rows test this formula to tell whether it is a law."
        ratio = f"held-out error is {self.over_tree:.3g} times the default tree's"
        if self.approximation:
            return (
                f"This formula is an approximation, and not a law: its {ratio}. For accuracy, use "
                "the kind 'compact' or the default."
            )
        if self.over_tree > _NEAR:
            return (
                f"Its {ratio}, but too few rows test it to tell whether it is only an "
                "approximation."
            )
        return (
            f"Its {ratio}, so the tree shows nothing that it clearly misses. That supports the "
            "formula in the training range, but does not prove it a law."
        )


class FormulaEntry(Entry):
    formula: str
    constants: list[FittedConstant] = Field(default_factory=list)
    derived: list[FittedConstant] | None = None
    ranges: dict[str, Annotated[list[float], Field(min_length=2, max_length=2)]]
    findings: Findings = Findings()


@dataclass(frozen=True, eq=False)
class Formula(Part):
    """`as_written` may have a constant by level, which the `expression` spells out.

    `ranges` has the least and the greatest training value of each input that it reads.
    """

    as_written: Expression
    expression: Expression
    constants: tuple[FittedConstant, ...]
    ranges: Mapping[int, Floats]
    findings: Findings
    derived: tuple[FittedConstant, ...] = ()

    kind = "formula"
    Section = FormulaEntry

    @cached_property
    def values(self) -> dict[str, float]:
        return {constant.name: constant.value for constant in self.constants}

    def form(self, schema: Schema) -> str:
        """With its constants' names."""
        return as_text(self.as_written, schema.input_names)

    def text(self, schema: Schema) -> str:
        """With its constants' values."""
        return as_text(with_numbers(self.expression, self.values), schema.input_names)

    def typeset(self, schema: Schema, markup: Markup) -> str:
        expression = with_numbers(self.expression, self.values)
        return typeset(schema.targets[0].name, expression, schema.input_names, markup)

    @property
    def size(self) -> int:
        return size(with_numbers(self.expression, self.values))

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return arithmetic.evaluate(self.expression, x, self.values)[:, None]

    def slopes(self, x: Floats) -> Floats:
        inputs = [Variable(index) for index in range(x.shape[1])]
        values, slopes = arithmetic.derivatives(self.expression, x, self.values, inputs)
        return np.where(np.isfinite(values)[:, None], slopes, np.nan)[:, None]

    def usual_row(self, spreads: Sequence[Spread]) -> Floats:
        """Each input's median or, if the formula has no value there, a row where it has one."""
        drawn = draw_rows(spreads, 201, np.random.default_rng(0))
        rows = np.vstack([np.sort(drawn, axis=0)[100], drawn])
        return np.asarray(rows[np.argmax(np.isfinite(self.scores(rows)[:, 0]))])

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        usual = self.usual_row(spreads)
        return Attribution(
            self.scores(usual[None])[0],
            lambda x: arithmetic.shares(self.expression, x, usual, self.values)[:, None],
        )

    @property
    def parameter_count(self) -> int:
        return len(self.constants)

    @cached_property
    def inputs(self) -> list[int]:
        return input_numbers(self.expression)

    @cached_property
    def symbolic_inputs(self) -> list[int]:
        return sorted({node.index for node in walk(self.expression) if isinstance(node, Level)})

    def reads(self, index: int) -> bool:
        return index in self.inputs

    def nodes(self, index: int) -> Floats:
        ends = self.ranges.get(index)
        return (
            np.zeros(0)
            if ends is None or index in self.symbolic_inputs
            else np.linspace(ends[0], ends[1], _NODES)
        )

    def section(self, schema: Schema) -> dict[str, Any]:
        ranges = {schema.inputs[index].name: ends.tolist() for index, ends in self.ranges.items()}
        entry = FormulaEntry(
            formula=self.form(schema), constants=[*self.constants], ranges=ranges,
            findings=self.findings, derived=[*self.derived] or None,
        )  # fmt: skip
        return entry.model_dump(exclude_none=True)

    @classmethod
    def from_section(cls, section: FormulaEntry, schema: Schema) -> Self:
        is_one = len(schema.targets) == 1 and not schema.classifies
        require(is_one, "formula", "needs one target, without classes")
        form = parsed(section.formula, schema)
        expression = expanded(form, schema)
        known = {constant.name: constant for constant in section.constants}
        require(len(known) == len(section.constants), "constants", "a name stands twice")
        for name in constant_names(expression):
            require(
                name in known, "formula", f"{quote(name)} is no input, and 'constants' lacks it"
            )
        for item in (schema.inputs[n.index] for n in walk(expression) if type(n) is Variable):
            require(not (item.levels or item.part), "formula", f"{quote(item.name)} is no number")
        ranges = {input_number(n, schema, "ranges"): np.array(r) for n, r in section.ranges.items()}
        names = constant_names(expression)
        constants = tuple(constant for constant in section.constants if constant.name in names)
        return cls(
            form, expression, constants, ranges, section.findings, tuple(section.derived or ())
        )

    def written(self, operations: Operations[Value]) -> Value:
        return operations.calculate(in_level_numbers(self.expression), self.values)
