"""The solver `newton`: an average of trees, each trained by Newton-Kaczmarz projections.

A record moves all parameters by `step * residual * gradient / |gradient|^2`. Each tree holds out
its own eighth of the rows; their pooled loss sets the steps, the penalties, the grids and the
stop. It is the solver for real tables: it needs no tuning, and a step that made things worse is
never kept, so it cannot diverge.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from kaurysohn import limits
from kaurysohn.arrays import Floats
from kaurysohn.model.tree import Tree
from kaurysohn.train import grid, tuning
from kaurysohn.train.design import Design, Newton
from kaurysohn.train.forest import (
    Forest,
    Pace,
    Weights,
    dropout_turns,
    encoded,
    padded,
    starting_weights,
)
from kaurysohn.train.job import Control, Fit, Problem
from kaurysohn.train.ladder import make_ladder
from kaurysohn.train.objective import Objective
from kaurysohn.train.probe import Probe
from kaurysohn.train.rows import PARTS, Order, Visits, held_out_parts, sample_by_weight

_JUDGED_ROWS = 32_768
_PROBE_CELLS = 1_200_000
_ROUNDS_WITHOUT_HOLD_OUT = 10
# Below this much work in a round, handing trees to threads costs more than it saves.
_THREADED_WORK = 1_000_000


def fit_newton(problem: Problem, design: Design, options: Newton, control: Control) -> Fit:
    training = _Training(problem, design, options, control)
    with ThreadPoolExecutor(training.threads) as pool:
        while not training.finished:
            training.run_round(pool)
    return training.result()


def round_pace(options: Newton, classifies: bool, age: float, epochs: float, noise: float) -> Pace:
    """`age` counts earlier rounds, and `noise` is the best loss over the trivial model's.

    The cleaner the data turn out to be, the longer the steps and the lighter the penalties.
    """
    decay = 1 / (1 + age / tuning.HALF_LIFE_ROUNDS)
    noise = min(max(noise, 1e-12), 1.0) / tuning.TYPICAL_LOSS
    step = min(tuning.LONGEST_STEP, options.step * tuning.STEP * noise**-tuning.STEP_NOISE_POWER)
    penalty = options.smoothing * epochs * decay * noise**tuning.PENALTY_NOISE_POWER
    return Pace(
        step=step * decay * (tuning.CLASS_STEP if classifies else 1),
        # A smoothing step of 1/8 or more would amplify zigzags.
        inner_smoothing=min(0.1, tuning.INNER_SMOOTHING * penalty),
        outer_smoothing=min(0.1, tuning.OUTER_SMOOTHING * penalty),
        shrinking=penalty,
        dropout=tuning.DROPOUT * min(noise, 1) * bool(options.smoothing),
        averaging=max(tuning.AVERAGING, 1 / (1 + age / 2)),
    )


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
        data, rng = problem.data, problem.rng
        self.rows, parts = held_out_parts(data, problem.rows, rng)
        self.objective = Objective(data.schema, problem.goals(self.rows), self.rows.weights)
        self.ladder = make_ladder(problem, design)
        self.holds_out = bool(parts[0] >= 0)
        self.visits, self.held_out = [], []
        for tree, own in enumerate(rng.spawn(options.trees)):
            held = parts == tree % PARTS
            self.visits.append(Visits(np.flatnonzero(~held), self.rows.weights[~held], own))
            judged = np.flatnonzero(held if self.holds_out else ~held).astype(np.int32)
            self.held_out.append(
                own.permutation(judged)[: _JUDGED_ROWS // min(options.trees, PARTS) // 2]
            )
        judged = np.concatenate(self.held_out)
        self.goals, self.weights = self.objective.goals[judged], self.rows.weights[judged]
        self.trivial = self.objective.loss(
            self.objective.bias + 0 * self.goals, self.goals, self.weights
        )

        # Each tree is probed on an eighth that it trains on, so no row is probed twice.
        probing = min(options.trees, PARTS)
        most = min(_JUDGED_ROWS, _PROBE_CELLS // len(self.ladder)) // probing + 1
        eighths = (np.flatnonzero(parts == (tree + 1) % PARTS) for tree in range(probing))
        self.probed = [rng.permutation(own)[:most].astype(np.int32) for own in eighths]
        probed = np.concatenate(self.probed)
        self.probe = Probe(self.ladder, data.x, self.rows.index[probed])
        if self.holds_out:
            trivial = np.tile(self.objective.bias, (len(probed), 1))
            self.probe.screen(self._probe_residuals(trivial)[1], len(self.rows))
        self.forest = self._plant(design)

        self.epoch = len(parts) - int((parts == 0).sum())
        # A long table repeats itself, so its rounds grow more slowly than it does.
        long_round = min(self.epoch // 4, round(tuning.LONG_ROUND * self.epoch**0.5))
        self.records = max(tuning.LEAST_ROUND, min(self.epoch, tuning.USUAL_ROUND), long_round)
        self.most_rounds = max(
            tuning.MOST_LONG_ROUNDS, tuning.MOST_ROUNDS * tuning.LEAST_ROUND // self.records
        )
        self.most_rounds = self.most_rounds if self.holds_out else _ROUNDS_WITHOUT_HOLD_OUT
        if options.epochs:
            self.records = min(self.records, options.epochs * self.epoch)
            self.most_rounds = math.ceil(options.epochs * self.epoch / self.records)
        busy = self.records * self.forest.work_per_record * options.trees > _THREADED_WORK
        self.threads = (
            min(control.threads, options.trees) if busy and control.engine == "numba" else 1
        )
        self.losses: list[float] = []
        self.best_loss = self.last_mark = math.inf
        self.last_progress = 0
        self.best = self.forest.average.copy()
        self.best_scores = self.objective.bias + 0 * self.goals

    def _plant(self, design: Design) -> Forest:
        problem, objective = self.problem, self.objective
        addends = design.addends or tuning.ADDENDS * (
            2 if len(self.rows) >= tuning.MANY_ROWS else 1
        )
        few = len(self.rows) < tuning.FEW_ROWS
        nodes = design.outer_nodes or (tuning.OUTER_NODES // 2 + 1 if few else tuning.OUTER_NODES)
        rungs = [rung for rung in self.ladder if rung.awake]
        shape = (self.options.trees, len(objective.bias), padded(addends), nodes)
        inner_nodes = sum(rung.axis.size for rung in rungs)
        grid.check_size(shape[0] * shape[2] * (inner_nodes + shape[1] * nodes))
        # The compiled engine keeps these places in float32, which counts exactly to 2^24.
        limits.check(shape[2] * nodes, 2**24, "Outer nodes of one tree", "Use fewer.")
        weights = starting_weights(rungs, problem.sample_x, shape, problem.rng)
        axes = [rung.axis for rung in rungs]
        return Forest(
            rungs,
            encoded(axes, problem.data.x, self.rows.index),
            objective.goals.astype(np.float32, order="C"),
            objective.bias.astype(np.float32),
            objective.heads,
            dropout_turns(addends, problem.rng),
            weights,
            weights.copy(),
        )

    @property
    def finished(self) -> bool:
        waited = len(self.losses) - self.last_progress
        # Pure interactions show nothing at first, so a fit that has found nothing waits longer.
        patience = tuning.PATIENCE * (3 if self.best_loss > 0.97 * self.trivial else 1)
        return len(self.losses) >= self.most_rounds or waited >= patience

    def run_round(self, pool: ThreadPoolExecutor) -> None:
        age, forest = len(self.losses), self.forest
        noise = self.best_loss / self.trivial if self.trivial else 1.0
        pace = round_pace(
            self.options, len(forest.heads) > 1, age, self.records / self.epoch, noise
        )

        pace = pace._replace(step=pace.step * tuning.STALL_DECAY ** (age - self.last_progress))
        forest.set_dropout(pace.dropout)

        def advance(trees: range) -> Floats:
            orders = [self.visits[tree].take(self.records) for tree in trees]
            train_trees(forest, trees, orders, pace.step, self.control, age / self.most_rounds)
            self.control.kernels("newton").settle(forest, trees, pace)
            held_out = self.held_out[trees.start : trees.stop]
            return np.concatenate(self.control.kernels("newton").scores(forest, trees, held_out))

        ends = [self.options.trees * i // self.threads for i in range(self.threads + 1)]
        others = [pool.submit(advance, own) for own in map(range, ends[1:], ends[2:])]
        scores = np.concatenate([advance(range(ends[1])), *(job.result() for job in others)])
        self._judge(self.objective.loss(scores, self.goals, self.weights), scores)
        if self.holds_out and age % tuning.PROBE_EVERY == 1 and not self.finished:
            self._refine()

    def _judge(self, loss: float, scores: Floats) -> None:
        self.losses.append(loss if math.isfinite(loss) else self.trivial)
        # Members of an average may overfit a little more than is best for one alone.
        if loss < self.best_loss * (1 + tuning.SLACK):
            self.best_loss, self.best_scores = min(loss, self.best_loss), scores
            self.best = Weights(*(part.copy() for part in self.forest.average))
        if loss < self.last_mark * (1 - tuning.PROGRESS) - 1e-3 * tuning.PROGRESS**2 * self.trivial:
            self.last_mark, self.last_progress = loss, len(self.losses)

    def _probe_residuals(self, scores: Floats) -> tuple[float, Floats]:
        """The loss and the weighted residuals of the probed rows."""
        rows = np.concatenate(self.probed)
        weights = self.rows.weights[rows] / self.rows.weights[rows].mean()
        losses, residuals = self.objective.assess(scores, self.objective.goals[rows])
        return float((losses * weights).mean()), residuals * weights[:, None]

    def _refine(self) -> None:
        probing = range(len(self.probed))
        scores = self.control.kernels("newton").scores(self.forest, probing, self.probed)
        loss, residuals = self._probe_residuals(np.concatenate(scores))
        optimism = max(self.losses[-1] / max(loss, 1e-300), 1.0) ** tuning.OPTIMISM
        if woken := self.probe.adapt(residuals, optimism):
            trees, rows, addends = self.forest.live.inner.shape
            rows += sum(rung.axis.size for rung in woken)
            if trees * rows * addends < limits.PARAMETERS // 4:
                self.forest.add_rungs(woken, self.problem.data.x, self.rows.index)
        self.forest.describe_rungs()

    def _confidence(self) -> float:
        """The factor on the trees' scores that suits the held-out rows. It is 0 for pure noise."""
        objective, learned = self.objective, self.best_scores - self.objective.bias
        if not objective.parts:
            weighted = learned * self.weights[:, None]
            slope = (weighted * self.goals).sum() / max((weighted * learned).sum(), 1e-300)
            # Averaging the trees already removes some of what shrinking one tree would.
            return float(np.clip(slope / 0.9, 0, 1))
        factors = [0.0, 0.25, 0.5, *np.geomspace(0.7, 2, 10)] if self.holds_out else [1.0]
        return min(
            factors,
            key=lambda f: objective.loss(objective.bias + f * learned, self.goals, self.weights),
        )

    def result(self) -> Fit:
        objective, confidence = self.objective, self._confidence()
        layers = self.forest.layers(self.best, self.problem.sample_x, objective.scale * confidence)
        errors = None
        if self.holds_out and not objective.parts:
            errors = (self.goals - self.best_scores * confidence) * objective.scale
            errors = errors[sample_by_weight(self.weights, len(errors), self.problem.rng)]
        tree = Tree(layers, objective.centre + objective.bias)
        model = self.problem.model(tree, "newton", self.control.engine, errors)
        epochs = np.arange(1, len(self.losses) + 1) * self.records / self.epoch
        losses = [objective.shown(loss) for loss in self.losses]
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
