"""Cross-fitted boosting: each round adds one rule for each fold.

A fold is a booster that holds out one part of the rows, and chooses its conditions without them.
So every row judges one fold, and trains the others. One more set of scores, the final one, is
fitted to all rows: in each round it takes the mean of the folds' rules, with values of its own.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from kaurysohn.model.conditions import Condition
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.bins import BinnedTable, Binning, RowNumbers
from kaurysohn.train.rules.constants import StageOptions


class Rule(NamedTuple):
    """A tree as it was grown. Most are dropped, so its conditions are spelt out only on demand."""

    binnings: list[Binning]
    lines: Ints
    cuts: Ints
    gains: Singles
    values: Singles

    @property
    def conditions(self) -> tuple[Condition, ...]:
        pairs = zip(self.lines.tolist(), self.cuts.tolist(), strict=True)
        return tuple(self.binnings[line].condition(cut) for line, cut in pairs)

    def tree(self, weight: float) -> ObliviousTree:
        return ObliviousTree(self.conditions, self.values.T * weight)


def gains_of(rules: list[Rule]) -> Counter[Condition]:
    gains: Counter[Condition] = Counter()
    for rule in rules:
        gains.update(dict(zip(rule.conditions, rule.gains.tolist(), strict=True)))
    return gains


def as_one(
    gradients: Singles, hessians: Singles, turn: int, rng: np.random.Generator
) -> tuple[Singles, Singles]:
    """Several scores choose conditions by turns: one with large residuals, or a random mix."""
    folds, scores, _ = gradients.shape
    if scores == 1:
        return gradients[:, 0], hessians[:, 0]
    if turn % 2:
        signs = rng.choice(np.array([-1, 1], dtype=np.float32), (folds, scores, 1))
        return (gradients * signs).sum(axis=1), hessians.sum(axis=1)
    sizes = (gradients**2).sum(axis=2) / rng.exponential(size=(folds, scores))
    chosen = np.arange(folds), sizes.argmax(axis=1)
    return gradients[chosen], hessians[chosen]


def some_inputs(importance: Floats, stage: StageOptions, rng: np.random.Generator) -> Ints:
    """[folds, searched inputs]. Those that have gained most in a fold are likeliest there."""
    least, share, most = stage.inputs
    count = min(max(least, round(importance.shape[1] * share)), most)
    chances = np.sqrt(importance + 0.1 * importance.mean(axis=1, keepdims=True) + 1e-30)
    return np.argsort(rng.exponential(size=chances.shape) / chances)[:, :count]


class Booster:
    """`members` are places in the hold-out, and `judges` those members that a fold holds out.

    Scores are [folds and then the final ones, scores, members].
    """

    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, inputs: list[int], folds: int,
        control: Control,
    ) -> None:  # fmt: skip
        self.objective, self.folds, self._kernels = objective, folds, control.kernels("rules")
        [self._rng] = problem.rng.spawn(1)
        self.members: Ints = self._rng.permutation(len(held.rows))[: constants.MOST_ROWS]
        parts = held.folds[self.members]
        self.judges = np.flatnonzero(parts < folds)
        self.owners = parts[self.judges]
        trains = parts != np.arange(folds)[:, None]
        self._rows = [np.flatnonzero(fold).astype(np.uint32) for fold in trains]
        weights = held.rows.weights[self.members] / held.rows.weights[self.members].mean()
        self._weights = np.vstack([trains * weights, weights]).astype(np.float32)[:, None]
        self._goals = objective.goals[self.members].T.astype(np.float32, order="C")
        self._validation = objective.goals[self.members[self.judges]], weights[self.judges]
        self.table = BinnedTable(problem.data, held.rows.index[self.members], inputs, folds)
        self._jitter = np.empty(0, dtype=np.float32)
        self._importance, self._rounds = np.zeros(self.table.lines.shape), 0
        leaves = len(self.members) / constants.LEAF_ROWS
        self._most_depth = max(constants.LEAST_DEPTH, int(np.log2(leaves)))
        self._damping = constants.DAMPING / (4 if objective.classifies else 1)

    def held_out(self, scores: Singles) -> Singles:
        """[judges, scores]: each judge's scores in the fold that holds it out."""
        return scores[self.owners, :, self.judges]

    def loss(self, held_out: Floats) -> float:
        return self.objective.loss(held_out, *self._validation)

    def adapt(self, held_out: Floats) -> None:
        self.objective.adapt(held_out, self._validation[0])

    def derivatives(self, scores: Singles) -> tuple[Singles, Singles]:
        """Weighted gradients and Hessians, which are zero where a fold holds a row out."""
        gradients, hessians = self.objective.derivatives(scores, self._goals)
        gradients *= self._weights
        hessians *= self._weights
        return gradients, hessians

    def add_round(self, scores: Singles, stage: StageOptions) -> list[Rule]:
        """Changes `scores`. Gives a rule for each fold in which a condition gains enough."""
        gradients, hessians = self.derivatives(scores)
        gradient, hessian = as_one(gradients[:-1], hessians[:-1], self._rounds, self._rng)
        if self._rounds % constants.REORDER_EVERY == 0:
            self.table.reorder(gradient, hessian)
        self._rounds += 1
        table, rules, searched = self.table, [], some_inputs(self._importance, stage, self._rng)
        shifts, slots = table.coarsened(stage.bins)
        jitters = self._jitters(stage.depth * stage.bins * searched.shape[1])
        search = (
            min(stage.depth, self._most_depth),
            float(stage.jitter),
            self._damping,
            float(stage.least_gain),
        )
        step = (self._damping, float(stage.rate), constants.LONGEST_STEP)
        for fold, (inputs, jitter) in enumerate(zip(searched, jitters, strict=True)):
            lines = table.lines[fold].take(inputs)
            places, cuts, leaf_of, gains = self._kernels.choose(
                table.bins, lines, shifts, slots, self._some_rows(fold), gradient[fold],
                hessian[fold], jitter, *search,
            )  # fmt: skip
            if not len(places):
                continue
            if len(inputs) < table.lines.shape[1]:
                np.add.at(self._importance[fold], inputs[places], gains)
            tree = (lines := lines.take(places), cuts, leaf_of)
            values = self._kernels.add_tree(
                table.bins, *tree, fold, gradients, hessians, scores, *step
            )
            rules.append(Rule(table.binnings, lines, cuts, gains, values))
        return rules

    def _some_rows(self, fold: int) -> RowNumbers:
        rows, (least, factor) = self._rows[fold], constants.SEARCHED_ROWS
        count = min(max(least, round(factor * len(rows) ** 0.5)), len(rows))
        first = (self._rounds * self.folds + fold) * count % (len(rows) - count + 1)
        return rows[first : first + count]

    def _jitters(self, size: int) -> list[Singles]:
        """For each fold, so many normal numbers. Drawing new ones would cost more than a tree."""
        if len(self._jitter) < (needed := size + constants.JITTER_VALUES):
            self._jitter = self._rng.standard_normal(needed, dtype=np.float32)
        starts = self._rng.integers(constants.JITTER_VALUES, size=self.folds)
        return [self._jitter[start : start + size] for start in starts.tolist()]
