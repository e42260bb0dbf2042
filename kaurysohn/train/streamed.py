"""Fitting any design to a long table: on all its blocks if the kind can, and else on a sample."""

from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.long.records import Layout, Selection
from kaurysohn.data.long.table import LongTable, block_rows, in_order
from kaurysohn.model.held_out import HeldOut
from kaurysohn.support.engines import Engine
from kaurysohn.support.notices import log
from kaurysohn.support.pools.pool import Records, call
from kaurysohn.train.common.advice import advise, announce_doubts
from kaurysohn.train.common.constants import LONG_SAMPLE_ROWS, LONG_TABLE_ROWS
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import announce_groups
from kaurysohn.train.common.problem import Fit
from kaurysohn.train.fit import check_design, fit_one
from kaurysohn.train.long import fit_blocks


def is_fitted_whole(table: LongTable, design: Design) -> bool:
    """Whether it learns block by block. A short table, as a cluster may be given, need not."""
    return design.is_forest and table.rows > min(table.affordable(), LONG_TABLE_ROWS - 1)


def affordable_rows(table: LongTable, method: object) -> int:
    return table.affordable(method.extra_columns if isinstance(method, Design) else 0)


def announce_sample(table: LongTable, method: object, name: str) -> None:
    if table.rows > (affordable := affordable_rows(table, method)):
        log.warning(
            f"{name} learns from a random sample, of about {affordable:,} of the "
            f"{table.rows:,} rows. Only a tree with the solver 'newton' learns from every row of "
            "such a table."
        )


def fit_streamed(
    table: LongTable, design: Design, seed: int, control: Control, in_python: bool = False
) -> Fit[Any]:
    """As `fit_one` does, with the notices that come before and after it."""
    pool, layout, is_whole = table.pool, table.layout, is_fitted_whole(table, design)
    shown = min(LONG_SAMPLE_ROWS, block_rows(table.schema))
    sample = table.sample(shown if is_whole else affordable_rows(table, design))
    pool.run_aloud([call(_advise, sample, layout, design, control.engine, in_python, is_whole)])
    if is_whole:
        fit = fit_blocks(table, Selection(), design, np.random.SeedSequence(seed), control)
        pool.run_aloud([call(_announce_doubts, sample, layout, fit.model.held_out)])
        return fit
    announce_sample(table, design, f"A model of the kind '{design.kind}'")
    control = control if pool.is_local else Control(control.engine)
    return pool.run_aloud([call(_fit_sample, sample, layout, design, seed, control)])[0]


def _training_set(sample: Records, layout: Layout) -> Dataset:
    data = in_order(layout, sample)[1]
    return data.for_training(data.origin, keep_classes=True)


def _advise(
    sample: Records, layout: Layout, design: Design, engine: Engine, in_python: bool, is_long: bool
) -> None:
    announce_groups(data := in_order(layout, sample)[1])
    check_design(design, data, engine)
    advise(design, data, in_python, is_long)


def _announce_doubts(sample: Records, layout: Layout, held_out: HeldOut) -> None:
    announce_doubts(held_out, layout.dataset(sample).as_rates(), may_be_exact=False)


def _fit_sample(
    sample: Records, layout: Layout, design: Design, seed: int, control: Control
) -> Fit[Any]:
    """Its validation holds rows, and so stays behind."""
    return Fit(fit_one(_training_set(sample, layout), design, seed, control).model)
