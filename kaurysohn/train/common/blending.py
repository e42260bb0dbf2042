"""How the smooth trees are blended with boosted rules, so that neither trainer knows the other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem


class PairTable(NamedTuple):
    """`cells` is [cells, 2], the levels of the two `inputs`, and `values` is [cells, scores]."""

    inputs: tuple[int, int]
    cells: Ints
    values: Floats


@dataclass(frozen=True)
class Blend:
    """The model's scores are `kept` times the smooth trees and the `pairs`, plus the `rules`.

    `scores` are those of the `members`, which are places in the hold-out, while held out.
    """

    rules: list[ObliviousTree]
    pairs: list[PairTable]
    kept: float
    members: Ints
    scores: Floats


class Boosting(Protocol):
    """Boosting whose first stage is done.

    It is cross-fitted: each of its `folds` boosters holds out the hold-out's fold of that number.
    """

    members: Ints
    folds: int

    def finish(self, learned: Floats, out_of_fold: Floats) -> Blend | None:
        """From what the smooth trees have learned, as [folds + 1, members, scores].

        Each fold has the trees that hold out its rows, and the last is the finished model.
        `out_of_fold` is [members, scores], each from a tree that held it out, if there is one.
        """


# The number is that of the smooth trees.
StartBoosting = Callable[[Problem, HoldOut, Objective, int, Control], Boosting | None]
