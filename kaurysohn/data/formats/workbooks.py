"""The sheets of a workbook as rows of Python values: xlsx by openpyxl, the others by calamine."""

import inspect
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from kaurysohn.data.formats.survey import Survey, survey_ods, survey_xlsb
from kaurysohn.data.source import failing_clearly
from kaurysohn.errors import import_extra
from kaurysohn.support import limits
from kaurysohn.support.notices import log

_LITERALS = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_STRAY_CELL = "Clear any stray cell far from the table."


class Sheet(NamedTuple):
    """`top` gives its first rows cheaply. `rows` gives all, as wide as the widest, from row 1."""

    is_visible: bool
    top: Callable[[], Iterable[Sequence[Any]]]
    rows: Callable[[], Iterable[Sequence[Any]]]


@contextmanager
def open_workbook(path: Path, name: str, kind: str) -> Iterator[dict[str, Sheet]]:
    with ExitStack() as stack:
        with failing_clearly(name, f"an {kind} workbook"):
            sheets = (_xlsx_sheets if kind == "xlsx" else _other_sheets)(path, name, kind, stack)
        yield sheets


class Percentage(float):
    """A number as its cell shows it, and as the sheet saved as CSV would have it: 12 for 12%."""


def _as_shown(value: float) -> Percentage:
    return Percentage(f"{value * 100:.15g}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _xlsx_sheets(path: Path, name: str, kind: str, stack: ExitStack) -> dict[str, Sheet]:
    openpyxl = import_extra("openpyxl", "excel")

    def book(data_only: bool) -> Any:
        stream = stack.enter_context(path.open("rb"))
        return openpyxl.load_workbook(stream, read_only=True, data_only=data_only)

    def rows(sheet: Any) -> Iterator[list[Any]]:
        # Writers often state a wrong size, so it is measured.
        written, width = book(data_only=False)[sheet.title], 0
        formulas: dict[int, list[int]] = {}
        written.reset_dimensions()
        for number, row in enumerate(written.iter_rows(values_only=True), 1):
            used = [place for place, value in enumerate(row) if value is not None]
            width = max(width, used[-1] + 1 if used else 0)
            limits.check(number * width, limits.CELLS, f"Cells in {name}", _STRAY_CELL)
            found = [at for at in used if str(row[at]).startswith("=") or hasattr(row[at], "ref")]
            if found:
                formulas[number] = found
        unstored = []
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = [row[place] for place in formulas.get(number, ()) if place < len(row)]
            unstored += [
                cell.coordinate for cell in cells if cell.value is None and cell.data_type == "n"
            ]
            yield [*map(_xlsx_value, row[:width]), *[None] * (width - len(row))]
        if unstored:
            log.warning(
                f"{name}: {len(unstored):,} formula(s), such as that in {unstored[0]}, have no "
                "stored value and are read as blanks. Open the workbook in a spreadsheet program "
                "and save it."
            )

    stack.enter_context(warnings.catch_warnings())
    warnings.filterwarnings("ignore", module="openpyxl")
    sheets = book(data_only=True).worksheets
    for sheet in sheets:
        sheet.reset_dimensions()
    return {
        sheet.title: Sheet(
            sheet.sheet_state == "visible",
            partial(sheet.iter_rows, values_only=True),
            partial(rows, sheet),
        )
        for sheet in sheets
    }


def _xlsx_value(cell: Any) -> Any:
    if cell.data_type == "e":
        return None
    if not _is_number(cell.value):
        return cell.value
    try:
        # In a format, a quoted or escaped % is only text, and scales nothing.
        is_percent = "%" in _LITERALS.sub("", cell.number_format or "")
    except IndexError:
        is_percent = False  # The workbook has no styles.
    return _as_shown(cell.value) if is_percent else cell.value


def _other_sheets(path: Path, name: str, kind: str, stack: ExitStack) -> dict[str, Sheet]:
    calamine = import_extra("python_calamine", "excel")
    # Calamine holds a sheet as one dense block, so its size is found first. That of xls is small.
    survey = (
        survey_ods(path) if kind == "ods" else survey_xlsb(path) if kind == "xlsb" else Survey()
    )
    limits.check(survey.cells, limits.SHEET_CELLS, f"Cells in {name}", _STRAY_CELL)
    book = calamine.CalamineWorkbook.from_filelike(stack.enter_context(path.open("rb")))
    # Newer releases warn unless they are told this, and older ones do not take it.
    takes_merged = "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters
    options = {"load_merged_cells": False} if takes_merged else {}

    def top(title: str) -> list[list[Any]]:
        return book.get_sheet_by_name(title, **options).to_python(nrows=100)

    def rows(title: str) -> list[list[Any]]:
        values = book.get_sheet_by_name(title, **options).to_python(skip_empty_area=False)
        for row, place in survey.percentages.get(title, ()):
            if _is_number(values[row][place]):
                values[row][place] = _as_shown(values[row][place])
        return values

    return {
        sheet.name: Sheet(
            sheet.visible == calamine.SheetVisibleEnum.Visible,
            partial(top, sheet.name),
            partial(rows, sheet.name),
        )
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }
