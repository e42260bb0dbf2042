"""A student's residuals, gathered on the slots of every lattice."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.lattice import Lattice
from kaurysohn.train.compact.passes import Pass, Wiring, padded, slot_starts
from kaurysohn.train.compact.refine import Evidence
from kaurysohn.train.compact.student import Student


class Survey:
    """`residuals` is [scores, rows], and weighted."""

    def __init__(self, student: Student, batch: Batch, outer_lattice: Lattice) -> None:
        self.batch, self.lattices, self.outer_lattice = batch, batch.lattices, outer_lattice
        form, self._scores = student.form, student.form.scores
        forward = Pass(Wiring(form), student.values, batch)
        self.residuals = batch.assess(forward.scores)[1]
        pulls = forward.back(self.residuals)[0]
        masses = forward.back(batch.curvature_roots(forward.scores))[0] ** 2
        self._by_score = _side_by_side(pulls, masses, form.scores)
        sizes = [lattice.axis.size for lattice in self.lattices]
        both = _side_by_side(pulls, masses, form.operators)
        self._inner = self._gather(batch.positions, sizes, both, form.operators)
        self._outer = self.on_outer_lattices(forward.positions[:, form.scores : form.operators])

    def on_outer_lattices(self, positions: Singles) -> list[tuple[Floats, Floats]]:
        sizes = [self.outer_lattice.count] * positions.shape[1]
        return self._gather(np.ascontiguousarray(positions), sizes, self._by_score, self._scores)

    def _gather(
        self, positions: Singles, sizes: list[int], both: Singles, count: int
    ) -> list[tuple[Floats, Floats]]:
        """For each source, the pulls and the masses [slots, operators]."""
        if not sizes:
            return []
        starts = slot_starts(sizes)
        table = self.batch.kernels.add_to_table(positions, np.arange(len(sizes)), starts, both)
        pull, mass = np.hsplit(table[:-1, : 2 * count].astype(float), 2)
        # As the penalties do, this keeps a slot with hardly any rows from looking important.
        least = max(self.batch.penalty * constants.BENDING, 1e-7)
        mass += (
            (mass[: sizes[0]].sum(axis=0) + 1e-30) * least / np.sqrt(sizes).repeat(sizes)[:, None]
        )
        return [(pull[a:b], mass[a:b]) for a, b in pairwise(starts)]

    def evidence(self, source: int, operator: int, is_outer: bool) -> Evidence:
        pulls, masses = self._outer[source - self._scores] if is_outer else self._inner[source]
        return Evidence(pulls[:, operator], masses[:, operator])

    def sources(self) -> Iterator[tuple[bool, int, Lattice, Floats, Floats]]:
        """Whether it is an addend's sum, its number, its lattice, and what `_gather` gave."""
        for source, (lattice, own) in enumerate(zip(self.lattices, self._inner, strict=True)):
            if lattice.axis.size > 1:
                yield False, source, lattice, *own
        for source, own in enumerate(self._outer, self._scores):
            yield True, source, self.outer_lattice, *own


def _side_by_side(pulls: Singles, masses: Singles, count: int) -> Singles:
    both = np.zeros((len(pulls), padded(2 * count)), dtype=np.float32)
    both[:, :count], both[:, count : 2 * count] = pulls[:, :count], masses[:, :count]
    return both
