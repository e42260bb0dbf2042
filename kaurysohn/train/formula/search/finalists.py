"""From a table's rows, through the search, to expressions that are ready to be offered."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from itertools import count

import numpy as np

from kaurysohn.model.expression import nodes
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import PI, Constant, Expression, Variable, call
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.support.arrays import Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.formula.constants import (
    EXACT,
    HIDING_ROWS,
    MOST_MISS,
    POLISHING_STEPS,
    TINY_LOSS,
)
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Finalist, Observations, Solution, Values
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.rounding import Round, round_numbers
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.compiled import SPARSE
from kaurysohn.train.formula.search.driver import (
    Search,
    best_constant,
    neighbour_correlation,
    refitted,
)
from kaurysohn.train.formula.search.fitting import Candidate, Program, Sample
from kaurysohn.train.formula.search.starters import polynomial_surfaces
from kaurysohn.train.formula.search.terms import (
    EXP,
    FUNCTION_NAMES,
    GROUP,
    LOG,
    Factor,
    Sum,
    Term,
    mapped,
    scaled,
    terms_of,
)
from kaurysohn.train.formula.units import Units

# The share by which an expression may differ from the search's own arithmetic.
_AGREEMENT = 1e-4
_TINY = 1e-100


@dataclass(frozen=True)
class FormulaSearch:
    """It searches the `inputs` of these numbers. `names` are all inputs', and then other names."""

    rows: Observations
    inputs: list[int]
    names: Sequence[str]
    units: Units | None
    poles: Poles

    @cached_property
    def _sample(self) -> Sample:
        return Sample.of(self.rows.x[:, self.inputs], self.rows.y, self.rows.weights)

    @np.errstate(all="ignore")
    def finalists(
        self, searched: Ints, errors: str | None, effort: float, rng: np.random.Generator,
        control: Control,
    ) -> list[Finalist]:  # fmt: skip
        """From the shortest description. Only the `searched` rows give forms, and all rank them."""

        def weighings(sample: Sample) -> list[Sample]:
            if errors in (None, "auto"):
                return [sample, sample.relative()]
            return [sample.relative() if errors == "relative" else sample]

        def show(best: Candidate) -> None:
            if control.on_status:
                written = self._written(best)
                short = {name: float(f"{value:.3g}") for name, value in written.values.items()}
                control.tell(as_text(with_numbers(written.expression, short), self.names))

        search = Search(weighings(self._sample.take(searched)), self._may_be_offered, rng)
        if len(searched) > 2 and np.ptp(self.rows.y):
            search.run(effort, control, show)
        on_all_rows = weighings(self._sample)
        candidates = [best_constant(on_all_rows[0])]
        for each in search.promising():
            control.tick(1)
            for formula in dict.fromkeys([each.formula, mapped(each.formula, self._without_signs)]):
                fits, _ = refitted(formula, on_all_rows, bool(each.sample.softness))
                candidates += filter(self._may_be_offered, map(_blind_to_bias, fits))
        finalists = [self._finalist(each) for each in candidates]
        for surface in map(_blind_to_bias, polynomial_surfaces(on_all_rows[0], searched)):
            # With few settings, the rows are likely a design that was made for a surface.
            discount = surface.complexity - constants.TERM if self._has_few_settings else 0.0
            with suppress(ArithmeticError):
                finalists.append(self._finalist(surface, discount))
        # Of equal descriptions, the one with fewer symbols reads better.
        finalists.sort(key=lambda f: f.length + constants.TIE / 2 * nodes.size(f.expression))
        return self._with_smallest_exact_first(finalists)

    @cached_property
    def _has_few_settings(self) -> bool:
        return bool(self.rows.settings(self.inputs).max() < HIDING_ROWS)

    def _with_smallest_exact_first(self, finalists: list[Finalist]) -> list[Finalist]:
        """If the best is exact, the rows cannot rank it against others that are."""

        def is_exact(each: Finalist) -> bool:
            rows = replace(self.rows, softness=each.softness)
            return rows.are_met_exactly(each.expression, each.values)

        def awkwardness(each: Finalist) -> tuple[int, bool, int]:
            may_fail = self.poles.may_divide_by_zero(each.expression, each.values)
            return len(each.values), may_fail, nodes.size(each.expression)

        if not is_exact(finalists[0]):
            return finalists
        best = min(filter(is_exact, finalists), key=awkwardness)
        return [best, *(each for each in finalists if each is not best)]

    def _without_signs(self, term: Term) -> Term:
        """With no absolute value or sign. Two of them can cancel, as in sign(x)*abs(sin(x))."""
        factors = (f._replace(odd=f.power % 2 == 1) if f.crosses else f for f in term.factors)
        return self._sample.monomial(term.powers, term.coefficient).with_factors(*factors)

    def _written(
        self, candidate: Candidate, rounded: Mapping[str, Round] | None = None
    ) -> "Writer":
        formula = in_table_units(candidate.formula, self._sample)
        return Writer(formula, self.inputs, self._sample.signed, self.names, rounded or {})

    def _may_be_offered(self, candidate: Candidate) -> bool:
        try:
            written = self._written(candidate)
        except ArithmeticError:
            return False
        # The search's own arithmetic is not exact at 0, where a tiny power can exploit that.
        expected = self._sample.values(candidate.formula)
        found = evaluate(written.expression, self.rows.x, written.values) / self._sample.gains
        if not np.allclose(found, expected, _AGREEMENT, _AGREEMENT):
            return False
        # Rows that a pole fits exactly have shown it to be real.
        if candidate.loss < candidate.sample.rounding_loss:
            return True
        if self._has_few_settings and self.poles.swings(written.expression, written.values):
            return False
        return not self.poles.are_in(written.expression, written.values)

    def _finalist(self, candidate: Candidate, discount: float = 0.0) -> Finalist:
        """With round numbers where those shorten it, and with what only an expression shows."""
        rows = replace(self.rows, softness=candidate.sample.softness)
        written = self._written(candidate)
        expression, roundable = written.expression, written.coefficients
        values = _polished(expression, written.values, rows)
        length = candidate.total_length - discount + _cost_of_large_powers(candidate.formula)
        if self.units:
            _, dimensional, faults, _ = self.units.balance(expression, values)
            length += constants.DOUBT * (len(dimensional) + faults)
            roundable = [name for name in roundable if name not in dimensional]
        covariance = Covariance.of(expression, values, rows, least_loss=EXACT)
        rounded, saved = round_numbers(covariance, roundable)
        if rounded:
            # The covariance only foretold that the fit would hold.
            shorter = self._written(candidate, rounded)
            start = {name: values[name] for name in shorter.values}
            fitted = _polished(shorter.expression, start, rows)
            before = max(rows.loss(expression, values), EXACT)
            after = max(rows.loss(shorter.expression, fitted), EXACT)
            if covariance.freedom * math.log(after / before) < len(rounded) * MOST_MISS**2:
                expression, values = shorter.expression, fitted
                length -= saved
        length += constants.DOUBT * self.poles.ends_at_the_rows(expression, values)
        names = dict(zip(nodes.constant_names(expression), _free_names(self.names), strict=False))
        expression = nodes.substituted(expression, {old: Constant(names[old]) for old in names})
        return Finalist(
            expression, {names[old]: values[old] for old in names}, rows.softness, length
        )


def _blind_to_bias(candidate: Candidate) -> Candidate:
    """Without what only follows tiny smooth errors, such as those of a numerical derivative."""
    is_tiny = candidate.loss < TINY_LOSS and not candidate.is_exact
    if not (is_tiny and neighbour_correlation(candidate) > constants.NOISY):
        return candidate
    sample = replace(candidate.sample, floor=TINY_LOSS)
    simpler = Program(candidate.formula).fitted(sample, SPARSE)
    return simpler or Candidate(candidate.formula, sample, candidate.loss)


def _polished(expression: Expression, start: Values, rows: Observations) -> Values:
    return Solution(expression, start, rows).refined(POLISHING_STEPS, projects=False).values


def _cost_of_large_powers(formula: Sum) -> float:
    """A huge exponent mimics an exponential, where an input is far from zero."""
    powers = [
        p for term in terms_of(formula) for p in (*term.powers, *(f.power for f in term.factors))
    ]
    return sum(2 * math.log(max(abs(power) / constants.USUAL_POWER, 1)) for power in powers)


def in_table_units(formula: Sum, sample: Sample) -> Sum:
    """Each group is positive if it can be, with a coefficient of 1. May raise `ArithmeticError`."""

    def with_signs(term: Term) -> Term:
        sign, factors = 1.0, []
        for function, argument, power, odd, _ in term.factors:
            base = sample.values((sample.one.with_factors(Factor(function, argument)),))
            is_negative, crosses = bool(base.max() < _TINY), bool(base.min() < 0 < base.max())
            if is_negative and function == GROUP:
                argument, is_negative = scaled(argument, -1), False
                sign *= -1 if odd else 1
            if not crosses and (power % 1 == 0 or not is_negative):
                sign *= -1 if is_negative and odd != (power % 2 == 1) else 1
                odd = power % 2 == 1
            factors.append(Factor(function, argument, power, odd, crosses or is_negative))
        return term.scaled(sign)._replace(factors=tuple(factors))

    def with_units(term: Term) -> Term:
        scale, factors = math.exp(-float(np.dot(term.powers, sample.centres))), []
        for factor in term.factors:
            if factor.function == GROUP:
                unit = abs(max(factor.argument, key=lambda inner: inner.is_constant).coefficient)
                inner = (t._replace(coefficient=t.coefficient / unit) for t in factor.argument)
                factor = factor._replace(argument=tuple(inner))
                scale *= unit**factor.power
            factors.append(factor)
        return term.scaled(scale)._replace(factors=tuple(factors))

    return scaled(mapped(mapped(formula, with_signs), with_units), float(sample.gains[0]))


class Writer:
    """Writes a formula from `in_table_units` as a person would. `inputs` are the model's numbers.

    Constants are named c1, c2 and so on, but for the `taken` names. Those that are `rounded` are
    written as numbers. `coefficients` names the others that are not exponents.
    """

    def __init__(
        self, formula: Sum, inputs: Sequence[int], signed: int, taken: Sequence[str],
        rounded: Mapping[str, Round],
    ) -> None:  # fmt: skip
        self._inputs, self._signed, self._rounded = inputs, signed, rounded
        self._names, self._known = _free_names(taken), dict[Sum, Expression]()
        self.values: Values = {}
        self.coefficients: list[str] = []
        self.expression = self._sum(formula)

    def _sum(self, terms: Sum) -> Expression:
        if terms not in self._known:
            first, *rest = sorted(
                terms, key=lambda t: (t.coefficient < 0, t.is_constant and abs(t.coefficient) != 1)
            )
            total = self._term(first, is_negative=first.coefficient < 0)
            for term in rest:
                total = call("-" if term.coefficient < 0 else "+", total, self._term(term))
            self._known[terms] = total
        return self._known[terms]

    def _term(self, term: Term, is_negative: bool = False) -> Expression:
        above, below = self._coefficient(abs(term.coefficient))
        powers = [
            (Variable(self._inputs[j]), power, bool(term.odd >> j & 1), bool(self._signed >> j & 1))
            for j, power in enumerate(term.powers)
        ]
        bases = ((self._base(f), *f[2:]) for f in term.factors if f.has_effect)
        for base, power, odd, crosses in (*powers, *bases):
            if crosses and power % 2 != odd:
                is_smooth = odd and power >= 2
                above += [base if is_smooth else call("sign", base)] * odd
                base, power = call("abs", base), power - is_smooth
            if power:
                (above if power > 0 else below).append(self._power(base, abs(power)))
        first, *rest = above or [1.0]
        top = _product([call("neg", first) if is_negative else first, *rest])
        return call("/", top, _product(below)) if below else top

    def _coefficient(self, size: float) -> tuple[list[Expression], list[Expression]]:
        if size == 1:
            return [], []
        if (name := next(self._names)) in self._rounded:
            above, below = _sides(self._rounded[name])
            return above, below
        self.values[name] = size
        self.coefficients.append(name)
        return [Constant(name)], []

    def _power(self, base: Expression, power: float) -> Expression:
        if 2 * power % 1 == 0 or power in constants.POWERS:
            return _raised(base, power)
        self.values[name := next(self._names)] = power
        return call("**", base, Constant(name))

    def _base(self, factor: Factor) -> Expression:
        if factor.function == EXP and len(factor.argument) == 1:
            [term] = factor.argument
            for log in term.factors:
                if (log.function, log.power, log.odd) == (LOG, 1, True):
                    return call("**", self._sum(log.argument), self._sum((term.without(log),)))
        argument = self._sum(factor.argument)
        return call(FUNCTION_NAMES[factor.function], argument) if factor.function else argument


def _free_names(taken: Sequence[str]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"c{number}") not in taken)


def _sides(number: Round) -> Iterator[list[Expression]]:
    """Its factors above the line, and then those below it."""
    for whole, power in ((number.above, number.pi_power), (number.below, -number.pi_power)):
        side: list[Expression] = [float(whole)] * (whole > 1)
        side += [_raised(PI, float(power))] if power > 0 else []
        yield [call("sqrt", _product(side))] if number.is_root and side else side


def _product(factors: Sequence[Expression]) -> Expression:
    return reduce(lambda a, b: call("*", a, b), factors)


def _raised(base: Expression, power: float) -> Expression:
    if power in (1, 0.5):
        return base if power == 1 else call("sqrt", base)
    above, below = map(float, Fraction(power).limit_denominator().as_integer_ratio())
    return call("**", base, call("/", above, below) if below > 1 else power)
