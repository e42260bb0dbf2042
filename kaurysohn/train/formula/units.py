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
    Call,
    Constant,
    Expression,
    Variable,
    constant_names,
    input_numbers,
)
from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula.least_squares import Values

# Pint works out a power of a number in full, however long that takes.
_TOWER = re.compile(
    r"[\d)]\s*(\*\*|\^).*(\*\*|\^)|(\*\*|\^)[\s(+-]*[\d.]{5}|(\*\*|\^)[\s(+-]*[\d.]+e"
)
_ROUNDING = 1e-6


@cache
def _registry() -> Any:
    return import_extra("pint", "units").UnitRegistry()


def _parsed(text: str, column: str) -> Any:
    registry = _registry()
    try:
        if len(text) > 100 or _TOWER.search(text):
            raise ValueError
        return registry.parse_units("" if text.strip() in ("1", "-") else text)
    # Pint raises errors of many kinds, and even failed assertions.
    except Exception:
        raise InputError(
            f"units: {quote(text)}, for {quote(column)}, is not a known unit. Write one such as "
            "m/s, kg*m^2 or kPa, or 1 for a pure number."
        ) from None


class Balance(NamedTuple):
    """The `units` of the constants that have a definite one, of which some are `dimensional`.

    `faults` counts the sums of unlike quantities, and the functions of a quantity with a unit.
    """

    units: dict[str, str]
    dimensional: set[str]
    faults: int


class Units:
    """A unit is a vector: its powers of the units that the user named."""

    def __init__(self, given: Mapping[str, str], schema: Schema, inputs: list[int]) -> None:
        names = [column.name for column in schema.columns]
        texts = {find_column(name, names, "units"): text for name, text in given.items()}
        columns = [*(schema.inputs[index].column for index in inputs), schema.targets[0].name]
        if lacking := list(dict.fromkeys(name for name in columns if name not in texts)):
            raise InputError(
                f"units: {listing(lacking, 5)} has none. Give the target and each input one, as in "
                f"--unit {shell_word(lacking[0] + '=m/s')}, or 1 for a pure number. In Python, use "
                "units= and target_unit=."
            )
        each = [
            dict(_registry().Quantity(1, _parsed(texts[name], name)).unit_items())
            for name in columns
        ]
        self._names = list(dict.fromkeys(name for unit in each for name in unit))
        *vectors, self._target = np.array(
            [[u.get(n, 0.0) for n in self._names] for u in each], float
        )
        self._inputs = dict(zip(inputs, vectors, strict=True))
        kinds = [dict(_registry().get_dimensionality(name)) for name in self._names]
        bases = sorted({base for kind in kinds for base in kind})
        self._dimensions = np.array(
            [[k.get(base, 0.0) for k in kinds] for base in bases], float
        ).reshape(len(bases), len(kinds))

    def balance(self, expression: Expression, values: Values) -> Balance:
        """Solves for the constants' units. Each equation is (powers of those, a known unit) = 1."""
        names, equations = constant_names(expression), list[Floats]()
        count = len(names)

        def unit_of(node: Expression) -> Floats:
            found = np.zeros(count + len(self._names))
            if isinstance(node, Variable):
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
        kept, faults = np.zeros((0, count + len(self._names))), 0
        for equation in equations:
            if _rank(np.vstack([kept, equation])[:, :count]) > len(kept):
                kept = np.vstack([kept, equation])
            else:
                mismatch = equation[count:] + equation[:count] @ _solution(kept, count)
                faults += not self._is_dimensionless(mismatch)
        solution, units, dimensional = _solution(kept, count), {}, set()
        for name, vector, one in zip(names, solution, np.eye(count), strict=True):
            if _rank(np.vstack([kept[:, :count], one])) == len(kept):
                units[name] = self._text(vector)
                if not self._is_dimensionless(vector):
                    dimensional.add(name)
        return Balance(units, dimensional, faults)

    def _is_dimensionless(self, vector: Floats) -> bool:
        return bool(np.abs(self._dimensions @ vector).sum() < _ROUNDING)

    def _text(self, vector: Floats) -> str:
        """Such as kg*m/s^2. Units that cancel, as N against kg*m/s^2 does, are 1."""
        registry = _registry()
        powers = dict(zip(self._names, vector.round(4).tolist(), strict=True))
        sizes = [np.log(registry.get_base_units(name)[0] or 1) for name in powers]
        if self._is_dimensionless(vector) and abs(vector @ sizes) < _ROUNDING:
            return "1"

        def side(sign: int) -> list[str]:
            each = ((registry.get_symbol(name), sign * power) for name, power in powers.items())
            return [symbol + f"^{power:g}" * (power != 1) for symbol, power in each if power > 0]

        above, below = "*".join(side(1)) or "1", side(-1)
        return above + (f"/({'*'.join(below)})" if below[1:] else f"/{below[0]}" if below else "")


def _rank(matrix: Floats) -> int:
    return int(np.linalg.matrix_rank(matrix, _ROUNDING)) if matrix.size else 0


def _solution(equations: Floats, count: int) -> Floats:
    """[constants, named units]"""
    return np.asarray(-np.linalg.pinv(equations[:, :count]) @ equations[:, count:])
