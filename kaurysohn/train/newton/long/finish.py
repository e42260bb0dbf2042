"""From a finished training on a long table to its scores on every block, and to its model."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.parts.rules import Rules
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.engines import Engine
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.blending import Blend
from kaurysohn.train.common.blocks import BlockProblem, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import HoldOut, hold_out
from kaurysohn.train.common.problem import Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.newton.finish import calibration_slope, pair_effects_part, parts_of
from kaurysohn.train.newton.long.driver import Training
from kaurysohn.train.newton.long.judging import Scored
from kaurysohn.train.newton.long.tree import Tree
from kaurysohn.train.newton.offset import Offset
from kaurysohn.train.newton.season import trend_and_season


def season_of(design: Design, sample: Problem, engine: Engine) -> tuple[Layer, Floats] | None:
    if not sample.calendar.slow:
        return None
    held = hold_out(sample.data, sample.rows, sample.rng)
    offset = trend_and_season(sample, held, design, Control(engine))
    return offset.layer, offset.scores


@dataclass(frozen=True, eq=False)
class Smooth:
    """The tree's part of the scores, times `factor` and plus `shift`.

    Held-out rows are scored by `judged`, which never trained on them, and all others by `final`.
    """

    judged: Tree
    final: Tree
    factor: float = 1.0
    shift: Floats | float = 0.0

    @classmethod
    def of(cls, training: Training, problem: BlockProblem) -> Self:
        smooth, reader = cls(training.best, training.final), problem.reader
        factor, shift = problem.pool.run_one(
            _calibration, problem.held, reader, smooth.judged, training.schedule.has_found
        )
        return replace(smooth, factor=factor, shift=shift)

    def of_rows(self, records: Records, reader: Reader, tree: Tree) -> Singles:
        scores, starts, _, _ = Scored.of(records, reader, tree)
        return (starts + (scores - starts) * self.factor + self.shift).astype(np.float32)

    def of_block(self, block: Records, reader: Reader) -> Singles:
        """[scores, rows]."""
        scores = self.of_rows(records := reader.selection.of(block), reader, self.final)
        if reader.hold_out.in_blocks:
            is_held = reader.hold_out.mask(records)
            scores[is_held] = self.of_rows(records.compress(is_held), reader, self.judged)
        return np.ascontiguousarray(scores.T)


def _calibration(
    held: list[Records], reader: Reader, tree: Tree, has_found: bool
) -> tuple[float, Floats]:
    scores, starts, goals, weights = Scored.of(np.concatenate(held), reader, tree)
    objective = reader.objective
    factor = calibration_slope(objective, starts, scores, goals, weights) if has_found else 0.0
    return factor, objective.shift(starts + (scores - starts) * factor, goals, weights)


def finished(
    sample: Problem, held: list[Records], reader: Reader, smooth: Smooth, blend: Blend,
    balance: Floats, seed: np.random.SeedSequence,
) -> tuple[Model, Validation]:  # fmt: skip
    """`smooth` is scaled to its share of the `blend`, and `balance` is added to every score."""
    records, schema = np.concatenate(held), reader.layout.schema
    batch = reader.batch(records)
    objective, members = batch.objective, np.arange(len(records))
    scores: Floats = smooth.of_rows(records, reader, smooth.judged) + balance
    if blend.pairs:
        scores += pair_effects_part(blend.pairs, 1 + 0 * balance, schema).scores(
            batch.x, reader.engine
        )
    if blend.rules:
        scores += Rules(tuple(blend.rules)).scores(batch.x, reader.engine)
    validation = _validation(sample, records, reader, seed)
    errors = None if objective.classifies else objective.errors(scores, objective.goals)
    answers = scores if errors is None else validation.problem.data.y[members] - errors
    residuals = (
        None if errors is None else calibrated(validation.problem, validation.held, members, errors)
    )
    tree = smooth.final.forest(schema)
    layers = tree.layers(tree.live, sample.sample_x, objective.scale * smooth.factor)
    if reader.offset:
        layers = Offset.of(reader.offset, scores[:0], scores[:0]).added_to(*layers)
    intercept = objective.centre + objective.bias + (smooth.shift + balance) * objective.scale
    blend = replace(blend, kept=1.0, members=members, scores=scores)
    parts, intercept = parts_of(sample, objective, layers, intercept, blend, reader.engine)
    return sample.model(parts, intercept, "newton", residuals), replace(validation, answers=answers)


def _validation(
    sample: Problem, records: Records, reader: Reader, seed: np.random.SeedSequence
) -> Validation:
    """The held-out rows are its members and part 0. Training rows follow, for the linear model."""
    held, count = reader.dataset(records), len(records)
    np.clip(held.x, *np.nan_to_num(reader.extremes[:2]), out=held.x)
    by_row: dict[str, Any] = {
        name: np.concatenate([own, getattr(sample.data, name)])
        for name in ("x", "y", "weights", "exposure")
        if (own := getattr(held, name)) is not None
    }
    data = Dataset(held.schema, origin=np.arange(len(by_row["y"])), **by_row)
    problem = Problem(data, seed, keep_order=True, is_first=False, loss=sample.loss)
    parts, rule = (data.origin >= count).astype(np.int64), reader.hold_out
    parted = HoldOut(problem.rows, parts, groups=rule.groups, in_blocks=rule.in_blocks)
    return Validation(problem, parted, np.arange(count), np.zeros(0))
