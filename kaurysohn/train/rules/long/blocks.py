"""What boosting does on one block of a long table."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from kaurysohn.model.conditions import Condition
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.blocks import Labels, Reader
from kaurysohn.train.common.constants import LONG_SAMPLE_ROWS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules.bins import Bins, LevelBins, NumericBins, level_condition
from kaurysohn.train.rules.booster import draw_features, one_score, usable_inputs
from kaurysohn.train.rules.long import constants
from kaurysohn.train.rules.pairs import candidate_pairs


class Binned(NamedTuple):
    """`bins` is [features, rows]. `codes` has each symbolic input's levels, with a blank last."""

    bins: Bins
    codes: dict[int, NDArray[np.uint16]]


class Cells(NamedTuple):
    """`levels` is [cells, 2], for these two inputs. One more cell has the rest of the rows."""

    inputs: tuple[int, int]
    levels: Ints

    @property
    def size(self) -> int:
        return len(self.levels) + 1

    def cells(self, binned: Binned, kernels: Any) -> NDArray[Any]:
        ranks, places = [], []
        for index, levels in zip(self.inputs, self.levels.T, strict=True):
            used, place = np.unique(levels, return_inverse=True)
            rank_of = np.zeros(2**16, np.int32)
            rank_of[used] = 1 + np.arange(len(used))
            ranks.append(rank_of.take(binned.codes[index]))
            places.append(place + 1)
        table = np.full([place.max() + 1 for place in places], len(self.levels), np.uint16)
        table[*places] = np.arange(len(self.levels))
        return table.ravel().take(ranks[0] * table.shape[1] + ranks[1])


@dataclass(frozen=True, eq=False)
class Features:
    """The inputs that rules may ask about: the `numbers`, and then the `symbols`.

    A symbol has a bin for each level. Levels with like mean targets share one, or lie side by side.
    """

    numbers: list[NumericBins]
    symbols: dict[int, Bins]
    pairs: list[Cells]

    @classmethod
    def of(cls, sample: Problem, reader: Reader) -> Self:
        data, numbers, symbols = sample.data, [], []
        objective = reader.objective.on(sample.goals(sample.rows))
        residuals = objective.losses_and_residuals(
            objective.start_of(sample.rows.index), objective.goals
        )[1]
        residual = residuals[:, np.argmax(residuals.var(axis=0))].astype(np.float32)
        for index in usable_inputs(sample):
            column = data.x[sample.rows.index, index]
            if levels := data.schema.level_counts[index]:
                by_level = LevelBins.of(index, column, levels)
                symbols.append(by_level.reordered(residual, np.ones_like(residual)))
            else:
                column = np.append(column, reader.extremes[:, index])
                numbers.append(NumericBins(index, column, len(column)))
        pairs = [Cells(*pair[:2]) for pair in candidate_pairs(symbols, len(objective.bias))]
        pairs.sort(key=lambda pair: pair.size)
        return cls(numbers, {symbol.index: symbol.bin_of for symbol in symbols}, pairs)

    @property
    def sizes(self) -> Ints:
        counts = [int(bin_of.max()) + 1 for bin_of in self.symbols.values()]
        return np.array([binning.count for binning in self.numbers] + counts, dtype=np.int64)

    def tree(self, splits: "Splits", values: Singles) -> ObliviousTree:
        conditions = map(self._condition, splits.features.tolist(), splits.cuts.tolist())
        return ObliviousTree(tuple(conditions), values.T.astype(float))

    def _condition(self, feature: int, cut: int) -> Condition:
        if feature < len(self.numbers):
            return self.numbers[feature].condition(cut)
        index, bin_of = list(self.symbols.items())[feature - len(self.numbers)]
        return level_condition(index, bin_of > cut)

    def binned(self, block: Records, reader: Reader) -> Binned:
        kernels = Control(reader.engine).kernels("rules")
        records, start = reader.selection.of(block), 0
        bins = np.empty((len(self.numbers) + len(self.symbols), len(records)), np.uint8)
        codes = {index: np.empty(len(records), np.uint16) for index in self.symbols}
        for batch in reader.batches(records):
            rows = slice(start, start := start + len(batch.x))
            for feature, binning in enumerate(self.numbers):
                bins[feature, rows] = kernels.bins_of(
                    binning.edges, batch.x[:, binning.index].copy()
                )
            for feature, (index, bin_of) in enumerate(self.symbols.items(), len(self.numbers)):
                codes[index][rows] = np.fmin(batch.x[:, index], len(bin_of) - 1)
                bins[feature, rows] = bin_of.take(codes[index][rows])
        return Binned(bins, codes)


class Splits(NamedTuple):
    """An oblivious tree without values. Its cells are sets of answers, which `leaf_of` joins."""

    features: Ints
    cuts: Ints
    leaf_of: Ints
    gains: Singles

    @property
    def size(self) -> int:
        return len(self.leaf_of)

    def cells(self, binned: Binned, kernels: Any) -> NDArray[Any]:
        return np.asarray(kernels.leaves_of(binned.bins, self.features, self.cuts))

    def values(self, histogram: Floats, damping: float) -> Singles:
        """[scores, cells]: a share of each leaf's Newton step."""
        by_leaf = np.zeros_like(histogram)
        np.add.at(by_leaf.swapaxes(0, 1), self.leaf_of, histogram.swapaxes(0, 1))
        steps = (by_leaf[..., 0] / (by_leaf[..., 1] + damping))[:, self.leaf_of]
        longest = constants.LONGEST_STEP
        return np.ascontiguousarray(
            steps.clip(-longest, longest) * constants.STAGE.rate, np.float32
        )


# A way to put each row in one of `size` cells.
Partition = Splits | Cells
Addition = tuple[Partition, Singles]


class Search(NamedTuple):
    """For a block that is to propose trees. `importance` is what each feature has gained so far."""

    seed: tuple[int, ...]
    sizes: Ints
    importance: Floats
    damping: float


class Report(NamedTuple):
    """`held` has the held-out rows' count, weight and weighted loss.

    `spread` has the sums of the training rows' squared gradients and of their Hessians.
    """

    held: Floats
    spread: Floats
    histograms: list[Floats]
    proposed: list[Splits]

    @classmethod
    def joined(cls, reports: Sequence["Report"]) -> "Report":
        held, spread, histograms, proposed = zip(*reports, strict=True)
        each = [np.sum(same, axis=0) for same in zip(*histograms, strict=True)]
        return cls(np.sum(held, axis=0), np.sum(spread, axis=0), each, list(chain(*proposed)))

    @property
    def dispersion(self) -> float:
        return float(self.spread[0] / (self.spread[1] or 1))


def _added(
    binned: Binned, scores: Singles, additions: Sequence[Addition], reader: Reader
) -> Singles:
    kernels = Control(reader.engine).kernels("rules")
    scores = scores.copy() if additions else scores
    for partition, values in additions:
        kernels.add_values(scores, partition.cells(binned, kernels), values)
    return scores


def advanced(
    binned: Binned, labels: Labels, scores: Singles, reader: Reader, additions: Sequence[Addition],
    wanted: Sequence[Any], search: Search | None,
) -> tuple[Singles, Report]:  # fmt: skip
    """The scores with the additions, and the histograms of the `wanted` partitions there.

    A search goes on from the wanted trees, with the values that this block alone would give them.
    """
    kernels = Control(reader.engine).kernels("rules")
    scores = _added(binned, scores, additions, reader)
    weights = labels.weights * ~labels.is_held

    def derivatives(at: Singles) -> list[Singles]:
        return [each * weights for each in reader.objective.derivatives(at, labels.goals)]

    def histogram(partition: Partition) -> Floats:
        cells = partition.cells(binned, kernels)
        return kernels.histogram(cells, partition.size, gradients, hessians)

    gradients, hessians = derivatives(scores)
    spread = np.array([np.square(gradients).sum(dtype=float), hessians.sum(dtype=float)])
    held_scores, held_goals = scores[:, labels.is_held], labels.goals[:, labels.is_held]
    held_weights = labels.weights[labels.is_held]
    losses = reader.objective.losses(held_scores.T.astype(float), held_goals.T) * held_weights
    held = np.array([len(losses), held_weights.sum(dtype=float), losses.sum()])
    report = Report(held, spread, list(map(histogram, wanted)), [])
    if search is None:
        return scores, report
    rng, stage, trial = np.random.default_rng(search.seed), constants.STAGE, scores
    latest = list(zip(wanted, report.histograms, strict=True))
    for turn in range(constants.TREES_EACH):
        steps = [(tree, tree.values(sums, search.damping)) for tree, sums in latest]
        trial = _added(binned, trial, steps, reader)
        gradients, hessians = derivatives(trial)
        [gradient], [hessian] = one_score(gradients[None], hessians[None], turn, rng)
        [features] = draw_features(search.importance[None], stage, rng)
        is_searched = rng.random(len(weights), np.float32) * len(weights) < LONG_SAMPLE_ROWS
        rows = np.flatnonzero(is_searched & ~labels.is_held).astype(np.uint32)
        normals = rng.standard_normal(stage.depth * search.sizes[features].sum(), np.float32)
        places, cuts, leaf_of, gains = kernels.choose(
            binned.bins, features, 0 * search.sizes, search.sizes, rows, gradient, hessian, normals,
            stage.depth, stage.jitter, search.damping, stage.least_gain,
        )  # fmt: skip
        trees = [Splits(features.take(places), cuts, leaf_of, gains)] if len(places) else []
        report.proposed.extend(trees)
        latest = [(tree, histogram(tree)) for tree in trees]
    return scores, report
