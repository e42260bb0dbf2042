"""Keeping a student monotone: constrained inner functions, and rising outer ones above them."""

import numpy as np
from scipy.optimize import isotonic_regression

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact.student import Structure, Student, Term


def constrained_addends(structure: Structure) -> set[int]:
    """The operators that read a constrained input."""
    return {term.operator for term in structure.inner if term.knot_grid.direction}


def _directed(structure: Structure) -> list[tuple[slice, Term, int]]:
    """Each constrained term, with the place of its values and its direction."""
    constrained = constrained_addends(structure)
    inner = [term.knot_grid.direction for term in structure.inner]
    directions = inner + [int(term.source in constrained) for term in structure.outer]
    return [
        (structure.place(n), structure.terms[n], way) for n, way in enumerate(directions) if way
    ]


def rising_rows(structure: Structure, weights: Floats) -> Floats:
    """[constraints, values]: the combinations of the values that must not be negative.

    Each has the weight of its operator.
    """
    blocks = [np.zeros((0, structure.starts[-1] + structure.scores))]
    for place, term, direction in _directed(structure):
        blocks.append(np.zeros((len(term.rises), blocks[0].shape[1])))
        blocks[-1][:, place] = direction * weights[term.operator] * term.rises
    return np.vstack(blocks)


def made_monotone(student: Student) -> Student:
    """The nearest student, function by function, that keeps the constraints."""
    structure, values = student.structure, student.values.copy()
    for place, term, direction in _directed(structure):
        nodal = values[place][: len(term.knots)]
        weights = term.shares[: len(nodal)] + 1e-9
        nodal[:] = isotonic_regression(nodal, weights=weights, increasing=direction > 0).x
    return Student(structure, values)
