"""Rules: addends whose inner functions are steps.

A rule asks a few questions, each of one input. The answer yes to question d adds 2^d to the
addend's sum, so each set of answers has a sum of its own, where the outer function has a node.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaurysohn.model.function import Function
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.pickling import FillsDefaults

# A rule's sum fits in a byte.
MOST_QUESTIONS = 8
_BLOCK_VALUES = 2**17


class Question(NamedTuple):
    """Whether a number is `above` a threshold, or a level's number is `among` some.

    `blank` is the answer for a blank. Above minus infinity, it asks whether there is a value.
    """

    input: int
    above: float = -np.inf
    among: tuple[int, ...] | None = None
    blank: bool = False

    def answers(self, values: Floats) -> NDArray[np.bool_]:
        known = values > self.above if self.among is None else np.isin(values, self.among)
        return np.where(np.isnan(values), self.blank, known)


@dataclass(frozen=True, eq=False)
class Rule(FillsDefaults):
    """`values` is [2 ^ questions, scores]."""

    questions: tuple[Question, ...]
    values: Floats

    def outer(self, score: int) -> Function:
        return Function(np.arange(len(self.values), dtype=float), self.values[:, score])

    def inner(self, index: int, nodes: Floats) -> Floats:
        """What one input adds to the sum at these nodes, and then for a blank."""
        points, sums = np.append(nodes, np.nan), np.zeros(len(nodes) + 1)
        for place, own in enumerate(self.questions):
            if own.input == index:
                sums += own.answers(points) * 2.0**place
        return sums


def step_nodes(questions: Sequence[Question]) -> Floats:
    """A step rises between its threshold and the next number, so no value lies on the rise."""
    steps = np.array([own.above for own in questions if own.above > -np.inf])
    return np.unique([*steps, *np.nextafter(steps, np.inf)])


class RuleBook:
    """Rules laid out to be answered together.

    questions  the distinct ones, by input
    asks       [depth, rules]: each rule's questions; past its last, one that is never true
    starts     each rule's first row in `values`
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        asked = dict.fromkeys(own for rule in rules for own in rule.questions)
        self.questions = sorted(asked, key=lambda own: own.input)
        numbers = {own: number for number, own in enumerate(self.questions)}
        depth = max(len(rule.questions) for rule in rules)
        self.asks: Ints = np.full((depth, len(rules)), len(numbers))
        for column, rule in zip(self.asks.T, rules, strict=True):
            column[: len(rule.questions)] = [numbers[own] for own in rule.questions]
        self.values = np.concatenate([rule.values for rule in rules])
        self.starts = np.cumsum([0] + [len(rule.values) for rule in rules[:-1]])
        self.inputs = np.array([own.input for own in self.questions])

    @cached_property
    def by_input(self) -> dict[int, tuple[slice, Floats, NDArray[np.bool_]]]:
        """An input's questions: their places, and their thresholds and answers for a blank.

        For a symbolic input there are no thresholds, and the answers are for each level up to the
        last that is named, then for any later one, and then for a blank.
        """
        found = {}
        for index in np.unique(self.inputs).tolist():
            places = slice(*self.inputs.searchsorted([index, index + 1]))
            own = self.questions[places]
            answers = np.array([[question.blank] for question in own])
            if own[0].among is None:
                found[index] = places, np.array([[question.above] for question in own]), answers
                continue
            levels = 2 + max(max(question.among or [0]) for question in own)
            answers = np.pad(answers, ((0, 0), (levels, 0)))
            for row, question in zip(answers, own, strict=True):
                row[list(question.among or ())] = True
            found[index] = places, np.zeros((0, 1)), answers
        return found

    def _answers(self, x: Floats) -> NDArray[np.uint8]:
        """[questions + 1, rows]."""
        answers = np.zeros((len(self.questions) + 1, len(x)), dtype=bool)
        for index, (places, thresholds, table) in self.by_input.items():
            column = np.ascontiguousarray(x[:, index])
            blank = np.isnan(column)
            if len(thresholds):
                np.greater(column, thresholds.astype(x.dtype), out=answers[places])
                answers[places, blank] = table
            else:
                slots = np.where(blank, -1, column.clip(0, table.shape[1] - 2))
                answers[places] = table[:, slots.astype(np.int64)]
        return answers.view(np.uint8)

    def _blocks(self, x: Floats) -> Iterator[tuple[slice, NDArray[np.uint8]]]:
        """Some rows at a time, and their sums [rules, rows]."""
        step = max(16, _BLOCK_VALUES // len(self.rules))
        for start in range(0, len(x), step):
            answers = self._answers(x[start : start + step])
            sums = answers[self.asks[-1]]
            for asked in self.asks[-2::-1]:
                sums += sums
                sums += answers[asked]
            yield slice(start, start + step), sums

    def places(self, x: Floats) -> Ints:
        """[rules, rows]: the row of `values` that each rule reads."""
        return np.hstack([sums for _, sums in self._blocks(x)]) + self.starts[:, None]

    def scores(self, x: Floats) -> Floats:
        """In the precision of `x`."""
        total = np.empty((len(x), self.values.shape[1]), dtype=x.dtype)
        tables = self.values.T.astype(x.dtype, order="C")
        for rows, sums in self._blocks(x):
            places = sums + self.starts[:, None]
            for score, table in enumerate(tables):
                # A running sum, so that a row's score does not depend on the rows beside it.
                terms = table.take(places)
                total[rows, score] = terms.sum(axis=0) if terms.shape[1] > 1 else terms.cumsum()[-1]
        return total

    def expectations(self, spreads: Sequence[Spread]) -> Floats:
        """[depth + 1, values, scores]: what a rule is expected to add, given its first answers.

        The questions still open are taken as independent, each with its share of yes in training.
        """
        chances = np.zeros(len(self.questions) + 1)
        for index, (places, _, _) in self.by_input.items():
            spread = spreads[index]
            points = np.append(spread.values, np.nan)
            shares = np.append(spread.shares, spread.blank_share)
            chances[places] = [own.answers(points) @ shares for own in self.questions[places]]
        sizes = [len(rule.values) for rule in self.rules]
        starts = np.repeat(self.starts, sizes)
        sums, last = np.arange(len(self.values)) - starts, np.repeat(sizes, sizes) - 1
        tables = [self.values]
        for place in reversed(range(len(self.asks))):
            chance = np.repeat(chances[self.asks[place]], sizes)[:, None]
            no, yes = (starts + (own & last) for own in (sums & ~(1 << place), sums | 1 << place))
            tables.append(tables[-1][no] * (1 - chance) + tables[-1][yes] * chance)
        return np.array(tables[::-1])

    def add_parts(self, x: Floats, expectations: Floats, parts: Floats) -> None:
        """To `parts` [rows, scores, inputs]: each answer's input gets the change that it makes."""
        changes = np.diff(expectations, axis=0).transpose(2, 0, 1).copy()
        owners = np.append(self.inputs, -1)[self.asks]
        used = np.unique(self.inputs)
        shares = (owners[:, None] == used[:, None]).astype(float)
        for rows, sums in self._blocks(x):
            places = sums + self.starts[:, None]
            for score, tables in enumerate(changes):
                each = [own @ table.take(places) for own, table in zip(shares, tables, strict=True)]
                parts[rows, score, used] += np.sum(each, axis=0).T
