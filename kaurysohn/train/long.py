"""The recipe for a tree on a long table: the smooth tree, then the rules, then the constant."""

from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.data.long.records import Selection
from kaurysohn.data.long.table import LongTable
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.support.pools.pool import Records, call
from kaurysohn.train.common.assessment import assessed
from kaurysohn.train.common.balance import balance_of_blocks
from kaurysohn.train.common.blending import Blend
from kaurysohn.train.common.blocks import BlockProblem, Reader
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.grid import check_least_size
from kaurysohn.train.common.monotone import directions_of
from kaurysohn.train.common.problem import Fit, Problem
from kaurysohn.train.newton.long.driver import train_tree
from kaurysohn.train.newton.long.finish import Smooth, finished, season_of
from kaurysohn.train.rules.driver import are_wanted
from kaurysohn.train.rules.long.driver import Boosting

# About the share of the longest time that the smooth tree takes.
_SMOOTH_SHARE = 0.9


def fit_blocks(
    table: LongTable, selection: Selection, design: Design, seed: np.random.SeedSequence,
    control: Control,
) -> Fit[Model]:  # fmt: skip
    """On the selected rows. The fit has no validation, which would hold rows, but is assessed."""
    options, schema, pool = design.solver, table.schema, table.pool
    assert isinstance(options, Newton)
    check_least_size(design, schema)
    control.tell("finding ranges")
    setting = design.objective, directions_of(design, schema), partial(season_of, design)
    problem = BlockProblem.of(table, selection, seed, *setting, control)
    training = train_tree(problem, design, options, control.part(0, _SMOOTH_SHARE))
    problem = replace(
        problem, reader=(reader := replace(problem.reader, objective=training.objective))
    )
    control, smooth = control.part(_SMOOTH_SHARE, 1), Smooth.of(training, problem)
    control.tell("scoring every row")
    shared = pool.share(smooth)
    calls = [call(Smooth.of_block, shared, b, problem.shared_reader) for b in table.blocks]
    scores, labels = pool.keep(calls, control.part(0, 0.2).tick), problem.labels()
    blend = Blend([], [], 1.0, np.zeros(0, np.int64), np.zeros(0))
    if are_wanted(design, options, schema):
        blend, scores = Boosting(problem, labels, options.effort, control.part(0.2, 1)).fit(scores)
        smooth = replace(smooth, factor=smooth.factor * blend.kept, shift=smooth.shift * blend.kept)
    balance = balance_of_blocks(problem, labels, scores, design.objective)
    del labels, scores
    model = pool.run_one(
        _assessed_model, problem.sample, problem.held, reader, smooth, blend, balance, seed
    )
    epochs = [records / problem.extent.rows for records, _ in training.schedule.checks]
    losses = list(map(reader.objective.reported, training.losses))
    return Fit(replace(model, rows=problem.extent.rows), epochs, losses, reader.objective.loss_name)


def _assessed_model(
    sample: Problem, held: list[Records], reader: Reader, smooth: Smooth, blend: Blend,
    balance: Floats, seed: np.random.SeedSequence,
) -> Model:  # fmt: skip
    model, validation = finished(sample, held, reader, smooth, blend, balance, seed)
    return replace(model, held_out=assessed(validation, {}, is_linear=False))
