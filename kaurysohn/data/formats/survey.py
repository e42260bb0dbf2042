"""What calamine does not tell of a workbook in time: its size, and which cells are percentages."""

import itertools
import re
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from kaurysohn.support import limits


@dataclass
class Survey:
    """`cells` is the area of the largest sheet; `percentages` holds (row, column) by sheet."""

    cells: int = 0
    percentages: dict[str, list[tuple[int, int]]] = field(default_factory=dict)


def survey_ods(path: Path) -> Survey:
    survey = Survey()
    title, row, rows, column, width = "", 0, 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal title, row, rows, column, width
        if tag == "table:table":
            title, row, rows, width = attributes.get("table:name", ""), 0, 0, 0
        elif tag == "table:table-row":
            row, column = row + rows, 0
            rows = int(attributes.get("table:number-rows-repeated", 1))
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            first, column = column, column + int(attributes.get("table:number-columns-repeated", 1))
            if kind := attributes.get("office:value-type"):
                width = max(width, column)
                survey.cells = max(survey.cells, (row + rows) * width)
            if kind == "percentage" and survey.cells <= limits.SHEET_CELLS:
                cells = itertools.product(range(row, row + rows), range(first, column))
                survey.percentages.setdefault(title, []).extend(cells)

    parser = expat.ParserCreate()
    parser.StartElementHandler = start
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as stream:
        parser.ParseFile(stream)
    return survey


def survey_xlsb(path: Path) -> Survey:
    """A sheet is a run of records: type 0 starts a row, and types 2 to 11 are cells with values."""
    survey = Survey()
    with zipfile.ZipFile(path) as archive:
        for member in (
            name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]*\.bin", name)
        ):
            content, at, row, width = archive.read(member), 0, 0, 0
            while at < len(content):
                kind, at = _varint(content, at)
                size, at = _varint(content, at)
                first = int.from_bytes(content[at : at + 4], "little")
                if kind == 0:
                    row = first
                elif 2 <= kind <= 11:
                    width = max(width, first + 1)
                    survey.cells = max(survey.cells, (row + 1) * width)
                at += size
    return survey


def _varint(content: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift in range(0, 28, 7):
        value, at = value | (content[at] & 0x7F) << shift, at + 1
        if content[at - 1] < 0x80:
            break
    return value, at
