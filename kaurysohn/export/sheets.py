"""The two sheets of an exported workbook: where cells go, how they look, and their references."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from kaurysohn.errors import InputError, import_extra
from kaurysohn.render.text import printable

_MOST_COLUMNS = 16_384
_FILLS = {"input": "FFF6CC", "answer": "DCE9FB", "working": "F0F1F3"}


def _openpyxl() -> Any:
    return import_extra("openpyxl", "excel")


def _letters(column: int) -> str:
    if column > _MOST_COLUMNS:
        raise InputError(
            f"This model needs more than a sheet's {_MOST_COLUMNS:,} columns. Fit a compact one, "
            "with `kau fit --kind compact`, on fewer columns."
        )
    return str(_openpyxl().utils.get_column_letter(column))


def write_text(cell: Any, text: str) -> None:
    """As text, even if it begins like a formula or an error."""
    cell.value = printable(text)
    cell.data_type = "s"
    cell.quotePrefix = text.lstrip()[:1] in tuple("=+-@")


def _head(cell: Any, title: str, width: int) -> None:
    styles = _openpyxl().styles
    write_text(cell, title)
    cell.font = styles.Font(bold=True)
    cell.alignment = styles.Alignment(wrap_text=True, vertical="top")
    cell.parent.column_dimensions[cell.column_letter].width = width
    cell.parent.row_dimensions[1].height = 45


class Cases:
    """Columns from left to right, each with a heading and one case's cell."""

    def __init__(self, sheet: Any) -> None:
        self.sheet, self._count = sheet, 0
        sheet.freeze_panes = "A2"

    def add(self, title: str, formula: str | None, role: str = "working") -> str:
        self._count += 1
        letters, colour = _letters(self._count), _FILLS[role]
        _head(self.sheet[f"{letters}1"], title, 17)
        for row in (1, 2):
            self.sheet[f"{letters}{row}"].fill = _openpyxl().styles.PatternFill("solid", colour)
        if formula is not None:
            self.fill(f"{letters}2", formula)
        return f"{letters}2"

    def fill(self, cell: str, formula: str) -> None:
        self.sheet[cell] = f"={formula}"

    def offer(self, cell: str, choices: str) -> None:
        """A list to pick from. Other text may still be typed."""
        validations = _openpyxl().worksheet.datavalidation
        rule = validations.DataValidation("list", choices, allow_blank=True)
        rule.add(cell)
        self.sheet.add_data_validation(rule)


class Table(NamedTuple):
    """References into one table. Entries count from 0, and `stop` is past the last."""

    key_letters: str
    value_letters: str

    def keys(self, start: int, stop: int) -> str:
        return f"Tables!${self.key_letters}${start + 2}:${self.key_letters}${stop + 1}"

    def values(self, start: int, stop: int) -> str:
        return f"{self.value(start)}:${self.value_letters}${stop + 1}"

    def value(self, entry: int) -> str:
        return f"Tables!${self.value_letters}${entry + 2}"


class Tables:
    """Tables side by side, each with a column of nodes or levels and a column of values."""

    def __init__(self, sheet: Any) -> None:
        self._sheet, self._count = sheet, 0
        sheet.freeze_panes = "A2"

    def place(self, title: str, keys: Iterable[Any], values: Iterable[float]) -> Table:
        first = 2 * self._count + 1
        table, self._count = Table(_letters(first), _letters(first + 1)), self._count + 1
        _head(self._sheet.cell(1, first), title, 18)
        _head(self._sheet.cell(1, first + 1), "value", 12)
        for row, key in enumerate(keys, 2):
            if isinstance(key, str):
                write_text(self._sheet.cell(row, first), key)
                self._sheet.cell(row, first).number_format = "@"
            else:
                self._sheet.cell(row, first, key if isinstance(key, int) else float(key))
        for row, value in enumerate(values, 2):
            self._sheet.cell(row, first + 1, float(value))
        return table
