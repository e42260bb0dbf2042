"""An expression as text that `parse` reads back, with no more brackets than it needs."""

import math
from collections.abc import Callable, Mapping, Sequence

from kaurysohn.model.expression.nodes import (
    Call,
    Constant,
    Expression,
    Leaf,
    Level,
    Variable,
    call,
    fold,
    substituted,
)
from kaurysohn.model.expression.parse import is_plain

_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_RANKS = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}


def number_text(value: float) -> str:
    """The shortest that reads back as the same number."""
    return repr(float(value)).removesuffix(".0").replace("e+", "e")


def column_text(name: str) -> str:
    return name if is_plain(name) else f"`{name.replace('`', '``')}`"


def as_text(expression: Expression, inputs: Sequence[str]) -> str:
    names = [column_text(name) for name in inputs]
    # A column can be named pi.
    return written(
        expression,
        names,
        lambda word: "π" if word == "pi" and "pi" in inputs else word,
        lambda column, level: f"[{column}={level if level.isalnum() else column_text(level)}]",
    )


def written(
    expression: Expression, names: Sequence[str], spell: Callable[[str], str],
    spell_level: Callable[[str, str], str],
) -> str:  # fmt: skip
    """With these `names` for the inputs, and with functions and levels as they are spelt."""

    def leaf(node: Leaf) -> tuple[str, int]:
        if isinstance(node, Level):
            return spell_level(names[node.index], node.name), _ATOM
        if isinstance(node, Variable | Constant):
            return names[node.index] if isinstance(node, Variable) else node.name, _ATOM
        return number_text(node), _SIGN if math.copysign(1, node) < 0 else _ATOM

    def within(part: tuple[str, int], least: int) -> str:
        return part[0] if part[1] >= least else f"({part[0]})"

    def apply(function: str, *parts: tuple[str, int]) -> tuple[str, int]:
        if function == "neg":
            return f"-{within(parts[0], _POWER)}", _SIGN
        if function == "**":
            return f"{within(parts[0], _ATOM)}**{within(parts[1], _ATOM)}", _POWER
        if (rank := _RANKS.get(function)) is None:
            listed = f"({', '.join(text for text, _ in parts)})" if parts else ""
            return spell(function) + listed, _ATOM
        right = f"({parts[1][0]})" if parts[1][0][0] == "-" else within(parts[1], rank + 1)
        return within(parts[0], rank) + (
            f" {function} " if rank == _SUM else function
        ) + right, rank

    return fold(expression, leaf, apply)[0]


def with_numbers(expression: Expression, values: Mapping[str, float]) -> Expression:
    """With these values for its constants, and `a - 2*x` rather than `a + (-2*x)`."""

    def apply(function: str, *arguments: Expression) -> Expression:
        if function in ("+", "-", "neg") and (flipped := _negated(arguments[-1])) is not None:
            if function == "neg":
                return flipped
            return call("-" if function == "+" else "+", arguments[0], flipped)
        return call(function, *arguments)

    return fold(substituted(expression, values), lambda node: node, apply)


def _negated(expression: Expression) -> Expression | None:
    """If it begins with a minus, the same without that."""
    if not isinstance(expression, Call):
        return -expression if isinstance(expression, float) and expression < 0 else None
    if expression.function == "neg":
        return expression.arguments[0]
    if (
        expression.function in ("*", "/")
        and (first := _negated(expression.arguments[0])) is not None
    ):
        return call(expression.function, first, expression.arguments[1])
    return None
