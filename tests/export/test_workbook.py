import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
from helpers import (
    HOSTILE,
    QUICK,
    SAMPLES,
    bands,
    kau,
    needs_libreoffice,
    predicted,
    refused,
    sales,
    write,
)
from workbooks import filled, recalculated

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor

COMPACT = {"kind": "compact", "parameters": 150, "solver": QUICK}
DEEP = {"solver": {"name": "descent", "epochs": 3}, "hidden": [3], "addends": 2}


def table(rows, seed):
    frame = sales(rows, seed).rename(columns={"garden": "=1+1"})
    frame["sold"] += pd.to_timedelta(np.arange(rows) * 37, "min")
    return frame.assign(label=np.resize([*HOSTILE, "a*", "A*", "01", "1"], rows), fixed=4.0)


@needs_libreoffice
def test_libreoffice_works_out_what_predict_does():
    frame, fresh = table(240, 0), table(30, 1).drop(columns="price")
    price = frame.pop("price") + 400 * frame.label.isin(["a*", "01", "=1+1"])
    hostile = np.where(frame.area > 900, "=1+1", "#N/A")
    models = {
        "value": UrysohnTreeRegressor(**COMPACT).set_params(random_state=0).fit(frame, price),
        "log": UrysohnTreeRegressor(kind="urysohn", loss="gamma").fit(frame, price.abs()),
        "values": UrysohnTreeRegressor(kind="urysohn").fit(frame, np.c_[price, frame.area]),
        "two": UrysohnTreeClassifier(**COMPACT, random_state=0).fit(frame, price > 2000),
        "many": UrysohnTreeClassifier(**DEEP, random_state=0).fit(
            frame, np.c_[bands(price), hostile]
        ),
    }
    fresh.loc[:2, "area"] = [np.nan, -1e9, 1e9]
    fresh.loc[3:5, "city"] = ["Atlantis", None, " OSLO"]
    fresh.loc[6:8, "sold"] = pd.to_datetime([None, "1931-03-04", "2077-01-01"])
    for name, model in models.items():
        model.save(f"{name}.json")
    for name, sheet in recalculated({name: filled(name, fresh) for name in models}).items():
        expected, found = predicted(f"{name}.json", write(fresh), "--verbatim"), sheet[1:]
        for column, values in expected.items():
            if values.dtype == float:
                np.testing.assert_allclose(found[column].astype(float), values, 1e-7, 1e-9)
            elif "#N/A" not in set(values):
                assert found[column].astype(values.dtype).tolist() == values.tolist()
        assert sheet.check.str.strip().tolist() == [""] * 4 + ["city?"] + [""] * 26


@needs_libreoffice
def test_an_edit_of_a_table_reaches_the_answer():
    Path("m.json").write_bytes((SAMPLES / "model-v3-compact.json").read_bytes())
    book = filled("m", pd.DataFrame({"x": [1.0, "one"], "kind": "a", "unused": 0.0}))
    [title] = [cell for cell in book["Tables"][1] if cell.value == "addend 1: kind"]
    title.offset(1, 1).value = 1
    sheet = recalculated({"m": book})["m"]
    assert sheet.prediction[1:].tolist() == [10 - 1.5 + 0, 10 + 0.5 + 1]
    assert sheet.check[1:].str.strip().tolist() == ["", "x?"]


def test_users_text_is_never_a_formula_and_there_is_no_macro():
    frame = table(60, 0)
    UrysohnTreeRegressor(kind="linear").fit(frame, frame.pop("price")).save("m.json")
    kau("export", "m.json", "--to", "xlsx", "-o", "m.xlsx")
    cells = [cell for sheet in openpyxl.load_workbook("m.xlsx") for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if "1+1" in str(cell.value)} == {"s"}
    assert not [name for name in zipfile.ZipFile("m.xlsx").namelist() if "vba" in name.lower()]


def test_what_a_workbook_cannot_hold_is_refused():
    frame = sales(100)
    UrysohnTreeRegressor(solver={"epochs": 1}).fit(frame, frame.pop("price")).save("m.json")
    flags = ("--to", "xlsx", "-o", "m.xlsx")
    assert "--kind compact" in refused("export", "m.json", *flags)
    assert "--to c" in refused("export", SAMPLES / "model-v2-dynamic.json", *flags)
    assert "double" in refused("export", SAMPLES / "model-v1.json", *flags, "--precision", "single")
    assert not Path("m.xlsx").exists()


def test_cells_for_symbols_are_formatted_as_text():
    kau("export", SAMPLES / "model-v3-compact.json", "--to", "xlsx", "-o", "m.xlsx")
    sheet = openpyxl.load_workbook("m.xlsx")["Model"]
    assert [cell.number_format for cell in sheet[2][:2]] == ["General", "@"]
    assert sheet.column_dimensions["B"].number_format == "@"
