"""ARFF and KEEL files, which declare their columns' names and types above the rows.

SciPy's reader takes neither KEEL's declarations nor columns of strings, so they are read here.
"""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import pandas as pd

from kaurysohn.columns.notation import Notation
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.encodings import detect_encoding
from kaurysohn.data.formats.binary import chunk_rows
from kaurysohn.data.frames import frame_of, unique_names
from kaurysohn.data.layout.rows import Row
from kaurysohn.data.source import failing_clearly
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log

_QUOTED = r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)" """.strip()
_ATTRIBUTE = re.compile(rf"@attribute\s*(?:{_QUOTED}|([^\s{{]+))\s*(.*)", re.IGNORECASE)
_CELL = re.compile(rf"\s*(?:(?:{_QUOTED})\s*|([^,]*))(?:,|$)")
_SPACED_CELL = re.compile(rf"{_QUOTED}|(\S+)")
# A sign that touches a number is a percentage.
_COMMENT = re.compile(rf"{_QUOTED}|\s+%.*")
_WEIGHT = re.compile(r"[,\s]\s*\{\s*([\d.eE+-]+)\s*\}$")
_CONVERT = "Save it as CSV with Weka: java weka.core.converters.CSVSaver -i FILE -o table.csv"


def arff_frames(path: Path, options: ReadOptions, notation: Notation) -> Iterator[pd.DataFrame]:
    name = notation.source
    notation.decimal = notation.decimal or "."
    encoding = detect_encoding(path, name, options.encoding)
    with failing_clearly(name, "ARFF"), open(path, encoding=encoding) as stream:
        numbered = ((number, line.strip()) for number, line in enumerate(stream, 1))
        lines = (pair for pair in numbered if pair[1] and not pair[1].startswith("%"))
        declared = list(_attributes(lines, name))
        names = unique_names([column for column, _ in declared], name)
        kinds = zip(names, (kind for _, kind in declared), strict=True)
        notation.symbolic = {column for column, kind in kinds if kind.startswith("{")}
        weights: set[str] = set()
        rows = (_row(number, line, len(names), name, weights) for number, line in lines)
        yield frame_of(list(islice(rows, chunk_rows(len(names)))), names)
        while chunk := list(islice(rows, chunk_rows(len(names)))):
            yield frame_of(chunk, names)
    if weights:
        log.warning(
            f"{name}: the rows' weights, such as {{{min(weights)}}}, are left out. To use them, "
            "make them an attribute, and name that in the config key data.weight."
        )


def _attributes(lines: Iterator[tuple[int, str]], name: str) -> Iterator[tuple[str, str]]:
    for number, line in lines:
        if line.lower().startswith("@data"):
            return
        if match := _ATTRIBUTE.fullmatch(line):
            if match[4].lower().startswith("relational"):
                raise InputError(
                    f"{name}, line {number}: a relational attribute is no column. Flatten it in "
                    "Weka."
                )
            yield match[3] or _unescaped(match[1] or match[2] or ""), match[4]
    raise InputError(f"{name} is an ARFF file with no @data line. Add one above the rows.")


def _row(number: int, line: str, width: int, name: str, weights: set[str]) -> Row:
    """Commas part the cells, or else spaces and tabs do. A row's weight goes to `weights`."""
    if line.startswith("{"):
        raise InputError(f"{name}, line {number}: this is a sparse ARFF file. {_CONVERT}")
    if "%" in line:
        line = _COMMENT.sub(lambda match: match[0] * (match[0][0] in "'\""), line)
    if line.endswith("}") and (weight := _WEIGHT.search(line)):
        weights |= set() if len(weights) > 1 else {weight[1]}
        line = line[: weight.start()]
    if "'" not in line and '"' not in line:
        cells = line.split("," if "," in line or width == 1 else None)
    else:
        pattern = _CELL if width == 1 or "," in re.sub(_QUOTED, "", line) else _SPACED_CELL
        matches = (match for match in pattern.finditer(line) if match[0] or line.endswith(","))
        cells = [match[3] or _unescaped(match[1] or match[2] or "") for match in matches]
    if len(cells) == width + 1 and not cells[-1]:
        cells.pop()
    if len(cells) != width:
        raise InputError(
            f"{name}, line {number}: the row has {len(cells)} cell(s), but {width} attributes are "
            "declared. Mend or remove the row."
        )
    return Row(number, cells)


def _unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: {"n": "\n", "t": "\t"}.get(match[1], match[1]), text)
