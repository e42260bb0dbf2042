"""From a dataset to a model of one formula, which is either searched for or given."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import stats

from kaurysohn.columns.dataset import Dataset
from kaurysohn.errors import InputError, listing
from kaurysohn.model.effects import Effects
from kaurysohn.model.expression.nodes import Expression, constant_names, input_numbers, size
from kaurysohn.model.expression.text import as_text, with_numbers
from kaurysohn.model.model import Model
from kaurysohn.model.parts.formula import Alternative, Findings, Formula
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.formula import constants, notices
from kaurysohn.train.formula.checks import given_expression, inputs_of, usable_rows
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Finalist, Observations, refined
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.rounding import fewer_digits
from kaurysohn.train.formula.starts import from_anywhere, from_start
from kaurysohn.train.formula.units import Units
from kaurysohn.train.formula.validation import Teach, Validator


class FormulaFit:
    def __init__(
        self, data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control,
        teach: Teach,
    ) -> None:  # fmt: skip
        self._design, self._control, self._teach = design, control, teach
        self._given, self._notices = given_expression(design, data.schema), list[str]()
        self._inputs = inputs_of(self._given, data.schema)
        if not (is_usable := usable_rows(data, self._inputs)).all():
            self._notices.append(
                f"{(~is_usable).sum():,} row(s) with a blank or infinite input are left out of "
                "the fit."
            )
            data = data.take(np.flatnonzero(is_usable))
        # Equal rows are then repeated measurements, each of which counts in a standard error.
        as_given = self._given is not None or data.sigma is not None
        self._problem = problem = Problem(data, seed, keep_order=as_given)
        index, weights = problem.rows.index, problem.rows.weights
        weights = weights if data.sigma is None else data.sigma[index] ** -2.0
        self._rows = Observations(problem.data.x[index], data.y[index, 0], weights)
        self._validator = Validator(problem, self._rows, self._given is None)
        self._units = Units(design.units, data.schema, self._inputs) if design.units else None

    @one_blas_thread()
    def result(self) -> Fit[Model]:
        is_search, problem, validator = self._given is None, self._problem, self._validator
        finalists = self._searched() if self._given is None else [self._fitted(self._given)]
        best = finalists[0]
        expression, rows = best.expression, replace(self._rows, softness=best.softness)
        best = replace(best, values=refined(expression, best.values, rows))
        covariance = Covariance.of(expression, best.values, rows, problem.data.sigma is not None)
        values = fewer_digits(
            expression, best.values, rows, *constants.DIGITS["searched" if is_search else "given"]
        )
        answers, alternatives = validator.answers(best), []
        is_exact = covariance.freedom > 1 and rows.are_met_exactly(expression, values)
        if is_search:
            error = None if answers is None else validator.error(answers)
            chosen = self._alternative(replace(best, values=values), error, True)
            alternatives = self._alternatives(chosen, finalists[1:], is_exact)
        over_tree, is_worse = None, False
        if answers is not None and not is_exact:
            over_tree, is_worse = validator.against_tree(answers, self._teach)
        findings = Findings(
            searched=is_search,
            errors="relative" if best.softness else "absolute",
            exact=is_exact,
            form_held_out=validator.hides or not is_search,
            over_tree=over_tree,
            approximation=is_worse,
            chi_squared=covariance.chi_squared,
            degrees_of_freedom=covariance.freedom,
            alternatives=alternatives,
        )
        units = self._units_of(expression, values)
        ranges = {j: np.quantile(rows.x[:, j], [0, 1]) for j in input_numbers(expression)}
        part = Formula(expression, covariance.constants(values, units), ranges, findings)
        residuals = None if answers is None else validator.residuals(answers, best.softness)
        model = problem.model((part,), np.zeros(1), "marquardt", residuals).without_idle_columns()
        if Poles(rows, part.inputs, problem.rng).are_in(expression, values):
            self._notices.append(notices.POLE)
        self._notices += notices.doubts(findings, covariance)

        def announce() -> None:
            for text in self._notices:
                log.warning(text)

        return Fit(
            model,
            validation=None if answers is None else validator.validation(answers),
            announce=announce,
        )

    def _units_of(self, expression: Expression, values: dict[str, float]) -> dict[str, str]:
        if not self._units:
            return {}
        balance = self._units.balance(expression, values)
        self._notices += [notices.UNBALANCED] * bool(balance.faults)
        return balance.units

    def _fitted(self, expression: Expression) -> Finalist:
        start, names, found = self._design.start, constant_names(expression), None
        rows = self._rows.take(np.sort(self._validator.sample))
        if len(start) == len(names):
            given = {name: start[name] for name in names}
            found = from_start(expression, given, rows) if names else given
        if found is None or (names and _is_stuck(expression, found, rows)):
            effort, rng = self._design.effort, self._problem.rng
            other = from_anywhere(expression, start, rows, effort, rng, self._control)
            if found is None or rows.loss(expression, other) < constants.CLEARLY_LOWER * rows.loss(
                expression, found
            ):
                self._notices += [notices.OTHER_START] * (found is not None)
                found = other
        if self._rows.loss(expression, found) == np.inf:
            places = self._problem.data.table_rows[self._problem.rows.index]
            raise InputError(notices.undefined(expression, found, self._rows, places))
        return Finalist(expression, found)

    def _searched(self) -> list[Finalist]:
        # Importing this needs Numba.
        from kaurysohn.train.formula.search.finalists import FormulaSearch

        schema, rows = self._problem.data.schema, self._rows.take(self._validator.sample)
        varying = [index for index in self._inputs if np.ptp(self._rows.x[:, index])]
        inputs = varying or self._inputs[:1]
        if len(inputs) > constants.MOST_INPUTS:
            inputs = self._strongest(inputs)
        names = [*schema.input_names, *(column.name for column in schema.columns)]
        rng, may_be_relative = self._problem.rng, self._problem.data.sigma is None
        search = FormulaSearch(rows, inputs, names, self._units, Poles(rows, inputs, rng))
        finalists = search.finalists(
            self._validator.searched, may_be_relative, self._design.effort, rng, self._control
        )
        # A row beyond the sample can lie outside a formula's domain. A constant has none.
        first = next(
            n for n, f in enumerate(finalists) if self._rows.loss(f.expression, f.values) < np.inf
        )
        return finalists[first:]

    def _strongest(self, inputs: list[int]) -> list[int]:
        """By their importance in a tree of the target's ranks, which a wide range cannot sway."""
        seen = self._problem.rows.index[self._validator.sample[self._validator.searched]]
        table = self._problem.data.take(seen)
        tree = self._teach(replace(table, y=stats.rankdata(table.y, axis=0))).model
        ranking = [index for index in Effects(tree, table.x).ranking if index in inputs]
        others = [table.schema.inputs[index].name for index in ranking[constants.MOST_INPUTS :]]
        self._notices.append(
            f"The search takes {constants.MOST_INPUTS} inputs, and so left out those that matter "
            f"least to a tree: {listing(others, 5)}. To choose for yourself, ignore some columns."
        )
        return sorted(ranking[: constants.MOST_INPUTS])

    def _alternative(
        self, finalist: Finalist, error: float | None, is_chosen: bool = False
    ) -> Alternative:
        expression = with_numbers(finalist.expression, finalist.values)
        text = as_text(expression, self._problem.data.schema.input_names)
        return Alternative(formula=text, size=size(expression), held_out=error, chosen=is_chosen)

    def _alternatives(
        self, chosen: Alternative, others: Sequence[Finalist], is_exact: bool
    ) -> list[Alternative]:
        """From small to large, each with a lower held-out error than all before it."""
        by_size: dict[int, Alternative] = {chosen.size: chosen}
        for other in others:
            count = self._alternative(other, None).size
            if count in by_size or (is_exact and count > chosen.size):
                continue
            if (answers := self._validator.answers(other)) is not None:
                rows = replace(self._rows.take(self._validator.sample), softness=other.softness)
                short = fewer_digits(
                    other.expression, other.values, rows, *constants.DIGITS["searched"]
                )
                by_size[count] = self._alternative(
                    replace(other, values=short), self._validator.error(answers)
                )
        front, least = [], np.inf
        for _, each in sorted(by_size.items()):
            if each.chosen or (each.held_out or 0) < constants.CLEARLY_LOWER * least:
                front.append(each)
                least = min(least, each.held_out or 0)
        spaced = np.linspace(0, len(front) - 1, constants.ALTERNATIVES).round()
        return [each for place, each in enumerate(front) if each.chosen or place in spaced]


def _is_stuck(expression: Expression, values: dict[str, float], rows: Observations) -> bool:
    """Whether a fit explains little, or has ended where some constant has no effect."""
    if rows.loss(expression, values) > constants.STUCK:
        return True
    return bool(Covariance.of(expression, values, rows).is_unknown.any())
