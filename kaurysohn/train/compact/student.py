"""The small model that is being fitted."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.train.compact.pieces import Piece

Fitted = tuple[Piece, Floats]


@dataclass(frozen=True, eq=False)
class Form:
    """Which functions a student has. Both lists are sorted by source.

    The first `scores` operators hold the main effects, and add to the scores as they are. Each
    later one is an addend: its sum is the source, under the same number, of its outer pieces.
    """

    inner: tuple[Piece, ...]
    outer: tuple[Piece, ...]
    scores: int

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        return self.inner + self.outer

    @cached_property
    def operators(self) -> int:
        return max([self.scores] + [piece.source + 1 for piece in self.outer])

    @cached_property
    def starts(self) -> Ints:
        """Where each piece's values start, and then where the constants of the scores do."""
        return np.cumsum([0] + [piece.size for piece in self.pieces])

    @cached_property
    def owners(self) -> Ints:
        """The operator of each inner value."""
        operators = np.array([piece.operator for piece in self.inner], dtype=np.int64)
        return np.repeat(operators, np.diff(self.starts)[: len(self.inner)])

    @cached_property
    def size(self) -> int:
        """The parameters, as a model counts them."""
        positions = {
            (side, piece.source, knot)
            for side, pieces in enumerate((self.inner, self.outer))
            for piece in pieces
            for knot in piece.knots.tolist()
        }
        return int(self.starts[-1]) + len(positions)

    def place(self, number: int) -> slice:
        return slice(self.starts[number], self.starts[number + 1])


@dataclass(frozen=True, eq=False)
class Student:
    """`values` holds those of the pieces, and then a constant for each score."""

    form: Form
    values: Floats

    @classmethod
    def of(cls, inner: Iterable[Fitted], outer: Iterable[Fitted], bias: Floats) -> "Student":
        """Addends that lack either kind of piece go, and the others are numbered anew."""
        inner, outer = (sorted(own, key=lambda pair: pair[0].source) for own in (inner, outer))
        whole = {piece.operator for piece, _ in inner} & {piece.source for piece, _ in outer}
        numbers = {old: new for new, old in enumerate(sorted(whole | set(range(len(bias)))))}
        inner = [
            (piece.moved(piece.source, numbers[piece.operator]), values)
            for piece, values in inner
            if piece.operator in numbers
        ]
        outer = [
            (piece.moved(numbers[piece.source], piece.operator), values)
            for piece, values in outer
            if piece.source in numbers
        ]
        form = Form(tuple(own for own, _ in inner), tuple(own for own, _ in outer), len(bias))
        return cls(form, np.concatenate([*(values for _, values in inner + outer), bias]))

    @property
    def bias(self) -> Floats:
        return self.values[self.form.starts[-1] :]

    @cached_property
    def fitted(self) -> list[Fitted]:
        form = self.form
        return [(piece, self.values[form.place(i)]) for i, piece in enumerate(form.pieces)]

    @property
    def inner(self) -> list[Fitted]:
        return self.fitted[: len(self.form.inner)]

    @property
    def outer(self) -> list[Fitted]:
        return self.fitted[len(self.form.inner) :]
