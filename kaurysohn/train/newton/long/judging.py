"""What held-out rows say of the tree: its loss, and which finer grids it needs."""

from collections.abc import Sequence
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


class Scored(NamedTuple):
    """Some held-out rows. `scores`, `starts` and `goals` are [rows, scores]."""

    scores: Singles
    starts: Floats
    goals: Floats
    weights: Floats

    @classmethod
    def of(cls, records: Records, reader: Reader, tree: Tree) -> "Scored":
        parts = (
            (
                scores,
                batch.objective.start_of(np.arange(len(scores))),
                batch.objective.goals,
                batch.weights,
            )
            for batch, scores in tree.scored(records, reader)
        )
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Verdict(NamedTuple):
    """`sums` are of the rows, their weights, the tree's weighted loss and a constant's.

    `histograms` has, for each tested level, [segments, scores + 2]: the sums of the residuals, that
    of their squares, and the number of rows. `objective` has been told how large the errors are.
    """

    sums: Floats
    histograms: list[Floats]
    objective: Objective


def judge(records: Records, reader: Reader, tree: Tree, tested: Sequence[GridLevel]) -> Verdict:
    scores, starts, goals, weights = Scored.of(records, reader, tree)
    objective = reader.objective.on(goals[:0])
    losses = [(objective.losses(each, goals) * weights).sum() for each in (scores, starts)]
    if len(goals):
        objective.adapt(scores, goals)
    residuals = objective.losses_and_residuals(scores, goals)[1] * weights[:, None]
    amounts = np.column_stack([residuals, (residuals**2).sum(axis=1), np.ones(len(goals))])
    histograms = [np.zeros((len(level.axis.nodes) + 1, amounts.shape[1])) for level in tested]
    kernels, start = Control(reader.engine).kernels("newton"), 0
    for batch in reader.batches(records) if tested else ():
        positions = kernels.positions([level.axis for level in tested], batch.x)[: len(batch.x)]
        own = amounts[start : (start := start + len(batch.x))].T.copy()
        for histogram, segments in zip(
            histograms, positions.T.astype(np.int64, order="C"), strict=True
        ):
            histogram += np.transpose([np.bincount(segments, line, len(histogram)) for line in own])
    return Verdict(np.array([len(goals), weights.sum(), *losses]), histograms, objective)


def needed_levels(tested: Sequence[GridLevel], verdicts: Sequence[Verdict]) -> list[GridLevel]:
    """For each input, a finer level on whose segments the residuals differ beyond chance.

    This is Rao's score test, beside the finest level that is active. Akaike's criterion chooses.
    """
    rows, needed = sum(verdict.sums[0] for verdict in verdicts), []
    statistics = (
        _statistic(np.sum(same, axis=0))
        for same in zip(*(v.histograms for v in verdicts), strict=True)
    )
    pairs = zip(tested, statistics, strict=True)
    for _, of_input in groupby(pairs, key=lambda pair: pair[0].axis.input):
        (_, (known, known_segments)), *finer = of_input
        gains = {}
        for level, (statistic, segments) in finer:
            extra = max(segments - known_segments, 1)
            bar = max(
                constants.ACTIVATION_SIGMAS * (2 * extra) ** 0.5, constants.ACTIVATION_SHARE * rows
            )
            if statistic - known - extra > bar:
                gains[level] = statistic - 2 * segments
        needed += [max(gains, key=gains.__getitem__)] if gains else []
    return needed


def testable(levels: Sequence[GridLevel]) -> list[GridLevel]:
    """For each input that has finer levels left, its finest active one and then those."""
    tested = []
    for _, of_input in groupby(levels, key=lambda level: level.axis.input):
        own = list(of_input)
        finest = max(place for place, level in enumerate(own) if level.is_active)
        tested += own[finest:] if own[finest + 1 :] else []
    return tested


def _statistic(histogram: Floats) -> tuple[float, int]:
    """A segment that lacks any of the rare large residuals would make its own sum look too sure."""
    filled = histogram[histogram[:, -2] > 0]
    squares, rows = filled[:, -2:].T
    by_chance = np.maximum(squares, rows * squares.sum() / max(rows.sum(), 1))
    return float(((filled[:, :-2] ** 2).sum(axis=1) / by_chance).sum()), len(filled)
