"""The search for a formula, from a table's rows to expressions that are ready to be offered."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Constant, constant_names, size, substituted
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.support.arrays import Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.least_squares import Finalist, Observed, refined
from kaurysohn.train.formula.length import cost_of_large_powers
from kaurysohn.train.formula.moves import without_signs
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.program import values_of
from kaurysohn.train.formula.restarts import Restarts
from kaurysohn.train.formula.rounding import Round, round_numbers
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.search import Search
from kaurysohn.train.formula.spelling import Spelling, constant_names_beside, in_own_units
from kaurysohn.train.formula.standings import Found, Standings, constant_of, judged
from kaurysohn.train.formula.substitution import Substitution
from kaurysohn.train.formula.symmetries import in_whole_powers
from kaurysohn.train.formula.uncertainty import Uncertainty
from kaurysohn.train.formula.units import Units


@dataclass(frozen=True)
class Finals:
    """It searches the `inputs` of these numbers. `names` are all inputs', and then other names."""

    rows: Observed
    inputs: list[int]
    names: Sequence[str]
    units: Units | None
    may_be_relative: bool

    def run(
        self, searched: Ints, effort: float, rng: np.random.Generator, control: Control
    ) -> list[Finalist]:
        """From the shortest description. Only the `searched` rows give forms, and all rank them."""
        whole = Sample.of(self.rows.x[:, self.inputs], self.rows.y, self.rows.weights)
        poles = Poles(self.rows, self.inputs, rng)

        @np.errstate(all="ignore")
        def may_be_offered(found: Found) -> bool:
            if not (spell := self._speller(found, whole)):
                return False
            spelled = spell({})
            # The search's own arithmetic is not exact at 0, where a tiny power can exploit that.
            expected = values_of(found.entry.formula, whole) * whole.gains
            written = evaluate(spelled.expression, self.rows.x, spelled.values)
            if not (np.abs(written - expected) <= 1e-4 * (np.abs(expected) + whole.gains)).all():
                return False
            # Rows that a pole fits exactly have shown it to be real.
            return found.entry.loss < constants.ROUNDING or not poles.are_in(
                spelled.expression, spelled.values
            )

        def show(found: Found) -> None:
            if control.on_status and (spell := self._speller(found, whole)):
                spelled = spell({})
                short = {name: float(f"{value:.3g}") for name, value in spelled.values.items()}
                control.on_status(as_text(with_numbers(spelled.expression, short), self.names))

        seen = whole.take(searched)
        standings = Standings(seen, may_be_offered)
        if len(seen) > 2 and np.ptp(self.rows.y):
            restarts = Restarts(seen, standings, rng, self._by_units(whole, rng))
            Search(self._ways(seen), standings, restarts).run(effort, control, show)
        ways, again = self._ways(whole), [constant_of(whole)]
        for found in standings.promising():
            control.tick(1)
            formula, is_relative = found.entry.formula, bool(found.sample.softness)
            for each in dict.fromkeys([formula, without_signs(formula, whole)]):
                again += filter(may_be_offered, judged(each, ways, is_relative)[0])
        finalists = (self._finalist(found, whole, poles) for found in again)
        return sorted(filter(None, finalists), key=lambda finalist: finalist.length)

    def _ways(self, sample: Sample) -> list[Sample]:
        return [sample, sample.relative()] if self.may_be_relative else [sample]

    def _by_units(
        self, sample: Sample, rng: np.random.Generator
    ) -> Callable[[], Substitution] | None:
        if not (self.units and (groups := self.units.groups(self.inputs))):
            return None
        return lambda: Substitution.none(sample).in_products(*in_whole_powers(*groups, rng))

    def _speller(
        self, found: Found, whole: Sample
    ) -> Callable[[dict[str, Round]], Spelling] | None:
        try:
            own = in_own_units(found.entry.formula, whole)
        except ArithmeticError:
            return None
        return lambda rounded: Spelling(own, self.inputs, whole.signed, self.names, rounded)

    @np.errstate(all="ignore")
    def _finalist(self, found: Found, whole: Sample, poles: Poles) -> Finalist | None:
        if not (spell := self._speller(found, whole)):
            return None
        rows, spelled = replace(self.rows, softness=found.sample.softness), spell({})
        expression, length = spelled.expression, found.length
        values = refined(expression, spelled.values, rows, constants.POLISHING_STEPS)
        roundable = spelled.coefficients
        length += cost_of_large_powers(found.entry.formula)
        if self.units:
            _, dimensional, faults = self.units.balance(expression, values)
            length += constants.DIMENSIONAL * (len(dimensional) + faults)
            roundable = [name for name in roundable if name not in dimensional]
        least = 100 * constants.EXACT
        uncertainty = Uncertainty.of(expression, values, rows, least_loss=least)
        rounded, saved = round_numbers(uncertainty, roundable)
        if rounded:
            # The covariance only foretold that the fit would hold.
            shorter = spell(rounded)
            start = {name: values[name] for name in shorter.values}
            fitted = refined(shorter.expression, start, rows, constants.POLISHING_STEPS)
            before, after = rows.loss(expression, values), rows.loss(shorter.expression, fitted)
            misses = uncertainty.freedom * math.log(max(after, least) / max(before, least))
            if misses < len(rounded) * constants.MOST_MISS**2:
                expression, values, length = shorter.expression, fitted, length - saved
        new = dict(zip(constant_names(expression), constant_names_beside(self.names), strict=False))
        expression = substituted(expression, {old: Constant(name) for old, name in new.items()})
        values = {name: values[old] for old, name in new.items()}
        length += constants.NARROW_DOMAIN * poles.ends_at_the_rows(expression, values)
        # Of equal descriptions, the one with fewer symbols reads better.
        return Finalist(expression, values, rows.softness, length + 0.01 * size(expression))
