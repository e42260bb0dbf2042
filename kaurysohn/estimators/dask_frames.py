"""A Dask frame as a long table. Its rows stay on the cluster or, without one, go to disk."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from kaurysohn.columns import intake
from kaurysohn.columns.notation import FILE_SPAN, Notation
from kaurysohn.columns.schema import ColumnType, Target
from kaurysohn.data.config import Data
from kaurysohn.data.long.opening import Resources, shuffled_on_disk, spooled
from kaurysohn.data.long.shuffle import long_table
from kaurysohn.data.long.survey import Chunks
from kaurysohn.data.long.table import LongTable
from kaurysohn.errors import InputError, quote
from kaurysohn.support.arrays import Floats
from kaurysohn.support.dask import noticing_loss, prepared
from kaurysohn.support.memory import memory_cap
from kaurysohn.support.pools.cache import cache_for
from kaurysohn.support.pools.cluster import ClusterPool
from kaurysohn.support.pools.pool import call
from kaurysohn.train.common.control import Control

# The config's key for each argument that has a value for every row.
_KEYS = {"sample_weight": "weight", "groups": "group", "exposure": "exposure", "sigma": "sigma"}
_LISTS: dict[ColumnType, str] = {"symbol": "symbolic", "number": "numeric", "ignored": "ignore"}


def is_dask_frame(X: Any) -> bool:
    return hasattr(X, "__dask_graph__") and hasattr(X, "columns")


def partitions_of(given: Any, name: str, X: Any) -> list[Any]:
    """Dask's tasks for an argument that has a value for each row, or one for all."""
    if given is None or (np.isscalar(given) and name not in ("y", "groups")):
        return [given] * X.npartitions
    if not hasattr(given, "to_delayed") or getattr(given, "npartitions", None) != X.npartitions:
        raise InputError(
            f"X is a Dask frame, so {name} must be a Dask series with the same partitions. Take "
            "both from one frame, as in fit(frame.drop(columns='y'), frame['y'])."
        )
    # Optimising would join partitions, and differently for each choice of columns.
    return list(np.ravel(given.to_delayed(optimize_graph=False)))


def class_totals(X: Any, y: Any, sample_weight: Any) -> list[pd.Series]:
    """For each target, the weight of each of its labels."""
    import dask

    pairs = zip(
        partitions_of(y, "y", X), partitions_of(sample_weight, "sample_weight", X), strict=True
    )
    parts = dask.compute(*(dask.delayed(_totals)(*pair) for pair in pairs))
    return [pd.concat(same).groupby(level=0).sum() for same in zip(*parts, strict=True)]


def _totals(y: Any, weights: Any) -> list[pd.Series]:
    labels = pd.DataFrame(y)
    weights = pd.Series(_per_row(1.0 if weights is None else weights, "sample_weight", len(labels)))
    return [weights.groupby(column.to_numpy(object)).sum() for _, column in labels.items()]


def _per_row(given: Any, name: str, rows: int) -> Any:
    values = np.full(rows, given) if np.isscalar(given) else np.asarray(given)
    if len(values) != rows:
        raise InputError(
            f"One partition has {rows:,} rows in X, but {len(values):,} in {name}. Take both from "
            "one Dask frame."
        )
    return values


@contextmanager
def long_table_of(
    X: Any, y: Any, targets: tuple[Target, ...], class_weights: Sequence[Floats],
    declared: Mapping[str, ColumnType], per_row: Mapping[str, Any], seed: int, control: Control,
) -> Iterator[LongTable]:  # fmt: skip
    """`class_weights` has a factor for each class of each target, or is empty."""
    import dask

    per_row = {name: given for name, given in per_row.items() if given is not None}
    per_row = ({"sample_weight": 1.0} if class_weights else {}) | per_row
    exposure = getattr(per_row.get("exposure"), "name", None)
    exposure = exposure if isinstance(exposure, str) else "exposure"
    each = {name: partitions_of(given, name, X) for name, given in per_row.items()}
    assemble = dask.delayed(_Assembler(targets, class_weights, exposure))
    parts = [
        assemble(number, *pair, {name: tasks[number] for name, tasks in each.items()})
        for number, pair in enumerate(
            zip(partitions_of(X, "X", X), partitions_of(y, "y", X), strict=True)
        )
    ]
    roles: dict[str, Any] = {_KEYS[name]: _helper(name) for name in per_row}
    roles |= {
        key: [name for name in declared if declared[name] == kind] for kind, key in _LISTS.items()
    }
    task = "regression" if targets[0].classes is None else "classification"
    config = Data.model_validate(
        {"file": "X", "target": [t.name for t in targets], "task": task} | roles
    )
    notation = Notation(files=tuple(f"partition {number}" for number in range(len(parts))))
    notation.symbolic = set(intake.with_text_names(X._meta).select_dtypes("category"))
    with cache_for() as cache, prepared(client := _client(), control.engine):
        resources = Resources(memory_cap(None), control.threads, control.engine, cache, client)
        table = _gathered(parts, notation, config, seed, resources)
        columns = (c for c in table.schema.columns if c.name not in map(_helper, per_row))
        schema = replace(table.schema, columns=tuple(columns), targets=targets, weight=None)
        schema = replace(schema, exposure=schema.exposure and exposure)
        yield replace(table, layout=replace(table.layout, schema=schema))


def _helper(argument: str) -> str:
    return f"({argument})"


def _client() -> Any:
    """Without the import, none can have been made."""
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_client()
    return None


def _gathered(
    parts: list[Any], notation: Notation, config: Data, seed: int, resources: Resources
) -> LongTable:
    if resources.client is None:
        frames = (part.compute() for part in parts)
        chunks = spooled(frames, notation, resources.disk_pool(), resources.status)
        return shuffled_on_disk(chunks, config, seed, resources)
    pool = ClusterPool(resources.client)
    with noticing_loss():
        kept = pool.adopt(parts)
    rows, widths = zip(*pool.run([call(np.shape, frame) for frame in kept]), strict=True)
    return long_table(
        Chunks(kept, list(rows), widths[0], notation), config, seed, pool, resources.room
    )


@dataclass(frozen=True, eq=False)
class _Assembler:
    """Makes one frame of a partition's inputs, targets and other values. Classes are numbered."""

    targets: tuple[Target, ...]
    class_weights: Sequence[Floats]
    exposure: str

    def __call__(
        self, number: int, X: pd.DataFrame, y: Any, per_row: dict[str, Any]
    ) -> pd.DataFrame:
        frame, y = intake.with_text_names(X), pd.DataFrame(y)
        columns = {_helper(name): _per_row(given, name, len(X)) for name, given in per_row.items()}
        for place, target in enumerate(self.targets):
            values = _per_row(y.iloc[:, place], "y", len(X))
            if target.classes is not None:
                codes = pd.Index(target.classes, dtype=object).get_indexer(values.astype(object))
                values = np.where(codes < 0, np.nan, codes)
                for factors in self.class_weights[place : place + 1]:
                    columns[_helper("sample_weight")] = (
                        columns[_helper("sample_weight")] * factors[codes]
                    )
            columns[target.name] = values
        given = columns.get(_helper("exposure"))
        if (
            given is not None
            and self.exposure in frame
            and not np.array_equal(frame[self.exposure], given)
        ):
            raise InputError(
                f"The exposure has the name of the column {quote(self.exposure)} of X, but other "
                "values. Rename one of them."
            )
        return frame.assign(**columns).set_axis(np.arange(len(frame)) + number * FILE_SPAN)
