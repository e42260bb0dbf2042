"""One fit of the solver `newton` while it runs: its rows, its forest, and what a round changes."""

import numpy as np

from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train import grid
from kaurysohn.train.control import Control
from kaurysohn.train.design import USUAL_TREES, Design, Newton
from kaurysohn.train.holdout import hold_out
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
from kaurysohn.train.newton.ladder import make_ladder
from kaurysohn.train.newton.monotone import Keeper
from kaurysohn.train.newton.probe import Probe
from kaurysohn.train.newton.rules.driver import RuleSearch, wants_rules
from kaurysohn.train.newton.schedule import Schedule
from kaurysohn.train.newton.season import Season
from kaurysohn.train.problem import Problem
from kaurysohn.train.rows import Order, QuickVisits

_JUDGED_ROWS = 16_384
_PROBED_ROWS = 32_768
_PROBE_CELLS = 1_200_000
# Below this much work in a round, handing trees to threads costs more than it saves.
_THREADED_WORK = 1_000_000


class Training:
    def __init__(self, problem: Problem, design: Design, options: Newton, control: Control) -> None:
        self.problem, self.control = problem, control
        self._is_long = len(problem.rows) >= constants.LONG_ROWS
        self.trees = options.trees or (constants.LONG_TREES if self._is_long else USUAL_TREES)
        self.held = hold_out(problem.data, problem.rows, problem.rng)
        self.rows, parts = self.held.rows, self.held.parts
        self.holds_out = bool(parts[0] >= 0)
        self.season = Season(problem, self.held, design, control) if problem.calendar.slow else None
        self.objective = problem.objective(self.rows, self.season.scores if self.season else None)
        self.ladder = make_ladder(problem, design)
        self.visits, self.held_out = self._share_out(parts)
        self.search = None
        if wants_rules(problem, design, options, self.held):
            self.search = RuleSearch(problem, self.held, self.objective, control.part(0, 0))
            self.objective.adapt(self.objective.starts, self.objective.goals)
        self.probe, self.probed = self._screen(parts)
        self._next_probe = constants.PROBE_EVERY
        self.forest = self._plant(design, options)
        self.keeper = Keeper(self.forest) if any(problem.directions) else None

        self.judged = judged = np.concatenate(self.held_out)
        self.goals, self.weights = self.objective.goals[judged], self.rows.weights[judged]
        self.best = self.forest.average.copy()
        self.best_scores = self.objective.start_of(judged)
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

    def _share_out(self, parts: Ints) -> tuple[list[QuickVisits], list[Order]]:
        """Each tree's training visits, and the rows that judge it: its own if none is held out."""
        visits, held_out = [], []
        most = _JUDGED_ROWS // min(max(self.trees, 4), self.held.count)
        for tree, rng in enumerate(self.problem.rng.spawn(self.trees)):
            held = parts == tree % self.held.count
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
        shape = (self.trees, len(objective.bias), padded(addends), nodes)
        inner_nodes = sum(rung.axis.size for rung in rungs)
        grid.check_size(shape[0] * shape[2] * (inner_nodes + shape[1] * nodes))
        weights = starting_weights(rungs, problem.sample_x, shape, problem.rng)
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

    def begin_round(self) -> Pace:
        pace = self.schedule.pace(self.problem.data.schema.classifies)
        self.forest.pulls = self.objective.pulls
        return pace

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
        if schedule.note(self.objective.loss(scores, self.goals, self.weights)):
            self.best, self.best_scores = self.forest.average.copy(), scores
            self.objective.adapt(scores, self.goals)
        due = (age := len(schedule.losses)) >= self._next_probe or schedule.finished
        if due and self.holds_out and schedule.share_done < 1:
            self._next_probe = age + max(constants.PROBE_EVERY, age // 4)
            self._refine()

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
