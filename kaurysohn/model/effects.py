"""What a model does over some rows: which inputs matter, their effects, their interactions."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product

import numpy as np

from kaurysohn.model.model import Model
from kaurysohn.model.parts.part import Part
from kaurysohn.model.propagation import propagate
from kaurysohn.model.spread import Spread, draw_rows
from kaurysohn.support.arrays import Floats

_MOST_ROWS = 2000
_AVERAGED_ROWS = 200
# The additive share averages over so many rows, and scores about so many in all.
_BACKGROUND_ROWS, _SCORED_ROWS = 16, 250_000
_LEAST_UNCERTAINTY = 0.02


@dataclass(frozen=True)
class Curve:
    """An output as one input is set to each of `points`, of which the last may be NaN, a blank.

    `mean`, `low` and `high` are [points, outputs]: the mean over rows, and the middle 80% of the
    rows' own curves once these are shifted to one level.
    """

    points: Floats
    mean: Floats
    low: Floats
    high: Floats


class Effects:
    """Rows come from `x`, or else are made up from the model's spreads, input by input."""

    def __init__(self, model: Model, x: Floats | None = None) -> None:
        self.model, self.from_table = model, x is not None
        # For a single operator, the curves are the model.
        self.is_exact = model.is_one_operator
        rng = np.random.default_rng(0)
        # Fewer rows for a wide model keep this to seconds.
        count = int(np.clip(1e8 / (max(model.addend_count, 1) * len(model.nodes)), 300, _MOST_ROWS))
        if x is None:
            self.x, self.spreads = draw_rows(model.spreads, count, rng), model.spreads
        else:
            self.x = x[rng.permutation(len(x))[:count]]
            pairs = zip(x.T, model.schema.inputs, strict=True)
            self.spreads = tuple(Spread.of(column, bool(item.levels)) for column, item in pairs)
        self._partners = np.roll(self.x, 1, axis=0)
        self._rescore = model.rescorer(self.x)
        self._base = self._rescore({})
        spread = np.ma.masked_invalid(self._base).std(axis=0).filled(0)
        # Targets have their own units; the scores of classes share one.
        unit = np.sqrt((spread**2).mean()) + 0 * spread if model.schema.classifies else spread
        self._unit = np.where(unit > 0, unit, 1.0)

    @cached_property
    def shows_probabilities(self) -> bool:
        """Where a model is nearly always certain, no one input moves a probability visibly."""
        if self.is_exact or not self.model.schema.classifies:
            return False
        answers = self.model.answers_from(self._base)
        return bool(np.minimum(answers, 1 - answers).max(axis=1).mean() > _LEAST_UNCERTAINTY)

    def _swapped(self, *inputs: int) -> Floats:
        """The scores when these inputs take another row's values."""
        return self._rescore({index: self._partners[:, index] for index in inputs})

    def _share(self, change: Floats) -> float:
        # A swap can take a row out of a formula's domain.
        return float(np.nan_to_num((change / self._unit) ** 2).mean())

    def share_of(self, parts: Sequence[Part]) -> float:
        """Their covariance with the scores, over the scores' variance. All parts add up to 1."""
        whole = (self._base - self._base.mean(axis=0)) / self._unit
        of_parts = np.sum([part.scores(self.x) for part in parts], axis=0) / self._unit
        return float((of_parts * whole).sum() / ((whole**2).sum() or 1))

    @cached_property
    def importance(self) -> Floats:
        """Each input's share of the mean squared change that swapping one input causes."""
        swapped = map(self._swapped, range(self.x.shape[1]))
        sizes = np.array([self._share(scores - self._base) for scores in swapped])
        return sizes / sizes.sum() if sizes.sum() > 0 else sizes

    @cached_property
    def ranking(self) -> list[int]:
        return [int(index) for index in np.argsort(-self.importance, kind="stable")]

    @cached_property
    def additive_share(self) -> float | None:
        """The share of the scores' variance that the inputs' mean effects give, added up.

        This is 1 less Friedman and Popescu's H². It is None if the scores do not vary.
        """
        if self.is_exact:
            return 1.0
        inputs = list(filter(self.model.reads, range(self.x.shape[1])))
        count = max(_SCORED_ROWS // (_BACKGROUND_ROWS * max(len(inputs), 1)), _AVERAGED_ROWS // 2)
        rows, scores = self.x[:count], self._base[:count] / self._unit
        # Each input has its own spread in these, which cancels most of a small sample's error.
        background = draw_rows(self.spreads, _BACKGROUND_ROWS, np.random.default_rng(0))
        rescore = self.model.rescorer(background.repeat(len(rows), axis=0))
        interactions = scores.copy()
        for index in inputs:
            swapped = rescore({index: np.tile(rows[:, index], _BACKGROUND_ROWS)}) / self._unit
            interactions -= _mean(swapped.reshape(_BACKGROUND_ROWS, *scores.shape), 0)
        whole, left = (
            _mean((each - _mean(each, 0)) ** 2, (0, 1)) for each in (scores, interactions)
        )
        return (
            max(float(1 - left / whole), 0) if np.ptp(scores, axis=0).any() and left >= 0 else None
        )

    def interactions(self, inputs: int = 10) -> list[tuple[int, int, float]]:
        """Pairs of the leading inputs, strongest first, with their share of the scores' variance.

        The share is a quarter of the mean squared mixed difference, which is zero for a sum.
        """
        if self.is_exact:
            return []
        alone = {index: self._swapped(index) for index in self.ranking[:inputs]}
        pairs = []
        for a, b in combinations(alone, 2):
            both = self._swapped(a, b)
            pairs.append((a, b, self._share(both - alone[a] - alone[b] + self._base) / 4))
        return sorted(pairs, key=lambda pair: -pair[2])

    def points(self, index: int, most: int) -> Floats:
        """Where to look at an input: its commonest levels, or values over its usual range."""
        spread, nodes = self.spreads[index], self.model.nodes[index]
        if self.model.schema.inputs[index].levels:
            return np.sort(spread.values[np.argsort(-spread.shares, kind="stable")[:most]])
        if len(spread.values) < 2:
            return nodes[[0, -1]] if len(nodes) > 1 else nodes
        low, high = spread.values[[0, -1]]
        inside = np.unique([low, high, *nodes[(nodes > low) & (nodes < high)]])
        return inside[np.unique(np.linspace(0, len(inside) - 1, most).round().astype(int))]

    def curve(self, index: int, most_levels: int = 12) -> Curve:
        """For a single operator the function itself; else the answers averaged over rows."""
        symbolic = bool(self.model.schema.inputs[index].levels)
        points = self.points(index, most_levels if symbolic else 120)
        if self.is_exact and not symbolic:
            points = self.model.nodes[index]
        if self.spreads[index].blank_share:
            points = np.append(points, np.nan)
        if self.is_exact:
            rows = np.tile(self.x[0], (len(points), 1))
            rows[:, index] = points
            terms = self.model.attribution("numpy").of(rows)[:, :, index]
            return Curve(points, terms, terms, terms)
        rescore = self.model.rescorer(self.x[:_AVERAGED_ROWS])
        answers = np.stack([self._answers(rescore({index: point})) for point in points[:, None]])
        # With each row's own level taken out, what still differs between rows is interaction.
        aligned = answers - _mean(answers, 0) + _mean(answers, (0, 1))
        with warnings.catch_warnings(action="ignore"):
            band = np.nanquantile(aligned, [0.1, 0.9], axis=1)
        if self.model.link == "log":
            logs = np.log(answers / answers.mean(axis=0))
            band = np.exp(np.quantile(logs, [0.1, 0.9], axis=1)) * answers.mean(axis=(0, 1))
        band = band.clip(0, 1) if self.shows_probabilities else band
        return Curve(points, _mean(answers, 1), *band)

    def surface(self, a: int, b: int, along: Floats, across: Floats) -> Floats:
        """[across, along, answers]: the mean answers with two inputs set."""
        rescore = self.model.rescorer(self.x[: _AVERAGED_ROWS // 2])
        points = product(across[:, None], along[:, None])
        means = [_mean(self._answers(rescore({a: at, b: other})), 0) for other, at in points]
        return np.reshape(means, (len(across), len(along), -1))

    def _answers(self, scores: Floats) -> Floats:
        is_shown = self.shows_probabilities or self.model.link == "log"
        return self.model.answers_from(scores) if is_shown else scores

    @cached_property
    def layer_inputs(self) -> list[Floats]:
        """For each layer, what the rows give it."""
        given = [self.x]
        for layer in self.model.layers[:-1]:
            given.append(propagate([layer], given[-1]))
        return given

    def function_sizes(self, layer: int) -> Floats:
        """[inputs, operators]: the variance of each of a layer's functions over the rows."""
        terms, given = self.model.layers[layer].terms, self.layer_inputs[layer]
        return np.array([terms(index, column).var(axis=0) for index, column in enumerate(given.T)])

    def operator_shares(self, layer: int) -> Floats:
        """Each operator's share of the variance of the functions above that read it."""
        sizes = self.function_sizes(layer + 1)
        is_below_root = layer + 2 == len(self.model.layers)
        totals = sizes @ (self._unit**-2 if is_below_root else self.operator_shares(layer + 1))
        return np.asarray(totals / totals.sum() if totals.sum() > 0 else totals)


def _mean(values: Floats, axis: int | tuple[int, ...]) -> Floats:
    """Over the rows at which the model has a value. It is NaN if there is none."""
    with warnings.catch_warnings(action="ignore"):
        return np.asarray(np.nanmean(values, axis))
