"""A compact model within a tolerance: the first of rising sizes whose largest error is that small.

Each size is fitted towards its worst rows by Lawson's algorithm, which multiplies each row's weight
by its error. Made-up rows keep the student near its teacher between the real ones.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.made_up import made_up_rows
from kaurysohn.train.common.problem import Fit, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.driver import Distillation
from kaurysohn.train.compact.passes import scores_of
from kaurysohn.train.compact.search import reshaped
from kaurysohn.train.compact.step import PenalisedLoss
from kaurysohn.train.compact.student import Student
from kaurysohn.train.compact.transfer_set import TransferSet, positions_of


class _Trial(NamedTuple):
    """`worst` is the largest error on the rows that it was fitted to, or on the held-out ones."""

    student: Student
    validation: Validation | None
    worst: float


class WorstCase(Distillation):
    @one_blas_thread()
    def run(self) -> Fit[Model]:
        tolerance, trials = self.design.tolerance, []
        assert tolerance is not None
        for trial in self._trials():
            trials.append(trial)
            errors = np.array([each.worst for each in trials])
            best = int(np.argmax(errors <= max(tolerance, constants.AS_NEAR * errors.min())))
            if errors[best] <= tolerance or len(trials) - best > constants.TOLERANCE_PATIENCE:
                break
        student, validation, _ = trials[best]
        if self.holds_out:
            student = self._lawson(student, *self._rows(self.training.all_members))[0]
        model, data = self.model_of(student), self.problem.data
        rows = self.problem.rows.index
        worst = float(np.abs(model.scores(data.x[rows]) - data.y[rows]).max())
        if validation:
            worst = max(worst, float(np.abs(validation.errors).max()))
            model = replace(model, uncertainty=calibrated(validation, None))
        sizes = [float(trial.student.structure.size) for trial in trials]
        held_out = len(validation.members) if validation else 0
        notice = partial(_announce, tolerance, worst, held_out, len(trials) - best <= 2)
        return Fit(
            model,
            sizes,
            errors.tolist(),
            "largest error",
            "parameters",
            validation,
            announce=notice,
        )

    def _trials(self) -> Iterator[_Trial]:
        budget, bias = self.design.budget, self.training.objective.bias
        (batch, real), student = self._rows(self.training.taught), Student.of([], [], bias)
        progress, weighted = self.control.part(constants.PROGRESS_MARKS[0], 1), batch
        least = min(constants.LEAST_ROOM * len(bias), budget)
        count = 1 + round(np.log(budget / least) / np.log(constants.TOLERANCE_GROWTH))
        for number, size in enumerate(np.geomspace(budget, least, count)[::-1].round().tolist()):
            progress.tick(number / count)
            transfer_set = TransferSet(weighted, weighted.goals[:, :0])
            for _ in range(max(round(constants.LAST_STAGES * self.design.effort), 1)):
                student = reshaped(student, transfer_set, int(size), 0.0)
            student, weighted = self._lawson(student, batch, real)
            validation = self._validation(student)
            errors = [self._errors(student, batch)[:real].max()]
            errors += [np.abs(validation.errors).max()] if validation else []
            yield _Trial(student, validation, float(max(errors)))

    def _rows(self, members: Ints) -> tuple[Batch, int]:
        """Real rows and then made-up ones, and how many of them have errors that count."""
        training, region = self.training, self.problem.region
        members = members[: constants.MOST_REAL_ROWS]
        made = made_up_rows(self.problem, constants.LEAST_BATCH).clip(region.lows, region.highs)
        x = np.vstack([training.x(members), made])
        goals = training.scores(self.teacher, x)
        real = training.batch(members, goals[:, : len(members)])
        goals[:, : len(members)] = real.goals
        share = constants.MADE_UP_WEIGHT
        weights = np.append(real.weights * (1 - share), np.full(len(made), share / len(made)))
        batch = replace(
            real, positions=positions_of(real.knot_grids, x), goals=goals,
            weights=weights.astype(np.float32), outer_penalty=self.outer_penalty,
        )  # fmt: skip
        # Where rows are held out, they are many, and are more exact than a teacher at its worst.
        return batch, len(members) if self.holds_out else len(x)

    def _errors(self, student: Student, batch: Batch) -> Floats:
        """Each row's largest, in the targets' units."""
        errors = (batch.goals - scores_of(student, batch)).T * self.training.objective.scale
        return np.asarray(np.abs(errors).max(axis=1))

    def _lawson(self, student: Student, batch: Batch, real: int) -> tuple[Student, Batch]:
        """The best student on the way, and the rows with their last weights."""
        errors, usual = self._errors(student, batch)[:real], batch.weights.astype(float)
        best, least, stress = student, errors.max(), usual[:real]
        for _ in range(constants.LAWSON_STEPS):
            stress = stress * errors + 1e-300
            stress /= stress.sum()
            weights = usual.copy()
            weights[:real] += constants.WORST_WEIGHT * (stress * usual[:real].sum() - usual[:real])
            weighted = replace(batch, weights=weights.astype(np.float32))
            drawn = TransferSet(weighted, batch.goals[:, :0]).batch(constants.LEAST_BATCH, 0)
            student = PenalisedLoss(student, drawn).improved(student, constants.PASSES)
            if (errors := self._errors(student, batch)[:real]).max() < least:
                best, least = student, errors.max()
        return best, weighted

    def _validation(self, student: Student) -> Validation | None:
        """With no rows to spare, these are its teacher's errors, plus its distance from it."""
        if self.holds_out:
            return self.held_out_answers(student)
        if (folds := self.teachers_folds) is None:
            return None
        x = folds.problem.data.x[folds.held.rows.index[folds.members]]
        distance = self.model_of(student).scores(x) - self.teacher.scores(x)
        return replace(folds, answers=folds.answers + distance, factor=1.0)


def _announce(tolerance: float, worst: float, held_out: int, was_gaining: bool) -> None:
    rows = f"the training rows and {held_out:,} held-out ones" if held_out else "the training rows"
    if worst > tolerance:
        advice = "More parameters did not help: look for noise or wrong rows, or measure more rows."
        advice = "Allow more with --parameters, or a larger tolerance." if was_gaining else advice
        log.warning(
            f"The tolerance of {tolerance:g} was not reached. The largest error on {rows} is "
            f"{worst:.3g}. {advice}"
        )
    else:
        log.info(
            f"The tolerance of {tolerance:g} is met: the largest error on {rows} is {worst:.3g}. "
            "That is no bound, and a new row can be worse."
        )
