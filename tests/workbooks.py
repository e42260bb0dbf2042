"""Using an exported workbook as a person would."""

import subprocess
from pathlib import Path

import openpyxl
import pandas as pd
from helpers import kau
from openpyxl.formula.translate import Translator


def filled(name, frame):
    """As a user would: copy the row of formulas down, and paste the table over the inputs."""
    kau("export", f"{name}.json", "--to", "xlsx", "-o", f"{name}.xlsx")
    book = openpyxl.load_workbook(f"{name}.xlsx")
    sheet = book["Model"]
    assert [cell.value for cell in sheet[1][: frame.shape[1]]] == list(frame)
    for row, cells in enumerate(frame.itertuples(index=False), 3):
        for column, cell in enumerate(cells, 1):
            written = sheet.cell(row, column, None if pd.isna(cell) else cell)
            written.data_type = "s" if isinstance(cell, str) else written.data_type
        for first in sheet[2][len(cells) :]:
            written = sheet.cell(row, first.column)
            written.value = Translator(first.value, first.coordinate).translate_formula(
                written.coordinate
            )
    return book


def recalculated(books):
    for name, book in books.items():
        book.save(f"{name}.xlsx")
    profile = f"-env:UserInstallation={Path('profile').absolute().as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "done"]
    subprocess.run([*command, *(f"{name}.xlsx" for name in books)], check=True, capture_output=True)
    return {
        name: pd.read_excel(f"done/{name}.xlsx", engine="openpyxl", keep_default_na=False)
        for name in books
    }
