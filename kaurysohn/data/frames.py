"""The frames that every format gives: their names, and columns of text."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from kaurysohn.errors import quote
from kaurysohn.support import limits
from kaurysohn.support.notices import log


def unique_names(given: Sequence[str], source: str) -> list[str]:
    """Blank names go by position, and one that stands again gets `_2`, `_3` and so on."""
    limits.check(len(given), limits.COLUMNS, f"Columns in {source}", "Is the table on its side?")
    stated = [name or f"column_{place + 1}" for place, name in enumerate(given)]
    taken, seen, names, renamed = set(stated), Counter[str](), [], []
    for place, name in enumerate(stated, 1):
        unique = name
        while seen[name] and unique in taken:
            seen[name] += 1
            unique = f"{name}_{seen[name]}"
        if unique != name:
            renamed.append(f"column {place} to {quote(unique)}")
        seen[name] = seen[name] or 1
        taken.add(unique)
        names.append(unique)
    if renamed:
        more = f", and {len(renamed) - 10:,} more" if renamed[10:] else ""
        log.warning(f"{source} repeats names. Renamed: {', '.join(renamed[:10])}{more}.")
    return names


def text_frame(columns: Sequence[pa.Array], names: Sequence[str], index: Any) -> pd.DataFrame:
    arrays = map(pd.arrays.ArrowExtensionArray, columns)
    return pd.DataFrame(dict(zip(names, arrays, strict=True)), index=index, copy=False)


def frame_of(rows: Sequence[tuple[int, list[str]]], names: Sequence[str]) -> pd.DataFrame:
    """From each row's number, which becomes its label, and its cells, one for each name."""
    cells = pa.array([cell for _, row in rows for cell in row], pa.string())
    cells, order = pc.ascii_ltrim(cells, " "), np.arange(len(rows)) * len(names)
    columns = [cells.take(order + place) for place in range(len(names))]
    return text_frame(columns, names, np.array([number for number, _ in rows], dtype=np.int64))
