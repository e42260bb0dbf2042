"""One fit of the solver `newton` while it runs: its rows, its forest, and what a round changes."""

import math

import numpy as np

from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Mask, Singles, take_rows
from kaurysohn.train.common import grid
from kaurysohn.train.common.blending import StartBoosting
from kaurysohn.train.common.constants import FOLDS, SAMPLE_ROWS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Order, QuickVisits
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.clipping import ResidualClipping
from kaurysohn.train.newton.forest import (
    Forest,
    Job,
    RoundSettings,
    encoded,
    heads_of,
    padded,
    starting_weights,
)
from kaurysohn.train.newton.levels import grid_levels
from kaurysohn.train.newton.monotone import MonotoneProjection
from kaurysohn.train.newton.offset import Offset
from kaurysohn.train.newton.ridge import ridge_offset
from kaurysohn.train.newton.schedule import Schedule
from kaurysohn.train.newton.score_tests import LevelTests
from kaurysohn.train.newton.screening import screen
from kaurysohn.train.newton.season import trend_and_season
from kaurysohn.train.newton.stuck import replace_stuck_trees


class Training:
    def __init__(
        self,
        problem: Problem,
        design: Design,
        options: Newton,
        control: Control,
        boost: StartBoosting,
    ) -> None:
        self.problem, self.control = problem, control
        self._is_long = len(problem.rows) >= constants.LONG_ROWS
        usual_trees = constants.LONG_TREES if self._is_long else FOLDS
        self.trees = options.trees or math.ceil(usual_trees * options.effort)
        self.held = hold_out(problem.data, problem.rows, problem.rng)
        self.rows, folds = self.held.rows, self.held.folds
        self.holds_out = bool(folds[0] >= 0)
        self.offset = self._offset(design, options)
        self.objective = problem.objective(self.rows, self.offset.scores if self.offset else None)
        self.levels = grid_levels(problem, design)
        self.visits, self.held_out = self._split_rows()
        self.boosting = boost(problem, self.held, self.objective, self.trees, control.part(0, 0))
        if self.boosting:
            self.objective.adapt(self.objective.starts, self.objective.goals)
        self.tested = self._rows_to_test(folds)
        self._tests = self._screened_tests()
        self._next_test = constants.TEST_EVERY
        self.forest = self._initial_forest(design, options)
        self._is_narrow = self.trees > 1 and 0 < (design.addends or 0) < constants.ADDENDS
        self.projection = MonotoneProjection(self.forest) if any(problem.directions) else None

        self.validation = validation = np.concatenate(self.held_out)
        self.goals, self.weights = self.objective.goals[validation], self.rows.weights[validation]
        # What the held-out rows chose, and that after any refit on all rows.
        self.best = self.final = self.forest.average.copy()
        self.best_scores = self.objective.start_of(validation)
        self._best_influence = self.objective.influence
        self._refit: list[RoundSettings] = []
        # How far those rounds moved the mean score.
        self.drift: Floats | float = 0.0
        self.clipping = None
        is_few = self.holds_out and len(self.rows) < constants.FEW_ROWS
        if self.objective.is_squared and is_few and not options.epochs:
            self.clipping = ResidualClipping(len(self.rows), self.goals, self.weights)
        constant_loss = self.objective.loss(self.best_scores, self.goals, self.weights)
        if self.projection:
            options = options.model_copy(update={"step": options.step * constants.MONOTONE_STEP})
        epoch, levels = int((folds != 0).sum()), len(self.forest.levels)
        power = 1 if self.objective.classifies else 2 / self.objective.power
        self.schedule = Schedule(options, epoch, levels, constant_loss, self.holds_out, power)
        work = self.schedule.records * self.forest.work_per_record * self.trees
        threaded = work > constants.THREADED_WORK and control.engine == "numba"
        self.threads = min(control.threads, self.trees) if threaded else 1

    def _offset(self, design: Design, options: Newton) -> Offset | None:
        if self.problem.calendar.slow:
            return trend_and_season(self.problem, self.held, design, self.control)
        is_stated = design.states_its_shape or options.epochs
        return None if is_stated else ridge_offset(self.problem, self.held)

    def _split_rows(self) -> tuple[list[QuickVisits], list[Order]]:
        """Each tree's training visits, and its validation rows: its own if none is held out."""
        visits, held_out = [], []
        most = constants.VALIDATION_ROWS // min(max(self.trees, 4), self.held.count)
        for tree, rng in enumerate(self.problem.rng.spawn(self.trees)):
            held = self._held_by(tree)
            visits.append(QuickVisits(np.flatnonzero(~held), self.rows.weights[~held], rng))
            validation = np.flatnonzero(held if self.holds_out else ~held).astype(np.int32)
            held_out.append(rng.permutation(validation)[:most].copy())
        return visits, held_out

    def _rows_to_test(self, folds: Ints) -> list[Order]:
        """Each tree is tested on an eighth that it trains on, so no row is tested twice."""
        trees, rng = min(self.trees, self.held.count), self.problem.rng
        most = min(SAMPLE_ROWS, constants.TESTED_CELLS // len(self.levels)) // trees + 1
        eighths = (np.flatnonzero(folds == (tree + 1) % self.held.count) for tree in range(trees))
        return [rng.permutation(eighth)[:most].astype(np.int32) for eighth in eighths]

    def _screened_tests(self) -> LevelTests:
        rows = np.concatenate(self.tested)
        x = take_rows(self.problem.data.x, self.rows.index[rows])
        tests = LevelTests(self.levels, x)
        if self.holds_out:
            screen(tests, x, self._tested_residuals(self.objective.start_of(rows)), len(self.rows))
        return tests

    def _tested_residuals(self, scores: Floats) -> Floats:
        rows = np.concatenate(self.tested)
        residuals = self.objective.losses_and_residuals(scores, self.objective.goals[rows])[1]
        weights = self.rows.weights[rows]
        return np.asarray(residuals * (weights / weights.mean())[:, None])

    def _initial_forest(self, design: Design, options: Newton) -> Forest:
        problem, objective = self.problem, self.objective
        few, many = len(self.rows) < constants.FEW_ROWS, len(self.rows) >= constants.MANY_ROWS
        addends = design.addends or constants.ADDENDS * (2 if many else 1)
        if self._is_long and not (design.addends or options.trees):
            addends = constants.LONG_ADDENDS
        addends //= 2 if any(problem.directions) and not design.addends else 1
        usual_nodes = constants.OUTER_NODES // 2 + 1 if few else constants.OUTER_NODES
        nodes = design.outer_nodes or usual_nodes
        levels = [level for level in self.levels if level.is_active]
        shape = (self.trees, len(objective.bias), padded(addends), nodes)
        inner_nodes = sum(level.axis.size for level in levels)
        grid.check_size(shape[0] * shape[2] * (inner_nodes + shape[1] * nodes))
        weights = starting_weights(levels, problem.sample_x, problem.ascending, shape, problem.rng)
        axes = [level.axis for level in levels]
        positions = encoded(axes, problem.data.x, self.rows.index)
        heads = heads_of(problem.data.schema)
        goals = objective.goals.astype(np.float32, order="C")
        starts = objective.starts.astype(np.float32, order="C")
        return Forest(levels, positions, goals, starts, heads, addends, weights, weights.copy())

    @property
    def finished(self) -> bool:
        return self.schedule.finished and not self._refit

    def begin_round(self) -> RoundSettings:
        if self._refit:
            return self._refit[0]
        self.forest.influence = self.objective.influence
        if self.clipping and self.clipping.applies(self.schedule.stalled):
            self.forest.influence = self.clipping.influence(self.best_scores)
        return self.schedule.settings(self.problem.data.schema.classifies)

    def job(self, trees: range, settings: RoundSettings) -> Job:
        orders = [self.visits[tree].take(self.schedule.records) for tree in trees]
        return Job(self.forest, trees, orders, settings.step)

    def regularise(self, trees: range, settings: RoundSettings) -> Singles:
        """Apply these trees' penalties and constraints, and give their held-out scores."""
        forest, kernels = self.forest, self.control.kernels("newton")
        kernels.regularise(forest, trees, settings)
        forest.close_cycles(trees, self.problem.calendar.touching)
        if self.projection:
            self.projection.apply(trees)
        held_out = self.held_out[trees.start : trees.stop]
        return np.concatenate(kernels.scores(forest, trees, held_out))

    def end_round(self, scores: Singles) -> None:
        schedule = self.schedule
        centred = scores + self.clipping.shift(scores) if self.clipping else scores
        loss = self.objective.loss(centred, self.goals, self.weights)
        if self._refit:
            self._refit.pop(0)
            # No row is held out any more, so this only catches steps that went astray.
            if self.finished and loss < min(schedule.losses):
                self.final = self.forest.average
                self.drift = np.average(scores - self.best_scores, axis=0, weights=self.weights)
            return
        if schedule.note(loss):
            self.best = self.final = self.forest.average.copy()
            self.best_scores, self._best_influence = scores, self.forest.influence
            self.objective.adapt(scores, self.goals)
        is_due = (age := len(schedule.losses)) >= self._next_test or schedule.finished
        if is_due and self._tests.can_adapt and self.holds_out and schedule.share_done < 1:
            self._next_test = age + max(constants.TEST_EVERY, age // 4)
            self._refine()
        if self._is_narrow and (is_due or schedule.stalled) and self._replaced_stuck_trees():
            schedule.stalled = 0
        if schedule.finished:
            self._begin_refit()

    def _replaced_stuck_trees(self) -> bool:
        rows, trees = self.validation, range(self.trees)
        scores = self.control.kernels("newton").scores(self.forest, trees, [rows] * len(trees))
        losses = [self.objective.losses(each, self.goals) for each in scores]
        fold_sizes = [len(fold) for fold in self.held_out]
        return replace_stuck_trees(self.forest, np.array(losses) * self.weights, fold_sizes)

    def _begin_refit(self) -> None:
        """The best trees go on with all rows, and see those that they held out twice as often."""
        self._refit = self.schedule.refit_rounds(self.problem.data.schema.classifies, self.trees)
        if not self._refit:
            return
        self.forest.restore(self.best)
        self.forest.influence, rows = self._best_influence, np.arange(len(self.rows))
        self.visits = [
            QuickVisits(rows, self.rows.weights * (1 + self._held_by(tree)), rng)
            for tree, rng in enumerate(self.problem.rng.spawn(self.trees))
        ]

    def _held_by(self, tree: int) -> Mask:
        return np.asarray(self.held.folds == tree % self.held.count)

    def _refine(self) -> None:
        trees = range(len(self.tested))
        scores = self.control.kernels("newton").scores(self.forest, trees, self.tested)
        if activated := self._tests.adapt(self._tested_residuals(np.concatenate(scores))):
            count, nodes, addends = self.forest.live.inner.shape
            nodes += sum(level.axis.size for level in activated)
            if count * nodes * addends < limits.PARAMETERS // 4:
                self.forest.add_levels(activated, self.problem.data.x, self.rows.index)
        self.forest.describe_levels()
