"""Yes-or-no conditions on inputs, and the leaves of the trees that their answers lead to."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kaurysohn.support.arrays import Floats, Ints, Mask

Bits = NDArray[np.uint8]


class Condition(NamedTuple):
    """Whether a number is `above` a threshold, or a level's number is `among` some.

    `blank` is the answer for a blank. Above minus infinity, it asks whether there is a value.
    """

    input: int
    above: float = -np.inf
    among: tuple[int, ...] | None = None
    blank: bool = False

    def answers(self, values: Floats) -> Mask:
        known = values > self.above if self.among is None else np.isin(values, self.among)
        return np.where(np.isnan(values), self.blank, known)


class Conditions:
    """`all` are distinct, and sorted by input so that an input's can be answered together.

    `by_input` has their places, their thresholds, and their answers for a blank. A symbolic input
    has no thresholds, but answers for each level up to the last that is named, then for any later
    level, and then for a blank.
    """

    def __init__(self, conditions: Iterable[Condition]) -> None:
        self.all = sorted(dict.fromkeys(conditions), key=lambda condition: condition.input)
        self.inputs = np.array([condition.input for condition in self.all])
        self.by_input: dict[int, tuple[slice, Floats, Mask]] = {}
        for index in np.unique(self.inputs).tolist():
            places = slice(*self.inputs.searchsorted([index, index + 1]))
            _, above, among, blank = zip(*self.all[places], strict=True)
            thresholds, table = np.array(above)[:, None], np.array(blank)[:, None]
            if among[0] is not None:
                among = tuple(np.array(named, dtype=np.int64) for named in among)
                levels = 2 + max(named.max(initial=0) for named in among)
                thresholds, table = thresholds[:0], np.pad(table, ((0, 0), (levels, 0)))
                for row, named in zip(table, among, strict=True):
                    row[named] = True
            self.by_input[index] = places, thresholds, table

    def answers(self, x: Floats) -> Bits:
        """[conditions + 1, rows], in the precision of `x`. The last row is never true."""
        answers = np.zeros((len(self.all) + 1, len(x)), dtype=np.uint8)
        return self.update(answers, {index: x[:, index] for index in self.by_input})

    def update(self, answers: Bits, columns: Mapping[int, Floats]) -> Bits:
        """Fills in the answers for the inputs in `columns`."""
        for index in columns.keys() & self.by_input.keys():
            places, thresholds, table = self.by_input[index]
            column, filled = np.ascontiguousarray(columns[index]), answers.view(bool)[places]
            blank = np.isnan(column)
            if len(thresholds):
                np.greater(column, thresholds.astype(column.dtype), out=filled)
                if blank.any():
                    np.copyto(filled, table, where=blank)
            else:
                slots = np.where(blank, -1, column.clip(0, table.shape[1] - 2))
                filled[:] = table[:, slots.astype(np.int64)]
        return answers


class Leaves(NamedTuple):
    """The leaves of some oblivious trees, one tree after another.

    tests   [depth, trees]: the numbers of each tree's conditions, and then of the one never true
    starts  [trees]: each tree's first row in `values`
    values  [leaves, scores]
    """

    tests: Ints
    starts: Ints
    values: Floats

    @property
    def is_tested(self) -> Mask:
        """[depth, trees]: whether the tree is that deep."""
        sizes = np.diff(self.starts, append=len(self.values))
        return sizes > 1 << np.arange(len(self.tests))[:, None]

    def reached(self, answers: Bits) -> Ints:
        """[trees, rows]: the row of `values` that each tree leads to."""
        leaves = answers[self.tests[-1]]
        for tests in self.tests[-2::-1]:
            leaves += leaves
            leaves += answers[tests]
        return leaves + self.starts[:, None]

    def total(self, answers: Bits) -> Floats:
        """[rows, scores]."""
        reached = self.reached(answers)
        each = (column.take(reached) for column in self.values.T)
        # A running sum, so that a row's score does not depend on the rows beside it.
        sums = [terms.sum(axis=0) if terms.shape[1] > 1 else terms.cumsum()[-1:] for terms in each]
        return np.column_stack(sums)
