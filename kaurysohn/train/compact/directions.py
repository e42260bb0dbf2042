"""Keeping a student monotone: constrained inner functions, and rising outer ones above them."""

import numpy as np
from scipy.optimize import isotonic_regression

from kaurysohn.support.arrays import Floats
from kaurysohn.train.compact.student import Form, Student


def bound_addends(form: Form) -> set[int]:
    """The operators that read a constrained input."""
    return {piece.operator for piece in form.inner if piece.lattice.direction}


def _directions(form: Form) -> list[int]:
    bound = bound_addends(form)
    inner = [piece.lattice.direction for piece in form.inner]
    return inner + [int(piece.source in bound) for piece in form.outer]


def rising_rows(form: Form, weights: Floats) -> Floats:
    """[constraints, values]: the combinations of the values that must not be negative.

    Each has the weight of its operator.
    """
    blocks = [np.zeros((0, form.starts[-1] + form.scores))]
    for number, (piece, direction) in enumerate(zip(form.pieces, _directions(form), strict=True)):
        if direction:
            blocks.append(np.zeros((len(piece.rises), blocks[0].shape[1])))
            blocks[-1][:, form.place(number)] = direction * weights[piece.operator] * piece.rises
    return np.vstack(blocks)


def made_monotone(student: Student) -> Student:
    """The nearest student, function by function, that keeps the constraints."""
    form, values = student.form, student.values.copy()
    for number, (piece, direction) in enumerate(zip(form.pieces, _directions(form), strict=True)):
        if direction:
            own = values[form.place(number)][: len(piece.knots)]
            weights = piece.shares[: len(own)] + 1e-9
            own[:] = isotonic_regression(own, weights=weights, increasing=direction > 0).x
    return Student(form, values)
