"""One fit of the solver `newton` while it runs: its rows, its forest, and what a round changes."""

import numpy as np

from kaurysohn.columns.loss import SQUARED
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Mask, Singles
from kaurysohn.train.common import grid
from kaurysohn.train.common.blending import StartBoosting
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import USUAL_TREES, Design, Newton
from kaurysohn.train.common.holdout import hold_out
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.common.rows import Order, QuickVisits
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import (
    Forest,
    Job,
    Pace,
    encoded,
    heads_of,
    padded,
    starting_weights,
)
from kaurysohn.train.newton.ladder import jump_rungs, make_ladder
from kaurysohn.train.newton.monotone import Keeper
from kaurysohn.train.newton.probe import Probe
from kaurysohn.train.newton.restraint import Restraint
from kaurysohn.train.newton.schedule import Schedule
from kaurysohn.train.newton.season import Season

_JUDGED_ROWS = 16_384
_PROBED_ROWS = 32_768
_PROBE_CELLS = 1_200_000
# Below this much work in a round, handing trees to threads costs more than it saves.
_THREADED_WORK = 1_000_000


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
        self.trees = options.trees or (constants.LONG_TREES if self._is_long else USUAL_TREES)
        self.held = hold_out(problem.data, problem.rows, problem.rng)
        self.rows, parts = self.held.rows, self.held.parts
        self.holds_out = bool(parts[0] >= 0)
        self.season = Season(problem, self.held, design, control) if problem.calendar.slow else None
        self.objective = problem.objective(self.rows, self.season.scores if self.season else None)
        self.ladder = make_ladder(problem, design)
        self.visits, self.held_out = self._share_out()
        self.boosting = boost(problem, self.held, self.objective, control.part(0, 0))
        if self.boosting:
            self.objective.adapt(self.objective.starts, self.objective.goals)
        self.probe, self.probed = self._screen(parts)
        self._next_probe = constants.PROBE_EVERY
        self.forest = self._plant(design, options)
        self.keeper = Keeper(self.forest) if any(problem.directions) else None

        self.judged = judged = np.concatenate(self.held_out)
        self.goals, self.weights = self.objective.goals[judged], self.rows.weights[judged]
        # What the held-out rows chose, and that after any closing rounds.
        self.best = self.final = self.forest.average.copy()
        self.best_scores, self._best_pulls = self.objective.start_of(judged), self.objective.pulls
        self._closing: list[Pace] = []
        # How far those rounds moved the mean score.
        self.drift: Floats | float = 0.0
        self.restraint = None
        is_squared = problem.loss == SQUARED and not self.objective.parts
        is_few = self.holds_out and len(self.rows) < constants.FEW_ROWS
        if is_squared and is_few and not options.epochs:
            self.restraint = Restraint(len(self.rows), self.goals, self.weights)
        trivial = self.objective.loss(self.best_scores, self.goals, self.weights)
        if self.keeper:
            options = options.model_copy(update={"step": options.step * constants.BOUND_STEP})
        self.schedule = Schedule(
            options,
            int((parts != 0).sum()),
            trivial,
            self.holds_out,
            1 if self.objective.parts else 2 / self.objective.power,
        )
        work = self.schedule.records * self.forest.work_per_record * self.trees
        threaded = work > _THREADED_WORK and control.engine == "numba"
        self.threads = min(control.threads, self.trees) if threaded else 1

    def _share_out(self) -> tuple[list[QuickVisits], list[Order]]:
        """Each tree's training visits, and the rows that judge it: its own if none is held out."""
        visits, held_out = [], []
        most = _JUDGED_ROWS // min(max(self.trees, 4), self.held.count)
        for tree, rng in enumerate(self.problem.rng.spawn(self.trees)):
            held = self._held_by(tree)
            visits.append(QuickVisits(np.flatnonzero(~held), self.rows.weights[~held], rng))
            judged = np.flatnonzero(held if self.holds_out else ~held).astype(np.int32)
            held_out.append(rng.permutation(judged)[:most].copy())
        return visits, held_out

    def _screen(self, parts: Ints) -> tuple[Probe, list[Order]]:
        """Each tree is probed on an eighth that it trains on, so no row is probed twice."""
        trees, rng = min(self.trees, self.held.count), self.problem.rng
        most = min(_PROBED_ROWS, _PROBE_CELLS // len(self.ladder)) // trees + 1
        eighths = (np.flatnonzero(parts == (tree + 1) % self.held.count) for tree in range(trees))
        probed = [rng.permutation(own)[:most].astype(np.int32) for own in eighths]
        rows = np.concatenate(probed)
        probe = Probe(self.ladder, self.problem.data.x, self.rows.index[rows])
        if self.holds_out:
            trivial = self.objective.start_of(rows)
            residuals = self._residuals(rows, trivial)[1]
            probe.screen(residuals, len(self.rows))
        return probe, probed

    def _plant(self, design: Design, options: Newton) -> Forest:
        problem, objective = self.problem, self.objective
        few, many = len(self.rows) < constants.FEW_ROWS, len(self.rows) >= constants.MANY_ROWS
        addends = design.addends or constants.ADDENDS * (2 if many else 1)
        if self._is_long and not (design.addends or options.trees):
            addends = constants.LONG_ADDENDS
        addends //= 2 if any(problem.directions) and not design.addends else 1
        nodes = design.outer_nodes or (
            constants.OUTER_NODES // 2 + 1 if few else constants.OUTER_NODES
        )
        rungs = [rung for rung in self.ladder if rung.awake]
        # For classes, jumps make the trees too sure of the rows beside a threshold.
        if self.boosting and not objective.parts:
            rungs += jump_rungs(problem, self.ladder, self.boosting.gains)
        shape = (self.trees, len(objective.bias), padded(addends), nodes)
        inner_nodes = sum(rung.axis.size for rung in rungs)
        grid.check_size(shape[0] * shape[2] * (inner_nodes + shape[1] * nodes))
        weights = starting_weights(rungs, problem.sample_x, problem.ascending, shape, problem.rng)
        axes = [rung.axis for rung in rungs]
        return Forest(
            rungs,
            encoded(axes, problem.data.x, self.rows.index),
            objective.goals.astype(np.float32, order="C"),
            objective.starts.astype(np.float32, order="C"),
            heads_of(problem.data.schema),
            addends,
            weights,
            weights.copy(),
        )

    @property
    def finished(self) -> bool:
        return self.schedule.finished and not self._closing

    def begin_round(self) -> Pace:
        if self._closing:
            return self._closing[0]
        self.forest.pulls = self.objective.pulls
        if self.restraint and self.restraint.holds(self.schedule.stalled):
            self.forest.pulls = self.restraint.pulls(self.best_scores)
        return self.schedule.pace(self.problem.data.schema.classifies)

    def job(self, trees: range, pace: Pace) -> Job:
        orders = [self.visits[tree].take(self.schedule.records) for tree in trees]
        return Job(self.forest, trees, orders, pace.step)

    def settle(self, trees: range, pace: Pace) -> Singles:
        """Apply these trees' penalties and constraints, and give their held-out scores."""
        forest, kernels = self.forest, self.control.kernels("newton")
        kernels.settle(forest, trees, pace)
        forest.close_cycles(trees, self.problem.calendar.touching)
        if self.keeper:
            self.keeper.keep(trees)
        return np.concatenate(
            kernels.scores(forest, trees, self.held_out[trees.start : trees.stop])
        )

    def end_round(self, scores: Singles) -> None:
        schedule = self.schedule
        centred = scores + self.restraint.shift(scores) if self.restraint else scores
        loss = self.objective.loss(centred, self.goals, self.weights)
        if self._closing:
            self._closing.pop(0)
            # No row is held out any more, so this only catches steps that went astray.
            if self.finished and loss < min(schedule.losses):
                self.final = self.forest.average
                self.drift = np.average(scores - self.best_scores, axis=0, weights=self.weights)
            return
        if schedule.note(loss):
            self.best = self.final = self.forest.average.copy()
            self.best_scores, self._best_pulls = scores, self.forest.pulls
            self.objective.adapt(scores, self.goals)
        due = (age := len(schedule.losses)) >= self._next_probe or schedule.finished
        if due and self.holds_out and schedule.share_done < 1 and self.probe.can_adapt:
            self._next_probe = age + max(constants.PROBE_EVERY, age // 4)
            self._refine()
        if schedule.finished:
            self._begin_closing()

    def _begin_closing(self) -> None:
        """The best trees go on with all rows, and see those that they held out twice as often."""
        self._closing = self.schedule.closing(self.problem.data.schema.classifies, self.trees)
        if not self._closing:
            return
        self.forest.restore(self.best)
        self.forest.pulls, rows = self._best_pulls, np.arange(len(self.rows))
        self.visits = [
            QuickVisits(rows, self.rows.weights * (1 + self._held_by(tree)), rng)
            for tree, rng in enumerate(self.problem.rng.spawn(self.trees))
        ]

    def _held_by(self, tree: int) -> Mask:
        return np.asarray(self.held.parts == tree % self.held.count)

    def _residuals(self, rows: Order, scores: Floats) -> tuple[float, Floats]:
        """The loss and the weighted residuals of some rows."""
        weights = self.rows.weights[rows] / self.rows.weights[rows].mean()
        goals = self.objective.goals[rows]
        residuals = self.objective.assess(scores, goals)[1] * weights[:, None]
        return self.objective.loss(scores, goals, weights), residuals

    def _refine(self) -> None:
        probing = range(len(self.probed))
        scores = self.control.kernels("newton").scores(self.forest, probing, self.probed)
        loss, residuals = self._residuals(np.concatenate(self.probed), np.concatenate(scores))
        optimism = max(self.schedule.losses[-1] / max(loss, 1e-300), 1.0) ** constants.OPTIMISM
        if woken := self.probe.adapt(residuals, optimism):
            trees, rows, addends = self.forest.live.inner.shape
            rows += sum(rung.axis.size for rung in woken)
            if trees * rows * addends < limits.PARAMETERS // 4:
                self.forest.add_rungs(woken, self.problem.data.x, self.rows.index)
                self.schedule.allow_more()
        self.forest.describe_rungs()
