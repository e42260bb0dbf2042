"""Cross-fitted boosting: each round adds one rule for each fold.

A fold is a booster that holds out some of the rows, and chooses its conditions without them.
So every row validates one fold, and trains the others. One more set of scores, the final one, is
fitted to all rows: in each round it takes the mean of the folds' rules, with values of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.bins import BinnedTable, Binning, RowNumbers
from kaurysohn.train.rules.constants import StageOptions

# Every input counts as if it had also gained this share of the mean, so that none is shut out.
_EXPLORATION = 0.1


class Rule(NamedTuple):
    """A tree as it was grown. Most are dropped, so its conditions are spelt out only on demand."""

    binnings: list[Binning]
    features: Ints
    cuts: Ints
    values: Singles

    def tree(self, weight: float) -> ObliviousTree:
        splits = zip(self.features.tolist(), self.cuts.tolist(), strict=True)
        conditions = (self.binnings[feature].condition(cut) for feature, cut in splits)
        return ObliviousTree(tuple(conditions), self.values.T * weight)


@dataclass
class EarlyStopping:
    """The `best` log likelihood so far, and the checks for which that has `stalled`."""

    best: float = -np.inf
    stalled: int = 0

    def improves(self, log_likelihood: float, least_gain: float) -> bool:
        self.stalled += 1
        if log_likelihood > self.best + least_gain:
            self.best, self.stalled = log_likelihood, 0
        return not self.stalled


def usable_inputs(problem: Problem) -> list[int]:
    """A step could break a constraint or leave a cycle open, and a trend must stay a sum."""
    calendar, inputs = problem.calendar, problem.data.schema.inputs
    barred = {*calendar.touching, *calendar.slow, *calendar.trends}
    barred |= {index for index, item in enumerate(inputs) if item.part in ("day_of_year", "hour")}
    return [j for j, direction in enumerate(problem.directions) if not (direction or j in barred)]


def one_score(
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


def draw_features(importance: Floats, stage: StageOptions, rng: np.random.Generator) -> Ints:
    """[folds, searched inputs]. Those that have gained most in a fold are likeliest there."""
    least, share, most = stage.inputs
    count = min(max(least, round(importance.shape[1] * share)), most)
    chances = np.sqrt(importance + _EXPLORATION * importance.mean(axis=1, keepdims=True) + 1e-30)
    return np.argsort(rng.exponential(size=chances.shape) / chances)[:, :count]


class Booster:
    """`members` are places in the hold-out, and `validation_rows` the members that are held out.

    Scores are [folds and then the final ones, scores, members].
    """

    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, folds: int,
        control: Control,
    ) -> None:  # fmt: skip
        self.objective, self.folds, self._kernels = objective, folds, control.kernels("rules")
        [self._rng] = problem.rng.spawn(1)
        self.members: Ints = self._rng.permutation(len(held.rows))[: constants.MOST_ROWS]
        fold_of = held.folds[self.members]
        self.validation_rows = np.flatnonzero(fold_of < folds)
        self._validation_folds = fold_of[self.validation_rows]
        trains = fold_of != np.arange(folds)[:, None]
        self._rows = [np.flatnonzero(fold).astype(np.uint32) for fold in trains]
        weights = held.rows.weights[self.members] / held.rows.weights[self.members].mean()
        self._weights = np.vstack([trains * weights, weights]).astype(np.float32)[:, None]
        self._goals = objective.goals[self.members].T.astype(np.float32, order="C")
        self._validation = (
            objective.goals[self.members[self.validation_rows]],
            weights[self.validation_rows],
        )
        self.table = BinnedTable(
            problem.data, held.rows.index[self.members], usable_inputs(problem), folds
        )
        self._jitter = np.empty(0, dtype=np.float32)
        self._importance, self._rounds = np.zeros(self.table.features.shape), 0
        leaves = len(self.members) / constants.LEAF_ROWS
        self._most_depth = max(constants.LEAST_DEPTH, int(np.log2(leaves)))
        self._damping = constants.DAMPING / (4 if objective.classifies else 1)

    def held_out(self, scores: Singles) -> Singles:
        """[validation rows, scores], each from the fold that holds it out."""
        return scores[self._validation_folds, :, self.validation_rows]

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
        gradient, hessian = one_score(gradients[:-1], hessians[:-1], self._rounds, self._rng)
        if self._rounds % constants.REORDER_EVERY == 0:
            self.table.reorder(gradient, hessian)
        self._rounds += 1
        table, rules = self.table, []
        searched = draw_features(self._importance, stage, self._rng)
        shifts, sizes = table.coarsened(stage.bins)
        jitters = self._jitters(stage.depth * stage.bins * searched.shape[1])
        depth = min(stage.depth, self._most_depth)
        for fold, (inputs, jitter) in enumerate(zip(searched, jitters, strict=True)):
            features = table.features[fold].take(inputs)
            places, cuts, leaf_of, gains = self._kernels.choose(
                table.bins, features, shifts, sizes, self._some_rows(fold), gradient[fold],
                hessian[fold], jitter, depth, stage.jitter, self._damping, stage.least_gain,
            )  # fmt: skip
            if not len(places):
                continue
            if len(inputs) < table.features.shape[1]:
                np.add.at(self._importance[fold], inputs[places], gains)
            features = features.take(places)
            values = self._kernels.add_tree(
                table.bins, features, cuts, leaf_of, fold, gradients, hessians, scores,
                self._damping, float(stage.rate), constants.LONGEST_STEP,
            )  # fmt: skip
            rules.append(Rule(table.binnings, features, cuts, values))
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
