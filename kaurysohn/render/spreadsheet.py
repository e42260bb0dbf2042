"""CSV that is safe to open in a spreadsheet."""

import sys
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from kaurysohn.render.text import for_spreadsheet
from kaurysohn.support import atomic


def is_file(output: Path | None) -> bool:
    return output is not None and str(output) != "-"


def save_csv(frames: Iterable[pd.DataFrame], output: Path | None, verbatim: bool) -> None:
    """To a file, or else to standard output."""
    with (
        atomic.writing(output) if output and is_file(output) else nullcontext(sys.stdout) as stream
    ):
        write_csv(frames, stream, verbatim)
        stream.flush()


def write_csv(frames: Iterable[pd.DataFrame], stream: IO[str], verbatim: bool = False) -> None:
    """Chunks of one table. Unless `verbatim`, no cell can be run by a spreadsheet."""
    for number, frame in enumerate(frames):
        if not verbatim:
            frame = frame.rename(columns=lambda name: str(for_spreadsheet(name)))
            for name, column in frame.select_dtypes(exclude=["number", "bool", "datetime"]).items():
                codes, texts = pd.factorize(column.map(str, na_action="ignore"))
                frame[name] = np.array([*map(for_spreadsheet, texts), ""], dtype=object)[codes]
        # Python writes a float twice as fast as NumPy does, and with the same digits.
        frame = frame.astype(dict.fromkeys(frame.select_dtypes("float64"), object))
        frame.to_csv(stream, index=False, header=number == 0, lineterminator="\n")
