"""A formula laid out for the kernels, and read back from their parameters."""

from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import compiled
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import Factor, Shape, Sum, Term, sums_of


class Linearised(NamedTuple):
    """`slopes` and `values` are [sums, rows], in the order of `sums_of`."""

    errors: Floats
    jacobian: Floats
    slopes: Floats
    values: Floats


class Program:
    def __init__(self, formula: Sum) -> None:
        self._sums = sums = sums_of(formula)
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
        self.functions = set(factors[::3])
        self.tables = (
            np.array(terms, np.int64).reshape(-1, 4),
            np.array(factors, np.int64).reshape(-1, 3),
        )
        self.shape = Shape(len(powers), len(terms) // 4)
        self._theta, self.work = np.array(theta + powers, float), 0.0

    def linearised(self, sample: Sample) -> Linearised:
        return Linearised(*compiled.linearised(self.tables, self._theta, sample.arrays))

    def fitted(
        self, sample: Sample, freedom: int, to_beat: float = np.inf
    ) -> tuple[Sum, float] | None:
        """The formula with its loss, unless that is no lower than `to_beat`."""
        loss, crosses, self.work = compiled.fit(
            self.tables,
            self._theta,
            freedom,
            sample.arrays,
            sample.signed,
            sample.evidence,
            to_beat,
        )
        if loss == np.inf:
            return None
        theta, width = self._theta.tolist(), sample.inputs + 1
        powers, sums = theta[len(self.tables[0]) * width :], list[list[Term]]()
        factors = list(zip(self.tables[1].tolist(), powers, crosses.tolist(), strict=True))
        for place, (number, odd, first, last) in enumerate(self.tables[0].tolist()):
            sums += [[] for _ in range(number + 1 - len(sums))]
            found = [
                Factor(function, tuple(sums[inner]), power, bool(is_odd), has_both)
                for (function, inner, is_odd), power, has_both in factors[first:last]
            ]
            coefficient, *exponents = theta[place * width : (place + 1) * width]
            sums[number].append(Term(coefficient, tuple(exponents), odd, tuple(found)))
        return tuple(sums[-1]), loss


def values_of(formula: Sum, sample: Sample) -> Floats:
    return np.asarray(Program(formula).linearised(sample).values[-1])
