"""Moving into the main effects every addend that is no interaction."""

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact.pieces import Piece
from kaurysohn.train.compact.student import Fitted, Student


def folded(student: Student) -> Student:
    """An addend of one input is a main effect, and one with one straight outer function a sum."""
    scores, bias = student.form.scores, student.bias.copy()
    effects = {(p.source, p.operator): [(p, v)] for p, v in student.inner if p.operator < scores}
    inner = [(piece, values) for piece, values in student.inner if piece.operator >= scores]
    outer = []
    for addend in range(scores, student.form.operators):
        below = [own for own in inner if own[0].operator == addend]
        above = [own for own in student.outer if own[0].source == addend]
        if len(above) > 1 or (len(below) > 1 and above[0][0].size > 2):
            outer += above
            continue
        [(top, heights)] = above
        nodes = top.lattice.axis.nodes[top.knots]
        bias[top.operator] -= (len(below) - 1) * np.interp(0, nodes, heights)
        for piece, values in below:
            sums = values @ piece.basis
            new = Piece(piece.lattice, piece.source, top.operator, _marks(piece, sums, nodes))
            own = new, new.values_for(np.interp(sums, nodes, heights))
            effects.setdefault((piece.source, top.operator), []).append(own)
    if len(outer) == len(student.outer):
        return student
    return Student.of([*map(summed, effects.values()), *inner], outer, bias)


def _marks(piece: Piece, sums: Floats, nodes: Floats) -> Ints:
    """The piece's own, and the slots where its values pass a node of the outer function."""
    if piece.symbolic:
        return piece.marks
    segments = np.searchsorted(nodes[1:-1], sums[: piece.lattice.count])
    return np.union1d(piece.marks, np.flatnonzero(np.diff(segments)))


def summed(parts: list[Fitted]) -> Fitted:
    """Functions of one source as one, for the first one's operator."""
    pieces = [piece for piece, _ in parts]
    if pieces[0].symbolic:
        marks = np.unique([own.marks for own in pieces], axis=1, return_inverse=True)[1].ravel()
    else:
        marks = np.unique(np.concatenate([own.marks for own in pieces]))
    whole = pieces[0].with_marks(marks)
    return whole, whole.values_for(np.sum([values @ own.basis for own, values in parts], axis=0))
