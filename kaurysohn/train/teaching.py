"""The default model of a short table: a tree that kriging has taught.

A few dozen rows cannot place the thousands of values of a tree, but they can fix a Gaussian
process. So the process and the tree are blended, in the share that their held-out errors support,
and a new tree learns that blend from made-up rows. The new tree holds no training row.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.model import Model
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.rules import Rules
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats
from kaurysohn.train.common.advice import announce_better_kind
from kaurysohn.train.common.assessment import held_out_error
from kaurysohn.train.common.constants import ROWS_PER_SIDE
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.made_up import has_margin, made_up_rows
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.kriging import constants
from kaurysohn.train.kriging.driver import fit_kriging
from kaurysohn.train.newton.driver import fit_newton


def is_teachable(problem: Problem, design: Design, options: Newton) -> bool:
    """A stated shape or schedule is kept to. Made-up rows would not respect dates or lags."""
    schema = problem.data.schema
    is_stated = design.states_its_shape or options.trees or options.epochs or options.rules
    is_in_time = schema.time or any(item.part or item.lag for item in schema.inputs)
    if is_stated or is_in_time or schema.classifies or problem.loss != SQUARED:
        return False
    least, most = constants.TAUGHT_ROWS
    width = len(schema.inputs) * len(schema.targets) + sum(schema.level_counts) / 9
    return least <= len(problem.rows) <= most and width <= constants.TAUGHT_WIDTH


def taught(fit: Fit[Model], problem: Problem, options: Newton, control: Control) -> Fit[Model]:
    """From the `fit` of a tree to the rows alone, which is kept if teaching gains nothing."""
    teacher = fit_kriging(problem, constants.TEACHER_EFFORT * options.effort, control.part(0, 0.6))
    if teacher.validation is None:
        return fit
    # A tree of very few rows has held none out, and is far behind kriging.
    validation = fit.validation or teacher.validation
    teachers_answers = teacher.validation.answers[validation.members]
    shares: Floats = np.ones(teachers_answers.shape[1])
    if fit.validation:
        shares = _teachers_shares(validation, teachers_answers)
    if shares.max() < constants.LEAST_SHARE:
        return fit
    shares[shares > 1 - constants.LEAST_SHARE / 2] = 1

    rules = [part for part in fit.model.parts if isinstance(part, Rules)]
    smooth = replace(fit.model, parts=tuple(p for p in fit.model.parts if p not in rules))

    def blend(x: Floats) -> Floats:
        return shares * teacher.model.scores(x) + (1 - shares) * smooth.scores(x, control.engine)

    answers = shares * teachers_answers + (1 - shares) * validation.answers
    validation = replace(validation, answers=answers)
    if _is_no_gain(validation, fit.validation):
        return fit
    student = _student(problem, blend, _noise(validation), options, control.part(0.6, 1))
    layers, intercept = problem.centred(student.layers, student.intercept, control.engine)
    # The student's misses of the blend, on rows that it has not seen, add to the held-out errors.
    x = made_up_rows(problem, len(answers), are_tests=True)
    validation = replace(validation, answers=answers + student.scores(x, control.engine) - blend(x))
    if _is_no_gain(validation, fit.validation):
        return fit
    parts = (Layers(layers), *(part.scaled(1 - shares) for part in rules if shares.min() < 1))
    residuals = calibrated(_blurred(validation), with_shape=True)
    model = problem.model(parts, intercept, "newton", residuals)
    if has_margin(problem):
        model = replace(model, spreads=_with_ends(model.spreads, problem))
    announce = None
    if not any(problem.directions):
        errors = held_out_error(validation), held_out_error(teacher.validation)
        announce = partial(announce_better_kind, "kriging", *errors, len(problem.rows))
    return replace(fit, model=model, validation=validation, announce=announce)


def _is_no_gain(validation: Validation, of_tree: Validation | None) -> bool:
    """Kriging left out one row at a time and the tree a quarter, so a small lead is none."""
    if of_tree is None or len(of_tree.members) < constants.DECIDING_ROWS:
        return False
    return held_out_error(validation) > (1 - constants.LEAST_GAIN) * held_out_error(of_tree)


def _blurred(validation: Validation) -> Validation:
    """Leaving out a high row lowers the mean of the rest, by its error over their number.

    Where a model is nearly constant, that is all that its answers differ by, and widths would learn
    the errors from them. Noise of several times that size hides it.
    """
    errors = validation.errors
    shift = np.median(np.abs(errors), axis=0) / max(len(errors), ROWS_PER_SIDE)
    noise = validation.problem.rng.normal(0, constants.BLUR * shift, errors.shape)
    return replace(validation, answers=validation.answers + noise)


def _with_ends(spreads: tuple[Spread, ...], problem: Problem) -> tuple[Spread, ...]:
    """The student's nodes reach past the training range, and so no longer tell it."""
    lows, highs = np.fmin.reduce(problem.data.x), np.fmax.reduce(problem.data.x)
    ends = np.nan_to_num([lows, highs]).T.tolist()
    return tuple(
        replace(spread, ends=tuple(pair)) for spread, pair in zip(spreads, ends, strict=True)
    )


def _teachers_shares(validation: Validation, teachers_answers: Floats) -> Floats:
    """For each target, by stacking. Few rows tell it badly, so it is drawn towards a prior."""
    weights = validation.held.rows.weights[validation.members]
    weights = (weights / weights.mean())[:, None]
    errors, leads = validation.errors, teachers_answers - validation.answers
    evidence = (weights * leads**2).sum(axis=0) + 1e-300
    best = ((weights * errors * leads).sum(axis=0) / evidence).clip(0, 1)
    # This is White's variance of that slope, since a few far errors often decide it.
    variance = ((weights * (errors - best * leads) * leads / evidence) ** 2).sum(axis=0)
    prior = constants.SHARE
    trust = prior.deviation**2 / (prior.deviation**2 + variance)
    return np.asarray(prior.mean + trust * (best - prior.mean))


def _noise(validation: Validation) -> float:
    """The least of the targets' errors, as a share of their standard deviations."""
    spreads = validation.problem.data.y.std(axis=0)
    errors = np.sqrt(np.mean(validation.errors**2, axis=0))
    return float(
        np.min(errors / np.where(spreads > 0, spreads, np.inf), where=spreads > 0, initial=1)
    )


def _student(
    problem: Problem,
    label: Callable[[Floats], Floats],
    noise: float,
    options: Newton,
    control: Control,
) -> Model:
    """It need be no more exact than its teacher is, so less `noise` gives it more work."""
    data, rng = problem.data, problem.rng
    work = np.interp(np.log(noise + 1e-9), np.log(constants.STUDENT_NOISES), [1, 0])
    count, epochs = (
        round(least * (most / least) ** work)
        for least, most in (constants.STUDENT_ROWS, constants.STUDENT_EPOCHS)
    )
    real = data.x[problem.rows.index]
    x = np.vstack([real, made_up_rows(problem, count)])
    rows = Dataset(data.schema, np.asfortranarray(x), label(x), np.arange(len(x)))
    seed = np.random.SeedSequence(int(rng.integers(2**63)))
    lesson = Problem(rows, seed, keep_order=True, directions=problem.directions)
    trees = math.ceil(constants.STUDENT_TREES * options.effort)
    schedule = Newton(trees=trees, epochs=epochs, step=options.step, smoothing=options.smoothing)
    return fit_newton([lesson], Design(), schedule, control, lambda *_: None)[0].model
