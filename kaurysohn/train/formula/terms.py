"""The form in which formulas are searched: a sum of terms, each a product of powers.

A power's base is an input, or a function of another such sum. It stands for |base| ** power, times
the base's sign if it is `odd`, so every power has a value and can be fitted. Inputs count in units
of their geometric means, which keeps coefficients near 1.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

GROUP, EXP, LOG, SIN, COS, TANH, ASIN, ATAN = range(8)
FUNCTION_NAMES = ("", "exp", "log", "sin", "cos", "tanh", "asin", "atan")


class Factor(NamedTuple):
    """A `GROUP` is its argument as it is. A base `crosses` zero if the last fit saw both signs."""

    function: int
    argument: "Sum"
    power: float = 1.0
    odd: bool = True
    crosses: bool = False


class Term(NamedTuple):
    """`powers` has one for each input, and `odd` one bit for each."""

    coefficient: float
    powers: tuple[float, ...]
    odd: int = 0
    factors: tuple[Factor, ...] = ()

    @property
    def is_constant(self) -> bool:
        return not (self.factors or self.odd or any(self.powers))

    @property
    def monomial(self) -> "Term":
        return Term(1.0, self.powers, self.odd)

    def scaled(self, scale: float) -> "Term":
        return Term(self.coefficient * scale, *self[1:])

    def with_factors(self, *more: Factor) -> "Term":
        return Term(*self[:3], self.factors + more)

    def times(self, other: "Term") -> "Term":
        powers = tuple([a + b for a, b in zip(self.powers, other.powers, strict=True)])
        coefficient = self.coefficient * other.coefficient
        return Term(coefficient, powers, self.odd ^ other.odd, self.factors + other.factors)

    def raised(self, power: float, odd: bool) -> "Term":
        """May raise `ArithmeticError`."""
        size = abs(self.coefficient) ** power
        factors = [f._replace(power=f.power * power, odd=f.odd and odd) for f in self.factors]
        return Term(
            -size if odd and self.coefficient < 0 else size,
            tuple([each * power for each in self.powers]),
            self.odd if odd else 0,
            tuple(factors),
        )


Sum = tuple[Term, ...]


def constant(value: float, inputs: int) -> Term:
    return Term(value, (0.0,) * inputs)


def sums_of(formula: Sum) -> list[Sum]:
    """Each distinct sum once, after those inside it. Equal sums share their constants in a fit."""
    found: list[Sum] = []

    def visit(terms: Sum) -> None:
        for term in terms:
            for factor in term.factors:
                if factor.argument not in found:
                    visit(factor.argument)
        found.append(terms)

    visit(formula)
    return found


def factors_of(formula: Sum) -> Iterator[Factor]:
    return (factor for terms in sums_of(formula) for term in terms for factor in term.factors)


def replaced(formula: Sum, old: Sum, new: Sum) -> Sum:
    """Wherever `old` stands."""
    if formula == old:
        return new
    return tuple(
        [
            Term(*term[:3], tuple([_with_argument(f, old, new) for f in term.factors]))
            if term.factors
            else term
            for term in formula
        ]
    )


def _with_argument(factor: Factor, old: Sum, new: Sum) -> Factor:
    return Factor(factor.function, replaced(factor.argument, old, new), *factor[2:])


def mapped(formula: Sum, change: Callable[[Term], Term]) -> Sum:
    """With every term changed, from the inside out."""

    def within(term: Term) -> Term:
        factors = (f._replace(argument=mapped(f.argument, change)) for f in term.factors)
        return Term(*term[:3], tuple(factors))

    return tuple(change(within(term)) for term in formula)


class Shape(NamedTuple):
    factors: int
    terms: int


def shape_of(formula: Sum) -> Shape:
    terms = [term for each in sums_of(formula) for term in each]
    return Shape(sum([len(term.factors) for term in terms]), len(terms))
