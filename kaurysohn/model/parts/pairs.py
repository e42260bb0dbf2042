"""Pair effects: a value for each combination of two symbolic inputs' levels that was seen.

One table is one addend. Its inner functions number the levels, so that their sum is the number of a
cell, and its outer function has that cell's value at that number.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaurysohn.model.function import Function
from kaurysohn.model.parts.part import Attribution
from kaurysohn.model.parts.sparse import Addend, SparseAddends
from kaurysohn.model.propagation import propagate
from kaurysohn.model.spread import Spread
from kaurysohn.support.arrays import Floats, Ints

# With no more levels of each input, a cell's number is exact in single precision.
MOST_LEVELS = 4000


@dataclass(frozen=True, eq=False)
class PairEffects(SparseAddends):
    kind = "pairs"

    def paired_inputs(self, addend: int) -> tuple[int, ...]:
        inputs = tuple(self.addends[addend].inner)
        # An edit can have added an input.
        return inputs if len(inputs) == 2 and all(self.level_counts[j] for j in inputs) else ()

    def attribution(self, spreads: Sequence[Spread], engine: str) -> Attribution:
        """A cell belongs to both of its inputs, so each gets half of its value."""
        first, root = self._dense.layers

        def shares_of(x: Floats) -> Floats:
            shares = np.zeros((len(x), self.score_count, x.shape[1]))
            for number, cells in enumerate(propagate([first], x, engine).T):
                inputs = list(self.addends[number].inner) or [0]
                shares[:, :, inputs] += root.terms(number, cells)[..., None] / len(inputs)
            return shares

        return Attribution(np.zeros(self.score_count), shares_of)


def table_addend(
    inputs: tuple[int, int], cells: Ints, values: Floats, level_counts: Sequence[int]
) -> Addend:
    """`cells` is [cells, 2], where a blank is one past the last level. `values` is by score."""
    inner, numbers, step = {}, np.zeros(len(cells)), 1
    for index, levels in zip(inputs, cells.T, strict=True):
        # A level that is in no cell gets 0, which leads to no value.
        used, codes = np.unique(levels), np.zeros(level_counts[index] + 1)
        codes[used] = step * np.arange(1, len(used) + 1)
        nodes = np.arange(level_counts[index], dtype=float)
        distinct, groups = np.unique(codes[:-1], return_inverse=True)
        inner[index] = Function(nodes, distinct, groups, float(codes[-1]) or None)
        numbers, step = numbers + codes[levels], len(used) + 1
    nodes = np.unique([numbers - 1, numbers, numbers + 1])
    table = np.zeros((len(nodes), values.shape[1]))
    table[nodes.searchsorted(numbers)] = values
    return Addend(inner, {score: Function(nodes, column) for score, column in enumerate(table.T)})
