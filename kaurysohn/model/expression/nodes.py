"""An expression is a tree of calls, whose leaves are numbers, inputs and named constants."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import TypeVar

Value = TypeVar("Value")

# Each function's number of arguments. The operators are + - * / ** and "neg", and "pi" has none.
FUNCTIONS = dict.fromkeys(("exp", "log", "log10", "sqrt", "abs", "sign", "sin", "cos", "tan"), 1)
FUNCTIONS |= dict.fromkeys(("asin", "acos", "atan", "sinh", "cosh", "tanh"), 1)
FUNCTIONS |= {"min": 2, "max": 2}


@dataclass(frozen=True)
class Variable:
    """The model's input of this number."""

    index: int


@dataclass(frozen=True)
class Level(Variable):
    """1 where a symbolic input has the level of this `number` and `name`, and 0 at its others."""

    number: int
    name: str


@dataclass(frozen=True)
class Constant:
    name: str


@dataclass(frozen=True)
class Call:
    function: str
    arguments: "tuple[Expression, ...]" = ()


Leaf = float | Variable | Constant
Expression = Leaf | Call
PI = Call("pi")


def call(function: str, *arguments: Expression) -> Call:
    return Call(function, arguments)


def fold(
    expression: Expression, leaf: Callable[[Leaf], Value], apply: Callable[..., Value]
) -> Value:
    """From the leaves up. `apply` is given a function's name, and then its arguments' values."""
    if not isinstance(expression, Call):
        return leaf(expression)
    return apply(expression.function, *(fold(each, leaf, apply) for each in expression.arguments))


def sum_of(terms: Iterable[Expression]) -> Expression:
    return reduce(partial(call, "+"), terms)


def walk(expression: Expression) -> Iterator[Expression]:
    yield expression
    for argument in expression.arguments if isinstance(expression, Call) else ():
        yield from walk(argument)


def size(expression: Expression) -> int:
    return sum(1 for _ in walk(expression))


def constant_names(expression: Expression) -> list[str]:
    """In the order in which they are written."""
    return list(dict.fromkeys(node.name for node in walk(expression) if isinstance(node, Constant)))


def input_numbers(expression: Expression) -> list[int]:
    return sorted({node.index for node in walk(expression) if isinstance(node, Variable)})


def substituted(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    def leaf(node: Leaf) -> Expression:
        return values.get(node.name, node) if isinstance(node, Constant) else node

    return fold(expression, leaf, call)
