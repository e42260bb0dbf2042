"""A formula's functions as ONNX operators. Runtimes have few of them in double precision."""

from collections.abc import Callable
from typing import Any

import numpy as np

_DIRECT = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "**": "Pow"}
_DIRECT |= {name: name.capitalize() for name in ("neg", "exp", "log", "sqrt", "abs", "sin", "tanh")}


class Arithmetic:
    """`op` adds a node to a graph. `cast` converts a value, where `float` is the graph's own."""

    def __init__(self, op: Callable[..., str], cast: Callable[[str, Any], str]) -> None:
        self._op, self._cast = op, cast

    def apply(self, function: str, *arguments: Any) -> Any:
        op = self._op
        if function == "pi":
            return np.pi
        if function in _DIRECT:
            return op(_DIRECT[function], *arguments)
        x = arguments[0]
        if function in ("min", "max"):
            is_first = op("Less" if function == "min" else "Greater", *arguments)
            return op("Where", op("Or", is_first, op("Not", op("Equal", x, x))), *arguments)
        if function == "sign":
            return op("Where", op("Equal", x, x), op("Sign", x), x)
        if function == "log10":
            return op("Div", op("Log", x), np.log(10))
        if function == "cos":
            return self._cos(x)
        if function == "tan":
            return op("Div", op("Sin", x), self._cos(x))
        if function in ("cosh", "sinh"):
            cosh = op("Mul", op("Add", op("Exp", x), op("Exp", op("Neg", x))), 0.5)
            return cosh if function == "cosh" else op("Mul", cosh, op("Tanh", x))
        if function == "atan":
            return self._atan(x)
        below, above = op("Sqrt", op("Sub", 1.0, x)), op("Sqrt", op("Add", 1.0, x))
        if function == "asin":
            return self._atan(op("Div", x, op("Mul", below, above)))
        return op("Mul", self._atan(op("Div", below, above)), 2.0)

    def _cos(self, x: Any) -> str:
        """onnxruntime 1.20 has no Cos for doubles. Halving an angle, unlike a shift, is exact."""
        op = self._op
        sine = op("Sin", op("Mul", x, 0.5))
        return op("Sub", 1.0, op("Mul", op("Mul", sine, sine), 2.0))

    def _atan(self, x: Any) -> str:
        """In single precision, and then the small angle that is left, which equals its tangent."""
        op = self._op
        x = op("Where", op("Greater", op("Abs", x), 1e18), op("Mul", op("Sign", x), 1e18), x)
        angle = self._cast(op("Atan", self._cast(x, np.float32)), float)
        sine, cosine = op("Sin", angle), self._cos(angle)
        left = op(
            "Div", op("Sub", op("Mul", x, cosine), sine), op("Add", cosine, op("Mul", x, sine))
        )
        return op("Add", angle, left)

    def finite(self, value: Any) -> str:
        """With NaN for an infinity."""
        return self._op("Add", value, self._op("Sub", value, value))
