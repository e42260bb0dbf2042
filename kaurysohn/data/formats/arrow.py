"""Parquet and Feather, as pandas, Dask and Spark write them."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from kaurysohn.data.formats.binary import check_cells, chunk_rows
from kaurysohn.data.frames import unique_names
from kaurysohn.data.source import check_expansion, check_unpacked, failing_clearly
from kaurysohn.errors import quote
from kaurysohn.support.notices import log

_BUFFER_BYTES = 2**16
# pandas and Dask store an index that has no name under these.
_UNNAMED_INDEXES = ("__index_level_", "__null_dask_index__")
_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}


def _from_batches(
    batches: Iterable[Any], schema: pa.Schema, name: str, count_rows: Callable[[], int],
    first_row: int = 1,
) -> Iterator[pd.DataFrame]:  # fmt: skip
    """`count_rows` gives those of the whole file."""
    check_cells(0, len(schema), name)
    kept, ranges = _stored_columns(schema, name), _named_ranges(schema, name, count_rows)
    names = unique_names([*ranges, *(schema.names[place] for place in kept)], name)
    start = first_row
    for batch in batches:
        for offset in range(0, len(batch), step := chunk_rows(len(names))):
            part = batch.slice(offset, step)
            index = pd.RangeIndex(start, start := start + len(part))
            columns = [
                pd.Series(each[index.start - 1 : index.stop - 1]) for each in ranges.values()
            ]
            columns += [_as_series(part.column(place)) for place in kept]
            yield pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False).set_axis(index)
    if start == first_row:
        yield pd.DataFrame(columns=names)


def _pandas_facts(schema: pa.Schema, key: str) -> list[Any]:
    return list((schema.pandas_metadata or {}).get(key) or ())


def _stored_columns(schema: pa.Schema, source: str) -> list[int]:
    """The places of all but an index that has no name."""
    names = {
        entry.get("field_name"): entry.get("name") for entry in _pandas_facts(schema, "columns")
    }
    indexes, kept = _pandas_facts(schema, "index_columns"), []
    for place, field in enumerate(schema):
        is_nameless = field.name in indexes and names.get(field.name) is None
        if not (is_nameless or field.name.startswith(_UNNAMED_INDEXES)):
            kept.append(place)
        elif not pa.types.is_integer(field.type):
            log.warning(
                f"{source} has an index with no name of its own, which is left out. To use it, "
                "save the frame after reset_index()."
            )
    return kept


def _named_ranges(
    schema: pa.Schema, source: str, count_rows: Callable[[], int]
) -> dict[str, range]:
    """pandas keeps an evenly spaced index in the metadata alone."""
    ranges = {}
    for entry in _pandas_facts(schema, "index_columns"):
        if (
            isinstance(entry, str)
            or entry.get("name") is None
            or str(entry["name"]) in schema.names
        ):
            continue
        name, values = str(entry["name"]), range(entry["start"], entry["stop"], entry["step"])
        if len(values) == count_rows():
            ranges[name] = values
        else:
            log.warning(
                f"{source} describes an index {quote(name)} of other rows than its own, which is "
                "left out. To use it, save the frame after reset_index()."
            )
    return ranges


def _as_series(column: pa.Array) -> pd.Series:
    if pa.types.is_time(column.type):
        # Python's times hold no nanoseconds.
        column = column.cast(pa.time64("us"), safe=False)
    elif pa.types.is_decimal(column.type) and column.type.scale == 0:
        column = column.cast(pa.string())
    # Floats, as which whole numbers beside a null would come, hold only 53 bits.
    return column.to_pandas(types_mapper=_NULLABLE.get if column.null_count else None)


def parquet_frames(path: Path, name: str, row_groups: range | None) -> Iterator[pd.DataFrame]:
    import pyarrow.parquet

    # Without a buffer, a whole row group is read at once, however large.
    reading: dict[str, Any] = {"buffer_size": _BUFFER_BYTES, "pre_buffer": False}
    # In nanoseconds, Spark's times would wrap round after the year 2262.
    reading |= {"coerce_int96_timestamp_unit": "us"}
    with failing_clearly(name, "Parquet"), pyarrow.parquet.ParquetFile(path, **reading) as file:
        schema, row_groups = file.schema_arrow, row_groups or range(file.num_row_groups)
        groups = list(map(file.metadata.row_group, range(row_groups.stop)))
        sizes = [group.total_byte_size for group in groups]
        check_unpacked(max(sizes, default=0), path, name)
        check_expansion(sum(sizes), path, name)
        first_row = 1 + sum(group.num_rows for group in groups[: row_groups.start])
        batches = file.iter_batches(chunk_rows(len(schema)), list(row_groups))
        yield from _from_batches(batches, schema, name, lambda: file.metadata.num_rows, first_row)


def parquet_stretches(path: Path, cells: int) -> list[range]:
    """Row groups that together have about so many cells. A file of another format has none."""
    import pyarrow.parquet

    try:
        facts = pyarrow.parquet.read_metadata(path)
    except (pa.ArrowException, OSError):
        return []
    groups = facts.num_row_groups
    step = max(1, cells * groups // max(1, facts.num_rows * facts.num_columns))
    return [range(start, min(start + step, groups)) for start in range(0, groups, step)]


def feather_frames(path: Path, name: str) -> Iterator[pd.DataFrame]:
    def batches(reader: Any) -> Iterator[Any]:
        size = 0
        for batch in map(reader.get_batch, range(reader.num_record_batches)):
            check_unpacked(batch.nbytes, path, name)
            check_expansion(size := size + batch.nbytes, path, name)
            yield batch

    with failing_clearly(name, "Feather"), pa.OSFile(str(path)) as stream:
        reader = pa.ipc.open_file(stream)
        yield from _from_batches(
            batches(reader), reader.schema, name, lambda: sum(map(len, batches(reader)))
        )
