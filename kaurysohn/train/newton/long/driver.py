"""The loop of the solver `newton` on a long table: rounds, checks, growth and checkpoints."""

import math

import numpy as np

from kaurysohn.support.arrays import Ints
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import log
from kaurysohn.support.pools.pool import Round, call
from kaurysohn.train.common import grid
from kaurysohn.train.common.blocks import BlockProblem, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.newton import constants as short
from kaurysohn.train.newton.forest import Weights, padded, starting_weights
from kaurysohn.train.newton.levels import GridLevel, grid_levels
from kaurysohn.train.newton.long import constants
from kaurysohn.train.newton.long.merging import Merger
from kaurysohn.train.newton.long.schedule import Schedule
from kaurysohn.train.newton.long.tree import Share, Tree, train_replica
from kaurysohn.train.newton.long.validation import needed_levels, testable, validate


class Training:
    """All that changes from round to round. It holds no row, and is what a checkpoint saves.

    `best` has had the least held-out loss, and `final` is that after any refit on all rows.
    """

    def __init__(self, problem: BlockProblem, design: Design, options: Newton) -> None:
        reader, schema = problem.reader, problem.table.schema
        self._design, self._options, self.objective = design, options, reader.objective
        self.schedule = Schedule(
            options, problem.extent.rows, schema.classifies, reader.hold_out.in_blocks
        )
        # Stated trees become one that is as wide as all of them.
        addends = design.addends or (short.ADDENDS if options.trees else short.LONG_ADDENDS)
        addends *= options.trees or 1
        self._levels, cycles = problem.pool.run_one(
            _levels, problem.sample, design, reader, problem.extent.rows
        )
        active = [level for level in self._levels if level.is_active]
        outer_nodes = design.outer_nodes or short.OUTER_NODES
        shape = 1, len(self.objective.bias), padded(addends), outer_nodes
        grid.check_size(shape[2] * (sum(level.axis.size for level in active) + shape[1] * shape[3]))
        tree = Tree(active, addends, _starting_weights(problem, active, shape))
        self._merger = Merger(tree, schema, cycles, constants.MOMENTUM)
        self.best = self.final = self._merger.averaged
        self.losses: list[float] = []
        self._turn, self._place, self._next_growth = 0, 0.0, float(constants.FIRST_GROWTH)

    def advance(self, problem: BlockProblem, control: Control) -> None:
        """A few rounds, and any check that is then due."""
        rounds: list[Round] = []
        is_due, share = False, self.share_done
        for _ in range(constants.ROUNDS_AT_ONCE):
            planned, records = self._next_round(problem, control.engine)
            rounds.append(planned)
            if (is_due := self.schedule.end_round(records)) or self.schedule.stage == "finished":
                break
        tick = control.part(share, self.share_done).tick
        self._merger = problem.pool.iterate(self._merger, Merger.ahead, rounds, tick)
        if is_due:
            self._check(problem)
        elif self.schedule.stage == "finished":
            self.final = self._merger.averaged

    def _next_round(self, problem: BlockProblem, engine: Engine) -> tuple[Round, float]:
        """Also gives its records. Replicas take the blocks in turn, each over a few rounds."""
        schedule, blocks, start = self.schedule, problem.table.blocks, self._place
        block_rows = schedule.rows / len(blocks)
        turns = range(self._turn, self._turn + schedule.replicas)
        rounds_left = round((1 - start) * block_rows / schedule.round_records(self._merger.values))
        end = start + (1 - start) / rounds_left if rounds_left > 1 else 1.0
        self._turn, self._place = (self._turn, end) if end < 1 else (turns.stop, 0.0)
        if not start:
            problem.pool.read_ahead([blocks[(turn + len(turns)) % len(blocks)] for turn in turns])
        records = (end - start) * block_rows * schedule.replicas
        settings = schedule.settings(records, self._merger.addends)
        held_weight = constants.REFIT_WEIGHT * (schedule.stage == "refitting")
        step, calls = (settings.step, self.objective.influence), []
        for turn in turns:
            block = blocks[turn % len(blocks)]
            share = Share((problem.salt, turn), start, end, held_weight)
            calls.append(call(train_replica, block, problem.shared_reader, share, *step))
        return Round(calls, call(Merger.merge, settings, engine)), records

    def _check(self, problem: BlockProblem) -> None:
        schedule, tree = self.schedule, self._merger.averaged
        is_tested = schedule.stage == "learning" and len(self.losses) % 2
        tested = testable(self._levels) if is_tested else []
        halves = problem.pool.run(
            [call(validate, half, problem.shared_reader, tree, tested) for half in problem.held]
        )
        rows, weight, loss, constant = np.sum([half.sums for half in halves], axis=0)
        constant /= weight
        loss = loss / weight if math.isfinite(loss) else 2 * constant
        if loss < min(self.losses, default=math.inf):
            self.best = self.final = tree
            self.objective = halves[0].objective
        self.losses.append(float(loss))
        likelihood = self.objective.log_likelihood
        has_found = rows * (likelihood(loss) - likelihood(constant)) > constants.EVIDENCE
        power = 1 if self.objective.classifies else 2 / self.objective.power
        stage = schedule.stage
        schedule.note((loss / constant) ** power if constant else 1.0, has_found)
        if schedule.stage == "learning":
            histograms = np.sum([half.histograms for half in halves], axis=0)
            self._grow(problem, tree, needed_levels(tested, histograms, rows))
        elif schedule.stage != stage and schedule.has_found:
            self._merger.restart(self.best)

    def _grow(self, problem: BlockProblem, tree: Tree, needed: list[GridLevel]) -> None:
        schedule, nodes = self.schedule, tree.weights.inner.shape[1]
        for level in needed:
            if (nodes + level.axis.size) * tree.addends <= constants.MOST_VALUES:
                level.is_active, nodes = True, nodes + level.axis.size
                level.gain = max(level.gain, short.GAINS[1])
                self._merger.add_levels([level])
        if not self._merger.can_widen:
            return
        _, scores, addends, outer_nodes = tree.weights.outer.shape
        is_coarse = outer_nodes == short.OUTER_NODES and not self._design.outer_nodes
        if is_coarse and schedule.records >= constants.FINE_OUTER_RECORDS:
            self._merger.refine_outer()
        is_due = schedule.records >= self._next_growth and schedule.is_worth_widening
        if is_due and 2 * addends <= self._most_addends(nodes):
            levels, shape = self._merger.averaged.levels, (1, scores, addends, outer_nodes)
            self._merger.widen(_starting_weights(problem, levels, shape, addends).inner)
            self._next_growth = 2 * schedule.records

    def _most_addends(self, nodes: int) -> float:
        if self._design.addends or self._options.trees:
            return 0
        by_rows = constants.ADDENDS_PER_ROOT_ROW * self.schedule.rows**0.5
        by_effort = constants.MOST_ADDENDS * self._options.effort
        values = min(constants.MOST_VALUES, self.schedule.rows / constants.ROWS_PER_VALUE)
        return min(by_rows, by_effort, values / nodes)

    @property
    def share_done(self) -> float:
        return min(self.schedule.records / self.schedule.most_records, 1.0)

    @property
    def status(self) -> str:
        epochs = self.schedule.records / self.schedule.rows
        if not self.losses:
            return f"epoch {epochs:.1f}"
        best = self.objective.reported(min(self.losses))
        return f"epoch {epochs:.1f}, {self.objective.loss_name} {best:.4g}"


def train_tree(
    problem: BlockProblem, design: Design, options: Newton, control: Control
) -> Training:
    if (training := control.checkpoint.load("tree")) is None:
        training = Training(problem, design, options)
    else:
        log.info(f"Resuming after {training.schedule.records / training.schedule.rows:.1f} epochs.")
    threads, replicas = problem.pool.threads, training.schedule.replicas
    if threads >= 2 * replicas and not options.replicas:
        log.info(
            f"Only {replicas} of the {threads} threads train at a time. To use more, set the "
            "solver's "
            f"key replicas to {min(threads, 4 * replicas)}, which also changes the model a little."
        )
    while training.schedule.stage != "finished":
        control.tick(training.share_done)
        control.tell(training.status)
        training.advance(problem, control)
        control.checkpoint.save("tree", training)
    return training


def _levels(
    sample: Problem, design: Design, reader: Reader, rows: int
) -> tuple[list[GridLevel], list[int]]:
    numeric = sample.data.schema.level_counts.count(0)
    at_start = short.LEVELS_AT_START if numeric <= constants.FEW_INPUTS else 1
    levels = grid_levels(sample, design, reader.extremes, at_start)
    for level in (level for level in levels if level.axis.symbolic):
        wanted = max(1, level.axis.size / constants.FEW_LEVELS) ** constants.LEVEL_GAIN_POWER
        level.gain *= min(wanted, (rows / level.axis.size / constants.RARE_LEVEL_ROWS) ** 0.5)
    return levels, sample.calendar.touching


def _starting_weights(
    problem: BlockProblem, levels: list[GridLevel], shape: tuple[int, int, int, int], draw: int = 0
) -> Weights:
    seed, level_rows = (problem.salt, draw, 1), problem.extent.level_rows
    return problem.pool.run_one(_drawn_weights, problem.sample, levels, shape, seed, level_rows)


def _drawn_weights(
    sample: Problem, levels: list[GridLevel], shape: tuple[int, int, int, int],
    seed: tuple[int, ...], level_rows: dict[int, Ints],
) -> Weights:  # fmt: skip
    rng = np.random.default_rng(seed)
    weights = starting_weights(levels, sample.sample_x, sample.ascending, shape, rng)
    starts = grid.axis_starts([level.axis for level in levels])
    for start, level in zip(starts, levels, strict=False):
        if level.axis.symbolic:
            rows = level_rows[level.axis.input][: level.axis.size, None]
            values = weights.inner[0, start : start + level.axis.size]
            mean = (values * rows).sum(axis=0) / rows.sum()
            values[:] = mean + (values - mean) * rows / (rows + constants.RARE_LEVEL_ROWS)
    return weights
