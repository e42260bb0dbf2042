"""One line of search: moves keep adding to an archive, with a few functions and up to one size."""

import math
from contextlib import suppress
from random import Random

import numpy as np

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.archive import Archive, Entry
from kaurysohn.train.formula.compiled import DENSE, SPARSE, STIFF
from kaurysohn.train.formula.dictionary import Dictionary, power_law
from kaurysohn.train.formula.moves import Moves
from kaurysohn.train.formula.program import Program
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import (
    ASIN,
    ATAN,
    COS,
    EXP,
    GROUP,
    LOG,
    SIN,
    TANH,
    Sum,
    constant,
    factors_of,
    shape_of,
)

# The work of the Python around a fit, of reading one back, and of each row of a score test.
_CANDIDATE_WORK, _TIDY_WORK, _TEST_WORK = 9e-5, 2e-4, 8e-6
# An island draws one of these. With every function, approximations would crowd out the right path.
_FUNCTIONS = [
    *[{GROUP}] * 3,
    *[{GROUP, SIN, COS}] * 4,
    *[{GROUP, EXP}] * 2,
    *[{GROUP, LOG}] * 2,
    {GROUP, EXP, LOG, TANH},
    *[{GROUP, EXP, LOG, SIN, COS, TANH, ASIN, ATAN}] * 2,
]


class Island:
    def __init__(self, sample: Sample, seeds: list[Sum], rng: np.random.Generator) -> None:
        self.sample, self._rng, self._luck = sample, rng, (luck := Random(int(rng.integers(2**63))))
        self.archive, self._seeds = Archive(sample.evidence), seeds
        used = {factor.function for seed in seeds for factor in factors_of(seed)}
        self._functions, self._root = luck.choice(_FUNCTIONS) | used, (power_law(sample),)
        grown = max((sum(shape_of(seed)) for seed in seeds), default=0) + luck.choice([2, 4, 6])
        self._most_nodes = min(max(luck.choice(constants.NODES), grown), max(constants.NODES))
        self.work, self.gained_at = 0.0, 0.0
        self.best: Entry | None = None

    @property
    def is_exact(self) -> bool:
        return self.best is not None and self.best.loss < 100 * constants.EXACT

    def advance(self, work: float) -> None:
        end, was_exact = self.work + work, self.is_exact
        with np.errstate(all="ignore"):
            if not self.work:
                for seed in [(constant(1.0, self.sample.inputs),), self._root, *self._seeds]:
                    self._try(seed, SPARSE)
            moves = Moves(
                self.sample, Dictionary(self.sample, self._functions, self._rng), self._luck
            )
            self.work += 10 * _TEST_WORK * len(self.sample)
            while self.work < end and self.is_exact == was_exact:
                self._expand(moves)

    def _expand(self, moves: Moves) -> None:
        parent: Sum = self._root
        luck, loss = self._luck, math.inf
        if self.best and luck.random() > 0.04:
            entry = self.best if self.is_exact else self.archive.parent(luck)
            parent, loss = entry.formula, entry.loss
        moves.donors = [entry.formula for entry in self.archive.entries] or [parent]
        self.work += _TEST_WORK * len(self.sample) + 8 * _CANDIDATE_WORK
        nodes, children = sum(shape_of(parent)), list[Sum]()
        if nodes < self._most_nodes and not self.is_exact:
            with suppress(ArithmeticError, np.linalg.LinAlgError):
                children += moves.guided(parent)
        for _ in range(6):
            with suppress(ArithmeticError):
                child = moves.random(parent)
                children.append(moves.random(child) if luck.random() < 0.2 else child)
        worth = loss * math.exp(-2 * constants.LEAST_GAIN / self.sample.evidence)
        for child in children:
            self._try(child, luck.choice([STIFF, SPARSE, SPARSE, DENSE, DENSE]), nodes, worth)

    def _try(self, formula: Sum, freedom: int, nodes: int = 0, if_larger: float = math.inf) -> None:
        """With more than so many `nodes`, it must get below the loss `if_larger`."""
        self.work += _CANDIDATE_WORK
        program = Program(formula)
        if sum(program.shape) > self._most_nodes or not program.functions <= self._functions:
            return
        to_beat = self.archive.to_beat(program.shape)
        to_beat = min(to_beat, if_larger) if sum(program.shape) > nodes else to_beat
        fitted = program.fitted(self.sample, freedom, to_beat)
        self.work += program.work + _TIDY_WORK * bool(fitted)
        if not (fitted and (entry := Entry.of(*fitted, self.sample))):
            return
        self.archive.add(entry)
        if self.best is None or entry.length < self.best.length:
            if self.best is None or entry.length < self.best.length - constants.LEAST_GAIN:
                self.gained_at = self.work
            self.best = entry
