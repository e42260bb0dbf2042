"""An expression's values, its derivatives, and its inputs' shares in it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Level, Variable, fold
from kaurysohn.support.arrays import Floats

# A constant may be an array, such as [starts, 1], against which the rows are broadcast.
Values = Mapping[str, Any]
NUMPY_NAMES = {
    "asin": "arcsin",
    "acos": "arccos",
    "atan": "arctan",
    "min": "minimum",
    "max": "maximum",
}
_OPERATORS = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
}
# By each argument, from the result and the arguments.
_DERIVATIVES: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda *_: 1.0, lambda *_: 1.0),
    "-": (lambda *_: 1.0, lambda *_: -1.0),
    "*": (lambda _, a, b: b, lambda _, a, b: a),
    "/": (lambda _, a, b: 1 / b, lambda y, a, b: -y / b),
    "**": (lambda _, a, b: b * a ** (b - 1), lambda y, a, b: y * np.log(a)),
    "neg": (lambda *_: -1.0,),
    "exp": (lambda y, _: y,),
    "log": (lambda _, a: 1 / a,),
    "log10": (lambda _, a: 1 / (a * np.log(10)),),
    "sqrt": (lambda y, _: 0.5 / y,),
    "abs": (lambda _, a: np.sign(a),),
    "sign": (lambda *_: 0.0,),
    "sin": (lambda _, a: np.cos(a),),
    "cos": (lambda _, a: -np.sin(a),),
    "tan": (lambda y, _: 1 + y * y,),
    "asin": (lambda y, _: 1 / np.cos(y),),
    "acos": (lambda y, _: -1 / np.sin(y),),
    "atan": (lambda _, a: 1 / (1 + a * a),),
    "sinh": (lambda _, a: np.cosh(a),),
    "cosh": (lambda _, a: np.sinh(a),),
    "tanh": (lambda y, _: 1 - y * y,),
    "min": (lambda _, a, b: 1.0 * (a <= b), lambda _, a, b: 1.0 * (a > b)),
    "max": (lambda _, a, b: 1.0 * (a >= b), lambda _, a, b: 1.0 * (a < b)),
}


def applied(function: str, *arguments: Any) -> Any:
    if function == "pi":
        return np.pi
    return (_OPERATORS.get(function) or getattr(np, NUMPY_NAMES.get(function, function)))(
        *arguments
    )


def _leaf(node: Leaf, x: Floats, values: Values) -> Any:
    if isinstance(node, Level):
        # Unlike a comparison, this keeps a blank.
        return np.maximum(0, 1 - np.abs(x[:, node.index] - node.number))
    if isinstance(node, Variable):
        return x[:, node.index]
    return np.asarray(values[node.name] if isinstance(node, Constant) else node, x.dtype)


@np.errstate(all="ignore")
def evaluate(expression: Expression, x: Floats, values: Values) -> Floats:
    """[..., rows], in the precision of `x`. It is NaN where the expression has no finite value."""
    found = fold(expression, lambda node: _leaf(node, x, values), applied) + np.zeros(
        len(x), x.dtype
    )
    return np.where(np.isfinite(found), found, np.nan)


@np.errstate(all="ignore")
def derivatives(
    expression: Expression,
    x: Floats,
    values: Values,
    by: Sequence[str | Variable],
    units: Floats | None = None,
) -> tuple[Floats, Floats]:
    """The values [..., rows], and their derivatives [..., rows, by], in forward mode.

    `by` has inputs, or the names of constants. A derivative that has no finite value, such as that
    of 0**b by b, is taken for 0. Each is for a change by one of its `units`. Those are applied
    first, so that the derivative by a tiny factor cannot overflow.
    """
    seeds = dict(zip(by, np.ones(len(by)) if units is None else units, strict=True))

    def leaf(node: Leaf) -> tuple[Any, dict[Any, Any]]:
        key = node.name if isinstance(node, Constant) else node
        return _leaf(node, x, values), {key: seeds[key]} if key in seeds else {}

    def apply(function: str, *arguments: tuple[Any, dict[Any, Any]]) -> tuple[Any, dict[Any, Any]]:
        given = [value for value, _ in arguments]
        result = applied(function, *given)
        slopes: dict[Any, Any] = {}
        for derivative, (_, inner) in zip(_DERIVATIVES.get(function, ()), arguments, strict=True):
            outer = derivative(result, *given) if inner else 0.0
            # A long sum passes most slopes on as they are.
            scaled = (
                inner if function == "+" else {key: outer * each for key, each in inner.items()}
            )
            slopes |= scaled | {
                key: slopes[key] + scaled[key] for key in slopes.keys() & scaled.keys()
            }
        return result, slopes

    found, slopes = fold(expression, leaf, apply)
    found = found + np.zeros(len(x))
    jacobian = np.zeros((*found.shape, len(by)))
    for place, key in enumerate(by):
        jacobian[..., place] = slopes.get(key, 0.0)
    return found, np.nan_to_num(jacobian, copy=False, posinf=0, neginf=0)


@np.errstate(all="ignore")
def shares(expression: Expression, x: Floats, usual: Floats, values: Values) -> Floats:
    """[rows, inputs], which add up to each row's value less that of the `usual` row.

    As in DeepLIFT, a function passes its change on to the inputs in proportion to their parts in
    its argument's change. The two arguments of an operator get their Shapley values.
    """
    both = np.vstack([x, usual])

    def leaf(node: Leaf) -> tuple[Floats, dict[int, Floats]]:
        value = _leaf(node, both, values) + np.zeros(len(both))
        return value, {node.index: value - value[-1]} if isinstance(node, Variable) else {}

    def apply(function: str, *arguments: tuple[Floats, dict[int, Floats]]) -> Any:
        given = [value for value, _ in arguments]
        result = applied(function, *given) + np.zeros(len(both))
        changes, parts = [result - result[-1]] * len(given), dict[int, Floats]()
        if len(given) == 2:
            (a, b), whole = given, changes[0]
            lead = applied(function, a, b[-1]) - applied(function, a[-1], b)
            first = (whole + np.where(np.isfinite(lead), lead, 0)) / 2
            changes = [first, whole - first]
        for change, (value, inner) in zip(changes, arguments, strict=True):
            moved = value - value[-1]
            for index, part in inner.items():
                share = np.nan_to_num(
                    part / moved, nan=1 / len(inner), posinf=1 / len(inner), neginf=1 / len(inner)
                )
                parts[index] = parts.get(index, 0) + change * share
        return result, parts

    result, parts = fold(expression, leaf, apply)
    found = np.zeros(both.shape)
    for index, part in parts.items():
        found[:, index] = part
    return np.where(np.isfinite(result)[:, None], found, np.nan)[:-1]
