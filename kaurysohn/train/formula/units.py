"""Physical units, by Pint: those of a formula's constants, and whether it balances."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.columns.schema import Schema, find_column
from kaurysohn.errors import InputError, import_extra, listing, quote, shell_word
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import (
    PI,
    Call,
    Constant,
    Expression,
    Level,
    Variable,
    constant_names,
    input_numbers,
)
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula.least_squares import Values

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_NUMBER = r"[-+]?\d{1,2}(?:\.\d*)?"
_POWER = re.compile(
    rf"\^\s*(?:{_NUMBER}|\(\s*{_NUMBER}\s*(?:/\s*{_NUMBER}\s*)?\))(?![\d.]|[eE][-+\d]|\s*\^)"
)
_ROUNDING = 1e-6


@cache
def _registry() -> Any:
    return import_extra("pint", "units").UnitRegistry()


def _has_plain_powers(text: str) -> bool:
    """Pint would work out a power of a number in full, however long that takes."""
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), text)
    rest = _POWER.sub(" ", text.replace("**", "^"))
    return "^" not in rest and set(re.findall(r"\b\d[\w.]*", rest)) <= {"1"}


class _Named(NamedTuple):
    """A unit with its powers of the `dimensions`, and the logarithm of its size in base units."""

    symbol: str
    dimensions: dict[str, float]
    log_size: float
    is_logarithmic: bool


def _named(name: str) -> _Named:
    """A logarithmic unit, such as dB, is taken for a pure number that keeps its symbol."""
    registry, plain = _registry(), name.removeprefix("delta_")
    steps = np.diff(
        [registry.Quantity(value, plain).to_base_units().magnitude for value in (0, 1, 2)]
    )
    if not np.isclose(steps[0], steps[1], rtol=_ROUNDING, atol=0):
        return _Named(registry.get_symbol(plain), {}, 0.0, True)
    dimensions = dict(registry.get_dimensionality(name))
    return _Named(registry.get_symbol(name), dimensions, float(np.log(abs(steps[0]))), False)


def _parsed(text: str, column: str) -> dict[str, float]:
    registry = _registry()
    try:
        if len(text) > 100 or not _has_plain_powers(text):
            raise ValueError
        unit = registry.parse_units("" if text.strip() in ("1", "-") else text)
        return dict(registry.Quantity(1, unit).unit_items())
    # Pint raises errors of many kinds, and even failed assertions.
    except Exception:
        raise InputError(
            f"units: {quote(text)}, for {quote(column)}, is not a known unit. Write one such as "
            "m/s, kg*m^2 or kPa, or 1 for a pure number."
        ) from None


class Balance(NamedTuple):
    """The `units` of the constants that have a definite one, of which some are `dimensional`.

    `faults` counts the sums of unlike quantities, and the functions of a quantity with a unit.
    `needs_conversion` tells of metres added to kilometres, say, or of the sine of degrees.
    """

    units: dict[str, str]
    dimensional: set[str]
    faults: int
    needs_conversion: bool


class Units:
    """A unit is a vector: its powers of the units that the user named.

    One more entry has the logarithm of any number that it was multiplied by, which may convert it.
    """

    def __init__(self, given: Mapping[str, str], schema: Schema, inputs: list[int]) -> None:
        names = [column.name for column in schema.columns]
        texts = {find_column(name, names, "units"): text for name, text in given.items()}
        inputs = [index for index in inputs if not schema.inputs[index].levels]
        columns = [*(schema.inputs[index].column for index in inputs), schema.targets[0].name]
        if lacking := list(dict.fromkeys(name for name in columns if name not in texts)):
            raise InputError(
                f"units: {listing(lacking, 5)} has none. Give the target and each input one, as in "
                f"--unit {shell_word(lacking[0] + '=m/s')}, or 1 for a pure number. In Python, use "
                "units= and target_unit=."
            )
        each = [_parsed(texts[name], name) for name in columns]
        names = list(dict.fromkeys(name for unit in each for name in unit))
        self._named = list(map(_named, names))
        vectors = np.array([[*(unit.get(name, 0.0) for name in names), 0.0] for unit in each])
        self._inputs, self._target = dict(zip(inputs, vectors[:-1], strict=True)), vectors[-1]
        bases = sorted({base for unit in self._named for base in unit.dimensions})
        self._dimensions = np.array(
            [[unit.dimensions.get(base, 0.0) for unit in self._named] for base in bases], float
        ).reshape(len(bases), len(names))
        self._log_sizes = np.array([unit.log_size for unit in self._named])

    def balance(
        self, expression: Expression, values: Values, derived: Mapping[str, Expression] = {}
    ) -> Balance:
        """Solves for the constants' units. Each equation is (powers of those, a known unit) = 1."""
        names, equations = constant_names(expression), list[Floats]()
        count = len(names)

        def unit_of(node: Expression) -> Floats:
            found = np.zeros(count + len(self._target))
            if isinstance(node, float) or node == PI:
                found[-1] = np.log(abs(node if isinstance(node, float) else np.pi) or 1)
            elif isinstance(node, Variable) and not isinstance(node, Level):
                found[count:] = self._inputs[node.index]
            elif isinstance(node, Constant):
                found[names.index(node.name)] = 1
            if not isinstance(node, Call) or not node.arguments:
                return found
            first, *rest = each = [unit_of(argument) for argument in node.arguments]
            if node.function in ("+", "-", "min", "max", "neg", "abs"):
                equations.extend(other - first for other in rest)
                return first
            if node.function in ("*", "/", "sqrt"):
                return first + (1 if node.function == "*" else -1) * rest[0] if rest else first / 2
            if node.function == "**" and not input_numbers(node.arguments[1]):
                equations.append(rest[0])
                return first * np.nan_to_num(evaluate(node.arguments[1], np.zeros((1, 0)), values))
            equations.extend(each)
            return found

        equations.append(unit_of(expression) - np.append(np.zeros(count), self._target))
        quantities = {name: unit_of(Constant(name)) for name in names}
        # A derived quantity takes its unit from the constants, and tells nothing of theirs.
        of_the_formula = len(equations)
        quantities |= {name: unit_of(quantity) for name, quantity in derived.items()}
        kept, mismatches = np.zeros((0, count + len(self._target))), []
        for equation in equations[:of_the_formula]:
            if _rank(np.vstack([kept, equation])[:, :count]) > len(kept):
                kept = np.vstack([kept, equation])
            else:
                mismatches.append(equation[count:] + equation[:count] @ _solution(kept, count))
        alike = list(filter(self._is_dimensionless, mismatches))
        solution, units, dimensional = _solution(kept, count), {}, set()
        for name, powers in quantities.items():
            vector = powers[:count] @ solution
            if _rank(np.vstack([kept[:, :count], powers[:count]])) == len(kept):
                units[name] = self._text(vector)
                if not self._is_dimensionless(vector):
                    dimensional.add(name)
        return Balance(
            units,
            dimensional,
            len(mismatches) - len(alike),
            any(map(self._needs_conversion, alike)),
        )

    def _is_dimensionless(self, vector: Floats) -> bool:
        return bool(np.abs(self._dimensions @ vector[:-1]).sum() < _ROUNDING)

    def _needs_conversion(self, vector: Floats) -> bool:
        """Numbers that go most of the way, as in sin(2*angle*pi/180), are taken to convert it."""
        log_size = vector[:-1] @ self._log_sizes
        return bool(abs(log_size) > _ROUNDING and abs(log_size - vector[-1]) > abs(log_size) / 2)

    def _text(self, vector: Floats) -> str:
        """Such as kg*m/s^2. Units that cancel, as N against kg*m/s^2 does, are 1."""
        powers = list(zip(self._named, vector[:-1].round(4).tolist(), strict=True))
        is_logarithmic = any(unit.is_logarithmic and power for unit, power in powers)
        cancels = self._is_dimensionless(vector) and abs(vector[:-1] @ self._log_sizes) < _ROUNDING
        if cancels and not is_logarithmic:
            return "1"

        def side(sign: int) -> list[str]:
            each = ((unit.symbol, sign * power) for unit, power in powers)
            return [symbol + f"^{power:g}" * (power != 1) for symbol, power in each if power > 0]

        above, below = "*".join(side(1)) or "1", side(-1)
        return above + (f"/({'*'.join(below)})" if below[1:] else f"/{below[0]}" if below else "")


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, _ROUNDING)) if matrix.size else 0


def _solution(equations: Floats, count: int) -> Floats:
    """[constants, named units]"""
    return np.asarray(-np.linalg.pinv(equations[:, :count]) @ equations[:, count:])
