"""One fit's rows as a student needs them: on the knot grids, and labelled by a teacher."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.made_up import made_up_rows
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch, as_goals
from kaurysohn.train.compact.knot_grid import input_grids
from kaurysohn.train.compact.transfer_set import TransferSet, between_neighbours, positions_of

# Fits a large model. It is told whether that is the final one, which must be the best.
FitTeacher = Callable[[Dataset, bool, Control], Fit[Model]]


class TrainingRows:
    """Members are places in `held.rows`. The `held_out` ones are kept from the first teacher.

    If the student `follows_teacher`, none is held out, and it learns mostly from made-up rows.
    """

    def __init__(self, problem: Problem, control: Control, follows_teacher: bool) -> None:
        self.problem, self._control, self.follows_teacher = problem, control, follows_teacher
        self.held = held = hold_out(problem.data, problem.rows, problem.rng)
        self.objective = problem.objective(held.rows)
        self.knot_grids = input_grids(problem)
        self.all_members = np.arange(len(held.rows))
        folds = 2 if len(held.rows) < constants.FEW_ROWS and held.count > 4 else 1
        self.held_out = np.flatnonzero(
            (held.folds >= 0) & (held.folds < folds) & (not follows_teacher)
        )
        self.taught = np.setdiff1d(self.all_members, self.held_out)

    def x(self, members: Ints) -> Floats:
        return self.problem.data.x[self.held.rows.index[members]]

    def dataset(self, members: Ints) -> Dataset:
        data, rows = self.problem.data, self.held.rows
        taken = replace(data.take(rows.index[members]), weights=rows.weights[members])
        return taken.for_training(np.arange(len(taken)), keep_classes=True)

    def scores(self, model: Model, x: Floats) -> Singles:
        """[scores, rows], in the objective's units."""
        x = replace(self.problem.data, x=x).x_for(model.schema, np.arange(len(x)))
        centred = model.scores(x, self._control.engine) - self.objective.centre
        scale = np.where(self.objective.scale > 0, self.objective.scale, 1)
        return (centred / scale).T.astype(np.float32, order="C")

    def batch(self, members: Ints, taught: Singles) -> Batch:
        """These rows, with their own goals. Any loss becomes squared near the `taught` scores."""
        goals = self.objective.working_goals(taught.T, self.objective.goals[members])
        weights = self.held.rows.weights[members] / self.held.rows.weights[members].sum()
        return Batch(
            self.knot_grids, positions_of(self.knot_grids, self.x(members)),
            goals.T.astype(np.float32, order="C"),
            weights.astype(np.float32), self.objective.class_slices, float(weights @ weights),
            self.problem.rng, self._control.kernels("compact"),
        )  # fmt: skip

    def test_batch(self, teacher: Model) -> Batch:
        """Made-up rows that no student learns from, with the teacher's scores as their goals."""
        x = made_up_rows(self.problem, constants.LEAST_BATCH, are_tests=True)
        real = self.batch(self.all_members, self.scores(teacher, self.x(self.all_members)))
        weights = np.full(len(x), 1 / len(x), dtype=np.float32)
        positions = positions_of(self.knot_grids, x)
        return replace(real, positions=positions, goals=self.scores(teacher, x), weights=weights)

    def transfer_set(
        self, members: Ints, teacher: Model, size: int, outer_penalty: float
    ) -> TransferSet:
        """With enough new rows for a student of this size."""
        rng, calendar = self.problem.rng, self.problem.calendar
        members = rng.permutation(members)[: constants.MOST_REAL_ROWS]
        x = self.x(members)
        real = self.batch(members, scores := self.scores(teacher, x))
        wanted = max(constants.ROWS_PER_PARAMETER * size, constants.LEAST_BATCH)
        if self.follows_teacher:
            made, least_share = made_up_rows(self.problem, count := wanted), 0.0
            real = replace(real, penalty=1 / count)
        else:
            count, least_share = min(wanted, constants.MADE_PER_ROW * len(x)), constants.REAL_WEIGHT
            chances = real.weights.astype(float) / real.weights.sum(dtype=float)
            made = between_neighbours(x, rng.choice(len(x), count, p=chances), self.knot_grids, rng)
        if calendar.slow:
            # Later dates pair the last trend with every season, so the student must see such pairs.
            made[:, calendar.trends] = made[rng.permutation(count)][:, calendar.trends]
        x = np.vstack([x, made])
        share = max(least_share, len(real) / len(x))
        weights = np.append(real.weights * share, np.full(count, (1 - share) / count))
        scores = np.hstack([scores, self.scores(teacher, made)])
        taught = replace(
            real, positions=positions_of(self.knot_grids, x), weights=weights.astype(np.float32),
            goals=as_goals(scores, real.class_slices), outer_penalty=outer_penalty,
        )  # fmt: skip
        return TransferSet(taught, real.goals)
