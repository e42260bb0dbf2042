"""The rounds of boosting on a long table, and its checkpoints."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import chain

import numpy as np

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.pools.pool import Kept, call
from kaurysohn.train.common.blending import Blend, PairTable
from kaurysohn.train.common.blocks import BlockProblem, Labels
from kaurysohn.train.common.control import Control
from kaurysohn.train.rules import constants as usual
from kaurysohn.train.rules.long import constants
from kaurysohn.train.rules.long.blocks import (
    Addition,
    Lines,
    Partition,
    Questions,
    Report,
    Search,
    added,
    advanced,
    held_sums_of_mixes,
    mixed,
    reported,
)
from kaurysohn.train.rules.long.pairs import Pair, candidate_pairs, shrunk_effects

Scores = list[Kept[Singles]]


@dataclass
class _Stage:
    """What a checkpoint saves. The first `best` of the `rounds` gave the held-out `likelihood`.

    The last round is yet to be added to the scores, and `wanted` trees are yet to get values.
    """

    importance: Floats
    rounds: list[list[tuple[Questions, Singles]]] = field(default_factory=lambda: [[]])
    wanted: list[Questions] = field(default_factory=list)
    best: int = 0
    likelihood: float = -math.inf
    is_finished: bool = False


class Boosting:
    """A first stage starts from nothing, and stands in for a share of the smooth tree.

    Pairs and a second stage are then fitted to what both leave.
    """

    def __init__(
        self, problem: BlockProblem, labels: list[Kept[Labels]], effort: float, control: Control
    ) -> None:
        self._problem, self._labels, self._effort, self._control = problem, labels, effort, control
        self._pool, self._reader = pool, reader = problem.pool, problem.shared_reader
        self._lines = pool.run_one(Lines.of, problem.sample, reader)
        calls = [call(self._lines.binned, block, reader) for block in problem.table.blocks]
        self._binned = pool.keep(calls, lambda _: control.tick(0))
        self._damping = constants.DAMPING / (4 if problem.reader.objective.classifies else 1)

    def fit(self, smooth: Scores) -> tuple[Blend, Scores]:
        """From every block's smooth scores. Also gives those of the blend, which has no members."""
        blend = Blend([], [], 1.0, np.zeros(0, np.int64), np.zeros(0))
        if not len(self._lines.sizes):
            return blend, smooth
        first, share, smooth = self._first_stage(smooth)
        pairs, scores = self._pairs(smooth)
        second, scores = self._stage("second", scores, constants.STAGE.rounds * self._effort)
        rules = [self._tree(tree, share * values) for tree, values in first]
        rules += [self._tree(tree, values) for tree, values in second]
        symbols = list(self._lines.symbols)
        tables = [
            PairTable(
                (symbols[pair.lines[0]], symbols[pair.lines[1]]), pair.levels, values[:, :-1].T
            )
            for pair, values in pairs
        ]
        return replace(blend, rules=rules, pairs=tables, kept=1 - share), scores

    def _first_stage(self, smooth: Scores) -> tuple[list[tuple[Questions, Singles]], float, Scores]:
        """Its trees, their share, and the mixed scores."""
        # Only the smooth tree learns from groups or times that were held out, so it stays whole.
        if self._problem.reader.hold_out.in_blocks:
            return [], 0.0, smooth
        trees, ruled = self._stage("first", self._problem.starts(), constants.FIRST_ROUNDS)
        if not (trees and (share := self._likeliest_share(smooth, ruled))):
            return [], 0.0, smooth
        pairs = zip(smooth, ruled, strict=True)
        return trees, share, self._pool.keep([call(mixed, *pair, share) for pair in pairs])

    def _stage(
        self, name: str, scores: Scores, most_rounds: float
    ) -> tuple[list[tuple[Questions, Singles]], Scores]:
        """The trees up to the best round, and the scores with them."""
        checkpoint = self._control.checkpoint
        done = checkpoint.load(name) or _Stage(np.zeros(len(self._lines.sizes)))
        best = self._added(scores, [*chain(*done.rounds[: done.best])])
        scores = self._added(best, [*chain(*done.rounds[done.best : -1])])
        while not done.is_finished and len(done.rounds) <= most_rounds + 2:
            self._control.tick(len(done.rounds) / (constants.STAGE.rounds * self._effort + 3))
            self._control.tell(f"{name} stage of rules: {sum(map(len, done.rounds)):,}")
            scores = self._round(done, scores)
            best = scores if done.best == len(done.rounds) - 1 else best
            checkpoint.save(name, done)
        return [*chain(*done.rounds[: done.best])], best

    def _likeliest_share(self, smooth: Scores, ruled: Scores) -> float:
        blocks = zip(self._labels, smooth, ruled, strict=True)
        sums = sum(
            self._pool.run(
                [call(held_sums_of_mixes, *b, self._reader, usual.SHARES) for b in blocks]
            )
        )
        likelihoods = [self._likelihood(held)[0] for held in np.asarray(sums)]
        likelihoods[0] += constants.PRIOR_PENALTY
        return usual.SHARES[np.argmax(likelihoods)]

    def _round(self, done: _Stage, scores: Scores) -> Scores:
        count, turn = len(scores), len(done.rounds)
        searches = {
            number % count: Search(
                (self._problem.salt, number, 2), self._lines.sizes, done.importance, self._damping
            )
            for number in range(turn * constants.PROPOSERS, (turn + 1) * constants.PROPOSERS)
        }
        scores, report = self._advanced(scores, done.rounds[-1], done.wanted, searches)
        likelihood, rows = self._likelihood(report.held)
        has_rules = any(done.rounds[: done.best])
        bar = constants.PROGRESS * rows / self._effort if has_rules else constants.PRIOR_PENALTY
        if likelihood > done.likelihood + bar or (not done.rounds[-1] and not has_rules):
            done.best, done.likelihood = turn, likelihood
        pairs = zip(done.wanted, report.histograms, strict=True)
        done.rounds.append([(tree, tree.values(sums, self._damping)) for tree, sums in pairs])
        done.wanted, done.importance = report.proposed, done.importance.copy()
        for tree in done.wanted:
            np.add.at(done.importance, tree.lines, tree.gains)
        done.is_finished = turn >= done.best + constants.PATIENCE or not (
            done.wanted or done.rounds[-1]
        )
        return scores

    def _pairs(self, scores: Scores) -> tuple[list[tuple[Pair, Singles]], Scores]:
        """One after another. A table is kept if the held-out rows bear it out."""
        tables: list[tuple[Pair, Singles]] = []
        for pair in self._pool.run_one(
            candidate_pairs, self._problem.sample, [*self._lines.symbols]
        ):
            self._control.tick(0)
            blocks = zip(self._binned, self._labels, scores, strict=True)
            before = _summed(
                self._pool.run([call(reported, *b, self._reader, [pair]) for b in blocks])
            )
            effects = shrunk_effects(
                before.histograms[0], before.spread[0] / (before.spread[1] + 1e-30)
            )
            if effects is None:
                continue
            trial, after = self._advanced(scores, [(pair, effects)], [], {})
            if (
                self._likelihood(after.held)[0]
                > self._likelihood(before.held)[0] + constants.PRIOR_PENALTY
            ):
                tables, scores = [*tables, (pair, effects)], trial
            if len(tables) == usual.MOST_PAIRS:
                break
        return tables, scores

    def _advanced(
        self, scores: Scores, additions: Sequence[Addition], wanted: Sequence[Partition],
        searches: dict[int, Search],
    ) -> tuple[Scores, Report]:  # fmt: skip
        blocks = enumerate(zip(self._binned, self._labels, scores, strict=True))
        calls = [
            call(advanced, *b, self._reader, additions, wanted, searches.get(n)) for n, b in blocks
        ]
        kept, reports = zip(*self._pool.keep_and_run(calls), strict=True)
        return list(kept), _summed(reports)

    def _added(self, scores: Scores, additions: Sequence[Addition]) -> Scores:
        pairs = zip(self._binned, scores, strict=True)
        return (
            self._pool.keep([call(added, *p, additions, self._reader) for p in pairs])
            if additions
            else scores
        )

    def _likelihood(self, held: Floats) -> tuple[float, float]:
        """That of the held-out rows, and how many rows they count as."""
        rows, weight, loss = held.tolist()
        rows *= usual.WEIGHT_IN_BLOCKS if self._problem.reader.hold_out.in_blocks else 1
        return rows * self._problem.reader.objective.log_likelihood(loss / weight), rows

    def _tree(self, tree: Questions, values: Singles) -> ObliviousTree:
        conditions = map(self._lines.condition, tree.lines.tolist(), tree.cuts.tolist())
        return ObliviousTree(tuple(conditions), values.T.astype(float))


def _summed(reports: Sequence[Report]) -> Report:
    held, spread, histograms, proposed = zip(*reports, strict=True)
    each = [reduce(np.add, same) for same in zip(*histograms, strict=True)]
    return Report(
        reduce(np.add, held),
        reduce(np.add, spread),
        each,
        [tree for trees in proposed for tree in trees],
    )
