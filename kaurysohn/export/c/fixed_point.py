"""A model in whole numbers, with the very arithmetic of templates/integers.c.

A *word* is an unsigned number of 16 bits: a value's integer plus 32,768, so that a blank is 0.
Words are added and multiplied modulo 2**16, which C defines for every compiler. Terms may wrap
around. No sum does, since its scale is made from the least and the greatest value that it can have.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.errors import InputError, quote
from kaurysohn.export.c.scales import BLANK, LARGEST, Scale, round_up
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import CLIP_MARGIN, LOG_BOUND, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats, Ints

WORDS = 2**16
DECAY_BITS = 5  # The curve of 2**-x has two to this many segments.
_MOST_TERMS = 5000
_PROBABILITY = Scale(0.0, 2.0**-15)


class Source(NamedTuple):
    """An input or an addend's sum. Its word runs from `low` to `high`."""

    name: str
    scale: Scale
    low: int
    high: int
    levels: int = 0

    @classmethod
    def of(cls, name: str, scale: Scale, low: float, high: float) -> Self:
        """It is held just inside its range, so that no function needs level ends."""
        first, last = _places(scale, np.array([low, high])).tolist()
        return cls(name, scale, math.ceil(first), max(math.floor(last), math.ceil(first)))

    def words(self, integers: Ints) -> Ints:
        if self.levels:
            return np.where((integers >= 0) & (integers < self.levels), integers + 1, 0)
        return np.where(integers == BLANK, 0, (integers - BLANK).clip(self.low, self.high))


def _places(scale: Scale, values: Floats) -> Floats:
    """As words that are not yet whole. One that all but is counts as whole."""
    return scale.steps(values).round(6) - BLANK


class Term(NamedTuple):
    """One function of a source, in steps of its sum.

    For a number, each line of `table` is a segment: its last word, its value at the word 0, and
    the whole part and the 65,536ths of its slope. For a symbol, it has a blank and then each level.
    """

    source: Source
    table: Ints
    blank: int = 0

    @classmethod
    def of(cls, source: Source, function: Function, step: float) -> Self:
        blank = round((function.blank or 0.0) / step) % WORDS
        if source.levels:
            values = np.round(function.nodal_values / step).astype(np.int64) % WORDS
            return cls(source, np.append(blank, values))
        nodes, words = function.nodes, np.arange(source.low, source.high + 1)
        first, last = _places(source.scale, nodes[[0, -1]])
        bends = nodes[int(first <= source.low) : len(nodes) - int(last >= source.high)]
        # For each bend, the last word before it.
        lasts = source.low - 1 + np.searchsorted(source.scale.values(words + BLANK), bends)
        inside = np.unique(lasts[(lasts >= source.low) & (lasts < source.high)])
        segments = []
        for before, last in pairwise([source.low - 1, *map(int, inside), source.high]):
            ends = np.array([before + 1, last])
            segments.append(_segment(ends, function.at(source.scale.values(ends + BLANK)) / step))
        return cls(source, np.array(segments), blank)

    def at(self, words: Ints) -> Ints:
        if self.source.levels:
            return self.table[words]
        return np.where(words, _curve(self.table, words), self.blank)


def _segment(ends: Ints, values: Floats) -> list[int]:
    slope = round((values[1] - values[0]) / max(np.ptp(ends), 1) * WORDS)
    # The product is rounded down, which costs half a step on average.
    lost = 0.5 if slope % WORDS else 0.0
    at_zero = round(values.mean() - ends.mean() * slope / WORDS + lost)
    return [int(ends[1]), at_zero % WORDS, slope // WORDS % WORDS, slope % WORDS]


def _curve(table: Ints, words: Ints) -> Ints:
    _, at_zero, whole, fraction = table.T[:, np.searchsorted(table[:, 0], words)]
    return np.asarray((at_zero + words * whole + (words * fraction >> 16)) % WORDS)


class Sum(NamedTuple):
    constant: int
    terms: list[Term]

    def words(self, sources: dict[str, Ints], rows: int) -> Ints:
        terms = (term.at(sources[term.source.name]) for term in self.terms)
        return np.asarray(sum(terms, np.full(rows, self.constant)) % WORDS)


class _RealSum(NamedTuple):
    constant: float
    functions: list[tuple[Source, Function]]

    @property
    def ends(self) -> Floats:
        """The least and the greatest value that any inputs can give."""
        each = [np.append(f.values, f.blank or 0.0) for _, f in self.functions]
        return self.constant + np.array([sum(map(np.min, each)), sum(map(np.max, each))], float)

    @property
    def reach(self) -> int:
        """The greatest integer that leaves room for each term to be two steps off."""
        advice = "Fit with --kind compact, which reads fewer inputs."
        limits.check(len(self.functions), _MOST_TERMS, "Functions in one sum", advice)
        return LARGEST - 2 * len(self.functions) - 2

    def on(self, scale: Scale) -> Sum:
        constant = (round(float(scale.steps(self.constant))) - BLANK) % WORDS
        return Sum(constant, [Term.of(*pair, scale.scale) for pair in self.functions])


class Link(NamedTuple):
    """What turns one target's `scores` into its outputs. The first of two classes has the score 0.

    Under a logarithm, 2**`bits` steps of a score halve an output, and the word `top` gives the
    largest one. Under the link `clip`, `marks` are the words of 0, of both margins and of 1.
    """

    scores: list[Sum]
    outputs: list[Scale]
    bits: int = 0
    top: int = 0
    marks: tuple[int, ...] = ()


class _Functions:
    """The operations that integers can do: one layer of functions, or a compact model's two."""

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> Sparsity:
        if sparsity is None and layers[1:]:
            self._refuse()
        [layer, *_] = layers
        operators, inputs = range(layer.width), range(len(layer.nodes))
        return sparsity or [[{k: layer.function(k, j) for k in operators} for j in inputs]]

    def intercept(self, values: Floats) -> Sparsity:
        return []

    def add(self, first: Sparsity, second: Sparsity) -> Sparsity:
        return self._refuse() if second else first

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse_integers()

    compare = select = calculate = krige = _refuse


def refuse_integers() -> NoReturn:
    raise InputError(
        "--precision int16 takes a compact, a linear or a single-operator model of a table, and "
        "this is none. Fit again with --kind compact, or export with --precision single."
    )


@dataclass(frozen=True)
class FixedPoint:
    """`addends` are worked out in turn, and later sums read their sources."""

    link: str
    inputs: list[Source]
    addends: list[tuple[Source, Sum]]
    targets: list[Link]

    @classmethod
    def of(cls, model: Model) -> Self:
        inner, *upper = model.written(_Functions())
        inputs = list(_inputs(model))
        by_operator = [
            [(source, each[k]) for source, each in zip(inputs, inner, strict=True) if k in each]
            for k in range(model.widths[0])
        ]
        scores, addends = [_RealSum(float(value), []) for value in model.intercept], []
        outers = upper[0] if upper else [{}] * len(scores)
        for number, (functions, outer) in enumerate(zip(by_operator, outers, strict=True)):
            total = _RealSum(0.0, functions)
            if all(_is_identity(function, total.ends) for function in outer.values()):
                for score in outer or [number]:
                    scores[score].functions.extend(functions)
                continue
            scale = Scale.exact(total.ends[0], total.ends[1], total.reach)
            source = Source(f"sum{number}", scale, 1, WORDS - 1)
            addends.append((source, total.on(scale)))
            for score, function in outer.items():
                scores[score].functions.append((source, function))
        targets = [_link(model.link, scores[part]) for part in model.schema.score_slices]
        return cls(model.link, inputs, addends, targets)

    @property
    def outputs(self) -> list[Scale]:
        return [scale for target in self.targets for scale in target.outputs]

    @property
    def terms(self) -> list[Term]:
        sums = [total for _, total in self.addends]
        sums += [score for target in self.targets for score in target.scores]
        return [term for total in sums for term in total.terms]

    def integers(self, x: Floats) -> Ints:
        """[rows, inputs], from the model's own inputs."""
        steps = [
            source.scale.steps(column) for source, column in zip(self.inputs, x.T, strict=True)
        ]
        integers = np.round(np.transpose(steps)).clip(-LARGEST, LARGEST)
        return np.where(np.isnan(integers), BLANK, integers).astype(np.int64)

    def predict(self, integers: Ints) -> Ints:
        """[rows, outputs]"""
        pairs, rows = zip(self.inputs, integers.T, strict=True), len(integers)
        words = {source.name: source.words(column) for source, column in pairs}
        for source, total in self.addends:
            words[source.name] = total.words(words, rows)
        outputs = []
        for target in self.targets:
            scores = np.column_stack([score.words(words, rows) for score in target.scores])
            outputs.append(_linked(self.link, target, scores))
        return np.hstack(outputs)


def _inputs(model: Model) -> Iterator[Source]:
    region = model.known_region
    for index, item in enumerate(model.schema.inputs):
        if item.part in CYCLES and model.reads(index):
            raise InputError(
                f"The model reads {quote(item.name)}, which integers cannot work out from a date. "
                "Give each part of the date a numeric column, and fit again. Or export with "
                "--precision single."
            )
        if levels := len(item.levels or ()):
            limits.check(levels, LARGEST, f"Levels of {quote(item.name)}", "Merge rare ones.")
            yield Source(f"x{index}", Scale(0.0, 1.0), 0, 0, levels)
            continue
        nodes = model.nodes[index] if model.reads(index) else model.training_ranges[index]
        low, high = float(nodes[0]), float(nodes[-1])
        scale = Scale.of_input(low, high, bool(region.is_whole[index]))
        yield Source.of(f"x{index}", scale, low, high)


def _is_identity(function: Function, ends: Floats) -> bool:
    """As that of main effects is."""
    covers = np.allclose(function.at(ends), ends, rtol=1e-12, atol=0)
    return covers and np.array_equal(function.nodes, function.values)


def _link(link: str, scores: list[_RealSum]) -> Link:
    if link in ("logit", "clip") and len(scores) == 1:
        scores = [_RealSum(0.0, []), *scores]
    reach, ends = min(score.reach for score in scores), np.array([s.ends for s in scores])
    low, high, shares = float(ends.min()), float(ends.max()), [_PROBABILITY] * len(scores)
    if link == "identity":
        scale = Scale.round(low, high, reach)
        return Link([scores[0].on(scale)], [scale])
    if link == "clip":
        scale = Scale.exact(min(low, 0), max(high, 1), reach)
        marks = np.round(scale.steps(np.array([0, CLIP_MARGIN, 1 - CLIP_MARGIN, 1]))) - BLANK
        marks[1:3] = marks[1:3].clip(marks[0] + 1, marks[3] - 1)
        _check_width(marks[3] - marks[0] > 2)
        return Link([score.on(scale) for score in scores], shares, marks=tuple(map(int, marks)))
    if link == "log":
        _check_width(abs(high) < LOG_BOUND)
        shares = [Scale(0.0, round_up(math.exp(high) / LARGEST))]
        high = math.log(shares[0].scale * LARGEST)
    bits = min(math.floor(math.log2(math.log(2) / Scale.exact(low, high, reach).scale)), 15)
    _check_width(bits > 0)
    step = math.log(2) / 2**bits
    scale = Scale(high - reach * step, step)
    return Link([score.on(scale) for score in scores], shares, bits, reach - BLANK)


def _check_width(fits: bool) -> None:
    if not fits:
        raise InputError(
            "This model's scores span too much for 16 bits. An input may have far outliers: remove "
            "them and fit again, or export with --precision single."
        )


def decay_table() -> Ints:
    """The segments of 32,767 times 2**-x, for x from 0 to 1."""
    starts = np.linspace(0, WORDS, 2**DECAY_BITS + 1).astype(np.int64)
    each = (np.array([first, following - 1]) for first, following in pairwise(starts))
    return np.array([_segment(ends, LARGEST * 2.0 ** (-ends / WORDS)) for ends in each])


def _decay(steps: Ints, bits: int) -> Ints:
    first_octave = _curve(decay_table(), (steps << 16 - bits) % WORDS | 1).clip(max=LARGEST)
    return (2 * first_octave >> (steps >> bits).clip(max=16)) + 1 >> 1


def _linked(link: str, target: Link, scores: Ints) -> Ints:
    if link == "identity":
        return scores + BLANK
    if link == "log":
        return _decay((target.top - scores).clip(0), target.bits)
    if link == "logit":
        weights = _decay(scores.max(axis=1, keepdims=True) - scores, target.bits)
    else:
        zero, low, high, one = target.marks
        weights = scores.clip(low, high) - zero
        if len(target.scores) == 2:
            weights[:, 0] = one - zero - weights[:, 1]
    return np.asarray(((weights << 15) // weights.sum(axis=1, keepdims=True)).clip(max=LARGEST))
