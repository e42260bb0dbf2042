"""An expression in SymPy, which typesets it. SymPy is never given text, since it would run that."""

import operator
import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Variable, fold
from kaurysohn.model.expression.text import number_text

# SymPy would work a larger whole power out in full, however long that takes.
_LARGEST_EXACT_POWER = 30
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
_LATEX_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


def to_sympy(expression: Expression, inputs: Sequence[str], values: Mapping[str, float]) -> Any:
    """Fitted constants are floats, and whole numbers in the text are exact."""

    def leaf(node: Leaf) -> Any:
        if isinstance(node, Variable):
            return sympy.Symbol(inputs[node.index])
        if isinstance(node, Constant):
            return (
                sympy.Float(values[node.name]) if node.name in values else sympy.Symbol(node.name)
            )
        return sympy.Integer(node) if node.is_integer() and abs(node) < 1e6 else sympy.Float(node)

    def apply(function: str, *arguments: Any) -> Any:
        if function != "**":
            return (_OWN.get(function) or getattr(sympy, function))(*arguments)
        base, power = arguments
        is_huge = any(max(abs(n.p), n.q) > 1e30 for n in base.atoms(sympy.Rational))
        is_large = power.is_Rational and (is_huge or abs(power) > _LARGEST_EXACT_POWER)
        return base ** (sympy.Float(power) if is_large else power)

    return fold(expression, leaf, apply)


def _equation(target: str, formula: Any) -> Any:
    """With each float at the digits that it was given."""
    short = {n: sympy.Float(number_text(float(n)), 15) for n in formula.atoms(sympy.Float)}
    with sympy.evaluate(False):
        return sympy.Eq(sympy.Symbol(target), formula.xreplace(short))


def latex(target: str, formula: Any) -> str:
    equation = _equation(target, formula)
    unusual = (s for s in equation.free_symbols if not _is_symbol(s.name))
    names = {symbol: rf"\text{{{_for_latex(symbol.name)}}}" for symbol in unusual}
    return str(sympy.latex(equation, symbol_names=names))


def mathml(target: str, formula: Any) -> str:
    """SymPy builds it as a document, so users' names stay text."""
    from sympy.printing.mathml import MathMLPresentationPrinter

    class Printer(MathMLPresentationPrinter):
        def _print_Symbol(self, symbol: Any, style: str = "plain") -> Any:
            if _is_symbol(symbol.name):
                return super()._print_Symbol(symbol, style)
            name = self.dom.createElement("mtext")
            name.appendChild(self.dom.createTextNode(f"\N{THIN SPACE}{symbol.name}\N{THIN SPACE}"))
            return name

    return str(Printer()._print(_equation(target, formula)).toxml())


def _is_symbol(name: str) -> bool:
    """A letter or a Greek one's name, perhaps with an index. Other names are set as words."""
    found = re.fullmatch(r"([A-Za-z]+)(\d+|_[A-Za-z0-9]+)?", name)
    return bool(found and (len(found[1]) == 1 or found[1].lower() in sympy.core.alphabets.greeks))


def _for_latex(name: str) -> str:
    name = " ".join(name.split())
    return re.sub(r"[\\^~#$%&_{}]", lambda m: _LATEX_ESCAPES.get(m[0], "\\" + m[0]), name)
