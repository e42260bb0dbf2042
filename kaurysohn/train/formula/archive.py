"""The best formulas of each shape, as in MAP-Elites. A shape is so many factors, and so many terms.

A formula competes only with those that have as many factors. Otherwise power series would crowd out
the formulas with one function, which are the steps to those with two.
"""

import math
from dataclasses import dataclass
from random import Random

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.length import Size, size_of
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import Shape, Sum, shape_of
from kaurysohn.train.formula.tidy import tidied


@dataclass(eq=False)
class Entry:
    formula: Sum
    loss: float
    size: Size
    length: float
    shape: Shape
    tries: int = 0

    @classmethod
    def of(cls, formula: Sum, loss: float, sample: Sample) -> "Entry | None":
        try:
            formula = tidied(formula)
        except (ArithmeticError, ValueError):
            return None
        size = size_of(formula, sample)
        length = size.length(loss, sample.evidence)
        return (
            cls(formula, loss, size, length, shape_of(formula))
            if formula and length < math.inf
            else None
        )

    @property
    def nodes(self) -> int:
        return sum(self.shape)


class Archive:
    def __init__(self, evidence: int) -> None:
        self._evidence, self._kept = evidence, dict[Shape, list[Entry]]()

    @property
    def entries(self) -> list[Entry]:
        return [entry for kept in self._kept.values() for entry in kept]

    def to_beat(self, shape: Shape) -> float:
        """The loss below which a formula of this shape may be worth keeping."""
        kept = self._kept.get(shape, [])
        loss = max([entry.loss for entry in kept]) if len(kept) == constants.KEPT else 1e6
        for terms in range(shape.terms):
            if smaller := self._kept.get(Shape(shape.factors, terms)):
                loss = min(loss, 1.5 * smaller[0].loss)
        return max(loss, 100 * constants.EXACT)

    def add(self, entry: Entry) -> None:
        kept = self._kept.get(entry.shape, [])
        for other in kept:
            # The same loss means the same function, however it is written.
            if abs(entry.loss - other.loss) < 0.004 * other.loss + constants.EXACT:
                if entry.length > other.length - 0.5:
                    return
                kept.remove(other)
                break
        self._kept[entry.shape] = sorted([*kept, entry], key=lambda e: e.length)[: constants.KEPT]

    def parent(self, luck: Random) -> Entry:
        """Most often one that is much better than all smaller ones, and has had few tries."""
        chances, entries, least = [], [], 0.0
        least_alike: dict[int, float] = {}
        for shape in sorted(self._kept, key=sum):
            kept, alike = self._kept[shape], least_alike.get(shape.factors, 0.0)
            for rank, entry in enumerate(kept):
                gain, gain_on_alike = (
                    (to - entry.length) * 2 / self._evidence for to in (least, alike)
                )
                chance = math.exp(2 * min(gain_on_alike, 0)) / (
                    1 - constants.ELITISM * min(gain, 0)
                )
                chance *= 1 + min(max(gain, 0), 3)
                chances.append(
                    chance / ((2 + entry.tries) * (3 + entry.nodes) * (1 + rank)) + 1e-12
                )
                entries.append(entry)
            least, least_alike[shape.factors] = (
                min(least, kept[0].length),
                min(alike, kept[0].length),
            )
        [entry] = luck.choices(entries, chances)
        entry.tries += 1
        return entry
