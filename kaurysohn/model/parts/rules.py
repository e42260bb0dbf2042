"""Rules: boosted oblivious decision trees, each of which is one addend.

An oblivious tree tests the same condition at every node of one depth. The answer yes at depth d
adds 2^d to the number of the leaf. So the tree is an addend whose inner functions are steps, and
whose outer function has a node for each leaf.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field

from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import quote
from kaurysohn.model.conditions import Bits, Condition, Conditions, Leaves
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.parts.part import Attribution, Curves, Operations, Rescorer, Value
from kaurysohn.model.section import Entry, Number, Numbers, input_number, require
from kaurysohn.model.spread import Spread
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.engines import engine_for

# A leaf's number fits in a byte.
_MOST_DEPTH = 8
_BLOCK_VALUES = 2**17
_COMPILED_ROWS = 1024


class ConditionEntry(Entry):
    input: str
    above: Number | None = None
    among: list[str] | None = Field(default=None, max_length=limits.LEVELS)
    blank: bool


class RuleEntry(Entry):
    questions: list[ConditionEntry] = Field(min_length=1, max_length=_MOST_DEPTH)
    values: list[Numbers]


class RulesEntry(Entry):
    rules: list[RuleEntry] = Field(min_length=1, max_length=limits.ADDENDS)


class ObliviousTree(NamedTuple):
    """`values` is [2 ^ conditions, scores]."""

    conditions: tuple[Condition, ...]
    values: Floats

    def inner(self, index: int, points: Floats) -> Floats:
        """What one input adds to the leaf's number, at these values of it."""
        sums = np.zeros(len(points))
        for depth, condition in enumerate(self.conditions):
            if condition.input == index:
                sums += condition.answers(points) * 2.0**depth
        return sums


@dataclass(frozen=True, eq=False)
class Rules(Curves):
    trees: tuple[ObliviousTree, ...]

    kind, Section = "rules", RulesEntry

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(condition for tree in self.trees for condition in tree.conditions)

    @cached_property
    def _leaves(self) -> Leaves:
        numbers = {condition: number for number, condition in enumerate(self._conditions.all)}
        depth = max(len(tree.conditions) for tree in self.trees)
        tests = np.full((depth, len(self.trees)), len(numbers))
        for column, tree in zip(tests.T, self.trees, strict=True):
            column[: len(tree.conditions)] = [numbers[condition] for condition in tree.conditions]
        starts = np.cumsum([0] + [len(tree.values) for tree in self.trees[:-1]])
        return Leaves(tests, starts, np.asfortranarray(np.vstack([t.values for t in self.trees])))

    def _blocks(self, x: Floats, least: int = 16) -> Iterator[tuple[slice, Bits]]:
        """Some rows at a time, with their answers."""
        step = max(least, _BLOCK_VALUES // len(self.trees))
        for start in range(0, len(x), step):
            yield slice(start, start + step), self._conditions.answers(x[start : start + step])

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        total = np.empty((len(x), self.widths[-1]))
        if engine_for(engine, len(x) * len(self.trees)) == "numba":
            from kaurysohn.model import compiled

            for rows, answers in self._blocks(x, _COMPILED_ROWS):
                total[rows] = compiled.total_of_leaves(self._leaves, answers)
        else:
            for rows, answers in self._blocks(x):
                total[rows] = self._leaves.total(answers)
        return total

    def slopes(self, x: Floats) -> Floats:
        return np.zeros((len(x), self.widths[-1], x.shape[1]))

    def means(self, x: Floats) -> Floats:
        """[trees, scores]: what each tree adds to these rows on average."""
        return self._leaves.values[self._leaves.reached(self._conditions.answers(x))].mean(axis=1)

    def rescorer(self, x: Floats) -> Rescorer:
        answers = self._conditions.answers(x)
        return lambda columns: self._leaves.total(self._conditions.update(answers.copy(), columns))

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        """Saabas's method: each answer's input gets the change in its tree's expected value."""
        leaves, inputs, expected = self._leaves, self._conditions.inputs, self._expected(spreads)
        changes, used = np.diff(expected, axis=0).transpose(2, 0, 1).copy(), np.unique(inputs)
        # [depth, used inputs, trees]: 1 where a tree tests that input.
        owners = (np.append(inputs, -1)[leaves.tests][:, None] == used[:, None]).astype(float)

        def shares_of(x: Floats) -> Floats:
            shares = np.zeros((len(x), len(changes), x.shape[1]))
            for rows, answers in self._blocks(x):
                reached = leaves.reached(answers)
                for score, tables in enumerate(changes):
                    pairs = zip(owners, tables, strict=True)
                    each = [owner @ table.take(reached) for owner, table in pairs]
                    shares[rows, score, used] = np.sum(each, axis=0).T
            return shares

        return Attribution(expected[0, leaves.starts].sum(axis=0), shares_of)

    def _expected(self, spreads: Sequence[Spread]) -> Floats:
        """[depth + 1, leaves, scores]: what a tree is expected to add, given its first answers.

        The conditions still open are taken as independent, each with its share of yes in training.
        """
        chances = np.zeros(len(self._conditions.all) + 1)
        for number, condition in enumerate(self._conditions.all):
            points, shares = spreads[condition.input].with_blank
            chances[number] = condition.answers(points) @ shares
        tests, starts, values = self._leaves
        sizes = [len(tree.values) for tree in self.trees]
        starts, tables = np.repeat(starts, sizes), [values]
        leaves, last = np.arange(len(values)) - starts, np.repeat(sizes, sizes) - 1
        for depth in reversed(range(len(tests))):
            chance, bit = np.repeat(chances[tests[depth]], sizes)[:, None], 1 << depth
            no, yes = starts + (leaves & ~bit & last), starts + ((leaves | bit) & last)
            tables.append(tables[-1][no] * (1 - chance) + tables[-1][yes] * chance)
        return np.array(tables[::-1])

    @property
    def parameter_count(self) -> int:
        """A tree has its values, and one threshold or set of levels for each condition."""
        return sum(tree.values.size + len(tree.conditions) for tree in self.trees)

    @property
    def widths(self) -> tuple[int, ...]:
        return len(self.trees), self.trees[0].values.shape[1]

    def reads(self, index: int) -> bool:
        return index in self._conditions.by_input

    def nodes(self, index: int) -> Floats:
        """A step rises between its threshold and the next number, so no value lies on the rise."""
        thresholds = self._conditions.by_input[index][1]
        steps = thresholds[thresholds > -np.inf]
        return np.union1d(steps, np.nextafter(steps, np.inf))

    def layers_on(self, nodes: Sequence[Floats]) -> tuple[Layer, ...]:
        blocks = [
            np.transpose([tree.inner(index, points) for tree in self.trees])
            for index, points in enumerate(np.append(known, np.nan) for known in nodes)
        ]
        leaves = [np.arange(len(tree.values), dtype=float) for tree in self.trees]
        return Layer.of(nodes, blocks, blanks=True), Layer.of(leaves, [self._leaves.values])

    def function(self, layer: int, operator: int, index: int) -> Function | None:
        if not layer:
            return None
        values = self.trees[index].values[:, operator]
        return Function(np.arange(len(values), dtype=float), values)

    def with_function(self, layer: int, operator: int, index: int, new: Function) -> Self | None:
        """With other inner functions, an addend is no decision tree."""
        if not layer:
            steps = self.trees[operator].inner(index, np.append(new.nodes, np.nan))
            return self if [*steps] == [*new.values, new.blank] else None
        tree = self.trees[index]._replace(values=self.trees[index].values.copy())
        tree.values[:, operator] = new.values
        return replace(self, trees=(*self.trees[:index], tree, *self.trees[index + 1 :]))

    def with_addends(self, kept: Sequence[int]) -> Self:
        return replace(self, trees=tuple(self.trees[addend] for addend in kept))

    def scaled(self, factors: Floats) -> Self:
        """With each score times its factor."""
        trees = (tree._replace(values=tree.values * factors) for tree in self.trees)
        return replace(self, trees=tuple(trees))

    def conditions(self, addend: int) -> tuple[Condition, ...]:
        return self.trees[addend].conditions

    def section(self, schema: Schema) -> dict[str, Any]:
        rules = [
            {
                "questions": [
                    _condition_entry(test, schema.inputs[test.input]) for test in conditions
                ],
                "values": values.T.tolist(),
            }
            for conditions, values in self.trees
        ]
        return {"rules": rules}

    @classmethod
    def from_section(cls, section: RulesEntry, schema: Schema) -> Self:
        levels = [{level: at for at, level in enumerate(i.levels or ())} for i in schema.inputs]
        trees, scores = [], len(schema.score_names)
        for number, entry in enumerate(section.rules):
            place, count = f"rules.{number}", 2 ** len(entry.questions)
            rule = f"needs {scores} list(s) of {count} values, one for each set of answers"
            require(list(map(len, entry.values)) == [count] * scores, f"{place}.values", rule)
            conditions = tuple(
                _condition(question, schema, levels, f"{place}.questions.{depth}")
                for depth, question in enumerate(entry.questions)
            )
            trees.append(ObliviousTree(conditions, np.array(entry.values).T))
        return cls(tuple(trees))

    def written(self, operations: Operations[Value]) -> Value:
        return operations.select(operations.compare(self._conditions), self._leaves)


def _condition_entry(condition: Condition, item: Input) -> dict[str, Any]:
    entry: dict[str, Any] = {"input": item.name}
    if item.levels:
        entry["among"] = [item.levels[level] for level in condition.among or ()]
    elif condition.above > -np.inf:
        entry["above"] = condition.above
    return entry | {"blank": condition.blank}


def _condition(
    entry: ConditionEntry, schema: Schema, levels: list[dict[str, int]], place: str
) -> Condition:
    index = input_number(entry.input, schema, place)
    if not (known := levels[index]):
        require(entry.among is None, place, "a numeric input takes 'above', not 'among'")
        return Condition(index, -np.inf if entry.above is None else entry.above, None, entry.blank)
    require(entry.among is not None and entry.above is None, place, "needs 'among' alone")
    for level in set(entry.among or ()) - known.keys():
        require(False, place, f"the input has no level {quote(level)}")
    among = tuple(known[level] for level in entry.among or ())
    return Condition(index, among=among, blank=entry.blank)
