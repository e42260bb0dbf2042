"""Whole columns of plainly written cells, read by Arrow's compiled code.

Each function gives what reading the cells one by one would, or else nothing.
"""

from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kaurysohn.support.arrays import Floats

_CELLS_FOR_A_THREAD = 50_000
_SWAP_MARKS = bytes.maketrans(b",.", b".,")
_AMBIGUOUS = r"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$"
_CLOCK = r"([01][0-9]|2[0-3]):[0-5][0-9](:[0-5][0-9](\.[0-9]{1,6})?)?"
_ISO = rf"^([12][0-9]{{3}}-[0-9]{{2}}-[0-9]{{2}}([ T]{_CLOCK})?)?$"


def text_array(column: pd.Series) -> pa.Array | None:
    """The column, if all that it holds is text."""
    if not pd.api.types.is_string_dtype(column.dtype):
        return None
    try:
        array = pa.array(column.array, from_pandas=True)
    except (pa.ArrowException, UnicodeError, OverflowError):
        return None
    return array if pa.types.is_string(array.type) or pa.types.is_large_string(array.type) else None


def telling_cells(texts: pa.Array) -> Iterator[str]:
    """The cells that bear on the decimal mark. Of many that read both ways, only the first."""
    yield from texts[:200].drop_null().to_pylist()
    rest = texts[200:]
    marked = rest.filter(pc.or_(pc.match_substring(rest, "."), pc.match_substring(rest, ",")))
    is_ambiguous = pc.match_substring_regex(marked, _AMBIGUOUS)
    yield from marked.filter(is_ambiguous)[:1].to_pylist()
    yield from (cell.as_py() for cell in marked.filter(pc.invert(is_ambiguous)))


def plain_numbers(
    texts: pa.Array, blanks: Collection[str], decimal: Callable[[], str]
) -> Floats | None:
    """`blanks` are in lower case. `decimal` is asked only once the cells look like numbers."""
    # A few cells fail sooner than all.
    start = _tidied(texts[:50], blanks)
    for mark in (mark for mark in ".," if _cast(start, mark) is not None):
        values = None if start.null_count else _cast(texts, mark)
        if values is None and (values := _cast(_tidied(texts, blanks), mark)) is None:
            continue
        has_mark = _holds(start, mark) or _holds(texts, mark)
        return values if not has_mark or decimal() == mark else None
    return None


def _tidied(texts: pa.Array, blanks: Collection[str]) -> pa.Array:
    trimmed = pc.ascii_trim(texts, " \t")
    is_blank = pc.is_in(pc.ascii_lower(trimmed), pa.array(sorted(blanks), texts.type))
    return pc.if_else(is_blank, pa.scalar(None, texts.type), trimmed)


def _characters(texts: pa.Array) -> Iterator[tuple[pa.Array, int, bytes]]:
    """Each chunk, where its cells start in its buffer, and their characters run together."""
    for chunk in (chunk for chunk in getattr(texts, "chunks", [texts]) if len(chunk)):
        _, offsets, content = chunk.buffers()
        dtype = "i4" if pa.types.is_string(chunk.type) else "i8"
        starts = np.frombuffer(offsets, dtype, chunk.offset + len(chunk) + 1)
        first, end = int(starts[chunk.offset]), int(starts[-1])
        yield chunk, first, content[first:end].to_pybytes() if end > first else b""


def _holds(texts: pa.Array, mark: str) -> bool:
    return any(mark.encode() in content for _, _, content in _characters(texts))


def _with_points(texts: pa.Array) -> pa.Array:
    """Commas become points, and points commas, which no number has. No cell changes its length."""
    chunks = []
    for chunk, first, content in _characters(texts):
        swapped = pa.py_buffer(bytes(first) + content.translate(_SWAP_MARKS))
        buffers = [*chunk.buffers()[:2], swapped]
        chunks.append(pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset))
    return pa.chunked_array(chunks, texts.type)


def _as_floats(texts: pa.Array) -> pa.Array:
    """Arrow casts in one thread, and lets others run meanwhile."""
    threads = min(pa.cpu_count(), len(texts) // _CELLS_FOR_A_THREAD)
    if threads < 2:
        return texts.cast(pa.float64())
    step = -(-len(texts) // threads)
    parts = [texts[start : start + step] for start in range(0, len(texts), step)]
    with ThreadPoolExecutor(threads) as pool:
        numbers = list(pool.map(lambda part: part.cast(pa.float64()), parts))
    return pa.chunked_array([c for part in numbers for c in getattr(part, "chunks", [part])])


def _cast(texts: pa.Array, mark: str) -> Floats | None:
    texts = _with_points(texts) if mark == "," else texts
    try:
        numbers = _as_floats(texts)
    except pa.ArrowInvalid:
        return None
    values: Floats = numbers.to_numpy(zero_copy_only=False)
    # Arrow takes more spellings of NaN and infinity than are numbers or blanks here.
    return values if np.count_nonzero(~np.isfinite(values)) == numbers.null_count else None


def iso_seconds(texts: pa.Array) -> Floats | None:
    """Seconds since 1970, from ISO dates with no zone."""
    if pc.all(pc.match_substring_regex(texts, _ISO)).as_py() is not True:
        return None
    try:
        moments = pc.cast(_tidied(texts, [""]), pa.timestamp("us"))
    except pa.ArrowInvalid:
        return None
    return (moments.to_numpy(zero_copy_only=False) - np.datetime64(0, "s")) / np.timedelta64(1, "s")
