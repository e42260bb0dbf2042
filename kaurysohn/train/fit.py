"""The one way from a dataset and a design to models.

`_KINDS` sends each kind of model to its trainer. The trainers do not know each other, so the
recipes that join two are here: smooth trees with boosted rules, and a teacher with its student.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.long.records import Selection
from kaurysohn.data.long.table import LongTable
from kaurysohn.errors import FitError, InputError
from kaurysohn.model.model import Model
from kaurysohn.support import limits
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import log
from kaurysohn.support.pools.local import LocalPool
from kaurysohn.support.seeds import salt_of
from kaurysohn.train.common.advice import announce_better_kind, announce_doubts, announce_grid
from kaurysohn.train.common.assessment import assessed
from kaurysohn.train.common.balance import balanced, training_scores
from kaurysohn.train.common.constants import LONG_TABLE_ROWS, NEGLIGIBLE_ERROR
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Descent, Design, Newton
from kaurysohn.train.common.grid import check_least_size, requested_nodes
from kaurysohn.train.common.loss_checks import check_exposure, check_targets
from kaurysohn.train.common.monotone import directions_of
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.common.rows import observations
from kaurysohn.train.descent.driver import fit_descent
from kaurysohn.train.dynamic.checks import check_record
from kaurysohn.train.formula.checks import check_formula
from kaurysohn.train.kriging.driver import fit_kriging
from kaurysohn.train.kriging.sites import check_width
from kaurysohn.train.newton.additive import fit_additive
from kaurysohn.train.newton.constants import FORESTS_TOGETHER, LONG_ROWS
from kaurysohn.train.newton.driver import fit_newton
from kaurysohn.train.newton.through_origin import fit_through_origin
from kaurysohn.train.partner import with_partner
from kaurysohn.train.rules.driver import are_wanted, start_boosting
from kaurysohn.train.rules.rare import with_rare_groups
from kaurysohn.train.teaching import is_teachable, taught

Tasks = Iterable[tuple[Dataset, np.random.SeedSequence]]
Fits = Sequence[Fit[Any] | FitError]


def _check_table(data: Dataset, design: Design, engine: Engine) -> None:
    requested_nodes(design, data.schema)
    directions_of(design, data.schema)
    check_targets(design.objective, data)
    check_exposure(design.objective, data)


def _check_compact(data: Dataset, design: Design, engine: Engine) -> None:
    _check_table(data, design, engine)
    if design.tolerance and data.schema.classifies:
        raise InputError(
            "A tolerance is for a quantity, and this target holds classes. Leave it out, or give "
            "--task regression."
        )
    scores = len(data.schema.score_names)
    # Two nodes and their values.
    if design.budget < (least := 4 * scores):
        raise InputError(
            f"parameters: {design.budget:,} is too few for one straight function in "
            f"{f'each of {scores:,} scores' if scores > 1 else 'the model'}. The least budget is "
            f"{least:,}."
        )


def _problems(tasks: Tasks, design: Design) -> Iterator[Problem]:
    keep_order = isinstance(design.solver, Descent) and not design.solver.shuffle
    for data, seed in tasks:
        check_least_size(design, data.schema)
        directions = directions_of(design, data.schema)
        yield Problem(data, seed, keep_order, directions=directions, loss=design.objective)


def _fit_layers(tasks: Tasks, design: Design, control: Control) -> Fits:
    problems, options = list(_problems(tasks, design)), design.solver
    if isinstance(options, Descent):
        # Fits step together only if they have equally many scores, and a fold can lack a class.
        alike = groupby(problems, key=lambda problem: len(problem.data.schema.score_names))
        return [fit for _, some in alike for fit in fit_descent([*some], design, options, control)]
    assert isinstance(options, Newton)
    if not design.intercept:
        return [fit_through_origin(problem, control) for problem in problems]
    if design.is_forest:
        fits = _fit_trees(problems, design, options, control)
    else:
        fits = [fit_additive(problem, design, options, control) for problem in problems]
    takes_rules = design.is_forest and are_wanted(design, options, problems[0].data.schema)
    return [_finished(*pair, control, takes_rules) for pair in zip(fits, problems, strict=True)]


def _fit_trees(
    problems: Sequence[Problem], design: Design, options: Newton, control: Control
) -> list[Fit[Model]]:
    """Smooth trees with boosted rules. On a short table, kriging then teaches them."""
    are_taught = [is_teachable(problem, design, options) for problem in problems]
    halfway = 0.3 if any(are_taught) else 1
    boost = partial(start_boosting, design, options)
    fits = fit_newton(problems, design, options, control.part(0, halfway), boost)
    for place in np.flatnonzero(are_taught).tolist():
        progress = control.part(*np.interp([place, place + 1], [0, len(fits)], [halfway, 1]))
        fits[place] = taught(fits[place], problems[place], options, progress)
    if design.states_its_shape:
        return fits
    pairs = zip(fits, problems, strict=True)
    return [replace(fit, model=with_partner(fit.model, p, control.engine)) for fit, p in pairs]


def _finished(
    fit: Fit[Model], problem: Problem, control: Control, takes_rules: bool = False
) -> Fit[Model]:
    """The last steps, which use all rows. They aim at the mean, as a robust loss does not."""
    if problem.loss.is_robust:
        return fit
    model, scores = fit.model, training_scores(fit.model, problem, control)
    if takes_rules:
        model, scores = with_rare_groups(model, problem, scores)
    return replace(fit, model=balanced(model, problem, scores))


def _fit_compact(tasks: Tasks, design: Design, control: Control) -> Fits:
    """Its teacher is the default tree, or one with the design's keys for the solver `newton`."""
    # Importing this takes as long as a small default fit.
    from kaurysohn.train.compact.driver import Distillation
    from kaurysohn.train.compact.worst_case import WorstCase

    options = design.solver if isinstance(design.solver, Newton) else Newton()

    def teach(student: Problem, data: Dataset, is_final: bool, control: Control) -> Fit[Model]:
        seed = np.random.SeedSequence(int(student.rng.integers(2**63)))
        problem = Problem(data, seed, directions=student.directions, loss=student.loss)
        chosen = options
        if not is_final and len(problem.rows) < LONG_ROWS:
            halves = {
                "effort": options.effort / 2,
                "trees": options.trees and -(-options.trees // 2),
            }
            chosen = options.model_copy(update=halves)
        return _fit_trees([problem], Design(), chosen, control)[0]

    def distilled(problem: Problem) -> Fit[Model]:
        has_kriging = is_teachable(problem, Design(), options)
        trainer = WorstCase if design.tolerance else Distillation
        fit = trainer(problem, design, partial(teach, problem), control, has_kriging).run()
        # Moving the constant to the mean would raise the largest error.
        return fit if design.tolerance else _finished(fit, problem, control)

    return list(map(distilled, _problems(tasks, design)))


def _check_kriging(data: Dataset, design: Design, engine: Engine) -> None:
    if data.schema.classifies:
        raise InputError(
            "Kriging predicts quantities, and not classes. For classes use the default kind, "
            "'tree'. If the target is a quantity, give --task regression."
        )
    check_width(data.schema.level_counts)


def _fit_kriging(tasks: Tasks, design: Design, control: Control) -> Fits:
    fits = (
        fit_kriging(Problem(data, seed), design.effort, control, data.sigma) for data, seed in tasks
    )
    notice = (
        "A kriging model holds its training inputs, and their targets can be worked out from it."
    )
    return [replace(fit, announce=partial(log.info, notice)) for fit in fits]


def _fit_dynamic(tasks: Tasks, design: Design, control: Control) -> Fits:
    # Importing this needs Numba.
    from kaurysohn.train.dynamic.driver import fit_dynamic

    return [fit_dynamic(data, seed, design, control) for data, seed in tasks]


def _fit_formula(tasks: Tasks, design: Design, control: Control) -> Fits:
    """The default tree shows how much a formula misses, and which of many inputs matter."""
    from kaurysohn.train.formula.driver import fit_formula
    from kaurysohn.train.formula.task import Task

    def teach(seed: np.random.SeedSequence, data: Dataset) -> Fit[Model]:
        return _fit_trees([Problem(data, seed)], Design(), Newton(), control.part(1, 1))[0]

    return [
        fit_formula(Task(data, seed, design, control), partial(teach, seed)) for data, seed in tasks
    ]


class _Kind(NamedTuple):
    check: Callable[[Dataset, Design, Engine], None]
    fit: Callable[[Tasks, Design, Control], Fits]


_KINDS = {
    "linear": _Kind(_check_table, _fit_layers),
    "urysohn": _Kind(_check_table, _fit_layers),
    "tree": _Kind(_check_table, _fit_layers),
    "compact": _Kind(_check_compact, _fit_compact),
    "kriging": _Kind(_check_kriging, _fit_kriging),
    "dynamic": _Kind(check_record, _fit_dynamic),
    "formula": _Kind(check_formula, _fit_formula),
    "quadratic": _Kind(check_formula, _fit_formula),
}


def check_design(design: Design, data: Dataset, engine: Engine) -> None:
    """Raise what would fail every fit of this design on these rows."""
    _KINDS[design.kind].check(data, design, engine)


def fits_together(design: Design, engine: Engine) -> int:
    """How many fits of this design take their steps together. Only NumPy gains by that."""
    if engine == "numpy" and isinstance(design.solver, Descent):
        return limits.FITS
    return FORESTS_TOGETHER if engine == "numpy" and design.is_forest else 1


def fit_many(
    datasets: Sequence[Dataset], design: Design, seeds: Sequence[np.random.SeedSequence],
    control: Control,
) -> Fits:  # fmt: skip
    """Independent fits of one design, on training sets with the same inputs."""
    for data in datasets:
        check_design(design, data, control.engine)
    pairs = list(zip(datasets, seeds, strict=True))
    long = [_if_long(data, seed, design, control) for data, seed in pairs]
    tasks = [
        (data.as_rates(), seed) for (data, seed), fit in zip(pairs, long, strict=True) if not fit
    ]
    count = fits_together(design, control.engine)
    batches = (tasks[start : start + count] for start in range(0, len(tasks), count))
    others = (fit for batch in batches for fit in _KINDS[design.kind].fit(batch, design, control))
    return [fit or next(others) for fit in long]


def _if_long(
    data: Dataset, seed: np.random.SeedSequence, design: Design, control: Control
) -> Fit[Model] | None:
    """A long table in memory is trained as one on disk is. Copies of a row count as one."""
    if len(data) < LONG_TABLE_ROWS or not design.is_forest:
        return None
    if len(rows := observations(data.as_rates())) < LONG_TABLE_ROWS:
        return None
    from kaurysohn.train.long import fit_blocks

    weights = rows.weights / (1 if data.exposure is None else data.exposure[rows.index])
    pool = LocalPool(control.threads if control.engine == "numba" else 1)
    table = LongTable.of(
        data, rows.index, weights if np.ptp(weights) else None, pool, salt_of(seed) + 1
    )
    fit = fit_blocks(table, Selection(), design, seed, control)
    return replace(fit, model=replace(fit.model, rows=len(data)))


def fit_one(data: Dataset, design: Design, seed: int, control: Control) -> Fit[Any]:
    """A fit whose model is to be kept, and so records how good it is."""
    [fit] = fit_many([data], design, [np.random.SeedSequence(seed)], control)
    if isinstance(fit, FitError):
        raise fit
    if fit.validation:
        is_linear = design.kind == "linear" and design.intercept
        by_budget = fit.by_budget()
        validation = by_budget[design.budget][1] if by_budget else fit.validation
        held_out = assessed(
            validation, by_budget, is_linear, "max_error" if design.tolerance else None
        )
        fit = replace(fit, model=replace(fit.model, held_out=held_out))
    if design.kind == "linear":
        from kaurysohn.train.formula.coefficients import coefficients_of

        coefficients = coefficients_of(fit.model, data, design.intercept)
        fit = replace(fit, model=replace(fit.model, coefficients=coefficients))
    if fit.announce:
        fit.announce()
    if fit.model.held_out:
        if design.kind in ("tree", "compact", "urysohn"):
            announce_grid(data)
        may_be_exact = design.has_state or design.is_closed_form
        announce_doubts(fit.model.held_out, data.as_rates(), may_be_exact)
        errors = fit.model.held_out
        is_near_exact = errors.model < NEGLIGIBLE_ERROR * errors.constant
        if not (may_be_exact or is_near_exact or any(fit.model.directions)):
            announce_better_kind("linear", errors.model, errors.linear, len(data))
    return fit
