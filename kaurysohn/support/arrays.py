"""Array types, and the layout in which tables are kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Indices = NDArray[np.uint32]
Mask = NDArray[np.bool_]


def take_rows(x: Floats, rows: Ints) -> Floats:
    """`x[rows]`, with each column contiguous: tables are worked on a column at a time."""
    return x.T.take(rows, axis=1).T if x.flags.f_contiguous else np.asfortranarray(x[rows])
