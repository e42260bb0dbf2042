"""An expression in SymPy, which is never given text, since it would run that."""

import operator
from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from kaurysohn.errors import InputError
from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Level, Variable, fold

# Of a power of a number. SymPy would work a larger one out in full, however long that takes.
_LARGEST_LOG = 1e5
_OWN: dict[str, Any] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "pi": lambda: sympy.pi,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "log10": lambda x: sympy.log(x) / sympy.log(10),
}


def to_sympy(expression: Expression, inputs: Sequence[str], values: Mapping[str, float]) -> Any:
    """Symbols are real. Fitted constants are floats, and whole numbers in the text are exact."""

    def leaf(node: Leaf) -> Any:
        if isinstance(node, Level):
            return sympy.Symbol(f"[{inputs[node.index]}={node.name}]", real=True)
        if isinstance(node, Variable):
            return sympy.Symbol(inputs[node.index], real=True)
        if isinstance(node, Constant):
            if node.name in values:
                return sympy.Float(values[node.name])
            return sympy.Symbol(node.name, real=True)
        return sympy.Integer(node) if node.is_integer() and abs(node) < 1e6 else sympy.Float(node)

    def apply(function: str, *arguments: Any) -> Any:
        if function != "**":
            return (_OWN.get(function) or getattr(sympy, function))(*arguments)
        base, power = arguments
        factor = base.as_coeff_Mul()[0]
        if (
            power.is_Number
            and factor
            and abs(power * sympy.log(abs(factor)).evalf()) > _LARGEST_LOG
        ):
            raise InputError(
                "The formula raises a number far past any that can be held. Correct its powers."
            )
        return base**power

    return fold(expression, leaf, apply)
