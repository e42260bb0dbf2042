"""A saved model's scores on a table that is read chunk by chunk."""

from typing import Any

import joblib
import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.exposure import exposure_for
from kaurysohn.columns.targets import encode_targets
from kaurysohn.columns.weights import weights_for
from kaurysohn.data.chunks import encoded_chunks
from kaurysohn.data.reader import Table
from kaurysohn.errors import InputError
from kaurysohn.experiment import metrics
from kaurysohn.experiment.tally import Tally
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import Novelty
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import Relay, as_texts, held_back, log
from kaurysohn.support.pools.local import LocalPool
from kaurysohn.support.pools.pool import call

_SCORED_AT_ONCE = 4096
# A chunk has work for no more threads than this.
_MOST_THREADS = 8


def score_streamed(model: Model, table: Table, engine: str) -> dict[str, Any]:
    schema, notation, relay, novelty = model.schema, table.notation, Relay(), Novelty(model)
    pool = LocalPool(min(joblib.cpu_count(), _MOST_THREADS))
    tally: Tally | None = None
    centre, dropped, blanks = None, 0, 0
    for frame, x in encoded_chunks(schema, table):
        with held_back() as notices:
            y = encode_targets(schema.targets, frame := plain_frame(frame), notation)[1]
        for notice in as_texts(notices):
            relay(*notice)
        exposure = exposure_for(schema, frame, notation, y)
        weights = weights_for(schema, frame, notation)
        data = Dataset(
            schema, x, y, np.arange(len(y)), weights, losses=(model.loss,), exposure=exposure
        )
        kept = np.flatnonzero(
            ~np.isnan(y).any(axis=1) & (True if exposure is None else exposure > 0)
        )
        dropped += len(data) - len(kept)
        if not len(data := data.take(kept)):
            continue
        novelty.note(data.x)
        centre, rows = data.y.mean(axis=0) if centre is None else centre, np.arange(len(data))
        answers = data.totals(_answers(model, data.x, engine, pool), rows)
        if undefined := int(np.isnan(answers).any(axis=1).sum()):
            answers, blanks = np.where(np.isnan(answers), centre, answers), blanks + undefined
        part = Tally.of(data, rows, answers, centre)
        tally = part if tally is None else tally.joined(part)
    if tally is None:
        raise InputError(f"{notation.source} has no row with a target. Fill in the target.")
    novelty.report()
    if dropped:
        log.warning(f"{notation.source}: {dropped:,} row(s) with no target or exposure dropped.")
    if blanks:
        announce_blanks(blanks, int(tally.rows))
    return {
        "rows": int(tally.rows),
        "metrics": metrics.combine(tally.scores(data)),
        "one_step_ahead": False,
    }


def _answers(model: Model, x: Floats, engine: str, pool: LocalPool) -> Floats:
    parts = np.array_split(x, -(-len(x) // _SCORED_AT_ONCE))
    return np.vstack(pool.run([call(model.answers, part, engine) for part in parts]))


def announce_blanks(count: int, rows: int) -> None:
    log.warning(
        f"The formula has no value for {count:,} of {rows:,} rows. They are scored as if it had "
        "predicted the mean."
    )
