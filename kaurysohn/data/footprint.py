"""About how much memory a fit takes. The sizes were measured on Linux, with two threads."""

import math
from typing import NamedTuple

from kaurysohn.errors import InputError
from kaurysohn.support.memory import in_words

_BYTES_PER_ROW, _BYTES_PER_CELL, _BYTES_PER_SCORE = 150, 24, 150
# Each fold of a short table keeps scores of its own.
_ROWS_IN_FOLDS = 30_000
# What a streamed tree takes, whatever its rows. A lower cap is allowed, and may be passed.
_STREAMED_BYTES = 600 * 10**6
# Wider blocks have fewer rows, so what more inputs add grows only as the root of their number.
_FEW_INPUTS, _STREAMED_PER_ROOT_INPUT = 100, 30_000_000
_FEW_SCORES, _STREAMED_PER_SCORE = 100, 2_000_000


class Demand(NamedTuple):
    """What a command's fits ask of memory.

    They work on so many `copies` of the rows, as if each had `extra_columns`. With `has_forest`,
    one of them would learn from a streamed table block by block.
    """

    copies: int = 1
    extra_columns: int = 0
    has_forest: bool = False


def working_bytes(rows: int, columns: int, scores: int = 1) -> int:
    """Of a fit in memory, beside the table as it was read."""
    for_scores = (rows + min(rows, _ROWS_IN_FOLDS)) * _BYTES_PER_SCORE * (scores - 1)
    return rows * (_BYTES_PER_ROW + _BYTES_PER_CELL * columns) + for_scores


def check_streaming(inputs: int, scores: int, cap: int) -> None:
    """Streaming bounds the rows in memory, but a tree grows with its inputs and its scores."""
    for_inputs = _STREAMED_PER_ROOT_INPUT * max(inputs - _FEW_INPUTS, 0) ** 0.5
    for_scores = _STREAMED_PER_SCORE * max(scores - _FEW_SCORES, 0)
    needed = 10**8 * math.ceil((_STREAMED_BYTES + for_inputs + for_scores) / 10**8)
    if needed <= max(cap, _STREAMED_BYTES):
        return
    cause, what = (inputs, "inputs") if for_inputs > for_scores else (scores, "classes or targets")
    size = in_words(needed)
    raise InputError(
        f"A tree of {cause:,} {what} needs about {size} of memory, even with its table on disk, "
        f"and the cap is {in_words(cap)}. Give --memory {size.replace(' ', '')}, or use fewer "
        f"{what}."
    )
