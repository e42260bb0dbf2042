"""The solver `newton`: an average of trees, each trained by Newton-Kaczmarz projections.

A record moves all parameters by `step * residual * gradient / |gradient|^2`. Each tree holds out
its own eighth of the rows; their pooled loss sets the steps, the penalties, the grids and the
stop. It is the solver for real tables: it needs no tuning, and a step that made things worse is
never kept, so it cannot diverge.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from kaurysohn.model.model import Model
from kaurysohn.model.tree import Tree
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train import grid
from kaurysohn.train.control import Control
from kaurysohn.train.design import Design, Newton
from kaurysohn.train.holdout import hold_out
from kaurysohn.train.newton import constants
from kaurysohn.train.newton.forest import (
    Forest,
    dropout_turns,
    encoded,
    padded,
    starting_weights,
)
from kaurysohn.train.newton.ladder import make_ladder
from kaurysohn.train.newton.monotone import Keeper
from kaurysohn.train.newton.probe import Probe
from kaurysohn.train.newton.schedule import Schedule
from kaurysohn.train.newton.season import Season
from kaurysohn.train.objective import Objective
from kaurysohn.train.problem import Fit, Problem
from kaurysohn.train.rows import Order, Visits

_JUDGED_ROWS = 16_384
_PROBED_ROWS = 32_768
_PROBE_CELLS = 1_200_000
# Below this much work in a round, handing trees to threads costs more than it saves.
_THREADED_WORK = 1_000_000


def fit_newton(problem: Problem, design: Design, options: Newton, control: Control) -> Fit[Model]:
    training = _Training(problem, design, options, control)
    with ThreadPoolExecutor(training.threads) as pool:
        while not training.schedule.finished:
            training.run_round(pool)
    return training.result()


def train_trees(
    forest: Forest, trees: range, orders: list[Order], step: float, control: Control, done: float
) -> None:
    """One round for some of the trees, in calls short enough to be cancelled."""
    kernels = control.kernels("newton")
    most = kernels.records_per_call(forest.work_per_record * len(trees))
    for start in range(0, len(orders[0]), most):
        control.tick(done)
        kernels.train(forest, trees, [own[start : start + most] for own in orders], step, start)


class _Training:
    def __init__(self, problem: Problem, design: Design, options: Newton, control: Control) -> None:
        self.problem, self.options, self.control = problem, options, control
        self.held = hold_out(problem.data, problem.rows, problem.rng)
        self.rows, parts = self.held.rows, self.held.parts
        self.holds_out = bool(parts[0] >= 0)
        self.season = Season(problem, self.held, design, control) if problem.calendar.slow else None
        self.objective = Objective(
            problem.data.schema, problem.goals(self.rows), self.rows.weights,
            self.season.scores if self.season else None,
        )  # fmt: skip
        self.ladder = make_ladder(problem, design)
        self.visits, self.held_out = self._share_out(parts)
        self.probe, self.probed = self._screen(parts)
        self.forest = self._plant(design)
        self.keeper = Keeper(self.forest) if any(problem.directions) else None

        self.judged = judged = np.concatenate(self.held_out)
        self.goals, self.weights = self.objective.goals[judged], self.rows.weights[judged]
        self.best = self.forest.average.copy()
        self.best_scores = self.objective.start_of(judged)
        trivial = self.objective.loss(self.best_scores, self.goals, self.weights)
        self.schedule = Schedule(options, int((parts != 0).sum()), trivial, self.holds_out)
        work = self.schedule.records * self.forest.work_per_record * options.trees
        threaded = work > _THREADED_WORK and control.engine == "numba"
        self.threads = min(control.threads, options.trees) if threaded else 1

    def _share_out(self, parts: Ints) -> tuple[list[Visits], list[Order]]:
        """Each tree's training visits, and the rows that judge it: its own if none is held out."""
        visits, held_out = [], []
        most = _JUDGED_ROWS // min(self.options.trees, self.held.count)
        for tree, rng in enumerate(self.problem.rng.spawn(self.options.trees)):
            held = parts == tree % self.held.count
            visits.append(Visits(np.flatnonzero(~held), self.rows.weights[~held], rng))
            judged = np.flatnonzero(held if self.holds_out else ~held).astype(np.int32)
            held_out.append(rng.permutation(judged)[:most].copy())
        return visits, held_out

    def _screen(self, parts: Ints) -> tuple[Probe, list[Order]]:
        """Each tree is probed on an eighth that it trains on, so no row is probed twice."""
        trees, rng = min(self.options.trees, self.held.count), self.problem.rng
        most = min(_PROBED_ROWS, _PROBE_CELLS // len(self.ladder)) // trees + 1
        eighths = (np.flatnonzero(parts == (tree + 1) % self.held.count) for tree in range(trees))
        probed = [rng.permutation(own)[:most].astype(np.int32) for own in eighths]
        rows = np.concatenate(probed)
        probe = Probe(self.ladder, self.problem.data.x, self.rows.index[rows])
        if self.holds_out:
            trivial = self.objective.start_of(rows)
            probe.screen(self._residuals(rows, trivial)[1], len(self.rows))
        return probe, probed

    def _plant(self, design: Design) -> Forest:
        problem, objective = self.problem, self.objective
        few, many = len(self.rows) < constants.FEW_ROWS, len(self.rows) >= constants.MANY_ROWS
        addends = design.addends or constants.ADDENDS * (2 if many else 1)
        nodes = design.outer_nodes or (
            constants.OUTER_NODES // 2 + 1 if few else constants.OUTER_NODES
        )
        rungs = [rung for rung in self.ladder if rung.awake]
        shape = (self.options.trees, len(objective.bias), padded(addends), nodes)
        inner_nodes = sum(rung.axis.size for rung in rungs)
        grid.check_size(shape[0] * shape[2] * (inner_nodes + shape[1] * nodes))
        weights = starting_weights(rungs, problem.sample_x, shape, problem.rng)
        axes = [rung.axis for rung in rungs]
        return Forest(
            rungs,
            encoded(axes, problem.data.x, self.rows.index),
            objective.goals.astype(np.float32, order="C"),
            objective.starts.astype(np.float32, order="C"),
            objective.heads,
            dropout_turns(addends, problem.rng),
            weights,
            weights.copy(),
        )

    def run_round(self, pool: ThreadPoolExecutor) -> None:
        forest, schedule, kernels = self.forest, self.schedule, self.control.kernels("newton")
        pace = schedule.pace(self.problem.data.schema.classifies)
        forest.set_dropout(pace.dropout)

        def advance(trees: range) -> Floats:
            orders = [self.visits[tree].take(schedule.records) for tree in trees]
            train_trees(forest, trees, orders, pace.step, self.control, schedule.share_done)
            kernels.settle(forest, trees, pace)
            forest.close_cycles(trees, self.problem.calendar.touching)
            if self.keeper:
                self.keeper.keep(trees)
            return np.concatenate(
                kernels.scores(forest, trees, self.held_out[trees.start : trees.stop])
            )

        ends = [self.options.trees * i // self.threads for i in range(self.threads + 1)]
        others = [pool.submit(advance, own) for own in map(range, ends[1:], ends[2:])]
        scores = np.concatenate([advance(range(ends[1])), *(job.result() for job in others)])
        if schedule.note(self.objective.loss(scores, self.goals, self.weights)):
            self.best, self.best_scores = forest.average.copy(), scores
        due = len(schedule.losses) % constants.PROBE_EVERY == 0
        if due and self.holds_out and not schedule.finished:
            self._refine()

    def _residuals(self, rows: Order, scores: Floats) -> tuple[float, Floats]:
        """The loss and the weighted residuals of some rows."""
        weights = self.rows.weights[rows] / self.rows.weights[rows].mean()
        losses, residuals = self.objective.assess(scores, self.objective.goals[rows])
        return float((losses * weights).mean()), residuals * weights[:, None]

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
        self.forest.describe_rungs()

    def _confidence(self) -> float:
        """The factor on the trees' scores that suits the held-out rows. It is 0 for pure noise."""
        objective, start = self.objective, self.objective.start_of(self.judged)
        learned = self.best_scores - start
        if not objective.parts:
            weighted = learned * self.weights[:, None]
            slope = (weighted * self.goals).sum() / max((weighted * learned).sum(), 1e-300)
            # Averaging the trees already removes some of what shrinking one tree would.
            return float(np.clip(slope / 0.9, 0, 1))
        factors = [0.0, 0.25, 0.5, *np.geomspace(0.7, 2, 10)] if self.holds_out else [1.0]
        return min(
            factors,
            key=lambda f: objective.loss(start + f * learned, self.goals, self.weights),
        )

    def result(self) -> Fit[Model]:
        objective, confidence = self.objective, self._confidence()
        layers = self.forest.layers(self.best, self.problem.sample_x, objective.scale * confidence)
        residuals = None
        if self.holds_out and not objective.parts:
            errors = (self.goals - self.best_scores * confidence) * objective.scale
            errors += self.season.optimism[self.judged] if self.season else 0
            judged = self.judged.astype(np.int64)
            residuals = self.held.residuals(errors, judged, self.problem.rng)
        layers = self.season.added_to(*layers) if self.season else layers
        tree = Tree(layers, objective.centre + objective.bias)
        model = self.problem.model(tree, "newton", self.control.engine, residuals)
        losses = [objective.shown(loss) for loss in self.schedule.losses]
        epochs = np.arange(1, len(losses) + 1) * self.schedule.records / self.schedule.epoch
        name = objective.loss_name if self.holds_out else "training loss"
        return Fit(replace(model, tree=shortened(model.tree)), epochs.tolist(), losses, name)


def shortened(tree: Tree) -> Tree:
    """Values cut to the digits that float32 gave them, which halves the model file."""
    layers = []
    for layer in tree.layers:
        largest = np.abs(layer.values).max(axis=0)
        digits = 6 - np.floor(np.log10(np.where(largest > 0, largest, 1)))
        factor = 10.0 ** digits.clip(0, 300)
        layers.append(replace(layer, values=np.round(layer.values * factor) / factor))
    return Tree(tuple(layers), tree.intercept)
