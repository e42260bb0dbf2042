"""The formulas that islands have put forward, as fitted to all rows, and how they rank."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import spatial, stats

from kaurysohn.train.formula import constants
from kaurysohn.train.formula.archive import Entry
from kaurysohn.train.formula.compiled import SPARSE, STIFF
from kaurysohn.train.formula.length import size_of
from kaurysohn.train.formula.program import Program
from kaurysohn.train.formula.sample import Sample
from kaurysohn.train.formula.terms import Sum, constant, shape_of, sums_of


class Found(NamedTuple):
    """A formula as fitted to `sample`. Its `length` compares with those of other samples."""

    entry: Entry
    sample: Sample
    length: float


class Standings:
    """`may_be_offered` keeps formulas out. The constant is always in."""

    def __init__(self, sample: Sample, may_be_offered: Callable[[Found], bool]) -> None:
        self.best, self._may_be_offered = constant_of(sample), may_be_offered
        self._found = [self.best]

    @property
    def is_exact(self) -> bool:
        return self.best.entry.loss < 100 * constants.EXACT

    def add(self, found: Found) -> bool:
        """Tells whether it is clearly the best so far."""
        rivals = [other.length for other in self._found if other.entry.shape == found.entry.shape]
        is_new = all(abs(found.length - length) > 0.02 for length in rivals)
        is_near = found.length < min(rivals, default=np.inf) + constants.NEAR
        if not (is_new and is_near and self._may_be_offered(found)):
            return False
        self._found.append(found)
        is_gain = found.length < self.best.length - 1
        self.best = min(self.best, found, key=lambda each: each.length)
        return is_gain

    def promising(self) -> list[Found]:
        """Those that could still win once their numbers are rounded, and the best of each size."""
        ranked = sorted(self._found[1:], key=lambda found: found.length)
        near = [found for found in ranked if found.length < self.best.length + constants.NEAR]
        most = self.best.entry.nodes if self.is_exact else np.inf
        by_size = {f.entry.nodes: f for f in reversed(ranked) if f.entry.nodes <= most}
        chosen = {id(found): found for found in (*near[: constants.FINALISTS], *by_size.values())}
        return list(chosen.values())

    def front(self) -> list[Found]:
        """From small to large, those that describe the rows better than any smaller one."""
        front: list[Found] = []
        for found in sorted(self._found, key=lambda each: (each.entry.size.nats, each.length)):
            if not front or found.length < front[-1].length:
                front.append(found)
        return front


def constant_of(sample: Sample) -> Found:
    mean = (constant(float(np.average(sample.y / sample.gains, 0, sample.weights)), sample.inputs),)
    loss, size = float(np.sum(Program(mean).linearised(sample).errors ** 2)), size_of(mean, sample)
    entry = Entry(mean, loss, size, size.length(loss, len(sample)), shape_of(mean))
    return Found(entry, sample, entry.length + sample.nats)


def judged(formula: Sum, ways: list[Sample], is_relative: bool) -> tuple[list[Found], float]:
    """Under whichever of the `ways` of weighing errors suits it best, and the work of that.

    Its round powers are set free. Under the likelier way, they are also tried as they are.
    """
    likelier, found, work = ways[min(is_relative, len(ways) - 1)], [], 0.0
    for sample, freedom in [(likelier, STIFF), *((way, SPARSE) for way in ways)]:
        fitted = (program := Program(formula)).fitted(sample, freedom)
        work += program.work + constants.JUDGING_WORK
        entry = fitted and Entry.of(*fitted, sample)
        # The only constant is the mean.
        if entry and not (entry.nodes == 1 and entry.formula[0].is_constant):
            evidence = constants.RELATIVE_EVIDENCE * bool(sample.softness)
            found.append(Found(entry, sample, entry.length + sample.nats + evidence))
    return sorted(found, key=lambda each: each.length)[:1], work


def neighbour_correlation(found: Found) -> float:
    """Of the errors of nearest rows. It is near 0 if they are noise, and else up to 1."""
    sample, formula = found.sample, found.entry.formula
    line = Program(formula).linearised(sample)
    errors = stats.rankdata(line.errors)
    signs = sample.signs(1 << np.arange(sample.inputs))
    places = stats.rankdata(signs * np.exp(sample.logs.clip(-99, 99)), axis=1)
    is_used = np.any([term.powers for terms in sums_of(formula) for term in terms], axis=0)
    errors, correlations = errors - errors.mean(), [0.0]
    for points in (places.T, places[is_used].T) if is_used.any() else (places.T,):
        nearest = spatial.KDTree(points).query(points, k=min(3, len(points)))[1]
        is_other = nearest != np.arange(len(points))[:, None]
        products = (errors[nearest] * errors[:, None])[is_other]
        correlations.append(products.mean() / (errors.var() or 1))
    for order in np.argsort(np.vstack([places, line.values]), axis=1, kind="stable"):
        correlations.append(errors[order[1:]] @ errors[order[:-1]] / (errors @ errors or 1))
    return float(max(correlations) - 2.5 / len(sample) ** 0.5)
