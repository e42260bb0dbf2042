"""Reading a table on a cluster. Each worker reads some files, or some row groups of Parquet."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.agreement import Agreement, Leeway, Outline
from kaurysohn.data.chunks import gather, in_span, joined
from kaurysohn.data.config import Data
from kaurysohn.data.files import File, table_files
from kaurysohn.data.formats.arrow import parquet_stretches
from kaurysohn.data.loading import read_chunks
from kaurysohn.data.long.survey import Chunks
from kaurysohn.data.reader import joined_notation, open_part
from kaurysohn.data.source import STANDARD_INPUT
from kaurysohn.errors import InputError
from kaurysohn.support.notices import as_texts, held_back
from kaurysohn.support.pools.pool import Pool, Tick, call

# A worker reads about so many cells in one task, where the file's format allows that.
_PIECE_CELLS = 4_000_000


class _Piece(NamedTuple):
    file: int
    rows: int
    outline: Outline
    notation: Notation
    notices: list[tuple[int, str]]


def read_on_cluster(config: Data, seed: int, pool: Pool, tick: Tick) -> Chunks:
    if config.file is None:
        [(frame, (shape, notation))] = pool.keep_and_run([call(_read_built_in, config, seed)])
        return Chunks([frame], [shape[0]], shape[1], notation)
    if config.file == STANDARD_INPUT:
        raise InputError("Workers cannot read standard input. Save the table, or drop --scheduler.")
    path = Path(config.file)
    files = table_files(path, config.named_columns)
    stretches = pool.run([call(_stretches, file) for file in files])
    calls = [
        call(_read_piece, file, number, row_groups, config)
        for number, file in enumerate(files)
        for row_groups in stretches[number]
    ]
    frames, pieces = zip(*pool.keep_and_run(calls, tick), strict=True)
    notation, agreement = joined_notation(path, files, config.read), Agreement(Leeway.of(config))
    for piece in pieces:
        pool.say(piece.notices)
        agreement.check(piece.outline)
        notation.add_file(piece.file, piece.notation, list(piece.outline.facts))
    chunks = Chunks(
        list(frames), [piece.rows for piece in pieces], len(pieces[0].outline.facts), notation
    )
    return chunks if config.span is None else _within(chunks, config.span, pool)


def _read_built_in(
    config: Data, seed: int
) -> tuple[pd.DataFrame, tuple[tuple[int, int], Notation]]:
    chunks, notation = read_chunks(config, seed)
    return (frame := joined(chunks)), (frame.shape, notation)


def _stretches(file: File) -> list[range] | list[None]:
    if not file.path.is_file():
        raise InputError(
            f"A worker has no file {file.path}. Put the table on a disk that every worker reaches "
            "by that path."
        )
    return parquet_stretches(file.path, _PIECE_CELLS) or [None]


def _read_piece(
    file: File, number: int, row_groups: range | None, config: Data
) -> tuple[pd.DataFrame, _Piece]:
    opening = open_part(file, number, config.read, config.named_columns, row_groups)
    with held_back() as notices, opening as (table, outline):
        frame = joined(gather(table.frames, table.notation))
    return frame, _Piece(number, len(frame), outline, table.notation, as_texts(notices))


def _within(chunks: Chunks, span: tuple[int, int], pool: Pool) -> Chunks:
    pairs = list(zip(chunks.starts, chunks.rows, strict=True))
    spans = [tuple(min(max(end - start, 0), rows) for end in span) for start, rows in pairs]
    frames = pool.keep([call(_cut, *pair) for pair in zip(chunks.frames, spans, strict=True)])
    return chunks._replace(frames=frames, rows=[end - start for start, end in spans])


def _cut(frame: pd.DataFrame, span: tuple[int, int]) -> pd.DataFrame:
    return next(in_span([frame], span))
