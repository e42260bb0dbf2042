"""What held-out rows say of the tree: its loss, and which finer grids it needs."""

from itertools import groupby
from typing import NamedTuple

import numpy as np

from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.blocks import Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.objective import Objective
from kaurysohn.train.newton.levels import GridLevel
from kaurysohn.train.newton.long import constants
from kaurysohn.train.newton.long.tree import Tree
from kaurysohn.train.newton.score_tests import evidence_of, score_statistics


class Scored(NamedTuple):
    """Some held-out rows. `scores`, `starts` and `goals` are [rows, scores]."""

    scores: Singles
    starts: Floats
    goals: Floats
    weights: Floats

    @classmethod
    def of(cls, records: Records, reader: Reader, tree: Tree) -> "Scored":
        each = []
        for batch, scores in tree.scored(records, reader):
            starts = batch.objective.start_of(np.arange(len(scores)))
            each.append((scores, starts, batch.objective.goals, batch.weights))
        return cls(*map(np.concatenate, zip(*each, strict=True)))


class Validated(NamedTuple):
    """`sums` are of the rows, their weights, the tree's weighted loss and a constant's.

    `histograms` is [tested levels, segments, scores + 2]: the sums of the residuals, that of their
    squares, and the number of rows. `objective` has been told how large the errors are.
    """

    sums: Floats
    histograms: Floats
    objective: Objective


def validate(records: Records, reader: Reader, tree: Tree, tested: list[GridLevel]) -> Validated:
    scores, starts, goals, weights = Scored.of(records, reader, tree)
    objective = reader.objective.on(goals[:0])
    losses = [(objective.losses(each, goals) * weights).sum() for each in (scores, starts)]
    if len(goals):
        objective.adapt(scores, goals)
    residuals = objective.losses_and_residuals(scores, goals)[1] * weights[:, None]
    amounts = np.vstack([residuals.T, (residuals**2).sum(axis=1), np.ones(len(goals))])
    axes, kernels = [level.axis for level in tested], Control(reader.engine).kernels("newton")
    size, start = max((axis.size for axis in axes), default=0) + 1, 0
    histograms = np.zeros((len(axes), size, len(amounts)))
    for batch in reader.batches(records) if tested else ():
        all_segments = kernels.positions(axes, batch.x)[: len(batch.x)].T.astype(
            np.int64, order="C"
        )
        of_batch = amounts[:, start : (start := start + len(batch.x))]
        for histogram, segments in zip(histograms, all_segments, strict=True):
            histogram += np.transpose([np.bincount(segments, each, size) for each in of_batch])
    return Validated(np.array([len(goals), weights.sum(), *losses]), histograms, objective)


def testable(levels: list[GridLevel]) -> list[GridLevel]:
    """For each input that has finer levels left, its finest active one and then those."""
    tested = []
    for _, group in groupby(levels, key=lambda level: level.axis.input):
        of_input = list(group)
        finest = max(place for place, level in enumerate(of_input) if level.is_active)
        tested += of_input[finest:] if of_input[finest + 1 :] else []
    return tested


def needed_levels(tested: list[GridLevel], histograms: Floats, rows: float) -> list[GridLevel]:
    """For each input, a finer level on whose segments the residuals differ beyond chance.

    Each is compared with the finest level that is active, and Akaike's criterion chooses.
    """
    needed, sigmas, least = [], constants.ACTIVATION_SIGMAS, constants.ACTIVATION_SHARE * rows
    tests = zip(tested, map(_statistic, histograms), strict=True)
    for _, of_input in groupby(tests, key=lambda test: test[0].axis.input):
        (_, (coarse, coarse_segments)), *finer = of_input
        gains = {
            level: statistic - 2 * segments
            for level, (statistic, segments) in finer
            if evidence_of(statistic - coarse, segments - coarse_segments, sigmas, least) > 1
        }
        needed += [max(gains, key=gains.__getitem__)] if gains else []
    return needed


def _statistic(histogram: Floats) -> tuple[float, int]:
    """It, and the number of segments that have rows."""
    filled = histogram[histogram[:, -2] > 0]
    squares, rows = filled[:, -2:].T
    # A segment that lacks any of the rare large residuals would make its own sum look too sure.
    by_chance = np.maximum(squares, rows * squares.sum() / max(rows.sum(), 1))
    return float(score_statistics(filled[:, :-2], by_chance).sum()), len(filled)
