"""From a dataset to a model of one formula: a given one, a searched one, or a response surface."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import stats

from kaurysohn.columns.dataset import Dataset
from kaurysohn.errors import listing, quote
from kaurysohn.model.effects import Effects
from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.expression.nodes import Constant, input_numbers
from kaurysohn.model.model import Model
from kaurysohn.model.parts.formula import Findings, Formula, SurfaceFindings
from kaurysohn.model.uncertainty.covariance import Noise
from kaurysohn.support.arrays import Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.common.rows import measurements
from kaurysohn.train.formula import constants, notices, significance
from kaurysohn.train.formula.alternatives import alternatives
from kaurysohn.train.formula.checks import inputs_of, usable_rows
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.errors import noise_of, reweighted
from kaurysohn.train.formula.given import Given
from kaurysohn.train.formula.given_fit import GivenFit
from kaurysohn.train.formula.least_squares import Observations, Solution
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.profile import profiled
from kaurysohn.train.formula.rounding import fewer_digits
from kaurysohn.train.formula.surface import Surface, candidate_terms
from kaurysohn.train.formula.uncertainty import uncertainty_of
from kaurysohn.train.formula.units import Units
from kaurysohn.train.formula.validation import Refit, Teach, Validator, constants_refit

_MOST_NOTICES = 5


@dataclass(frozen=True)
class _Found:
    """The `best` fit, and how to repeat on fewer rows all that chose it.

    A search has `others`. A response surface has its findings, and the `terms` of its constants.
    """

    best: Solution
    refit: Refit
    others: list[Solution] = field(default_factory=list)
    surface: SurfaceFindings | None = None
    terms: dict[str, str] = field(default_factory=dict)


class FormulaFit:
    def __init__(
        self, data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control,
        teach: Teach,
    ) -> None:  # fmt: skip
        self._design, self._control, self._teach = design, control, teach
        self._given, self._notices = Given.of(design, data.schema), list[str]()
        self._inputs = inputs_of(design, self._given, data.schema)
        if not (is_usable := usable_rows(data, self._inputs)).all():
            self._notices.append(
                f"{(~is_usable).sum():,} row(s) with a blank or infinite input are left out of "
                "the fit."
            )
            data = data.take(np.flatnonzero(is_usable))
        self._problem = problem = Problem(data, seed, rows_of=measurements)
        if (copies := len(data) - len(problem.rows)) > 0:
            self._notices.append(
                f"{copies:,} row(s) are taken for copies of others, and add no certainty."
            )
        index, weights = problem.rows.index, problem.rows.weights
        weights = weights if data.sigma is None else data.sigma[index] ** -2.0
        self._rows = Observations(problem.data.x[index], data.y[index, 0], weights)
        self._validator = Validator(problem, self._rows, design.searches)
        self._units = Units(design.units, data.schema, self._inputs) if design.units else None
        self._names = [*data.schema.input_names, *(column.name for column in data.schema.columns)]

    @one_blas_thread()
    def result(self) -> Fit[Model]:
        problem, validator, is_search = self._problem, self._validator, self._design.searches
        found = (
            self._fitted(self._given)
            if self._given
            else self._searched()
            if is_search
            else self._surface()
        )
        best, data = found.best, problem.data
        covariance = Covariance.of(
            best.expression, best.values, best.rows, data.sigma is not None,
            groups=None if data.groups is None else data.groups[problem.rows.index],
        )  # fmt: skip
        digits = constants.DIGITS["searched" if is_search else "given"]
        kept = replace(best, values=fewer_digits(best.expression, best.values, best.rows, *digits))
        kept = kept if kept.is_within_bounds else best
        # A formula passes through as many settings as it has constants, whatever they hold.
        settings = best.settings if input_numbers(best.expression) else np.arange(len(best.rows))
        is_tested = settings.max() > len(best.rows) - covariance.freedom
        is_exact = bool(is_tested and kept.is_exact)
        answers = validator.answers(constants_refit(best) if is_exact else found.refit)
        over_tree, is_worse = None, False
        if answers is not None and not kept.is_exact:
            over_tree, is_worse = validator.against_tree(answers, self._teach)
        tests = [significance.lack_of_fit(best, covariance)]
        by_level = self._given.by_level if self._given and not kept.is_exact else []
        tests += [significance.levels_differ(each, best, covariance) for each in by_level]
        inputs = data.schema.input_names
        findings = Findings(
            searched=is_search,
            errors=best.noise.errors,
            exact=is_exact,
            form_held_out=validator.hides or not is_search,
            over_tree=over_tree,
            approximation=is_worse,
            chi_squared=best.loss * best.rows.spread**2 if covariance.is_stated else None,
            degrees_of_freedom=covariance.freedom,
            alternatives=alternatives(kept, found.others, validator, inputs, is_exact)
            if is_search
            else [],
            tests=[test for test in tests if test],
            aicc=None if kept.is_exact else significance.aicc(best, covariance),
            surface=found.surface,
        )
        part = self._part(found, kept, covariance, findings)
        uncertainty = uncertainty_of(kept, covariance, problem, validator, answers, is_search)
        model = problem.model((part,), np.zeros(1), "marquardt", uncertainty).without_idle_columns()
        numbers = [index for index in part.inputs if not data.schema.level_counts[index]]
        poles = None if found.surface else Poles(best.rows, numbers, problem.rng)
        if poles and poles.are_in(kept.expression, kept.values):
            self._notices.append(notices.POLE)
        labelled = {found.terms.get(name, name): value for name, value in best.values.items()}
        self._notices += notices.doubts(findings, replace(covariance, values=labelled))
        validation = None if answers is None else validator.validation(answers)
        return Fit(model, validation=validation, announce=self._announce)

    def _announce(self) -> None:
        for text in self._notices:
            log.warning(text)

    def _part(
        self, found: _Found, kept: Solution, covariance: Covariance, findings: Findings
    ) -> Formula:
        """The `kept` values may have fewer digits than the best."""
        best, given, units = found.best, self._given, self._units_of(kept)
        quantities = {name: Constant(name) for name in self._in_order(best)}
        estimates: list[FittedConstant] = []
        for name, quantity in (quantities | (given.derived if given else {})).items():
            value, gradient = best.value_of(quantity), covariance.gradient(quantity)
            if not np.isfinite(value):
                self._notices.append(
                    f"{quote(name)} has no value at these constants, and is left out."
                )
                continue
            if found.terms:
                estimate = covariance.coefficient(name, value, gradient)
            else:
                estimate = covariance.estimate(name, value, gradient)
                if not kept.is_exact:
                    estimate = profiled(estimate, quantity, best, covariance)
            more = {
                "value": kept.value_of(quantity),
                "unit": units.get(name),
                "term": found.terms.get(name),
            }
            estimates.append(estimate.model_copy(update=more))
        ranges = {j: np.quantile(best.rows.x[:, j], [0, 1]) for j in input_numbers(best.expression)}
        form, count = given.form if given else best.expression, len(quantities)
        fitted, derived = tuple(estimates[:count]), tuple(estimates[count:])
        return Formula(form, best.expression, fitted, ranges, findings, derived)

    def _in_order(self, solution: Solution) -> list[str]:
        """The constants as they are written, with levels as they first come in the table."""
        names, data = list(solution.values), self._problem.data
        for each in self._given.by_level if self._given else []:
            firsts = {
                name: data.table_rows[data.x[:, level.index] == level.number].min(initial=2**62)
                for name, level in each.members.items()
            }
            start = names.index(next(iter(firsts)))
            names[start : start + len(firsts)] = sorted(firsts, key=firsts.__getitem__)
        return names

    def _units_of(self, solution: Solution) -> dict[str, str]:
        if not self._units:
            return {}
        derived = self._given.derived if self._given else {}
        balance = self._units.balance(solution.expression, solution.values, derived)
        self._notices += [notices.UNBALANCED] * bool(balance.faults)
        self._notices += [notices.UNCONVERTED] * balance.needs_conversion
        return balance.units

    def _fitted(self, given: Given) -> _Found:
        design, errors = self._design, self._design.errors
        fit = GivenFit(
            given, self._problem, self._rows, self._validator.sample, design.effort, self._control
        )
        errors = errors if self._problem.data.sigma is None else "absolute"
        best = fit.solution(None if errors == "auto" else errors, chooses=errors == "auto")
        self._notices += fit.notices
        return _Found(best, constants_refit(best))

    def _surface(self) -> _Found:
        inputs = dict(enumerate(self._problem.data.schema.inputs))
        surface = Surface(self._rows, candidate_terms(self._rows.x, inputs))
        aliases = {term.name: [each.name for each in others] for term, others in surface.aliases()}
        self._notices += [notices.aliased(*pair) for pair in aliases.items()][:_MOST_NOTICES]
        findings = SurfaceFindings(
            left_out=[
                t.name for t in surface.terms if not (t in surface.kept or t.name in aliases)
            ],
            aliases=aliases,
            stationary=surface.stationary(inputs),
        )

        def refit(places: Ints) -> Solution | None:
            if not len(places):
                return None
            return Surface(self._rows.take(places), surface.terms).solution(self._names)[0]

        best, terms = surface.solution(self._names)
        return _Found(best, refit, surface=findings, terms=terms)

    def _searched(self) -> _Found:
        """On few rows the search is run again for each fold, since it could fit their noise."""
        validator, effort = self._validator, self._design.effort
        varying = [index for index in self._inputs if np.ptp(self._rows.x[:, index])]
        inputs = varying or self._inputs[:1]
        if len(inputs) > constants.MOST_INPUTS:
            inputs = self._strongest(inputs)
        halfway = 1 if validator.hides else 0.5
        progress = self._control.part(0, halfway)
        best, *others = self._search(validator.sample, validator.searched, inputs, effort, progress)
        if self._design.errors == "counts":
            best = reweighted(best, self._rows, noise_of("counts", self._rows))
        else:
            best = best.refined(projects=False)
        shares = iter(np.linspace(halfway, 1, validator.fold_count))

        def search_again(places: Ints) -> Solution | None:
            if not len(places):
                return None
            share, searched = next(shares), np.arange(len(places))[: constants.SEARCHED_ROWS]
            quiet = replace(self._control.part(share, share), on_status=None)
            return self._search(places, searched, inputs, effort / validator.fold_count, quiet)[0]

        return _Found(best, constants_refit(best) if validator.hides else search_again, others)

    def _search(
        self, places: Ints, searched: Ints, inputs: list[int], effort: float, control: Control
    ) -> list[Solution]:
        """From the best. Their constants are fitted to the rows at these places."""
        # Importing this needs Numba.
        from kaurysohn.train.formula.search.finalists import FormulaSearch

        rows, rng = self._rows.take(places), self._problem.rng
        errors = self._design.errors if self._problem.data.sigma is None else "absolute"
        search = FormulaSearch(rows, inputs, self._names, self._units, Poles(rows, inputs, rng))
        solutions = [
            Solution(
                each.expression, each.values, replace(self._rows, softness=each.softness),
                noise=Noise("relative" if each.softness else "absolute", each.softness),
            )
            for each in search.finalists(searched, errors, effort, rng, control)
        ]  # fmt: skip
        # A row beyond the sample can lie outside a formula's domain. A constant has none.
        is_final = len(places) == len(self._validator.sample)
        first = next(n for n, each in enumerate(solutions) if each.loss < np.inf or not is_final)
        return solutions[first:]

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
