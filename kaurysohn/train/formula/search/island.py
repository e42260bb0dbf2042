"""One line of search: moves keep adding to an archive, with a few functions and up to one size."""

import math
from contextlib import suppress
from itertools import chain
from operator import attrgetter
from random import Random

import numpy as np

from kaurysohn.train.formula.constants import EXACT, LEAST_LOSS
from kaurysohn.train.formula.search import constants
from kaurysohn.train.formula.search.compiled import DENSE, SPARSE, STIFF
from kaurysohn.train.formula.search.constants import COSTS
from kaurysohn.train.formula.search.fitting import Candidate, Program, Sample, Shape
from kaurysohn.train.formula.search.moves import Moves
from kaurysohn.train.formula.search.substitutions import Substitution, power_law
from kaurysohn.train.formula.search.terms import (
    COS,
    EXP,
    FUNCTION_NAMES,
    GROUP,
    LOG,
    SIN,
    TANH,
    Sum,
)

# An island draws one of these. With every function, approximations would crowd out the right path.
_FUNCTIONS = [[GROUP]] * 3 + [[SIN, COS]] * 4 + [[EXP], [LOG]] * 2 + [[EXP, LOG, TANH]]
_FUNCTIONS += [list(range(len(FUNCTION_NAMES)))] * 2
# Any fit that has not gone astray has a lower loss.
_WILD_LOSS = 1e6
# A formula is kept with up to so many times the loss of one with fewer terms.
_SLACK = 1.5


class Archive:
    """The best formulas of each shape.

    A formula competes only with those that have as many factors. Otherwise power series would crowd
    out the formulas with one function, which are the steps to those with two.
    """

    def __init__(self) -> None:
        self.elites: dict[Shape, list[Candidate]] = {}

    def to_beat(self, shape: Shape) -> float:
        """The loss below which a formula of this shape may be worth keeping."""
        rivals = self.elites.get(shape, [])
        loss = max(each.loss for each in rivals) if len(rivals) == constants.KEPT else _WILD_LOSS
        for terms in range(shape.terms):
            if smaller := self.elites.get(Shape(shape.factors, terms)):
                loss = min(loss, _SLACK * smaller[0].loss)
        return max(loss, EXACT)

    def add(self, new: Candidate) -> None:
        rivals = self.elites.setdefault(new.shape, [])
        for rival in rivals:
            if abs(new.loss - rival.loss) < constants.SAME_LOSS * rival.loss + LEAST_LOSS:
                if new.length > rival.length - constants.GAIN / 2:
                    return
                rivals.remove(rival)
                break
        rivals[:] = sorted([*rivals, new], key=attrgetter("length"))[: constants.KEPT]

    def parent(self, rng: Random) -> Candidate:
        """Most often a small one that has had few tries, and that no smaller rival beats."""
        weights = {}
        shortest: dict[int, float] = {}
        for shape in sorted(self.elites, key=sum):
            to_beat = shortest.get(shape.factors, 0.0)
            for rank, elite in enumerate(self.elites[shape], 1):
                shortfall = max(elite.length - to_beat, 0) / elite.sample.evidence
                merit = math.exp(-4 * shortfall) + LEAST_LOSS
                weights[elite] = merit / ((2 + elite.tries) * (3 + elite.nodes) * rank)
            shortest[shape.factors] = min(to_beat, self.elites[shape][0].length)
        [parent] = rng.choices(list(weights), list(weights.values()))
        parent.tries += 1
        return parent


class Island:
    """Under a `substitution`, its formulas are of other inputs. It last gained at `gained_at`."""

    def __init__(
        self, sample: Sample, seeds: list[Sum], rng: np.random.Generator,
        substitution: Substitution | None = None,
    ) -> None:  # fmt: skip
        self.sample = substitution.applied(sample) if substitution else sample
        self.substitution, self._generator = substitution, rng
        self._rng = Random(int(rng.integers(2**63)))
        self._seeds = [(self.sample.one,), (power_law(self.sample),), *seeds]
        programs = list(map(Program, seeds))
        used = (program.functions for program in programs)
        self._functions = {GROUP, *self._rng.choice(_FUNCTIONS), *chain(*used)}
        grown = max((sum(p.shape) for p in programs), default=0) + self._rng.choice([2, 4, 6])
        self._most_nodes = min(max(self._rng.choice(constants.NODES), grown), max(constants.NODES))
        self._archive, self._reported = Archive(), set[Candidate]()
        self.work = self.gained_at = 0.0
        self.best: Candidate | None = None

    @property
    def is_exact(self) -> bool:
        return self.best is not None and self.best.is_exact

    @np.errstate(all="ignore")
    def advance(self, work: float) -> None:
        """Until it has done this much more, or has just become exact."""
        end, was_exact = self.work + work, self.is_exact
        for seed in () if self.work else self._seeds:
            self._try(seed, SPARSE)
        moves = Moves(self.sample, self._functions, self._generator)
        self.work += 10 * COSTS["tested row"] * len(self.sample)
        while self.work < end and self.is_exact == was_exact:
            if self.best is None:
                self.work = end
            # An exact formula may get shorter, or a smaller one may grow into a shorter exact one.
            elif self.is_exact and self._rng.choice([True, False]):
                self._breed(self.best, moves)
            else:
                self._breed(self._archive.parent(self._rng), moves)

    def _breed(self, parent: Candidate, moves: Moves) -> None:
        self.work += COSTS["parent"] + COSTS["tested row"] * len(self.sample)
        children: list[Sum] = []
        if parent.nodes < self._most_nodes and not parent.is_exact:
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                children += moves.guided(parent.formula)
        for _ in range(constants.MUTANTS):
            with suppress(ArithmeticError):
                children.append(moves.mutated(parent.formula))
        for child in children:
            self._try(child, self._rng.choice([STIFF, SPARSE, SPARSE, DENSE, DENSE]), parent)

    def _try(self, formula: Sum, freedom: int, parent: Candidate | None = None) -> None:
        self.work += COSTS["candidate"]
        program = Program(formula)
        if sum(program.shape) > self._most_nodes:
            return
        to_beat = self._archive.to_beat(program.shape)
        if parent and sum(program.shape) > parent.nodes:
            clearly_less = math.exp(-2 * constants.CLEAR_GAIN / self.sample.evidence)
            to_beat = min(to_beat, parent.loss * clearly_less)
        new = program.fitted(self.sample, freedom, to_beat)
        self.work += program.work
        if new is None:
            return
        self._archive.add(new)
        gain = self.best.length - new.length if self.best else math.inf
        if gain > 0:
            self.best = new
        if gain > constants.CLEAR_GAIN:
            self.gained_at = self.work

    def news(self, is_ending: bool) -> list[Candidate]:
        """Its best and, at its end, those that beat all smaller ones or are nearly as good."""
        if self.best is None:
            return []
        news = [self.best]
        if is_ending:
            is_noisy = self.sample.most_evidence is None
            near = self.best.length + constants.NEAR / 2 if is_noisy else -math.inf
            shortest = math.inf
            elites = chain(*self._archive.elites.values())
            for elite in sorted(elites, key=attrgetter("nodes", "length")):
                if elite.length < max(shortest, near):
                    news.append(elite)
                shortest = min(shortest, elite.length)
        news = [each for each in dict.fromkeys(news) if each not in self._reported]
        self._reported.update(news)
        return news
