"""One formula fitted to some rows, and the length of its description."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.formula.constants import EXACT, LEAST_LOSS
from kaurysohn.train.formula.least_squares import Observations
from kaurysohn.train.formula.search import compiled, constants
from kaurysohn.train.formula.search.terms import (
    GROUP,
    Factor,
    Sum,
    Term,
    constant,
    simplified,
    sums_of,
    terms_of,
)

# Stands for the logarithm of 0. Any usual power of it is still 0, or else overflows.
_LOG_OF_ZERO = -700.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Sample(Observations):
    """The rows as the search sees them. A formula's value, times `gains`, should equal `y`.

    The inputs are in units of exp(`centres`), their geometric means. Errors that are not noise are
    alike in many rows, which then count as only `most_evidence`. Losses below `floor` are alike.
    """

    centres: Floats
    gains: Floats
    most_evidence: int | None = None
    floor: float = LEAST_LOSS

    @classmethod
    def of(cls, x: Floats, y: Floats, weights: Floats) -> "Sample":
        centres = np.log(np.where(x, np.abs(x), 1)).sum(axis=0) / np.count_nonzero(x, 0).clip(1)
        gains = np.full(len(y), np.median(np.abs(y[y != 0])) if y.any() else 1.0)
        return cls(x / np.exp(centres), y, weights, centres=centres, gains=gains)

    def take(self, rows: Ints | slice) -> "Sample":
        return replace(super().take(rows), gains=self.gains[rows])

    def relative(self, quantile: float = 0.0) -> "Sample":
        """Errors are relative, except where the target is smaller than this quantile of it."""
        sizes = np.abs(self.y[self.y != 0])
        return replace(
            self, softness=float(np.quantile(sizes, quantile)) / 3 if len(sizes) else 0.0
        )

    @property
    def evidence(self) -> int:
        return min(len(self), self.most_evidence or len(self))

    @property
    def inputs(self) -> int:
        return len(self.centres)

    @cached_property
    def one(self) -> Term:
        return constant(1.0, self.inputs)

    @cached_property
    def logs(self) -> Floats:
        """[inputs, rows]: those of the inputs' sizes."""
        x = self.x.T
        return np.log(np.abs(x), np.full(x.shape, _LOG_OF_ZERO), where=x != 0)

    @cached_property
    def negatives(self) -> Ints:
        """For each row, a bit for each input that is negative."""
        return _bits(self.x < 0)

    @cached_property
    def signed(self) -> int:
        """A bit for each input that is ever negative."""
        return int(np.bitwise_or.reduce(self.negatives))

    @cached_property
    def arrays(self) -> tuple[Any, ...]:
        """For the kernels."""
        return self.logs, self.negatives, self.gains, self.goals, self.roots, self.softness

    @cached_property
    def baseline(self) -> float:
        """The nats that the targets take under a constant, with this way of weighing errors."""
        nats = len(self) * np.log(self.spread / np.sqrt(self.weights.sum()))
        if self.softness:
            nats += np.log(self.stretch(self.y)).sum() + constants.RELATIVE_EVIDENCE
        return float(nats)

    def monomial(self, powers: Any, coefficient: float = 1.0) -> Term:
        """With the odd bits that suit its powers."""
        powers = tuple(map(float, powers))
        odd = sum((round(power) & 1) << j for j, power in enumerate(powers)) if self.signed else 0
        return Term(float(coefficient), powers, odd & self.signed)

    def input(self, index: int) -> Term:
        return self.monomial(index == other for other in range(self.inputs))

    def signs(self, odd: Ints) -> Floats:
        """[terms, rows], from the terms' odd bits."""
        return np.asarray(1 - 2.0 * (np.bitwise_count(odd[:, None] & self.negatives) & 1))

    def monomials(self, powers: Floats) -> Floats:
        """[terms, rows] from [terms, inputs]."""
        return self.signs(_bits(powers % 2 == 1)) * np.exp(powers @ self.logs)

    def values(self, formula: Sum) -> Floats:
        return np.asarray(Program(formula).linearised(self).values[-1])

    def candidate(self, formula: Sum) -> "Candidate":
        """With its numbers as they are."""
        errors = Program(formula).linearised(self).errors
        return Candidate(formula, self, float(errors @ errors))


def _bits(marks: Any) -> Ints:
    return np.asarray(marks @ (1 << np.arange(marks.shape[1])))


class Shape(NamedTuple):
    factors: int
    terms: int


class Candidate:
    """A formula with its `loss` on a sample. `length` is that of its description, in nats.

    Of that, `complexity` names all but its fitted numbers. Each of those takes the digits that the
    rows can tell, as under Zellner's g-prior.
    """

    def __init__(self, formula: Sum, sample: Sample, loss: float) -> None:
        self.formula, self.sample, self.loss, self.tries = formula, sample, loss, 0
        terms = terms_of(formula)
        self.shape = Shape(sum(len(term.factors) for term in terms), len(terms))
        self.nodes, self.is_exact = sum(self.shape), loss < EXACT
        self.complexity, numbers = _complexity(terms, sample)
        rows, self.length = sample.evidence, math.inf
        if rows - numbers >= min(2, rows - 1):
            of_errors = (rows - numbers) * math.log(max(loss, sample.floor))
            self.length = self.complexity + (of_errors + numbers * math.log(rows)) / 2

    @property
    def total_length(self) -> float:
        """Unlike `length`, this compares ways of weighing the same rows."""
        return self.length + self.sample.baseline


def _complexity(terms: Sequence[Term], sample: Sample) -> tuple[float, int]:
    """The nats of all but the fitted numbers, and how many of those there are."""
    input_cost = constants.INPUT * math.log(sample.inputs + 1)
    nats, all_powers, groups = constants.TERM * len(terms), [], []
    for _, powers, odd, factors in terms:
        for index, power in enumerate(powers):
            if power:
                nats += input_cost
                all_powers.append(power)
            if sample.signed >> index & 1 and power % 2 != odd >> index & 1:
                nats += constants.ABSOLUTE
        for function, argument, power, is_odd, crosses in factors:
            nats += constants.FUNCTION if function else constants.GROUP
            nats += constants.ABSOLUTE * (crosses and power % 2 != is_odd)
            all_powers.append(power)
            if function == GROUP and argument not in groups:
                groups.append(argument)
    nats += sum(constants.POWERS.get(power, constants.REAL_POWER) for power in all_powers)
    fitted_powers = sum(power not in constants.POWERS for power in all_powers)
    # The term outside a group takes over its first coefficient.
    return nats, len(terms) + fitted_powers - len(groups)


class Linearised(NamedTuple):
    """`slopes` and `values` are [sums, rows], in the order of `sums_of`."""

    errors: Floats
    jacobian: Floats
    slopes: Floats
    values: Floats


class Program:
    """A formula as the tables that `evaluation` describes. `work` is that of its last fit."""

    def __init__(self, formula: Sum) -> None:
        sums = sums_of(formula)
        # This check is what keeps compiled code inside the arrays.
        if not all(sums):
            raise ValueError("a sum has no term")
        terms: list[int] = []
        factors: list[int] = []
        theta: list[float] = []
        powers: list[float] = []
        for number, each in enumerate(sums):
            for coefficient, exponents, odd, its_factors in each:
                terms += number, odd, len(powers), len(powers) + len(its_factors)
                theta += coefficient, *exponents
                for factor in its_factors:
                    factors += factor.function, sums.index(factor.argument), factor.odd
                    powers.append(factor.power)
        self.functions, self.shape = set(factors[::3]), Shape(len(powers), len(terms) // 4)
        self.tables = (
            np.array(terms, np.int64).reshape(-1, 4),
            np.array(factors, np.int64).reshape(-1, 3),
        )
        self._theta, self.work = np.array(theta + powers, float), 0.0

    def linearised(self, sample: Sample) -> Linearised:
        return Linearised(*compiled.linearised(self.tables, self._theta, sample.arrays))

    def fitted(self, sample: Sample, freedom: int, to_beat: float = np.inf) -> Candidate | None:
        """Simplified too. There is none unless its loss is below `to_beat`."""
        given = self._theta, freedom, sample.arrays, sample.signed, sample.evidence, sample.floor
        loss, crosses, self.work = compiled.fit(self.tables, *given, to_beat)
        if loss == np.inf:
            return None
        self.work += constants.COSTS["simplifying"]
        try:
            formula = simplified(self._formula(sample.inputs + 1, crosses.tolist()))
        except (ArithmeticError, ValueError):
            return None
        candidate = Candidate(formula, sample, loss)
        return candidate if formula and candidate.length < np.inf else None

    def _formula(self, width: int, crosses: list[bool]) -> Sum:
        terms, factors = (table.tolist() for table in self.tables)
        theta = self._theta.tolist()
        powers = theta[len(terms) * width :]
        sums: dict[int, Sum] = {}
        for place, (number, odd, first, last) in enumerate(terms):
            its_factors = [
                Factor(function, sums[inner], powers[row], bool(is_odd), crosses[row])
                for row, (function, inner, is_odd) in enumerate(factors[first:last], first)
            ]
            coefficient, *exponents = theta[place * width : (place + 1) * width]
            term = Term(coefficient, tuple(exponents), odd, tuple(its_factors))
            sums[number] = (*sums.get(number, ()), term)
        return sums[number]
