"""Moving into the main effects every addend that is no interaction."""

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact.student import Fitted, Student, Term


def folded(student: Student) -> Student:
    """An addend of one input is a main effect, and one with one straight outer function a sum."""
    scores, bias = student.structure.scores, student.bias.copy()
    effects = {(p.source, p.operator): [(p, v)] for p, v in student.inner if p.operator < scores}
    inner = [(term, values) for term, values in student.inner if term.operator >= scores]
    outer = []
    for addend in range(scores, student.structure.operators):
        below = [pair for pair in inner if pair[0].operator == addend]
        above = [pair for pair in student.outer if pair[0].source == addend]
        if len(above) > 1 or (len(below) > 1 and above[0][0].size > 2):
            outer += above
            continue
        [(top, heights)] = above
        nodes = top.knot_grid.axis.nodes[top.knots]
        bias[top.operator] -= (len(below) - 1) * np.interp(0, nodes, heights)
        for term, values in below:
            sums = values @ term.basis
            new = Term(term.knot_grid, term.source, top.operator, _marks(term, sums, nodes))
            effect = new, new.values_for(np.interp(sums, nodes, heights))
            effects.setdefault((term.source, top.operator), []).append(effect)
    if len(outer) == len(student.outer):
        return student
    return Student.of([*map(summed, effects.values()), *inner], outer, bias)


def _marks(term: Term, sums: Floats, nodes: Floats) -> Ints:
    """The term's own, and the slots where its values pass a node of the outer function."""
    if term.symbolic:
        return term.marks
    segments = np.searchsorted(nodes[1:-1], sums[: term.knot_grid.count])
    return np.union1d(term.marks, np.flatnonzero(np.diff(segments)))


def summed(parts: list[Fitted]) -> Fitted:
    """Functions of one source as one, for the first one's operator."""
    terms = [term for term, _ in parts]
    if terms[0].symbolic:
        marks = np.unique([term.marks for term in terms], axis=1, return_inverse=True)[1].ravel()
    else:
        marks = np.unique(np.concatenate([term.marks for term in terms]))
    whole = terms[0].with_marks(marks)
    return whole, whole.values_for(np.sum([values @ term.basis for term, values in parts], axis=0))
