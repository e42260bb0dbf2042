"""New addends. A ridge is a weighted sum of simple shapes of a few inputs.

The ridges tried are the sums and differences of the pairs whose product follows the residuals most,
and the sum of the main effects. Those win that an outer function can do most with.
"""

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.fold import summed
from kaurysohn.train.compact.histograms import Histograms
from kaurysohn.train.compact.passes import outer_positions, read
from kaurysohn.train.compact.refine import Histogram, best_values, shaped
from kaurysohn.train.compact.student import Fitted, Student, Term, straight


def new_addends(
    student: Student, histograms: Histograms, least_gain: float, room: int
) -> tuple[list[Fitted], list[Fitted]]:
    """Inner and outer terms of addends that gain at least `least_gain` for each parameter."""
    inner: list[Fitted] = []
    outer: list[Fitted] = []
    shapes = _Shapes(student, histograms)
    if len(set(shapes.sources)) < 2:
        return inner, outer
    ridges = shapes.ridges()
    sums = ridges.astype(np.float32) @ shapes.rows
    knot_grid = histograms.outer_grid
    inside = np.searchsorted(knot_grid.axis.nodes, constants.OUTER_KNOTS)
    knots = np.r_[0, inside, knot_grid.count - 1]
    broad = Term(knot_grid, 0, 0, knots)
    gathered = histograms.on_outer_grids(outer_positions(sums.T))
    gains = np.array([_gains(broad, *pair) for pair in gathered])
    costs = np.array([2 * len(set(shapes.sources[ridge != 0])) + 10 for ridge in ridges])
    gain_rate = gains.max(axis=1) / costs
    likeness = np.abs((sums * histograms.batch.weights) @ sums.T)
    for number in range(1 + student.structure.size // constants.SIZE_PER_NEW_ADDEND):
        best, operator = int(gain_rate.argmax()), student.structure.operators + number
        if gain_rate[best] <= least_gain or (number and room < costs[best]):
            break
        room -= 2 * costs[best]
        gain_rate *= 1 - likeness[best].clip(0, 1) ** 2
        inner += shapes.terms(ridges[best], operator)
        is_constrained = shapes.is_constrained[ridges[best] != 0].any()
        for score in np.flatnonzero(gains[best] > 0.3 * gains[best].max()).tolist():
            histogram = Histogram(*(table[:, score] for table in gathered[best]))
            term = shaped(Term(knot_grid, operator, score, knots[[0, 2, 3, -1]]), histogram, 2)
            values = best_values(term, histogram)[0] / 2
            outer.append((term, _made_to_rise(term, values) if is_constrained else values))
    return inner, outer


def _made_to_rise(term: Term, values: Floats) -> Floats:
    """With the straight line added that keeps the bends; the main effects can give it back."""
    nodes = term.knot_grid.axis.nodes[term.knots]
    return values - nodes * min((np.diff(values) / np.diff(nodes))[1:-1].min(), 0)


def _gains(term: Term, gradients: Floats, curvatures: Floats) -> Floats:
    """For each score, what an outer function of this form would gain."""
    gradient = (term.basis @ gradients).T[..., None]
    hessians = (term.basis * curvatures.T[:, None]) @ term.basis.T
    return np.asarray((np.linalg.solve(hessians, gradient) * gradient).sum(axis=(1, 2)) / 2)


class _Shapes:
    """Simple functions of the inputs, with mean 0 and variance 1. `rows` is [shapes, rows]."""

    def __init__(self, student: Student, histograms: Histograms) -> None:
        self._histograms, self._rng = histograms, histograms.batch.rng
        effects: dict[int, tuple[float, Floats]] = {}
        self._main: list[float] = []
        for term, values in student.inner:
            slots = (values - values @ term.shares) @ term.basis
            size = float(slots**2 @ term.knot_grid.shares)
            is_main = term.operator < student.structure.scores
            if is_main and size > effects.get(term.source, (0,))[0]:
                effects[term.source] = size, slots
        self._fitted: list[Fitted] = []
        used = {term.source for term in student.structure.inner}
        shuffled = self._rng.permutation(len(histograms.knot_grids))
        for source in sorted(shuffled, key=lambda source: source not in used):
            if len(self._fitted) < constants.MOST_SHAPES:
                self._add(int(source), effects.get(source))
        self.sources = np.array([term.source for term, _ in self._fitted], dtype=np.int64)
        self.is_constrained = np.array([bool(term.knot_grid.direction) for term, _ in self._fitted])
        self.rows = np.empty((len(self._fitted), len(histograms.batch)), dtype=np.float32)
        for (term, values), row in zip(self._fitted, self.rows, strict=True):
            read((values @ term.basis)[None], histograms.batch.positions[:, term.source], row[None])

    def _add(self, source: int, effect: tuple[float, Floats] | None) -> None:
        knot_grid = self._histograms.knot_grids[source]
        least, shares = straight(knot_grid, source, 0), knot_grid.shares + 1e-9
        options = []
        if effect:
            histogram = Histogram(effect[1] * shares, shares)
            term = shaped(least, histogram, constants.NEW_KNOTS)
            options.append((term, best_values(term, histogram)[0]))
        if knot_grid.axis.symbolic:
            if len(shares) > 1:
                marks = (np.arange(len(shares)) == shares.argmax()).astype(np.int64)
                options.append((least.with_marks(marks), np.arange(2.0)))
        elif not knot_grid.closed and least.size > 1:
            options.append((least, np.arange(2.0) * (knot_grid.direction or 1)))
        earlier: list[Floats] = []
        for term, values in options:
            values = values - values @ term.shares
            slots = values @ term.basis
            if (spread := np.sqrt(slots**2 @ shares)) < 1e-9:
                continue
            if all(abs(slots * other @ shares) < 0.97 * spread for other in earlier):
                is_effect = bool(effect) and term is options[0][0]
                self._main.append(float(spread) * is_effect)
                self._fitted.append((term, values / spread))
                earlier.append(slots / spread)
                if knot_grid.direction:
                    break

    def ridges(self) -> Floats:
        """[ridges, shapes], each of variance 1."""
        histograms, count = self._histograms, len(self.rows)
        sizes = np.abs(histograms.residuals).sum(axis=1, dtype=float) + 1e-300
        residuals = histograms.residuals[self._rng.choice(len(sizes), p=sizes / sizes.sum())]
        curvature = ((self.rows * residuals) @ self.rows.T).astype(float)
        curvature[self.sources == self.sources[:, None]] = 0
        covariance = ((self.rows * histograms.batch.weights) @ self.rows.T).astype(float)
        strongest = np.argsort(-np.abs(np.triu(curvature)), axis=None, kind="stable")
        pairs = np.unravel_index(strongest[: constants.PAIRS], curvature.shape)
        first, second = np.eye(count)[list(pairs),]
        ridges = [*(first + second), *(first - second), self._largest_main_effects()]
        ridges = [self._allowed(ridge) for ridge in ridges]
        joint = [ridge for ridge in ridges if len(set(self.sources[ridge != 0])) > 1]
        found = np.array(joint or first)
        variances = np.abs(((found @ covariance) * found).sum(axis=1, keepdims=True))
        return found / np.sqrt(variances + 1e-9)

    def _largest_main_effects(self) -> Floats:
        sizes = np.array(self._main)
        return sizes * (sizes >= np.sort(sizes)[-constants.MOST_INPUTS :][0])

    def _allowed(self, ridge: Floats) -> Floats:
        """Without the constrained inputs that would go the wrong way."""
        ridge = ridge * (np.sign(ridge[self.is_constrained].sum()) or 1)
        return np.where(self.is_constrained & (ridge < 0), 0, ridge)

    def terms(self, ridge: Floats, operator: int) -> list[Fitted]:
        terms = []
        for source in np.unique(self.sources[ridge != 0]).tolist():
            members = np.flatnonzero((self.sources == source) & (ridge != 0))
            shapes = [(self._fitted[i][0], self._fitted[i][1] * ridge[i]) for i in members]
            term, values = summed(shapes)
            terms.append((term.moved(source, operator), values))
        return terms
