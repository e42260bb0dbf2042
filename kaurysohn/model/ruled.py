"""A tree that has rules among its addends, and keeps them in their own short form."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.rules import Rule, RuleBook, step_nodes
from kaurysohn.model.tree import Tree
from kaurysohn.support.arrays import Floats


def with_rules(smooth: Tree, rules: Sequence[Rule]) -> Tree:
    return RuledTree(smooth, tuple(rules)) if rules else smooth


class RuledTree(Tree):
    """The addends of `smooth`, a tree of two layers, and then `rules`.

    `layers` holds them all on the nodes of all. That is large, and is made only when asked for.
    """

    def __init__(self, smooth: Tree, rules: tuple[Rule, ...]) -> None:
        self._smooth, self.rules = smooth, rules

    def __reduce__(self) -> tuple[Any, ...]:
        return RuledTree, (self._smooth, self.rules)

    @property
    def smooth(self) -> Tree:
        return self._smooth

    @property
    def intercept(self) -> Floats:  # type: ignore[override]
        return self._smooth.intercept

    @cached_property
    def book(self) -> RuleBook:
        return RuleBook(self.rules)

    @cached_property
    def layers(self) -> tuple[Layer, ...]:  # type: ignore[override]
        first, root = self._smooth.layers
        all_nodes, blocks = [], []
        for index, own in enumerate(first.nodes):
            asked = [question for question in self.book.questions if question.input == index]
            all_nodes.append(nodes := np.union1d(own, step_nodes(asked)))
            steps = np.transpose([rule.inner(index, nodes) for rule in self.rules])
            blocks.append(np.hstack([first.terms(index, np.append(nodes, np.nan)), steps]))
        sums = [rule.outer(0).nodes for rule in self.rules]
        root = Layer.of([*root.nodes, *sums], [root.values, self.book.values])
        return Layer.of(all_nodes, blocks, blanks=True), root

    @property
    def parameter_count(self) -> int:
        """A rule has its values, and one threshold or set of levels for each question."""
        sizes = (rule.values.size + len(rule.questions) for rule in self.rules)
        return self._smooth.parameter_count + sum(sizes)

    @property
    def addend_count(self) -> int:
        return self._smooth.addend_count + len(self.rules)

    def scores(self, x: Floats, engine: str = "auto") -> Floats:
        return self._smooth.scores(x, engine) + self.book.scores(x)

    def _rule_number(self, layer: int, operator: int, index: int) -> int:
        """Negative for a function of a smooth addend."""
        return (index if layer else operator) - self._smooth.addend_count

    def function(self, layer: int, operator: int, index: int) -> Function:
        if (number := self._rule_number(layer, operator, index)) < 0:
            return self._smooth.function(layer, operator, index)
        return self.rules[number].outer(operator) if layer else super().function(0, operator, index)

    def with_function(self, layer: int, operator: int, index: int, values: Floats) -> Tree:
        """With another inner function a rule is no rule, so the tree becomes a plain one."""
        if (number := self._rule_number(layer, operator, index)) < 0:
            return RuledTree(self._smooth.with_function(layer, operator, index, values), self.rules)
        if not layer:
            return super().with_function(layer, operator, index, values)
        rules = list(self.rules)
        rules[number] = replace(rules[number], values=rules[number].values.copy())
        rules[number].values[:, operator] = values
        return with_rules(self._smooth, rules)

    def without_addends(self, addends: Collection[int]) -> Tree:
        kept, count = self._addends_without(addends), self._smooth.addend_count
        if kept[0] >= count:
            return super().without_addends(addends)
        smooth = self._smooth.without_addends([own for own in addends if own < count])
        return with_rules(smooth, [self.rules[own - count] for own in kept if own >= count])
