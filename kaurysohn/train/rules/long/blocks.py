"""What boosting does on one block of a long table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from kaurysohn.model.conditions import Condition
from kaurysohn.support.arrays import Floats, Ints, Singles
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.blocks import Labels, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.rules.bins import Bins, LevelBins, NumericBins, level_condition
from kaurysohn.train.rules.booster import as_one, some_inputs
from kaurysohn.train.rules.driver import usable_inputs
from kaurysohn.train.rules.long import constants

Codes = NDArray[np.uint16]


class Binned(NamedTuple):
    """`bins` is [lines, rows]. `codes` has the levels of each symbolic line, with a blank last."""

    bins: Bins
    codes: Codes


@dataclass(frozen=True, eq=False)
class Lines:
    """The inputs that rules may ask about: the `numbers`, and then the `symbols`.

    A symbol has a bin for each level. Levels with like mean targets share one, or lie side by side.
    """

    numbers: list[NumericBins]
    symbols: dict[int, Bins]

    @classmethod
    def of(cls, sample: Problem, reader: Reader) -> Self:
        data, numbers, symbols = sample.data, [], {}
        objective = reader.objective.on(sample.goals(sample.rows))
        residuals = objective.losses_and_residuals(
            objective.start_of(sample.rows.index), objective.goals
        )[1]
        residual = residuals[:, np.argmax(residuals.var(axis=0))].astype(np.float32)
        for index in usable_inputs(sample):
            column = data.x[sample.rows.index, index]
            if levels := data.schema.level_counts[index]:
                by_level = LevelBins.of(index, column, levels)
                symbols[index] = by_level.reordered(residual, np.ones_like(residual)).bin_of
            else:
                column = np.append(column, reader.extremes[:, index])
                numbers.append(NumericBins(index, column, len(column)))
        return cls(numbers, symbols)

    @property
    def sizes(self) -> Ints:
        counts = [int(bin_of.max()) + 1 for bin_of in self.symbols.values()]
        return np.array([binning.count for binning in self.numbers] + counts, dtype=np.int64)

    def condition(self, line: int, cut: int) -> Condition:
        if line < len(self.numbers):
            return self.numbers[line].condition(cut)
        index, bin_of = list(self.symbols.items())[line - len(self.numbers)]
        return level_condition(index, bin_of > cut)

    def binned(self, block: Records, reader: Reader) -> Binned:
        kernels = Control(reader.engine).kernels("rules")
        records, start = reader.selection.of(block), 0
        bins = np.empty((len(self.numbers) + len(self.symbols), len(records)), np.uint8)
        codes = np.empty((len(self.symbols), len(records)), np.uint16)
        for batch in reader.batches(records):
            rows = slice(start, start := start + len(batch.x))
            for line, binning in zip(bins, self.numbers, strict=False):
                line[rows] = kernels.bins_of(binning.edges, batch.x[:, binning.index].copy())
            for levels, (index, bin_of) in zip(codes, self.symbols.items(), strict=True):
                levels[rows] = np.fmin(batch.x[:, index], len(bin_of) - 1)
        for line, levels, bin_of in zip(
            bins[len(self.numbers) :], codes, self.symbols.values(), strict=True
        ):
            line[:] = bin_of.take(levels)
        return Binned(bins, codes)


class Partition(Protocol):
    """A way to put each row in one of `size` cells."""

    @property
    def size(self) -> int: ...

    def cells(self, binned: Binned, kernels: Any) -> NDArray[Any]: ...


class Questions(NamedTuple):
    """An oblivious tree without values. Its cells are sets of answers, which `leaf_of` joins."""

    lines: Ints
    cuts: Ints
    leaf_of: Ints
    gains: Singles

    @property
    def size(self) -> int:
        return len(self.leaf_of)

    def cells(self, binned: Binned, kernels: Any) -> NDArray[Any]:
        return np.asarray(kernels.leaves_of(binned.bins, self.lines, self.cuts))

    def values(self, histogram: Floats, damping: float) -> Singles:
        """[scores, cells]: a share of each leaf's Newton step."""
        by_leaf = np.zeros_like(histogram)
        np.add.at(by_leaf.swapaxes(0, 1), self.leaf_of, histogram.swapaxes(0, 1))
        steps = (by_leaf[..., 0] / (by_leaf[..., 1] + damping))[:, self.leaf_of]
        longest = constants.LONGEST_STEP
        return np.ascontiguousarray(
            steps.clip(-longest, longest) * constants.STAGE.rate, np.float32
        )


Addition = tuple[Partition, Singles]


class Search(NamedTuple):
    """For a block that is to propose trees. `importance` is what each line has gained so far."""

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
    proposed: list[Questions]


def added(
    binned: Binned, scores: Singles, additions: Sequence[Addition], reader: Reader
) -> Singles:
    kernels, scores = Control(reader.engine).kernels("rules"), scores.copy()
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
    scores = added(binned, scores, additions, reader)
    weights = labels.weights * ~labels.is_held

    def derivatives(at: Singles) -> list[Singles]:
        return [each * weights for each in reader.objective.derivatives(at, labels.goals)]

    gradients, hessians = derivatives(scores)
    spread = np.array([np.square(gradients).sum(dtype=float), hessians.sum(dtype=float)])
    histograms = [
        kernels.histogram(p.cells(binned, kernels), p.size, gradients, hessians) for p in wanted
    ]
    report = Report(_held_sums(labels, scores[:, labels.is_held], reader), spread, histograms, [])
    if search is None:
        return scores, report
    rng, stage, trial = np.random.default_rng(search.seed), constants.STAGE, scores
    latest = list(zip(wanted, histograms, strict=True))
    for turn in range(constants.TREES_EACH):
        trial = added(binned, trial, [(t, t.values(h, search.damping)) for t, h in latest], reader)
        gradients, hessians = derivatives(trial)
        [gradient], [hessian] = as_one(gradients[None], hessians[None], turn, rng)
        [lines] = some_inputs(search.importance[None], stage, rng)
        is_searched = rng.random(len(weights), np.float32) * len(weights) < constants.SEARCHED_ROWS
        rows = np.flatnonzero(is_searched & ~labels.is_held).astype(np.uint32)
        normals = rng.standard_normal(stage.depth * search.sizes[lines].sum(), np.float32)
        places, cuts, leaf_of, gains = kernels.choose(
            binned.bins, lines, 0 * search.sizes, search.sizes, rows, gradient, hessian, normals,
            stage.depth, float(stage.jitter), search.damping, float(stage.least_gain),
        )  # fmt: skip
        trees = [Questions(lines.take(places), cuts, leaf_of, gains)] if len(places) else []
        report.proposed.extend(trees)
        latest = [
            (t, kernels.histogram(t.cells(binned, kernels), t.size, gradients, hessians))
            for t in trees
        ]
    return scores, report


def reported(
    binned: Binned, labels: Labels, scores: Singles, reader: Reader, wanted: Sequence[Partition]
) -> Report:
    return advanced(binned, labels, scores, reader, [], wanted, None)[1]


def mixed(smooth: Singles, ruled: Singles, share: float) -> Singles:
    return smooth + np.float32(share) * (ruled - smooth)


def held_sums_of_mixes(
    labels: Labels, smooth: Singles, ruled: Singles, reader: Reader, shares: Sequence[float]
) -> Floats:
    pair = smooth[:, labels.is_held], ruled[:, labels.is_held]
    return np.array([_held_sums(labels, mixed(*pair, share), reader) for share in shares])


def _held_sums(labels: Labels, scores: Singles, reader: Reader) -> Floats:
    """As `Report.held`, from the scores of just those rows."""
    weights, goals = labels.weights[labels.is_held], labels.goals[:, labels.is_held]
    losses = reader.objective.losses(scores.T.astype(float), goals.T)
    return np.array([len(weights), weights.sum(dtype=float), (losses * weights).sum()])
