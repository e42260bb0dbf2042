"""The rounds of boosting on a long table, and its checkpoints."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.pools.pool import Kept, call
from kaurysohn.train.common.blending import PairTable
from kaurysohn.train.common.blocks import BlockProblem, Labels
from kaurysohn.train.common.control import Control
from kaurysohn.train.rules import constants as short
from kaurysohn.train.rules.booster import EarlyStopping
from kaurysohn.train.rules.long import blocks, constants
from kaurysohn.train.rules.long.blocks import Addition, Features, Partition, Report, Search, Splits
from kaurysohn.train.rules.pairs import shrunk_effects

Scores = list[Kept[Singles]]


@dataclass
class _Progress:
    """What a checkpoint saves. The first `best` of the `rounds` are to be kept.

    The last round is yet to be added to the scores, and `proposed` trees are yet to get values.
    """

    importance: Floats
    rounds: list[list[tuple[Splits, Singles]]] = field(default_factory=lambda: [[]])
    proposed: list[Splits] = field(default_factory=list)
    best: int = 0
    stopping: EarlyStopping = field(default_factory=EarlyStopping)


class Boosting:
    """Pair effects, and then rules, are fitted to what the smooth tree leaves."""

    def __init__(
        self, problem: BlockProblem, labels: list[Kept[Labels]], effort: float, control: Control
    ) -> None:
        self._problem, self._labels, self._effort, self._control = problem, labels, effort, control
        self._pool, self._reader = pool, reader = problem.pool, problem.shared_reader
        self._features = pool.run_one(Features.of, problem.sample, reader)
        calls = [call(self._features.binned, block, reader) for block in problem.table.blocks]
        self._binned = pool.keep(calls, lambda _: control.tick(0))
        self._damping = constants.DAMPING / (4 if problem.reader.objective.classifies else 1)

    def pairs(self, scores: Scores) -> tuple[list[PairTable], Scores]:
        """One after another. A table is kept if the held-out rows bear it out."""
        tables: list[PairTable] = []
        for pair in self._features.pairs:
            self._control.tick(0)
            before = self._advanced(scores, [], [pair])[1]
            if (effects := shrunk_effects(before.histograms[0], before.dispersion)) is None:
                continue
            trial, after = self._advanced(scores, [(pair, effects)], [])
            if self._log_likelihood(after) > self._log_likelihood(before) + constants.PRIOR_PENALTY:
                tables.append(PairTable(pair.inputs, pair.levels, effects[:, :-1].T))
                scores = trial
            if len(tables) == short.MOST_PAIRS:
                break
        return tables, scores

    def rules(self, scores: Scores) -> tuple[list[ObliviousTree], Scores]:
        """Those up to the best round, and the scores with them."""
        if not len(self._features.sizes):
            return [], scores
        checkpoint = self._control.checkpoint
        most_rounds = constants.STAGE.rounds * self._effort + 2
        progress = checkpoint.load("rules") or _Progress(np.zeros(len(self._features.sizes)))
        best = self._replayed(scores, progress.rounds[: progress.best])
        scores = self._replayed(best, progress.rounds[progress.best : -1])
        while (
            progress.stopping.stalled < constants.PATIENCE and len(progress.rounds) <= most_rounds
        ):
            self._control.tick(len(progress.rounds) / (most_rounds + 1))
            self._control.tell(f"rules: {sum(map(len, progress.rounds)):,}")
            scores = self._round(progress, scores)
            best = best if progress.stopping.stalled else scores
            checkpoint.save("rules", progress)
        kept = chain(*progress.rounds[: progress.best])
        return [self._features.tree(*rule) for rule in kept], best

    def _replayed(self, scores: Scores, rounds: list[list[tuple[Splits, Singles]]]) -> Scores:
        return self._advanced(scores, [*chain(*rounds)], [])[0] if rounds else scores

    def _round(self, progress: _Progress, scores: Scores) -> Scores:
        turn, searches = len(progress.rounds), {}
        for number in range(turn * constants.PROPOSERS, (turn + 1) * constants.PROPOSERS):
            seed = self._problem.salt, number, 2
            search = Search(seed, self._features.sizes, progress.importance, self._damping)
            searches[number % len(scores)] = search
        scores, report = self._advanced(scores, progress.rounds[-1], progress.proposed, searches)
        if any(progress.rounds[: progress.best]):
            least_gain = short.PROGRESS * self._evidence(report) / self._effort
        else:
            # The first two rounds only propose trees, and give them values.
            least_gain = constants.PRIOR_PENALTY if turn > 2 else -np.inf
        if progress.stopping.improves(self._log_likelihood(report), least_gain):
            progress.best = turn
        histograms = zip(progress.proposed, report.histograms, strict=True)
        progress.rounds.append(
            [(tree, tree.values(sums, self._damping)) for tree, sums in histograms]
        )
        progress.proposed, progress.importance = report.proposed, progress.importance.copy()
        for tree in report.proposed:
            np.add.at(progress.importance, tree.features, tree.gains)
        return scores

    def _advanced(
        self, scores: Scores, additions: Sequence[Addition], wanted: Sequence[Partition],
        searches: dict[int, Search] | None = None,
    ) -> tuple[Scores, Report]:  # fmt: skip
        calls = []
        for number, block in enumerate(zip(self._binned, self._labels, scores, strict=True)):
            search = searches.get(number) if searches else None
            calls.append(call(blocks.advanced, *block, self._reader, additions, wanted, search))
        kept, reports = zip(*self._pool.keep_and_run(calls), strict=True)
        return list(kept), Report.joined(reports)

    def _evidence(self, report: Report) -> float:
        """How many rows the held-out ones count as."""
        in_blocks = self._problem.reader.hold_out.in_blocks
        return float(report.held[0]) * (short.WEIGHT_IN_BLOCKS if in_blocks else 1)

    def _log_likelihood(self, report: Report) -> float:
        _, weight, loss = report.held
        return self._evidence(report) * self._problem.reader.objective.log_likelihood(loss / weight)
