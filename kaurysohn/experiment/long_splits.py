"""The protocols on a long table. A split is a pair of selections, which any block can apply."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from kaurysohn.data.config import Data
from kaurysohn.data.loading import Loaded, with_test_file
from kaurysohn.data.long.records import Selection
from kaurysohn.data.long.table import LongTable, block_rows, in_order
from kaurysohn.errors import InputError
from kaurysohn.experiment.config import FOLDED, Protocol
from kaurysohn.support.pools.pool import Records
from kaurysohn.support.seeds import Purpose, salt_of, seed_for

_SHOWN_ROWS = 50_000


@dataclass(frozen=True, kw_only=True)
class Sampled(Loaded):
    """`data` is only a sample of the `table`, for plots and checks. `records` are the same rows."""

    table: LongTable
    records: Records

    @property
    def rows(self) -> int:
        return self.table.rows + len(self.data) - len(self.records)


def sampled(table: LongTable, config: Data) -> Sampled:
    kept = table.sample(min(_SHOWN_ROWS, block_rows(table.schema)))
    records, data = table.pool.run_one(in_order, table.layout, kept)
    loaded = with_test_file(Loaded(data, table.dropped), config)
    return Sampled(**vars(loaded), table=table, records=records)


def selections(
    loaded: Sampled, protocol: Protocol, repeat: int
) -> list[tuple[Selection, Selection]]:
    """Each fold's training rows and test rows. The sample tells where to part them."""
    kind, folds = protocol.kind, protocol.fold_count
    if protocol.selection or protocol.nested:
        raise InputError(
            "'selection' and 'nested' need the table in memory. Drop them, give a larger "
            "--memory, or take a part of the table with the config key data.span."
        )
    if kind in ("train", "test_file"):
        return [(Selection(), Selection())]
    is_in_time = kind in ("forward", "ordered")
    salt = None if is_in_time else salt_of(seed_for(protocol.seed, Purpose.SPLIT, repeat))
    ranks = Selection(salt).ranks(loaded.records)
    ranks = np.sort(ranks) if is_in_time else np.unique(ranks)
    parts = folds + (kind == "forward")
    shares = np.arange(1, parts) / parts if kind in FOLDED else np.array([1 - protocol.test])
    edges = [*ranks[(shares * len(ranks)).astype(np.int64)].tolist(), np.inf]
    if len({ranks[0], *edges}) <= len(edges):
        what = "times" if is_in_time else "groups" if kind == "grouped" else "rows"
        raise InputError(
            f"The table has too few different {what} for this protocol. Use fewer folds."
        )
    tests = [
        Selection(salt, *ends)
        for ends in pairwise([-np.inf] * (kind in ("kfold", "grouped")) + edges)
    ]
    return [(Selection(high=t.low) if is_in_time else replace(t, inside=False), t) for t in tests]
