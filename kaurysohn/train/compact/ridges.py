"""New addends. A ridge is a weighted sum of simple shapes of a few inputs.

The ridges tried are those along which the residuals curve most (principal Hessian directions), the
strongest pairs, some random ones, and sums of main effects. Those win that an outer function can do
most with.
"""

from itertools import combinations

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact import constants
from kaurysohn.train.compact.fold import summed
from kaurysohn.train.compact.passes import outer_positions, read
from kaurysohn.train.compact.pieces import Piece, straight
from kaurysohn.train.compact.refine import Evidence, best_values, shaped
from kaurysohn.train.compact.student import Fitted, Student
from kaurysohn.train.compact.survey import Survey

_MOST_SHAPES = 400
_WHITENED_SHAPES = 48
_DIRECTIONS = 6
_PAIRS = 6
_PAIRED_EFFECTS = 5
_LEVELS = 3
_SHAPE_KNOTS = 3
_OUTER_KNOTS = np.array([-1.5, -0.5, 0.5, 1.5])


def new_addends(
    student: Student, survey: Survey, least_gain: float, room: int
) -> tuple[list[Fitted], list[Fitted]]:
    """Inner and outer pieces of addends that gain at least `least_gain` for each parameter."""
    inner: list[Fitted] = []
    outer: list[Fitted] = []
    shapes = _Shapes(student, survey)
    if len(set(shapes.sources)) < 2:
        return inner, outer
    ridges = shapes.ridges()
    sums = ridges.astype(np.float32) @ shapes.rows
    lattice = survey.outer_lattice
    knots = np.r_[0, np.searchsorted(lattice.axis.nodes, _OUTER_KNOTS), lattice.count - 1]
    broad = Piece(lattice, 0, 0, knots)
    gathered = survey.on_outer_lattices(outer_positions(sums.T))
    gains = np.array([_gains(broad, *own) for own in gathered])
    costs = np.array([2 * len(set(shapes.sources[own != 0])) + 10 for own in ridges])
    worth = gains.max(axis=1) / costs
    likeness = np.abs((sums * survey.batch.weights) @ sums.T)
    for number in range(1 + student.form.size // constants.SIZE_PER_NEW_ADDEND):
        best, operator = int(worth.argmax()), student.form.operators + number
        if worth[best] <= least_gain or (number and room < costs[best]):
            break
        room -= 2 * costs[best]
        worth *= 1 - likeness[best].clip(0, 1) ** 2
        inner += shapes.pieces(ridges[best], operator)
        is_bound = any(survey.lattices[own].direction for own in shapes.sources[ridges[best] != 0])
        for score in np.flatnonzero(gains[best] > 0.3 * gains[best].max()).tolist():
            evidence = Evidence(*(own[:, score] for own in gathered[best]))
            piece = shaped(Piece(lattice, operator, score, knots[[0, 2, 3, -1]]), evidence, 2)
            values = best_values(piece, evidence)[0] / 2
            outer.append((piece, _made_to_rise(piece, values) if is_bound else values))
    return inner, outer


def _made_to_rise(piece: Piece, values: Floats) -> Floats:
    """With the straight line added that keeps the bends; the main effects can give it back."""
    nodes = piece.lattice.axis.nodes[piece.knots]
    return values - nodes * min((np.diff(values) / np.diff(nodes))[1:-1].min(), 0)


def _gains(piece: Piece, pulls: Floats, masses: Floats) -> Floats:
    """For each score, what an outer function of this form would gain."""
    pull = (piece.basis @ pulls).T[..., None]
    hessians = (piece.basis * masses.T[:, None]) @ piece.basis.T
    return np.asarray((np.linalg.solve(hessians, pull) * pull).sum(axis=(1, 2)) / 2)


class _Shapes:
    """Simple functions of the inputs, with mean 0 and variance 1. `rows` is [shapes, rows]."""

    def __init__(self, student: Student, survey: Survey) -> None:
        self._survey, self._rng = survey, survey.batch.rng
        effects: dict[int, tuple[float, Floats]] = {}
        self._main: list[float] = []
        for piece, values in student.inner:
            slots = (values - values @ piece.shares) @ piece.basis
            size = float(slots**2 @ piece.lattice.shares)
            if piece.operator < student.form.scores and size > effects.get(piece.source, (0,))[0]:
                effects[piece.source] = size, slots
        self._fitted: list[Fitted] = []
        used = {piece.source for piece in student.form.inner}
        order = sorted(self._rng.permutation(len(survey.lattices)), key=lambda j: j not in used)
        for source in order:
            if len(self._fitted) < _MOST_SHAPES:
                self._add(int(source), effects.get(source))
        self.sources = np.array([piece.source for piece, _ in self._fitted], dtype=np.int64)
        self.rows = np.empty((len(self._fitted), len(survey.batch)), dtype=np.float32)
        for (piece, values), row in zip(self._fitted, self.rows, strict=True):
            read((values @ piece.basis)[None], survey.batch.positions[:, piece.source], row[None])

    def _add(self, source: int, effect: tuple[float, Floats] | None) -> None:
        lattice = self._survey.lattices[source]
        least, shares = straight(lattice, source, 0), lattice.shares + 1e-9
        options = []
        if effect:
            evidence = Evidence(effect[1] * shares, shares)
            piece = shaped(least, evidence, _SHAPE_KNOTS)
            options.append((piece, best_values(piece, evidence)[0]))
        if lattice.axis.symbolic:
            for slot in np.argsort(-shares, kind="stable")[: min(_LEVELS, len(shares) - 1)]:
                marks = (np.arange(len(shares)) == slot).astype(np.int64)
                options.append((least.with_marks(marks), np.arange(2.0)))
        elif not lattice.closed and least.size > 1:
            options.append((least, np.arange(2.0) * (lattice.direction or 1)))
        earlier: list[Floats] = []
        for piece, values in options:
            values = values - values @ piece.shares
            slots = values @ piece.basis
            if (spread := np.sqrt(slots**2 @ shares)) < 1e-9:
                continue
            if all(abs(slots * own @ shares) < 0.97 * spread for own in earlier):
                is_effect = bool(effect) and piece is options[0][0]
                self._main.append(float(spread) * is_effect)
                self._fitted.append((piece, values / spread))
                earlier.append(slots / spread)
                if lattice.direction:
                    break

    def ridges(self) -> Floats:
        """[ridges, shapes], each of variance 1."""
        survey, count = self._survey, len(self.rows)
        sizes = np.abs(survey.residuals).sum(axis=1, dtype=float) + 1e-300
        residuals = survey.residuals[self._rng.choice(len(sizes), p=sizes / sizes.sum())]
        curvature = ((self.rows * residuals) @ self.rows.T).astype(float)
        curvature[self.sources == self.sources[:, None]] = 0
        covariance = ((self.rows * survey.batch.weights) @ self.rows.T).astype(float)
        leading = np.argsort(-np.abs(curvature).max(axis=1), kind="stable")[:_WHITENED_SHAPES]
        block = np.ix_(leading, leading)
        variances, axes = np.linalg.eigh(covariance[block])
        whitening = axes / np.sqrt(variances.clip(0) + 0.05)
        strengths, directions = np.linalg.eigh(whitening.T @ curvature[block] @ whitening)
        strongest = np.argsort(-np.abs(strengths), kind="stable")[:_DIRECTIONS]
        principal = np.zeros((len(strongest), count))
        principal[:, leading] = (whitening @ directions[:, strongest]).T
        pairs = np.argsort(-np.abs(np.triu(curvature)), axis=None, kind="stable")[:_PAIRS]
        first, second = np.eye(count)[list(np.unravel_index(pairs, curvature.shape)),]
        luck = self._rng.normal(size=(constants.RANDOM_RIDGES, count)) ** 3
        luck *= np.abs(curvature).max(axis=1) + 1e-300
        effects = np.diag(self._main)[np.argsort(self._main)[::-1][:_PAIRED_EFFECTS]]
        ridges = [
            *(one + other for one, other in combinations(effects, 2)),
            *(self._thinned(own, constants.MOST_INPUTS) for own in principal),
            *(self._thinned(own, 3) for own in [*principal[:3], *luck]),
            *(first + second),
            *(first - second),
            self._thinned(np.array(self._main), 2 * constants.MOST_INPUTS),
        ]
        ridges = [self._allowed(own) for own in ridges]
        found = np.array([own for own in ridges if len(set(self.sources[own != 0])) > 1] or first)
        return found / np.sqrt(((found @ covariance) * found).sum(axis=1, keepdims=True) + 1e-9)

    def _thinned(self, ridge: Floats, most: int) -> Floats:
        sizes = np.bincount(self.sources, np.abs(ridge))
        bar = max(np.sort(sizes)[-most:][0], min(0.15 * sizes.max(), np.sort(sizes)[-2]))
        return ridge * (sizes[self.sources] >= bar)

    def _allowed(self, ridge: Floats) -> Floats:
        """Without the constrained inputs that would go the wrong way."""
        bound = np.array([bool(self._survey.lattices[own].direction) for own in self.sources])
        ridge = ridge * (np.sign(ridge[bound].sum()) or 1)
        return np.where(bound & (ridge < 0), 0, ridge)

    def pieces(self, ridge: Floats, operator: int) -> list[Fitted]:
        pieces = []
        for source in np.unique(self.sources[ridge != 0]).tolist():
            members = np.flatnonzero((self.sources == source) & (ridge != 0))
            piece, values = summed(
                [(self._fitted[i][0], self._fitted[i][1] * ridge[i]) for i in members]
            )
            pieces.append((piece.moved(source, operator), values))
        return pieces
