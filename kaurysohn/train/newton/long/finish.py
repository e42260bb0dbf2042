"""From a finished training on a long table to its scores on every block, and to its model."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.parts.rules import ObliviousTree, Rules
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.engines import Engine
from kaurysohn.support.pools.pool import Records
from kaurysohn.train.common.assessment import assessed
from kaurysohn.train.common.blending import Blend, PairTable
from kaurysohn.train.common.blocks import BlockProblem, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import HoldOut, hold_out
from kaurysohn.train.common.problem import Problem, Validation
from kaurysohn.train.common.widths import calibrated
from kaurysohn.train.newton.finish import calibration_slope, model_of, pair_effects_part
from kaurysohn.train.newton.long.driver import Training
from kaurysohn.train.newton.long.tree import Tree
from kaurysohn.train.newton.long.validation import Scored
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

    Held-out rows are scored by `validated`, which never trained on them, and all others by `final`.
    """

    validated: Tree
    final: Tree
    factor: float = 1.0
    shift: Floats | float = 0.0

    @classmethod
    def of(cls, training: Training, problem: BlockProblem) -> Self:
        smooth, reader = cls(training.best, training.final), problem.reader
        factor, shift = problem.pool.run_one(
            _calibration, problem.held, reader, smooth.validated, training.schedule.has_found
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
            scores[is_held] = self.of_rows(records.compress(is_held), reader, self.validated)
        return np.ascontiguousarray(scores.T)


def _calibration(
    held: list[Records], reader: Reader, tree: Tree, has_found: bool
) -> tuple[float, Floats]:
    scores, starts, goals, weights = Scored.of(np.concatenate(held), reader, tree)
    objective = reader.objective
    factor = calibration_slope(objective, starts, scores, goals, weights) if has_found else 0.0
    return factor, objective.shift(starts + (scores - starts) * factor, goals, weights)


def finished(
    sample: Problem, held: list[Records], reader: Reader, smooth: Smooth,
    pairs: list[PairTable], rules: list[ObliviousTree], balance: Floats,
    seed: np.random.SeedSequence,
) -> Model:  # fmt: skip
    """`balance` is added to every score."""
    records, schema = np.concatenate(held), reader.layout.schema
    batch = reader.batch(records)
    objective, members = batch.objective, np.arange(len(records))
    scores: Floats = smooth.of_rows(records, reader, smooth.validated) + balance
    if pairs:
        scores += pair_effects_part(pairs, 1 + 0 * balance, schema).scores(batch.x, reader.engine)
    if rules:
        scores += Rules(tuple(rules)).scores(batch.x, reader.engine)
    tree = smooth.final.forest(schema)
    layers = tree.layers(tree.live, sample.sample_x, objective.scale * smooth.factor)
    if reader.offset:
        layers = Offset.of(reader.offset, scores[:0], scores[:0]).added_to(*layers)
    blend = Blend(rules, pairs, 1.0, members, scores)
    model = model_of(sample, objective, layers, smooth.shift + balance, blend, reader.engine)
    problem, held_out = _validation_problem(sample, records, reader, seed)
    answers = problem.answers(held_out, members, objective, scores)
    validation = Validation(problem, held_out, members, answers)
    residuals = calibrated(validation, with_shape=True)
    return replace(model, uncertainty=residuals, held_out=assessed(validation))


def _validation_problem(
    sample: Problem, records: Records, reader: Reader, seed: np.random.SeedSequence
) -> tuple[Problem, HoldOut]:
    """The held-out rows come first, as fold 0. Training rows follow, for the linear model."""
    held, count = reader.dataset(records), len(records)
    np.clip(held.x, *np.nan_to_num(reader.extremes[:2]), out=held.x)
    by_row: dict[str, Any] = {
        name: np.concatenate([values, getattr(sample.data, name)])
        for name in ("x", "y", "weights", "exposure")
        if (values := getattr(held, name)) is not None
    }
    data = Dataset(held.schema, origin=np.arange(len(by_row["y"])), **by_row)
    problem = Problem(data, seed, keep_order=True, is_first=False, loss=sample.loss)
    folds, rule = (data.origin >= count).astype(np.int64), reader.hold_out
    return problem, HoldOut(problem.rows, folds, groups=rule.groups, in_blocks=rule.in_blocks)
