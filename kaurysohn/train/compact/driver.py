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
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import as_goals
from kaurysohn.train.compact.course import Course
from kaurysohn.train.compact.finish import part_of, settled
from kaurysohn.train.compact.law import find_law
from kaurysohn.train.compact.passes import Pass, Wiring
from kaurysohn.train.compact.sampling import sampled
from kaurysohn.train.compact.school import School, Teach
from kaurysohn.train.compact.search import Stage, refined, search
from kaurysohn.train.compact.student import Student

# Shares of the progress bar: the first teacher, the search, and the final teacher.
_TAUGHT, _SEARCHED, _RETAUGHT = 0.15, 0.45, 0.7


def fit_compact(problem: Problem, design: Design, teach: Teach, control: Control) -> Fit[Model]:
    with one_blas_thread():
        return _Distillation(problem, design, teach, control).run()


class _Distillation:
    def __init__(self, problem: Problem, design: Design, teach: Teach, control: Control) -> None:
        self.problem, self.design, self.teach, self.control = problem, design, teach, control
        self.school = school = School(problem, control)
        self.holds_out = bool(len(school.judged))
        self.teacher = teach(
            school.dataset(school.taught), not self._teaches_again, control.part(0, _TAUGHT)
        )
        self.judged = judged = school.judged if self.holds_out else school.everyone
        answers = school.scores(self.teacher, school.x(judged))
        school.objective.adapt(answers.T, school.objective.goals[judged])
        self.exam = school.batch(judged, answers)
        self.teachers_exam = replace(self.exam, goals=as_goals(answers, self.exam.parts))
        self.teachers_loss = self.exam.assess(answers)[0]

    @property
    def _teaches_again(self) -> bool:
        """In a long table, the held-out rows would add little to what the teacher knows."""
        return self.holds_out and len(self.school.taught) < constants.SECOND_TEACHER

    def _course(self, members: Ints, teacher: Model, size: int) -> Course:
        rate, most = constants.APARTNESS
        apartness = min(rate * (2 * self.teachers_loss) ** 0.5, most)
        return self.school.course(members, teacher, size, apartness)

    def _scores(self, student: Student) -> Singles:
        return Pass(Wiring(student.form), student.values, self.exam).scores

    def _judge(self, student: Student) -> float:
        """The held-out loss. Few rows give it poorly, and the gap to the teacher stands in."""
        scores = self._scores(student)
        gap = self.teachers_exam.assess(scores)[0]
        evidence = gap * len(self.school.judged)
        trust = evidence / (evidence + constants.TRUSTED_ROWS * self.teachers_loss + 1e-300)
        inferred = self.teachers_loss + constants.GAP_IS_LOSS * gap
        return trust * self.exam.assess(scores)[0] + (1 - trust) * inferred

    def run(self) -> Fit[Model]:
        if law := self._as_a_law():
            return Fit(law)
        school, budget, objective = self.school, self.design.budget, self.school.objective
        start = Student.of([], [], objective.bias)
        stages = search(
            Stage(start, self._judge(start)), self._course(school.taught, self.teacher, budget),
            self._judge, budget, self.control.part(_TAUGHT, _SEARCHED),
        )  # fmt: skip
        chosen, teacher = min(stages, key=lambda stage: stage.merit), self.teacher
        if self._teaches_again:
            progress = self.control.part(_SEARCHED, _RETAUGHT)
            teacher = self.teach(school.dataset(school.everyone), True, progress)
        effort = self.design.effort * (
            constants.BOUND_EFFORT if any(self.problem.directions) else 1
        )
        course = self._course(school.everyone, teacher, chosen.size)
        student = refined(chosen, course, effort, self.control.part(_RETAUGHT, 1))
        found = part_of(student, school.lattices, objective, self.problem.sample_x)
        errors = objective.errors(self._scores(chosen.student).T, objective.goals[self.judged])
        # The batch's loss is a sum over the targets, and halves a squared error.
        unit = len(objective.parts) or len(objective.bias) / 2
        stages = sorted(stages, key=lambda stage: stage.student.form.size)
        name = objective.loss_name if self.problem.loss == SQUARED else "held-out RMS pull"
        model = self._model(*found, errors, chosen.loss < 2 * self.teachers_loss)
        return Fit(
            model, [float(stage.student.form.size) for stage in stages],
            [(stage.loss / unit) ** (1 if objective.parts else 0.5) for stage in stages],
            name if self.holds_out else "training loss", "parameters",
        )  # fmt: skip

    def _model(
        self,
        part: SparseAddends,
        intercept: Floats,
        errors: Floats,
        is_like_its_teacher: bool = False,
    ) -> Model:
        school, residuals = self.school, None
        if self.holds_out and not school.objective.parts:
            # The teacher has judged far more rows. Its widths serve if its errors are like these.
            known = (
                self.teacher.residuals if self.teacher.schema == self.problem.data.schema else None
            )
            widths = known.widths if known and is_like_its_teacher else ()
            residuals = calibrated(self.problem, school.held, school.judged, errors, widths)
        return self.problem.model((part,), intercept, "marquardt", residuals)

    def _as_a_law(self) -> Model | None:
        """One smooth addend, if that is far more precise than the teacher."""
        school, objective = self.school, self.school.objective
        if (
            objective.parts
            or self.problem.loss != SQUARED
            or len(objective.bias) > 1
            or not (self.holds_out and self.teachers_loss)
        ):
            return None
        goal = constants.LAW_GAIN * 2 * self.teachers_loss * objective.scale[0] ** 2
        if (trial := self._law_of(school.taught, goal)) is None:
            return None
        y = objective.centre + objective.goals[school.judged] * objective.scale
        errors = y - (trial[0].scores(school.x(school.judged), self.control.engine) + trial[1])
        if not self.exam.weights @ errors[:, 0] ** 2 < goal:
            return None
        model = self._model(*self._law_of(school.everyone, goal) or trial, errors)
        return None if breaches(model) else model

    def _law_of(self, members: Ints, goal: float) -> tuple[SparseAddends, Floats] | None:
        school, rng = self.school, self.problem.rng
        members = rng.permutation(members)[: constants.LAW_ROWS]
        x, y = school.x(members), self.problem.data.y[school.held.rows.index[members], 0]
        usable = [
            own
            for own, column in zip(school.lattices, x.T, strict=True)
            if not (own.axis.has_blank or own.closed) and np.ptp(column) > 0
        ]
        # A heavy tail can hide a product of powers from the teacher, so that is always tried.
        is_clean = self.teachers_loss < constants.CLEAN_LOSS
        if not (is_clean or y.min() > 0 or y.max() < 0):
            return None
        if len(usable) > constants.LAW_INPUTS:
            sizes = Effects(self.teacher).importance
            usable = sorted(usable, key=lambda own: -sizes[own.axis.input])[: constants.LAW_INPUTS]
        if not usable or (law := find_law(x, y, usable, goal, is_clean)) is None:
            return None
        error = np.mean((law.of_sums(law.sums(x)) - y) ** 2)
        tolerance = constants.PRICE * error + constants.LAW_PRECISION**2 * y.var()
        if (found := sampled(law, x, school.lattices, self.design.budget, tolerance, rng)) is None:
            return None
        addend, constant = found
        return settled([addend], np.array([constant]), school.lattices, y.std()[None], x, 9)
