"""Fitting a compact tree: the best within a budget of parameters, or a smaller one as good.

Some rows are held out from both the teacher and the student, and choose the size. The student of
that size is then fitted to all rows.
"""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.effects import Effects
from kaurysohn.model.model import Model
from kaurysohn.model.monotone import breaches
from kaurysohn.model.parts.sparse import SparseAddends
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import as_goals
from kaurysohn.train.compact.finish import canonical, part_of
from kaurysohn.train.compact.law import find_law
from kaurysohn.train.compact.passes import ForwardPass, TableLayout
from kaurysohn.train.compact.sampling import sampled
from kaurysohn.train.compact.search import Stage, refined, search, smoothed
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.training import FitTeacher, TrainingRows
from kaurysohn.train.compact.transfer_set import TransferSet


def fit_compact(
    problem: Problem, design: Design, fit_teacher: FitTeacher, control: Control
) -> Fit[Model]:
    with one_blas_thread():
        return _Distillation(problem, design, fit_teacher, control).run()


def _best(stages: list[Stage]) -> Stage:
    return min(stages, key=lambda stage: stage.penalised_loss)


class _Distillation:
    def __init__(
        self, problem: Problem, design: Design, fit_teacher: FitTeacher, control: Control
    ) -> None:
        self.problem, self.design = problem, design
        self.fit_teacher, self.control = fit_teacher, control
        self.training = training = TrainingRows(problem, control)
        self.holds_out = bool(len(training.held_out))
        progress, is_final = (
            control.part(0, constants.PROGRESS_MARKS[0]),
            not self._has_second_teacher,
        )
        taught = fit_teacher(training.dataset(training.taught), is_final, progress)
        self.teacher, self._teachers_folds = taught.model, taught.validation
        self.held_out = held_out = training.held_out if self.holds_out else training.all_members
        self._teachers_scores = answers = training.scores(self.teacher, training.x(held_out))
        training.objective.adapt(answers.T, training.objective.goals[held_out])
        self.validation = training.batch(held_out, answers)
        teachers_goals = as_goals(answers, self.validation.class_slices)
        self.teachers_validation = replace(self.validation, goals=teachers_goals)
        self.teachers_loss = self.validation.losses_and_residuals(answers)[0]

    @property
    def _has_second_teacher(self) -> bool:
        """In a long table, the held-out rows would add little to what the teacher knows."""
        return self.holds_out and len(self.training.taught) < constants.SECOND_TEACHER

    def _transfer_set(self, members: Ints, teacher: Model, size: int) -> TransferSet:
        rate, most = constants.OUTER_PENALTY
        outer_penalty = min(rate * (2 * self.teachers_loss) ** 0.5, most)
        return self.training.transfer_set(members, teacher, size, outer_penalty)

    def _scores(self, student: Student) -> Singles:
        return ForwardPass(TableLayout(student.structure), student.values, self.validation).scores

    def _validation_loss(self, student: Student) -> float:
        """The held-out loss. Few rows give it poorly, and the gap to the teacher stands in."""
        scores = self._scores(student)
        gap = self.teachers_validation.losses_and_residuals(scores)[0]
        evidence = gap * len(self.training.held_out)
        weight = evidence / (evidence + constants.TRUSTED_ROWS * self.teachers_loss + 1e-300)
        inferred = self.teachers_loss + constants.GAP_IS_LOSS * gap
        return weight * self.validation.losses_and_residuals(scores)[0] + (1 - weight) * inferred

    def run(self) -> Fit[Model]:
        if law := self._as_a_law():
            return law
        training, budget, objective = self.training, self.design.budget, self.training.objective
        taught_at, searched_at, retaught_at = constants.PROGRESS_MARKS
        empty = Student.of([], [], objective.bias)
        first = Stage(empty, self._validation_loss(empty))
        transfer_set = self._transfer_set(training.taught, self.teacher, budget)
        progress = self.control.part(taught_at, searched_at)
        stages = search(first, transfer_set, self._validation_loss, budget, progress)
        chosen, teacher, smoothing = _best(stages), self.teacher, 1.0
        if self.holds_out:
            chosen, smoothing = smoothed(chosen, transfer_set, self._validation_loss)
        if self._has_second_teacher:
            progress = self.control.part(searched_at, retaught_at)
            teacher = self.fit_teacher(training.dataset(training.all_members), True, progress).model
        is_constrained = any(self.problem.directions)
        effort = self.design.effort * (constants.MONOTONE_EFFORT if is_constrained else 1)
        transfer_set = self._transfer_set(training.all_members, teacher, chosen.size)
        transfer_set = transfer_set.with_smoothing(smoothing)
        student = refined(chosen, transfer_set, effort, self.control.part(retaught_at, 1))
        found = part_of(student, training.knot_grids, objective, self.problem.sample_x)
        errors = objective.errors(self._scores(chosen.student).T, objective.goals[self.held_out])
        # The batch's loss is a sum over the targets, and halves a squared error.
        unit = len(objective.class_slices) or len(objective.bias) / 2
        stages = sorted(stages, key=lambda stage: stage.student.structure.size)
        name = objective.loss_name if self.problem.loss == SQUARED else "held-out RMS pull"
        model = self._model(*found, errors, chosen.loss < 2 * self.teachers_loss)
        sizes = [float(stage.student.structure.size) for stage in stages]
        losses = [(stage.loss / unit) ** (1 if objective.classifies else 0.5) for stage in stages]
        name = name if self.holds_out else "training loss"
        fit = Fit(model, sizes, losses, name, "parameters")
        if not self.holds_out:
            return fit
        final = model.parameter_count, self._validated(chosen.student)
        return replace(fit, validation=final[1], by_budget=self._by_budget(stages, final))

    def _by_budget(
        self, stages: list[Stage], final: tuple[int, Validation]
    ) -> dict[int, tuple[int, Validation]]:
        """What the search had within each of some round budgets, and within the design's own."""
        found = {}
        for budget in (size for size in constants.SHOWN_BUDGETS if size < self.design.budget):
            best = _best([stage for stage in stages if stage.size <= budget * constants.NEARLY])
            if best is _best(stages):
                found[budget] = final
            elif best.size:
                found[budget] = best.student.structure.size, self._validated(best.student)
        return found | {self.design.budget: final}

    def _validated(self, student: Student) -> Validation:
        """Few rows are held out here. They only compare it with its teacher, which had more."""
        training, members, folds = self.training, self.held_out, self._teachers_folds
        objective, scores = training.objective, self._scores(student).T.astype(float)
        if folds is None:
            answers = self.problem.answers(training.held, members, objective, scores)
            return Validation(self.problem, training.held, members, answers)
        rows = objective.goals[members], training.held.rows.weights[members]
        ratio = objective.loss(scores, *rows) / (
            objective.loss(self._teachers_scores.T, *rows) + 1e-300
        )
        # The student was chosen on these rows, so a lead within their scatter is not believed.
        ratio = max(ratio, min(1, ratio * (1 + len(members) ** -0.5)))
        return replace(folds, factor=folds.factor * ratio)

    def _model(
        self,
        part: SparseAddends,
        intercept: Floats,
        errors: Floats,
        is_like_its_teacher: bool = False,
    ) -> Model:
        training, residuals = self.training, None
        if self.holds_out and not training.objective.classifies:
            # The teacher was validated on more rows. Its widths serve if its errors are like these.
            is_alike = is_like_its_teacher and self.teacher.schema == self.problem.data.schema
            like = self.teacher.uncertainty if is_alike else None
            residuals = calibrated(self.problem, training.held, training.held_out, errors, like)
        return self.problem.model((part,), intercept, "marquardt", residuals)

    def _as_a_law(self) -> Fit[Model] | None:
        """One smooth addend, if that is far more precise than the teacher."""
        training, objective = self.training, self.training.objective
        is_one_mean = (
            self.problem.loss == SQUARED and not objective.classifies and len(objective.bias) == 1
        )
        if not (is_one_mean and self.holds_out and self.teachers_loss):
            return None
        goal = constants.LAW_GAIN * 2 * self.teachers_loss * objective.scale[0] ** 2
        if (law := self._law_of(training.taught, goal)) is None:
            return None
        y = objective.centre + objective.goals[training.held_out] * objective.scale
        errors = y - (law[0].scores(training.x(training.held_out), self.control.engine) + law[1])
        if not self.validation.weights @ errors[:, 0] ** 2 < goal:
            return None
        model = self._model(*self._law_of(training.all_members, goal) or law, errors)
        validation = Validation(self.problem, training.held, training.held_out, y - errors)
        return None if breaches(model) else Fit(model, validation=validation)

    def _law_of(self, members: Ints, goal: float) -> tuple[SparseAddends, Floats] | None:
        training, rng = self.training, self.problem.rng
        members = rng.permutation(members)[: constants.LAW_ROWS]
        x, y = training.x(members), self.problem.data.y[training.held.rows.index[members], 0]
        usable = [
            knot_grid
            for knot_grid, column in zip(training.knot_grids, x.T, strict=True)
            if not (knot_grid.axis.has_blank or knot_grid.closed) and np.ptp(column) > 0
        ]
        # A heavy tail can hide a product of powers from the teacher, so that is always tried.
        is_clean = self.teachers_loss < constants.CLEAN_LOSS
        if not (is_clean or y.min() > 0 or y.max() < 0):
            return None
        if len(usable) > constants.LAW_INPUTS:
            sizes = Effects(self.teacher).importance
            usable.sort(key=lambda knot_grid: -sizes[knot_grid.axis.input])
            usable = usable[: constants.LAW_INPUTS]
        if not usable or (law := find_law(x, y, usable, goal, is_clean)) is None:
            return None
        error = np.mean((law.of_sums(law.sums(x)) - y) ** 2)
        tolerance = constants.SIZE_PENALTY * error + constants.LAW_PRECISION**2 * y.var()
        found = sampled(law, x, training.knot_grids, self.design.budget, tolerance, rng)
        if found is None:
            return None
        addend, constant = found
        return canonical([addend], np.array([constant]), training.knot_grids, y.std()[None], x, 9)
