"""From a task to a model of one formula: a given one, a searched one, or a response surface."""

from dataclasses import replace

import numpy as np

from kaurysohn.model.estimate import Significance
from kaurysohn.model.expression.nodes import input_numbers
from kaurysohn.model.model import Model
from kaurysohn.model.parts.formula import Findings, Formula
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.formula import constants, notices, significance
from kaurysohn.train.formula.alternatives import alternatives
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.estimates import estimates_of
from kaurysohn.train.formula.given_fit import GivenFit
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.rounding import fewer_digits
from kaurysohn.train.formula.searched_fit import fit_searched
from kaurysohn.train.formula.surface_fit import fit_surface
from kaurysohn.train.formula.task import Found, Task
from kaurysohn.train.formula.uncertainty import uncertainty_of
from kaurysohn.train.formula.validation import Teach, constants_refit


@one_blas_thread()
def fit_formula(task: Task, teach: Teach) -> Fit[Model]:
    problem, validator, is_search = task.problem, task.validator, task.design.searches
    data = problem.data
    found = _found(task, teach)
    best = found.best
    groups = None if data.groups is None else data.groups[problem.rows.index]
    covariance = Covariance.of(
        best.expression, best.values, best.rows, data.sigma is not None, groups=groups
    )
    kept = _rounded(best, is_search)
    is_exact = kept.is_exact and _is_tested(best, covariance)

    answers = validator.answers(constants_refit(best) if is_exact else found.refit)
    over_tree, is_worse = None, False
    if answers is not None and not kept.is_exact:
        over_tree, is_worse = validator.against_tree(answers, teach)
    others = []
    if is_search:
        others = alternatives(kept, found.others, validator, data.schema.input_names, is_exact)
    findings = Findings(
        searched=is_search,
        errors=best.noise.errors,
        exact=is_exact,
        form_held_out=validator.hides or not is_search,
        over_tree=over_tree,
        approximation=is_worse,
        chi_squared=best.loss * best.rows.spread**2 if covariance.is_stated else None,
        degrees_of_freedom=covariance.freedom,
        alternatives=others,
        tests=_tests(task, best, covariance, kept.is_exact),
        aicc=None if kept.is_exact else significance.aicc(best, covariance),
        surface=found.surface,
    )

    fitted, derived = estimates_of(task, found, kept, covariance)
    ranges = {j: np.quantile(best.rows.x[:, j], [0, 1]) for j in input_numbers(best.expression)}
    form = task.given.form if task.given else best.expression
    part = Formula(form, best.expression, fitted, ranges, findings, derived)
    uncertainty = uncertainty_of(task, kept, covariance, answers)
    model = problem.model((part,), np.zeros(1), "marquardt", uncertainty).without_idle_columns()

    if not found.surface:
        quantities = [index for index in part.inputs if not data.schema.level_counts[index]]
        if Poles(best.rows, quantities, problem.rng).are_in(kept.expression, kept.values):
            task.notices.append(notices.POLE)
    labelled = {found.terms.get(name, name): value for name, value in best.values.items()}
    task.notices += notices.doubts(findings, replace(covariance, values=labelled))

    def announce() -> None:
        for text in task.notices:
            log.warning(text)

    validation = None if answers is None else validator.validation(answers)
    return Fit(model, validation=validation, announce=announce)


def _found(task: Task, teach: Teach) -> Found:
    if task.given:
        best = GivenFit(task, task.given).solution()
        return Found(best, constants_refit(best))
    return fit_searched(task, teach) if task.design.searches else fit_surface(task)


def _rounded(best: Solution, is_search: bool) -> Solution:
    digits = constants.DIGITS["searched" if is_search else "given"]
    rounded = replace(best, values=fewer_digits(best.expression, best.values, best.rows, *digits))
    return rounded if rounded.is_within_bounds else best


def _is_tested(best: Solution, covariance: Covariance) -> bool:
    """A formula passes through as many settings as it has constants, whatever they hold."""
    setting_count = best.settings.max() + 1 if input_numbers(best.expression) else len(best.rows)
    constant_count = len(best.rows) - covariance.freedom
    return bool(setting_count > constant_count + 1)


def _tests(
    task: Task, best: Solution, covariance: Covariance, has_no_error: bool
) -> list[Significance]:
    tests = [significance.lack_of_fit(best, covariance)]
    if task.given and not has_no_error:
        tests += [
            significance.levels_differ(each, best, covariance) for each in task.given.by_level
        ]
    return [test for test in tests if test]
