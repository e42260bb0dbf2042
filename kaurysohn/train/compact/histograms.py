"""A student's residuals, gathered on the slots of every knot grid."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.batch import Batch
from kaurysohn.train.compact.knot_grid import KnotGrid
from kaurysohn.train.compact.passes import ForwardPass, TableLayout, padded, slot_starts
from kaurysohn.train.compact.refine import Histogram
from kaurysohn.train.compact.student import Student


class Histograms:
    """`residuals` is [scores, rows], and weighted."""

    def __init__(self, student: Student, batch: Batch, outer_grid: KnotGrid) -> None:
        self.batch, self.knot_grids, self.outer_grid = batch, batch.knot_grids, outer_grid
        structure, self._scores = student.structure, student.structure.scores
        forward = ForwardPass(TableLayout(structure), student.values, batch)
        self.residuals = batch.losses_and_residuals(forward.scores)[1]
        gradients = forward.back(self.residuals)[0]
        curvatures = forward.back(batch.curvature_roots(forward.scores))[0] ** 2
        self._by_score = _side_by_side(gradients, curvatures, structure.scores)
        sizes = [knot_grid.axis.size for knot_grid in self.knot_grids]
        both = _side_by_side(gradients, curvatures, structure.operators)
        self._inner = self._gather(batch.positions, sizes, both, structure.operators)
        of_addends = forward.positions[:, structure.scores : structure.operators]
        self._outer = self.on_outer_grids(of_addends)

    def on_outer_grids(self, positions: Singles) -> list[tuple[Floats, Floats]]:
        sizes = [self.outer_grid.count] * positions.shape[1]
        return self._gather(np.ascontiguousarray(positions), sizes, self._by_score, self._scores)

    def _gather(
        self, positions: Singles, sizes: list[int], both: Singles, count: int
    ) -> list[tuple[Floats, Floats]]:
        """For each source, the gradients and the curvatures [slots, operators]."""
        if not sizes:
            return []
        starts = slot_starts(sizes)
        table = self.batch.kernels.add_to_table(positions, np.arange(len(sizes)), starts, both)
        gradient, curvature = np.hsplit(table[:-1, : 2 * count].astype(float), 2)
        # As the penalties do, this keeps a slot with hardly any rows from looking important.
        least = max(self.batch.penalty * constants.BENDING, 1e-7)
        total = curvature[: sizes[0]].sum(axis=0) + 1e-30
        curvature += total * least / np.sqrt(sizes).repeat(sizes)[:, None]
        return [(gradient[a:b], curvature[a:b]) for a, b in pairwise(starts)]

    def histogram(self, source: int, operator: int, is_outer: bool) -> Histogram:
        gathered = self._outer[source - self._scores] if is_outer else self._inner[source]
        return Histogram(*(table[:, operator] for table in gathered))

    def sources(self) -> Iterator[tuple[bool, int, KnotGrid, Floats, Floats]]:
        """Whether it is an addend's sum, its number, its knot grid, and what `_gather` gave."""
        for source, knot_grid in enumerate(self.knot_grids):
            if knot_grid.axis.size > 1:
                yield False, source, knot_grid, *self._inner[source]
        for source, gathered in enumerate(self._outer, self._scores):
            yield True, source, self.outer_grid, *gathered


def _side_by_side(gradients: Singles, curvatures: Singles, count: int) -> Singles:
    both = np.zeros((len(gradients), padded(2 * count)), dtype=np.float32)
    both[:, :count], both[:, count : 2 * count] = gradients[:, :count], curvatures[:, :count]
    return both
