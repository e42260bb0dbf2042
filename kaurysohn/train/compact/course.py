"""A course: the rows of one student, labelled by its teacher, from which batches are drawn."""

from dataclasses import dataclass, replace

import numpy as np

from kaurysohn.support.arrays import Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch


@dataclass(frozen=True)
class Course:
    """`taught` is all its rows with the teacher's goals. The first are real, with goals `true`."""

    taught: Batch
    true: Singles

    def __len__(self) -> int:
        return len(self.taught)

    def batch(self, most: int, truth: float) -> Batch:
        """A fresh draw. A real row's goal is the share `truth` its own, and the rest taught."""
        whole, chances = self.taught, np.ones(len(self))
        if most < len(self):
            chances = whole.weights.astype(float)
            if whole.parts:
                # Rows whose class is beyond doubt teach little, so they are drawn less often.
                doubt = np.sqrt(np.abs(whole.goals * (1 - whole.goals)).sum(axis=0))
                chances *= doubt + constants.LEAST_DOUBT
            chances = (chances * (most / chances.sum())).clip(max=1)
        rows = whole.rng.permutation(np.flatnonzero(whole.rng.random(len(self)) < chances))
        goals, is_real = whole.goals.take(rows, axis=1), rows < self.true.shape[1]
        goals[:, is_real] += truth * (self.true[:, rows[is_real]] - goals[:, is_real])
        weights = whole.weights[rows] / chances[rows]
        return replace(
            whole, positions=whole.positions[rows], goals=goals,
            weights=(weights / weights.sum()).astype(np.float32),
        )  # fmt: skip
