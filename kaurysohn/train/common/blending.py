"""How the smooth trees are blended with boosted rules, so that neither trainer knows the other."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from kaurysohn.model.conditions import Condition
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.holdout import HoldOut
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.common.problem import Problem


@dataclass(frozen=True)
class Blend:
    """The model's scores are `kept` times what the smooth trees learned, plus the `rules`.

    `errors` are those of the `members` before the second stage, which changes them by `factors`.
    Both stages together change one tree's held-out loss by `loss_factor`.
    """

    rules: list[ObliviousTree]
    kept: float
    members: Ints
    errors: Floats
    factors: Floats
    loss_factor: float


class Boosting(Protocol):
    """Boosting whose first stage is done. `gains` tells what each condition gained in it."""

    members: Ints
    gains: Counter[Condition]

    def finish(
        self, validated: Floats, out_of_fold: Floats, final: Floats, deviations: Floats
    ) -> Blend | None:
        """From the smooth trees' scores on the `members`, which are places in the hold-out."""


StartBoosting = Callable[[Problem, HoldOut, Objective, Control], Boosting | None]
