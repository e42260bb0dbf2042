"""A random dictionary of simple terms, and score tests of which one a formula lacks."""

from collections.abc import Collection
from itertools import pairwise, product
from random import Random

import numpy as np

from kaurysohn.support.arrays import Floats
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.sample import Sample, odd_bits
from kaurysohn.train.formula.terms import COS, EXP, GROUP, LOG, SIN, TANH, Factor, Term, constant

_USUAL_FREQUENCIES = (1, 1, 1, 1, 1, 2, 2, 0.5, 0.5, 3, np.pi, 2 * np.pi)
_DRAWN = [SIN, COS] * 4 + [GROUP, EXP, LOG] * 2 + [TANH]
_NUMPY = {SIN: np.sin, COS: np.cos, EXP: np.exp, TANH: np.tanh, LOG: np.log, GROUP: np.reciprocal}


def _random_powers(
    rng: np.random.Generator, count: int, inputs: int, sizes: list[int], powers: list[float]
) -> Floats:
    """[count, inputs], each with one of `sizes` inputs."""
    ranks = rng.random((count, inputs)).argsort(axis=1)
    return np.where(ranks < rng.choice(sizes, (count, 1)), rng.choice(powers, ranks.shape), 0.0)


class Dictionary:
    """Products of powers, and then functions of one such product or of a difference."""

    def __init__(
        self, sample: Sample, functions: Collection[int], rng: np.random.Generator
    ) -> None:
        self._sample, self.functions, self._rng, inputs = sample, functions, rng, sample.inputs
        singles = [np.eye(inputs) * power for power in (0, 1, -1, 2, -2, 3, 4, 0.5, 5, 6)]
        drawn = _random_powers(
            rng, constants.MONOMIALS, inputs, [2, 2, 2, 3, 3, 4, 5], [1, 1, 1, -1, -1, -1, 2, -2]
        )
        doubled = 2 * _random_powers(rng, constants.MONOMIALS // 4, inputs, [2, 2, 3], [1, -1])
        self._powers = np.unique(
            np.vstack(
                [*singles, *(np.eye(inputs) + one for one in np.eye(inputs)), drawn, doubled]
            ),
            axis=0,
        )
        waves = self._draw_waves()
        values = np.vstack([self._monomials(self._powers), waves, np.log(np.abs(waves) + 1e-9)])
        self._ends = len(self._powers) + len(waves) * np.arange(3)
        values[~(np.abs(values) < 1e100).all(axis=1)] = 0
        self._values, self._squares = values, values**2

    def _monomials(self, powers: Floats) -> Floats:
        return self._sample.signs(odd_bits(powers)) * np.exp(powers @ self._sample.logs)

    def _term(self, powers: Floats, coefficient: float = 1.0) -> Term:
        each = tuple(powers.tolist())
        return Term(coefficient, each, self._sample.parity(each))

    def _draw_waves(self) -> Floats:
        sample, rng, count = self._sample, self._rng, constants.WAVES
        first = _random_powers(rng, count, sample.inputs, [1, 1, 1, 2, 2, 3], [1, 1, 1, 1, -1, 2])
        second = np.zeros(first.shape)
        is_pair = (rng.random(count) < 0.25) & (sample.inputs > 1)
        ranks = rng.random((int(is_pair.sum()), sample.inputs)).argsort(axis=1)
        first[is_pair], second[is_pair] = ranks == 0, ranks == 1
        ratios = np.exp(((second - first) @ sample.centres).clip(-200, 200))
        ratios *= is_pair * rng.choice([-1, -1, -1, 1], count)
        given = self._monomials(first) + ratios[:, None] * self._monomials(second)
        # A frequency is a round number in the inputs' own units, or is drawn to suit the rows.
        low, high = np.quantile(given, [0.15, 0.85], axis=1)
        spans = np.maximum(high - low, 0.1 * np.abs(high)) + 1e-100
        usual = rng.choice(_USUAL_FREQUENCIES, count) * np.exp(
            (first @ sample.centres).clip(-99, 99)
        )
        is_usual = (rng.random(count) < 0.5) & (usual * spans > 0.2) & (usual * spans < 300)
        functions = rng.choice([f for f in _DRAWN if f in self.functions], count)
        is_wave = np.isin(functions, (SIN, COS))
        drawn = (
            np.exp(rng.uniform(-0.5, np.where(is_wave, rng.choice([3, 3, 3, 5.5], count), 2)))
            / spans
        )
        scales = np.where(is_usual & is_wave, usual, drawn)
        scales *= np.where(functions == EXP, rng.choice([-1, -1, 0.3], count), 1)
        is_falling = (functions == GROUP) & (rng.random(count) < 0.4)
        reach = rng.choice([0.1, 0.4, 0.7, 0.9, 1.5, 2.5], count) / (
            np.abs(given).max(axis=1) + 1e-100
        )
        scales = np.where(is_falling, -reach, scales)
        values = given * scales[:, None] + np.isin(functions, (GROUP, LOG))[:, None]
        for function, apply in _NUMPY.items():
            values[functions == function] = apply(values[functions == function])
        self._drawn = functions, first, second, scales, ratios
        return np.vstack(
            [values, (sample.logs + sample.centres[:, None]) * (LOG in self.functions)]
        )

    def _entry(self, place: int) -> Term:
        sample, one = self._sample, constant(1.0, self._sample.inputs)
        if place < len(self._powers):
            return self._term(self._powers[place])
        if (place := place - len(self._powers)) >= constants.WAVES:
            unit = np.eye(sample.inputs)[place - constants.WAVES]
            size = Term(float(np.exp(unit @ sample.centres)), tuple(unit.tolist()))
            return one.with_factors(Factor(LOG, (size,)))
        function, first, second, scale, ratio = (each[place] for each in self._drawn)
        argument = [one] * (function in (GROUP, LOG)) + [self._term(first, float(scale))]
        argument += [self._term(second, float(scale * ratio))] if ratio else []
        power = -1.0 if function == GROUP else 1.0
        return one.with_factors(Factor(int(function), tuple(argument), power))

    def any_monomial(self, luck: Random) -> Term:
        return self._entry(luck.randrange(len(self._powers)))

    def any_wave(self, luck: Random) -> Term:
        return self._entry(len(self._powers) + luck.randrange(constants.WAVES))

    def lacking(
        self, slopes: Floats, errors: Floats, basis: Floats, luck: Random
    ) -> tuple[list[tuple[Term, float]], Term | None]:
        """What would lower the errors much, if it were added with these slopes.

        That is a monomial and a wave, each with its coefficient and with its root mean square
        beside it, and then a power of a wave whose logarithm would. `basis` [rows, any] spans what
        the formula's own parameters can do.
        """
        products = self._values @ (np.column_stack([errors, basis]) * slopes[:, None])
        whole = self._squares @ slopes**2
        left = whole * (1 + 1e-10) - np.einsum("ij,ij->i", products[:, 1:], products[:, 1:])
        gains, found, raised = np.nan_to_num(products[:, 0] ** 2 / left, posinf=0), [], None
        for start, end in pairwise([0, *self._ends.tolist()]):
            rank = min(int(luck.expovariate(0.6)), end - start - 1)
            place = start + int(np.argpartition(-gains[start:end], rank)[rank])
            if gains[place] <= 0:
                continue
            coefficient = float(-products[place, 0] / left[place])
            if end < len(gains):
                size = abs(coefficient) * float(np.sqrt(whole[place] / (slopes @ slopes)))
                found.append((self._entry(place).scaled(coefficient), size))
            elif abs(coefficient) < 9:
                wave = self._entry(place - (end - start))
                raised = wave.raised(
                    coefficient, abs(round(coefficient)) != 2 and luck.random() < 0.7
                )
        return found, raised

    def pursued(self, slopes: Floats, errors: Floats, basis: Floats, count: int) -> list[Term]:
        """Up to `count` monomials that lower the errors together, by orthogonal least squares."""
        plain = (self._powers >= 0).all(axis=1) & (
            self._powers.sum(axis=1) <= self._rng.integers(2, 7)
        )
        places = np.flatnonzero(plain | (self._rng.random() < 0.3))
        columns = self._values[places] * slopes
        floors = 1e-12 * np.einsum("ij,ij->i", columns, columns) + 1e-200
        columns -= (columns @ basis) @ basis.T
        left, rest, chosen = columns.copy(), errors, list[int]()
        while len(chosen) < count and rest @ rest > 1e-14 * (errors @ errors):
            sizes = np.einsum("ij,ij->i", left, left) + floors
            chosen.append(best := int(np.argmax((left @ rest) ** 2 / sizes)))
            direction = left[best] / np.sqrt(sizes[best])
            left -= np.outer(left @ direction, direction)
            rest = rest - direction * (direction @ rest)
        coefficients = np.linalg.lstsq(columns[chosen].T, -errors, rcond=1e-12)[0]
        sizes = np.abs(coefficients) * np.linalg.norm(columns[chosen], axis=1)
        pairs = zip(
            places[chosen], coefficients.tolist(), sizes > 1e-6 * sizes.max(initial=0), strict=True
        )
        return [self._entry(place).scaled(value) for place, value, matters in pairs if matters]


def power_law(sample: Sample) -> Term:
    """The product of powers from a regression of logarithms, with the signs that suit best."""
    ratios = sample.y / sample.gains
    rows = (ratios != 0) & (sample.logs > -100).all(axis=0)
    matrix = np.column_stack([np.ones(len(sample)), sample.logs.T])[rows]
    level, *powers = np.linalg.lstsq(matrix, np.log(np.abs(ratios[rows])), rcond=1e-6)[0].tolist()
    bits = [(0, 1 << index) for index in range(sample.inputs) if sample.signed >> index & 1]
    choices = np.array([sum(each) for each in product(*bits)])
    agreements = sample.signs(choices) @ np.sign(ratios)
    best = int(np.argmax(np.abs(agreements)))
    size = float(np.copysign(np.exp(np.clip(level, -99, 99)), agreements[best]))
    return Term(size, tuple(np.clip(powers, -9, 9).tolist()), int(choices[best]))
