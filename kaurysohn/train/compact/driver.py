"""Fitting a compact tree: the best within a budget of parameters, or a smaller one as good.

Some rows are held out from both the teacher and the student, and choose the size. The student of
that size is then fitted to all rows.

A short table has too few rows to spare. If kriging has helped its teacher, a student's loss is
taken to be the teacher's held-out loss, plus its distance from the teacher on made-up rows.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Ints, Singles
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.problem import Fit, Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import as_goals
from kaurysohn.train.compact.finish import part_of
from kaurysohn.train.compact.passes import scores_of
from kaurysohn.train.compact.search import Stage, refined, reshaped, search, smoothed
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.training import FitTeacher, TrainingRows
from kaurysohn.train.compact.transfer_set import TransferSet


def _best(stages: list[Stage]) -> Stage:
    return min(stages, key=lambda stage: stage.penalised_loss)


class Distillation:
    def __init__(
        self, problem: Problem, design: Design, fit_teacher: FitTeacher, control: Control,
        has_kriging: bool,
    ) -> None:  # fmt: skip
        """`has_kriging` tells that kriging will help the teacher."""
        self.problem, self.design = problem, design
        self.fit_teacher, self.control = fit_teacher, control
        follows_teacher = has_kriging and len(problem.rows) < constants.FEW_ROWS
        self.training = training = TrainingRows(problem, control, follows_teacher)
        self.holds_out = bool(len(training.held_out))
        progress = control.part(0, constants.PROGRESS_MARKS[0])
        taught = fit_teacher(
            training.dataset(training.taught), not self._has_second_teacher, progress
        )
        self.teacher, self.teachers_folds = taught.model, taught.validation
        self.held_out = held_out = training.held_out if self.holds_out else training.all_members
        self._teachers_scores = answers = training.scores(self.teacher, training.x(held_out))
        training.objective.adapt(answers.T, training.objective.goals[held_out])
        self.validation = training.batch(held_out, answers)
        self.teachers_loss = self.validation.losses_and_residuals(answers)[0]
        # What the teacher itself loses, where the validation rows are labelled by it.
        self._base_loss = 0.0
        if follows_teacher and taught.validation:
            errors = taught.validation.errors / np.where(
                scale := training.objective.scale, scale, 1
            )
            self._base_loss = self.teachers_loss = float((errors**2).mean(axis=0).sum() / 2) + 1e-12
            self.validation = training.test_batch(self.teacher)

    @property
    def _has_second_teacher(self) -> bool:
        """In a long table, the held-out rows would add little to what the teacher knows."""
        return self.holds_out and len(self.training.taught) < constants.SECOND_TEACHER

    @property
    def _effort(self) -> float:
        is_constrained = any(self.problem.directions)
        return self.design.effort * (constants.MONOTONE_EFFORT if is_constrained else 1)

    @property
    def outer_penalty(self) -> float:
        rate, most = constants.OUTER_PENALTY
        return float(min(rate * (2 * self.teachers_loss) ** 0.5, most))

    def _transfer_set(self, members: Ints, teacher: Model, size: int) -> TransferSet:
        return self.training.transfer_set(members, teacher, size, self.outer_penalty)

    def model_of(self, student: Student) -> Model:
        training = self.training
        rows = training.knot_grids, training.objective, self.problem.sample_x
        part, intercept = part_of(student, *rows)
        return self.problem.model((part,), intercept, "marquardt")

    def _scores(self, student: Student) -> Singles:
        return scores_of(student, self.validation)

    def _validation_loss(self, student: Student) -> float:
        return self.validation.losses_and_residuals(self._scores(student))[0] + self._base_loss

    @one_blas_thread()
    def run(self) -> Fit[Model]:
        training, budget, objective = self.training, self.design.budget, self.training.objective
        taught_at, searched_at, retaught_at = constants.PROGRESS_MARKS
        empty = Student.of([], [], objective.bias)
        first = Stage(empty, self._validation_loss(empty))
        transfer_set = first_set = self._transfer_set(training.taught, self.teacher, budget)
        progress = self.control.part(taught_at, searched_at)
        stages = search(first, transfer_set, self._validation_loss, budget, progress)
        chosen, teacher, smoothing = _best(stages), self.teacher, 1.0
        is_validated = self.holds_out or self._base_loss > 0
        if is_validated:
            chosen, smoothing = smoothed(chosen, transfer_set, self._validation_loss)
        if self._has_second_teacher:
            progress = self.control.part(searched_at, retaught_at)
            teacher = self.fit_teacher(training.dataset(training.all_members), True, progress).model
        transfer_set = self._transfer_set(training.all_members, teacher, chosen.size)
        transfer_set = transfer_set.with_smoothing(smoothing)
        student = refined(chosen, transfer_set, self._effort, self.control.part(retaught_at, 1))
        # The batch's loss is a sum over the targets, and halves a squared error.
        unit = len(objective.class_slices) or len(objective.bias) / 2
        stages = sorted(stages, key=lambda stage: stage.student.structure.size)
        name = objective.loss_name if self.problem.loss == SQUARED else "held-out RMS pull"
        model = self.model_of(student)
        sizes = [float(stage.student.structure.size) for stage in stages]
        losses = [(stage.loss / unit) ** (1 if objective.classifies else 0.5) for stage in stages]
        if not is_validated:
            return Fit(model, sizes, losses, "training loss", "parameters")
        # The teacher was validated on more rows. Its widths serve if its errors are like these.
        is_alike = chosen.loss < 2 * self.teachers_loss and self.teacher.schema == model.schema
        like = self.teacher.uncertainty if is_alike else None
        final = chosen if self.holds_out else replace(chosen, student=student)
        validation = self._validated(final.student)
        is_few = len(training.held_out) < constants.INTERVAL_ROWS
        errors = (
            validation.with_factor_applied() if is_few else self.held_out_answers(chosen.student)
        )
        model = replace(model, uncertainty=calibrated(errors, like))
        by_budget = partial(self._by_budget, stages, final, model.parameter_count, first_set)
        return Fit(model, sizes, losses, name, "parameters", validation, by_budget)

    @one_blas_thread()
    def _by_budget(
        self, stages: list[Stage], final: Stage, size: int, transfer_set: TransferSet
    ) -> dict[int, tuple[int, Validation]]:
        """What a fit within each of some round budgets would give, and this one of `size`."""
        student = self._as_finished(final, transfer_set) if self.holds_out else final.student
        own, found = (size, self._validated(student)), {}
        for budget in (each for each in constants.SHOWN_BUDGETS if each < self.design.budget):
            if size <= budget:
                found[budget] = own
                continue
            start = next(s for s in stages if s.size >= min(budget, final.size))
            student = reshaped(start.student, transfer_set, budget, start.loss)
            stage = Stage(student, self._validation_loss(student), budget)
            if (student := self._as_finished(stage, transfer_set)).structure.size:
                found[budget] = student.structure.size, self._validated(student)
        return found | {self.design.budget: own}

    def _as_finished(self, stage: Stage, transfer_set: TransferSet) -> Student:
        """The last stages lower an error severalfold, unless that is mostly the teacher's too."""
        scores = self._scores(stage.student)
        goals = as_goals(self._teachers_scores, self.validation.class_slices)
        batch = replace(self.validation, goals=goals) if self.holds_out else self.validation
        if batch.losses_and_residuals(scores)[0] < constants.NEAR_TEACHER * stage.loss:
            return stage.student
        return refined(stage, transfer_set, self._effort, self.control.part(1, 1))

    def held_out_answers(self, student: Student) -> Validation:
        held, scores = self.training.held, self._scores(student).T.astype(float)
        answers = self.problem.answers(held, self.held_out, self.training.objective, scores)
        return Validation(self.problem, held, self.held_out, answers)

    def _validated(self, student: Student) -> Validation:
        """Few rows are held out here. They only compare it with its teacher, which had more."""
        training, members, folds = self.training, self.held_out, self.teachers_folds
        objective, scores = training.objective, self._scores(student).T.astype(float)
        if folds is None:
            return self.held_out_answers(student)
        if not self.holds_out:
            return replace(folds, factor=self._validation_loss(student) / self._base_loss)
        rows = objective.goals[members], training.held.rows.weights[members]
        ratio = objective.loss(scores, *rows) / (
            objective.loss(self._teachers_scores.T, *rows) + 1e-300
        )
        # The student was chosen on these rows, so a lead within their scatter is not believed.
        ratio = max(ratio, min(1, ratio * (1 + len(members) ** -0.5)))
        return replace(folds, factor=folds.factor * ratio)
