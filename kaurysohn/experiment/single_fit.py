"""One model from all the rows of a table, wherever those are best kept."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.data.config import Data
from kaurysohn.data.description import announce
from kaurysohn.data.footprint import Demand
from kaurysohn.data.loading import Loaded
from kaurysohn.data.long.opening import Resources, open_on_cluster, open_rows
from kaurysohn.errors import InputError
from kaurysohn.support.engines import working_time
from kaurysohn.support.pools.cache import Checkpoint
from kaurysohn.train.common.advice import advise
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.common.holdout import announce_groups
from kaurysohn.train.fit import check_design, fit_one


class Trained(NamedTuple):
    model: Any
    rows: int
    seconds: float


def fit_all_rows(
    config: Data, design: Design, seed: int, resources: Resources, tick: Callable[[float], None]
) -> Trained:
    engine, is_dynamic = resources.engine, design.has_state
    control = Control(
        engine, resources.threads, None, tick, resources.status, Checkpoint(resources.cache)
    )
    if resources.client is None:
        demand = Demand(1, design.extra_columns, design.is_forest)
        opened = open_rows(config, seed, is_dynamic, resources, demand)
    elif is_dynamic or config.lags:
        raise InputError(
            "A model with a state or with lags is fitted in the order of time, on one machine. "
            "Drop --scheduler."
        )
    else:
        announce((opened := open_on_cluster(config, seed, resources)).schema)
    resources.status("")
    if not isinstance(opened, Loaded):
        from kaurysohn.train.streamed import fit_streamed

        started = working_time()
        model = fit_streamed(opened, design, seed, control).model
        return Trained(model, model.rows, working_time() - started)
    rows = np.arange(opened.test_start or len(opened.data))
    if opened.dynamic:
        data = opened.data.take(rows)
    else:
        announce_groups(data := opened.data.for_training(rows, keep_classes=True))
    del opened
    check_design(design, data, engine)
    advise(design, data)
    started = working_time()
    model = fit_one(data, design, seed, control).model
    return Trained(model, len(data), working_time() - started)
