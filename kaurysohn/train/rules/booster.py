"""Boosting: each new rule is fitted to what the ones before it have left.

Two sets of scores go side by side. The trial's rules are fitted without the held-out rows, which
judge them, and its residuals choose the questions. The final ones are fitted to all rows.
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
from kaurysohn.train.rules.bins import Levels, Numbers, coarsening
from kaurysohn.train.rules.constants import Manner

_LONGEST_STEP = 4.0
_LUCK = 4096


class Booster:
    """`members` are places in the hold-out's rows: first those `taught`, then the held-out part.

    Scores are [trial and final, scores, members].
    """

    def __init__(
        self, problem: Problem, held: HoldOut, objective: Objective, inputs: list[int],
        control: Control,
    ) -> None:  # fmt: skip
        self.objective, self._kernels = objective, control.kernels("rules")
        [self._rng] = problem.rng.spawn(1)
        members = self._rng.permutation(len(held.rows))[: constants.MOST_ROWS]
        self.members: Ints = members[np.argsort(held.parts[members] == 0, kind="stable")]
        self.taught = int(np.count_nonzero(held.parts[members]))
        weights = held.rows.weights[self.members] / held.rows.weights[self.members].mean()
        self._weights = np.tile(weights.astype(np.float32), (2, 1, 1))
        self._weights[0, :, self.taught :] = 0
        self._goals = objective.goals[self.members].T.astype(np.float32, order="C")
        judged = slice(self.taught, None)
        self._judged = objective.goals[self.members[judged]], weights[judged]

        rows, data = held.rows.index[self.members], problem.data
        each = (
            Levels(index, data.x[rows, index], len(levels))
            if (levels := data.schema.inputs[index].levels)
            else Numbers(index, data.x[rows, index])
            for index in inputs
        )
        self.inputs = [own for own in each if own.count > 1]
        self._bins = np.array([own.bins for own in self.inputs])
        self._shifts = {
            manner.bins: np.array(
                [coarsening(own.count, manner.bins) for own in self.inputs], np.int64
            )
            for manner in (constants.CLEAR, constants.FAINT)
        }
        tops = np.array([own.count - 1 for own in self.inputs], dtype=np.int64)
        self._slots = {bins: (tops >> shifts) + 1 for bins, shifts in self._shifts.items()}
        self._luck = self._rng.normal(size=_LUCK).astype(np.float32)
        self._worth, self._rounds = np.zeros(len(self.inputs)), 0
        self.gains: Counter[Condition] = Counter()
        self._damping = constants.DAMPING / (4 if objective.parts else 1)

    def loss(self, trial: Floats) -> float:
        """On the held-out rows, from scores whose last axis ends with them."""
        return self.objective.loss(trial[:, -len(self._judged[1]) :].T, *self._judged)

    def adapt(self, trial: Singles) -> None:
        self.objective.adapt(trial[:, self.taught :].T, self._judged[0])

    def add_rule(self, scores: Singles, manner: Manner) -> ObliviousTree | None:
        """Changes `scores`. Gives the final rule, unless no question was worth asking."""
        pulls, masses = self.objective.slopes(scores, self._goals)
        pulls *= self._weights
        masses *= self._weights
        least, factor = constants.SEARCHED_ROWS
        count = min(max(least, round(factor * self.taught**0.5)), self.taught)
        rows = slice(first := self._rounds * count % (self.taught - count + 1), first + count)
        pull, mass = self._as_one(pulls[0, :, rows], masses[0, :, rows])
        if self._rounds % constants.REORDER_EVERY == 0:
            self._reorder(rows, pull, mass)
        self._rounds += 1
        inputs, cuts, cell_of, gains = self._choose(first, pull, mass, manner)
        if not len(inputs):
            return None
        lines = [own.reshape(-1, own.shape[2]) for own in (pulls, masses, scores)]
        values = self._kernels.add_rule(
            self._bins, inputs, cuts, cell_of, *lines, self._damping, manner.rate, _LONGEST_STEP
        )
        asked = zip(inputs.tolist(), cuts.tolist(), strict=True)
        questions = tuple(self.inputs[own].question(cut) for own, cut in asked)
        if not manner.luck:
            self.gains.update(dict(zip(questions, gains.tolist(), strict=True)))
        return ObliviousTree(questions, values[len(self._goals) :].T)

    def _as_one(self, pulls: Singles, masses: Singles) -> tuple[Singles, Singles]:
        """Several scores choose questions by turns: one with large residuals, or a random mix."""
        if len(pulls) == 1:
            return pulls[0], masses[0]
        if self._rounds % 2:
            signs = self._rng.choice(np.array([-1, 1], dtype=np.float32), (len(pulls), 1))
            return (pulls * signs).sum(axis=0), masses.sum(axis=0)
        score = np.argmax((pulls**2).sum(axis=1) / self._rng.exponential(size=len(pulls)))
        return pulls[score], masses[score]

    def _reorder(self, rows: slice, pull: Singles, mass: Singles) -> None:
        for own, bins in zip(self.inputs, self._bins, strict=True):
            if isinstance(own, Levels):
                own.reorder(rows, pull, mass)
                bins[:] = own.bins

    def _some_inputs(self, manner: Manner) -> Ints:
        """Those that have gained most are likeliest to be searched."""
        least, share, most = constants.SEARCHED_INPUTS
        count = min(max(least, round(len(self.inputs) * (share if manner.luck else 1))), most)
        if count >= len(self.inputs):
            return np.arange(len(self.inputs))
        chances = np.sqrt(self._worth + 0.1 * self._worth.mean() + 1e-30)
        return np.argsort(self._rng.exponential(size=len(chances)) / chances)[:count]

    def _choose(
        self, first: int, pull: Singles, mass: Singles, manner: Manner
    ) -> tuple[Ints, Ints, Ints, Singles]:
        """Each question's input and cut, each sum's cell, and each question's gain."""
        inputs = self._some_inputs(manner)
        shifts = self._shifts[manner.bins][inputs]
        starts = np.zeros(len(inputs) + 1, dtype=np.int64)
        self._slots[manner.bins][inputs].cumsum(out=starts[1:])
        packed, unit, noise = self._kernels.pack(pull, mass)
        size = manner.questions * int(starts[-1])
        if len(self._luck) < size + _LUCK:
            self._luck = self._rng.normal(size=2 * size + _LUCK).astype(np.float32)
        luck = self._luck[int(self._rng.random() * _LUCK) :][:size] * np.float32(
            noise * manner.luck
        )
        slots, cell_of, gains = self._kernels.choose(
            self._bins, first, inputs, shifts, starts, packed, luck.reshape(manner.questions, -1),
            np.float32(self._damping * unit), np.float32(noise * manner.bar),
        )  # fmt: skip
        places = starts.searchsorted(slots, "right") - 1
        asked, cuts = inputs[places], (slots - starts[places] + 1 << shifts[places]) - 1
        gains /= noise + 1e-30
        np.add.at(self._worth, asked, gains)
        return asked, cuts, cell_of, gains
