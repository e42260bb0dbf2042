"""The recipe for a tree on a long table: the smooth tree, then the rules, then the constant."""

from dataclasses import replace
from functools import partial

import numpy as np

from kaurysohn.data.long.records import Selection
from kaurysohn.data.long.table import LongTable
from kaurysohn.model.model import Model
from kaurysohn.model.parts.rules import ObliviousTree
from kaurysohn.support.arrays import Floats, Singles
from kaurysohn.support.pools.pool import call
from kaurysohn.train.common.balance import Summed, balancing_shift
from kaurysohn.train.common.blending import PairTable
from kaurysohn.train.common.blocks import BlockProblem, Labels
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design, Newton
from kaurysohn.train.common.grid import check_least_size
from kaurysohn.train.common.monotone import directions_of
from kaurysohn.train.common.problem import Fit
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
    reader = replace(problem.reader, objective=training.objective)
    problem = replace(problem, reader=reader)
    control, smooth = control.part(_SMOOTH_SHARE, 1), Smooth.of(training, problem)
    control.tell("scoring every row")
    shared = pool.share(smooth)
    calls = [call(Smooth.of_block, shared, b, problem.shared_reader) for b in table.blocks]
    scores, labels = pool.keep(calls, control.part(0, 0.2).tick), problem.labels()
    pairs, rules = list[PairTable](), list[ObliviousTree]()
    if are_wanted(design, options, schema):
        boosting = Boosting(problem, labels, options.effort, control.part(0.2, 1))
        pairs, scores = boosting.pairs(scores)
        rules, scores = boosting.rules(scores)
        del boosting
    # The objective's scores have a scale of their own, which an exponential must not be given.
    scale = reader.objective.scale if design.objective.is_log else np.ones(1)

    def summed(sums: Summed, *more: object) -> Floats:
        blocks = zip(scores, labels, strict=True)
        return np.sum(pool.run([call(_of_block, sums, *b, scale, *more) for b in blocks]), axis=0)

    balance = balancing_shift(schema, design.objective, summed) / scale
    model = pool.run_one(
        finished, problem.sample, problem.held, reader, smooth, pairs, rules, balance, seed
    )
    epochs = [records / problem.extent.rows for records, _ in training.schedule.checks]
    losses = list(map(reader.objective.reported, training.losses))
    return Fit(replace(model, rows=problem.extent.rows), epochs, losses, reader.objective.loss_name)


def _of_block(
    sums: Summed, scores: Singles, labels: Labels, scale: Floats, *more: object
) -> Floats:
    return sums(scores.T * scale, labels.goals.T, labels.weights.astype(float), *more)
