"""Boosting: each new rule is fitted to what the ones before it have left.

Two sets of scores go side by side. The validated ones are fitted without the held-out rows, and
their residuals choose the conditions. The final ones are fitted to all rows.
"""

from collections import Counter

import numpy as np

from kaurysohn.model.conditions import Condition
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules import constants
from kaurysohn.train.rules.bins import LevelBins, NumericBins, coarsening
from kaurysohn.train.rules.constants import StageOptions


class Booster:
    """`members` are places in the hold-out: `training_count` to train on, then those held out.

    Scores are [validated and final, scores, members].
    """

    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, inputs: list[int],
        control: Control,
    ) -> None:  # fmt: skip
        self.objective, self._kernels = objective, control.kernels("rules")
        [self._rng] = problem.rng.spawn(1)
        members = self._rng.permutation(len(held.rows))[: constants.MOST_ROWS]
        self.members: Ints = members[np.argsort(held.parts[members] == 0, kind="stable")]
        self.training_count = int(np.count_nonzero(held.parts[members]))
        weights = held.rows.weights[self.members] / held.rows.weights[self.members].mean()
        self._weights = np.tile(weights.astype(np.float32), (2, 1, 1))
        self._weights[0, :, self.training_count :] = 0
        self._goals = objective.goals[self.members].T.astype(np.float32, order="C")
        held_out = slice(self.training_count, None)
        self._validation = objective.goals[self.members[held_out]], weights[held_out]

        rows, data = held.rows.index[self.members], problem.data
        each = (
            LevelBins(index, data.x[rows, index], len(levels))
            if (levels := data.schema.inputs[index].levels)
            else NumericBins(index, data.x[rows, index])
            for index in inputs
        )
        self.inputs = [binned for binned in each if binned.count > 1]
        self._bins = np.array([binned.bins for binned in self.inputs])
        counts = np.array([binned.count for binned in self.inputs], dtype=np.int64)
        self._shifts, self._slots = {}, {}
        for bins in (constants.FIRST_STAGE.bins, constants.SECOND_STAGE.bins):
            self._shifts[bins] = np.array([coarsening(int(n), bins) for n in counts], np.int64)
            self._slots[bins] = (counts - 1 >> self._shifts[bins]) + 1
        self._jitter = self._rng.normal(size=constants.JITTER_VALUES).astype(np.float32)
        self._importance, self._rounds = np.zeros(len(self.inputs)), 0
        self.gains: Counter[Condition] = Counter()
        self._damping = constants.DAMPING / (4 if objective.parts else 1)

    def loss(self, validated: Floats) -> float:
        """On the held-out rows, from scores whose last axis ends with them."""
        return self.objective.loss(validated[:, -len(self._validation[1]) :].T, *self._validation)

    def adapt(self, validated: Singles) -> None:
        self.objective.adapt(validated[:, self.training_count :].T, self._validation[0])

    def add_tree(self, scores: Singles, stage: StageOptions) -> ObliviousTree | None:
        """Changes `scores`. Gives the final rule, unless no condition gains enough."""
        gradients, hessians = self.objective.derivatives(scores, self._goals)
        gradients *= self._weights
        hessians *= self._weights
        least, factor = constants.SEARCHED_ROWS
        count = min(max(least, round(factor * self.training_count**0.5)), self.training_count)
        first = self._rounds * count % (self.training_count - count + 1)
        rows = slice(first, first + count)
        gradient, hessian = self._as_one(gradients[0, :, rows], hessians[0, :, rows])
        if self._rounds % constants.REORDER_EVERY == 0:
            self._reorder(rows, gradient, hessian)
        self._rounds += 1
        inputs, cuts, leaf_of, gains = self._choose(first, gradient, hessian, stage)
        if not len(inputs):
            return None
        lines = [array.reshape(-1, array.shape[2]) for array in (gradients, hessians, scores)]
        step = (self._damping, stage.rate, constants.LONGEST_STEP)
        values = self._kernels.add_tree(self._bins, inputs, cuts, leaf_of, *lines, *step)
        asked = zip(inputs.tolist(), cuts.tolist(), strict=True)
        conditions = tuple(self.inputs[place].condition(cut) for place, cut in asked)
        if not stage.jitter:
            self.gains.update(dict(zip(conditions, gains.tolist(), strict=True)))
        return ObliviousTree(conditions, values[len(self._goals) :].T)

    def _as_one(self, gradients: Singles, hessians: Singles) -> tuple[Singles, Singles]:
        """Several scores choose conditions by turns: one with large residuals, or a random mix."""
        if len(gradients) == 1:
            return gradients[0], hessians[0]
        if self._rounds % 2:
            signs = self._rng.choice(np.array([-1, 1], dtype=np.float32), (len(gradients), 1))
            return (gradients * signs).sum(axis=0), hessians.sum(axis=0)
        score = np.argmax((gradients**2).sum(axis=1) / self._rng.exponential(size=len(gradients)))
        return gradients[score], hessians[score]

    def _reorder(self, rows: slice, gradient: Singles, hessian: Singles) -> None:
        for binned, bins in zip(self.inputs, self._bins, strict=True):
            if isinstance(binned, LevelBins):
                binned.reorder(rows, gradient, hessian)
                bins[:] = binned.bins

    def _some_inputs(self, stage: StageOptions) -> Ints:
        """Those that have gained most are likeliest to be searched."""
        least, share, most = constants.SEARCHED_INPUTS
        count = min(max(least, round(len(self.inputs) * (share if stage.jitter else 1))), most)
        if count >= len(self.inputs):
            return np.arange(len(self.inputs))
        chances = np.sqrt(self._importance + 0.1 * self._importance.mean() + 1e-30)
        return np.argsort(self._rng.exponential(size=len(chances)) / chances)[:count]

    def _choose(
        self, first: int, gradient: Singles, hessian: Singles, stage: StageOptions
    ) -> tuple[Ints, Ints, Ints, Singles]:
        """Each condition's input and cut, the leaf for each set of answers, and the gains."""
        inputs = self._some_inputs(stage)
        shifts = self._shifts[stage.bins][inputs]
        starts = np.zeros(len(inputs) + 1, dtype=np.int64)
        self._slots[stage.bins][inputs].cumsum(out=starts[1:])
        packed, unit, noise = self._kernels.pack(gradient, hessian)
        size = stage.depth * int(starts[-1])
        if len(self._jitter) < size + constants.JITTER_VALUES:
            drawn = self._rng.normal(size=2 * size + constants.JITTER_VALUES)
            self._jitter = drawn.astype(np.float32)
        start = int(self._rng.random() * constants.JITTER_VALUES)
        jitter = self._jitter[start : start + size] * np.float32(noise * stage.jitter)
        slots, leaf_of, gains = self._kernels.choose(
            self._bins, first, inputs, shifts, starts, packed, jitter.reshape(stage.depth, -1),
            np.float32(self._damping * unit), np.float32(noise * stage.least_gain),
        )  # fmt: skip
        places = starts.searchsorted(slots, "right") - 1
        asked, cuts = inputs[places], (slots - starts[places] + 1 << shifts[places]) - 1
        gains /= noise + 1e-30
        np.add.at(self._importance, asked, gains)
        return asked, cuts, leaf_of, gains
