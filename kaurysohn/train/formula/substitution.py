"""A simpler problem for an island: other inputs, and a target with some parts taken off."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula.program import values_of
from kaurysohn.train.formula.sample import Sample, odd_bits
from kaurysohn.train.formula.terms import ASIN, EXP, GROUP, LOG, Factor, Sum, Term, constant, mapped

# The functions and powers that may be peeled off the target.
OUTERS = [(GROUP, power) for power in (-1.0, -1.0, -1.0, 0.5, 0.5, -0.5, 2.0, -2.0)]
OUTERS += [(EXP, 1.0), (EXP, 1.0), (LOG, 1.0), (LOG, 1.0), (ASIN, 1.0)]


@dataclass(frozen=True)
class Substitution:
    """The target is `offset` plus `unit` times a function of the new `inputs`.

    That is the `outer` function of another, if there is one. `centres` are as a `Sample`'s.
    """

    unit: Term
    inputs: tuple[Term, ...]
    centres: tuple[float, ...]
    outer: Factor | None = None
    offset: Sum = ()

    @classmethod
    def none(cls, sample: Sample) -> "Substitution":
        each = np.eye(sample.inputs).tolist()
        inputs = (Term(1.0, tuple(row), 1 << j & sample.signed) for j, row in enumerate(each))
        return cls(constant(1.0, sample.inputs), tuple(inputs), tuple(sample.centres.tolist()))

    def applied(self, sample: Sample) -> Sample:
        values = np.column_stack([values_of((term,), sample) for term in self.inputs])
        logs, negatives = Sample.logs_and_negatives(np.nan_to_num(values))
        gains = sample.gains * np.nan_to_num(values_of((self.unit,), sample))
        if self.offset:
            left = sample.y - sample.gains * np.nan_to_num(values_of(self.offset, sample))
            sample = replace(sample, y=left, softness=0.0)
        centres = np.array(self.centres)
        sample = replace(sample, logs=logs, centres=centres, negatives=negatives, gains=gains)
        return sample if self.outer is None else _peeled(sample, self.outer)

    def undone(self, formula: Sum) -> Sum:
        """A formula of the new inputs as one of the old. May raise `ArithmeticError`."""

        def of_old_inputs(term: Term) -> Term:
            new = self._product(term.powers, term.odd)
            return new.scaled(term.coefficient).with_factors(*term.factors)

        formula = mapped(formula, of_old_inputs)
        if self.outer:
            return (*self.offset, self.unit.with_factors(self.outer._replace(argument=formula)))
        if self.unit.factors:
            return (self.unit.with_factors(Factor(GROUP, formula)),)
        return (*self.offset, *(term.times(self.unit) for term in formula))

    def with_outer(self, function: int, power: float, sample: Sample) -> "Substitution":
        """The search is then for the argument of that function. A logarithm's needs its scale."""
        unit = self.unit
        if function in (LOG, ASIN):
            if self.unit.factors or any(self.unit.powers):
                return self
            unit = constant(1 / float(sample.gains[0]), sample.inputs)
        elif np.median(sample.y / (sample.gains * values_of((unit,), sample))) < 0:
            unit = unit.scaled(-1)
        return replace(self, unit=unit, outer=Factor(function, (), power))

    def _product(self, powers: tuple[float, ...], odd: int) -> Term:
        raised = (
            term.raised(power, bool(odd >> j & 1))
            for j, (term, power) in enumerate(zip(self.inputs, powers, strict=True))
            if power or odd >> j & 1
        )
        return reduce(Term.times, raised, constant(1.0, len(self.unit.powers)))

    def in_products(self, unit: Floats, groups: Floats) -> "Substitution":
        """By the powers of the present inputs: [inputs] for the unit, and [groups, inputs]."""
        first, *rest = (self._product(tuple(p.tolist()), int(odd_bits(p))) for p in (unit, *groups))
        return Substitution(self.unit.times(first), tuple(rest), tuple(groups @ self.centres))


def _peeled(sample: Sample, outer: Factor) -> Sample:
    """The target with the outer function undone, and weights that keep the errors' sizes."""
    ratios, power = sample.y / sample.gains, outer.power
    if outer.function == GROUP:
        inner = np.sign(ratios) * np.abs(ratios) ** (1 / power)
        slopes = power * ratios / inner
    elif outer.function == EXP:
        inner, slopes = np.log(ratios), ratios
    elif outer.function == LOG:
        inner, slopes = np.exp(ratios), np.exp(-ratios)
    else:
        inner, slopes = np.sin(ratios), 1 / np.cos(ratios)
    slopes = slopes * sample.gains / (np.hypot(sample.softness, sample.y) if sample.softness else 1)
    is_known = np.abs(inner) + np.abs(slopes) < 1e100
    if is_known.mean() < 0.9:
        raise FloatingPointError
    weights = sample.weights * (slopes / np.abs(slopes[is_known]).max()) ** 2
    peeled = replace(sample, y=inner, gains=np.ones(len(inner)), weights=weights, softness=0.0)
    return peeled.take(np.flatnonzero(is_known))
