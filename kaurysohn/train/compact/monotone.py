"""Keeping a student monotone: constrained inner functions, and rising outer ones above them."""

import numpy as np
from scipy.optimize import isotonic_regression

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact.student import Structure, Student


def constrained_addends(structure: Structure) -> set[int]:
    """The operators that read a constrained input."""
    return {term.operator for term in structure.inner if term.knot_grid.direction}


def _directions(structure: Structure) -> list[int]:
    constrained = constrained_addends(structure)
    inner = [term.knot_grid.direction for term in structure.inner]
    return inner + [int(term.source in constrained) for term in structure.outer]


def rising_rows(structure: Structure, weights: Floats) -> Floats:
    """[constraints, values]: the combinations of the values that must not be negative.

    Each has the weight of its operator.
    """
    blocks = [np.zeros((0, structure.starts[-1] + structure.scores))]
    for number, (term, direction) in enumerate(
        zip(structure.terms, _directions(structure), strict=True)
    ):
        if direction:
            blocks.append(np.zeros((len(term.rises), blocks[0].shape[1])))
            blocks[-1][:, structure.place(number)] = direction * weights[term.operator] * term.rises
    return np.vstack(blocks)


def made_monotone(student: Student) -> Student:
    """The nearest student, function by function, that keeps the constraints."""
    structure, values = student.structure, student.values.copy()
    for number, (term, direction) in enumerate(
        zip(structure.terms, _directions(structure), strict=True)
    ):
        if direction:
            nodal = values[structure.place(number)][: len(term.knots)]
            weights = term.shares[: len(nodal)] + 1e-9
            nodal[:] = isotonic_regression(nodal, weights=weights, increasing=direction > 0).x
    return Student(structure, values)
