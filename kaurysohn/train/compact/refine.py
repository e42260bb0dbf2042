"""What more nodes, or more groups of levels, would gain in one function: score tests."""

from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact.pieces import Piece


class Evidence(NamedTuple):
    """For each slot, minus the loss's gradient by a value there, and the curvature."""

    pull: Floats
    mass: Floats


class Change(NamedTuple):
    """Lowers the loss by `gain`, for `cost` parameters. `slots` become marks, or a new group."""

    gain: float
    cost: float
    slots: Ints


def changes(piece: Piece, evidence: Evidence) -> list[Change]:
    """The best for each segment or group. They can be made together."""
    return _splits(piece, evidence) if piece.symbolic else _knots(piece, evidence)


def changed(piece: Piece, chosen: list[Change]) -> Piece:
    if not piece.symbolic:
        return piece.with_marks(
            np.unique(np.concatenate([piece.marks, *(c.slots for c in chosen)]))
        )
    marks = piece.marks.copy()
    for group, change in enumerate(chosen, piece.size):
        marks[change.slots] = group
    return piece.with_marks(marks)


def best_values(piece: Piece, evidence: Evidence) -> tuple[Floats, float]:
    """The Newton step of this function alone, and what it gains beyond a constant."""
    pull = piece.basis @ evidence.pull
    values = np.linalg.solve((piece.basis * evidence.mass) @ piece.basis.T, pull)
    return values, float(values @ pull - evidence.pull.sum() ** 2 / evidence.mass.sum()) / 2


def shaped(piece: Piece, evidence: Evidence, most: int) -> Piece:
    """A new function, changed up to `most` times while that gains enough for its cost."""
    gain, cost = best_values(piece, evidence)[1], float(piece.size)
    for _ in range(most):
        offers = changes(piece, evidence)
        best = max(offers, key=lambda own: own.gain / own.cost, default=None)
        if best is None or best.gain / best.cost <= gain / cost / 3:
            break
        piece, gain, cost = changed(piece, [best]), gain + best.gain, cost + best.cost
    return piece


def _knots(piece: Piece, evidence: Evidence) -> list[Change]:
    lattice, basis, knots = piece.lattice, piece.basis, piece.knots
    count, shapes = lattice.count, lattice.shapes
    weighted = basis * evidence.mass
    overlaps = weighted @ shapes.T
    fitted = np.linalg.solve(weighted @ basis.T, overlaps)
    whole = lattice.squared_shapes @ evidence.mass
    unexplained = whole - (overlaps * fitted).sum(axis=0)
    pulls = shapes @ evidence.pull - (basis @ evidence.pull) @ fitted
    gains = pulls**2 / (2 * np.maximum(unexplained, 1e-7 * whole) + 1e-300)
    is_new = np.ones(count)
    is_new[knots] = 0
    # For each segment of the lattice: a bend at its start, or a step over it.
    bends = gains[: count - 1] * is_new[:-1]
    steps = gains[count:] * is_new[:-1] * is_new[1:]
    worth = np.maximum(bends, steps / 2)
    found = []
    for first, end in zip(knots.tolist(), knots[1:].tolist(), strict=False):
        if end - first > 1:
            slot = first + int(worth[first:end].argmax())
            width = 1 + (steps[slot] / 2 > bends[slot])
            found.append(Change(worth[slot] * width, 1.7 * width, np.arange(slot, slot + width)))
    if lattice.axis.has_blank and piece.size == len(knots):
        pull, mass = evidence.pull[-1], evidence.mass[-1]
        found.append(Change(pull**2 / (2 * mass), 1.0, np.array([count])))
    return found


def _splits(piece: Piece, evidence: Evidence) -> list[Change]:
    order = np.lexsort((evidence.pull / evidence.mass, piece.marks))
    found = []
    for slots in np.split(order, np.cumsum(np.bincount(piece.marks))[:-1]):
        if len(slots) > 1:
            pull, mass = np.cumsum(evidence.pull[slots]), np.cumsum(evidence.mass[slots])
            gains = pull[:-1] ** 2 / mass[:-1] + (pull[-1] - pull[:-1]) ** 2 / (
                mass[-1] - mass[:-1]
            )
            cut = int(gains.argmax())
            found.append(Change((gains[cut] - pull[-1] ** 2 / mass[-1]) / 2, 1.0, slots[: cut + 1]))
    return found
