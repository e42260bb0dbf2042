import bz2
import io
import lzma
import pickle
import re
import sqlite3
import struct
import subprocess
import sys
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from helpers import dataset_of, refused, sales
from scipy.io import savemat
from sklearn.datasets import dump_svmlight_file

from kaurysohn import InputError
from kaurysohn.support import limits

FRAME = sales(40).replace({"Zürich": "Bern", "São Paulo": "Rio, RJ"})
CSV = FRAME.to_csv(index=False).encode()
MATRIX = FRAME[["area", "age", "price"]].to_numpy()
PATH = Path("table")


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def to_xls():
    sheet, day = (
        (book := xlwt.Workbook()).add_sheet("data"),
        xlwt.easyxf(num_format_str="YYYY-MM-DD"),
    )
    for row, cells in enumerate([list(FRAME), *FRAME.itertuples(index=False)]):
        for place, cell in enumerate(cells):
            if not pd.isna(cell):
                sheet.write(row, place, cell, *[day] * isinstance(cell, pd.Timestamp))
    book.save(PATH)


def xlsb(cells):
    """A workbook of one sheet, from values by (row, column)."""

    def record(kind, body=b""):
        return (
            bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7])
            + bytes([len(body)])
            + body
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(129) + record(148, struct.pack("<4I", 0, 1, 0, 1)) + record(145)
    for (row, column), value in cells.items():
        kind, body = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        sheet += record(0, struct.pack("<I", row) + bytes(21)) + record(
            kind, struct.pack("<2I", column, 0) + body
        )
    listed = record(156, struct.pack("<2I", 0, 1) + text("rId1") + text("data"))
    link = '<Relationships><Relationship Id="rId1" Target="worksheets/sheet1.bin"/></Relationships>'
    return zipped(
        {
            "xl/workbook.bin": record(131)
            + record(143)
            + listed
            + record(144)
            + record(157, bytes(26))
            + record(132),
            "xl/_rels/workbook.bin.rels": link,
            "xl/worksheets/sheet1.bin": sheet + record(146) + record(130),
        }
    )


def arff(head):
    rows = FRAME.to_csv(index=False, header=False, na_rep="?", quotechar="'")
    return PATH.write_text(f"{head}@data\n{rows}%\n")


WRITERS = {
    "bz2": lambda: PATH.write_bytes(bz2.compress(CSV)),
    "xz": lambda: PATH.write_bytes(lzma.compress(CSV)),
    "zip": lambda: PATH.write_bytes(
        zipped({"d/t.csv": CSV, "README.md": "x", "__MACOSX/._t": "x"})
    ),
    "zipped parquet": lambda: PATH.write_bytes(zipped({"t.parquet": FRAME.to_parquet()})),
    "xls": to_xls,
    "ods": lambda: FRAME.to_excel(PATH.open("wb"), engine="odf", index=False, startrow=2),
    "jsonl": lambda: FRAME.to_json(PATH, orient="records", lines=True, date_format="iso"),
    "json": lambda: FRAME.to_json(PATH, orient="records", indent=1, date_format="iso"),
    "wrapped json": lambda: FRAME.to_json(PATH, orient="table", index=False, date_format="iso"),
    "feather": lambda: FRAME.to_feather(PATH),
    "stata": lambda: FRAME.to_stata(PATH, write_index=False),
    "new stata": lambda: FRAME.to_stata(PATH, write_index=False, version=118),
    "arff": lambda: arff(
        "% homes\n@RELATION r\n@ATTRIBUTE area REAL\n@attribute 'age' numeric\n@attribute city "
        "string\n"
        '@attribute garden {yes, no}\n@attribute sold date "yyyy-MM-dd"\n@attribute price real\n'
    ),
    "keel": lambda: arff(
        "@relation r\n@attribute area real [20, 2000]\n@attribute age integer[0,80]\n@attribute "
        "city {a}\n"
        "@attribute garden{yes,no}\n@attribute sold date\n@attribute price real\n@inputs "
        "area\n@outputs price\n"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_reads_as_the_csv_does(name):
    PATH.write_bytes(CSV)
    expected = dataset_of(PATH)
    WRITERS[name]()
    data = dataset_of(PATH)
    assert data.schema.inputs == expected.schema.inputs
    np.testing.assert_array_equal(np.c_[data.x, data.y], np.c_[expected.x, expected.y])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(name):
    WRITERS[name]()
    content = PATH.read_bytes()
    PATH.write_bytes(
        content[
            : content.index(b",", -60) if name in ("arff", "keel") else len(content) * 3 // 5 + 9
        ]
    )
    with pytest.raises(InputError, match=r"damaged|not valid JSON|attributes are declared"):
        dataset_of(PATH)


def matlab_73():
    with h5py.File(PATH, "w", userblock_size=512) as file:
        for name, value in {
            "u": MATRIX[:, :2].T,
            "y": MATRIX[:, 2:].T,
            "note": np.ones((40, 1), "u2"),
        }.items():
            file[name] = value
            file[name].attrs["MATLAB_class"] = np.bytes_("char" if name == "note" else "double")
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/x")
    with open(PATH, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


def matlab_with_workspace():
    savemat(
        buffer := io.BytesIO(), {"u": MATRIX[:, :2], "y": MATRIX[:, 2], "zzworkspace": np.ones(999)}
    )
    PATH.write_bytes(buffer.getvalue().replace(b"zzworkspace", b"__workspace"))


MATRICES = {
    "npy": lambda: np.save(PATH.open("wb"), MATRIX.astype(">f8")),
    "records": lambda: np.save(PATH.open("wb"), np.rec.fromarrays(MATRIX.T, names="a,b,y")),
    "npz": lambda: np.savez_compressed(PATH.open("wb"), MATRIX),
    "matlab 7.3": matlab_73,
    "matlab's own variables": matlab_with_workspace,
    "xlsb": lambda: PATH.write_bytes(
        xlsb(
            {(0, j): n for j, n in enumerate("aby")}
            | {(i + 1, j): v for (i, j), v in np.ndenumerate(MATRIX) if v == v}
        )
    ),
}


@pytest.mark.parametrize("name", MATRICES)
def test_formats_of_numbers(name):
    MATRICES[name]()
    data = dataset_of(PATH, "3")
    np.testing.assert_array_equal(np.c_[data.x, data.y], MATRIX)


def test_declared_levels_stay_levels_and_nested_keys_become_columns():
    PATH.write_text("@relation r\n@attribute a {1,2}\n@attribute y {3,5,7}\n@data\n1,3\n2,5\n1,7\n")
    schema = dataset_of(PATH, "y").schema
    assert (schema.inputs[0].levels, schema.targets[0].classes) == (("1", "2"), (3, 5, 7))
    PATH.write_text('{"y": 1.5, "a": {"b": 1.234}}\n\n{"y": 2.5, "late": 7}\n')
    data = dataset_of(PATH, "y")
    assert [item.name for item in data.schema.inputs] == ["a.b", "late"]
    np.testing.assert_array_equal(data.x, [[1.234, np.nan], [np.nan, 7]])


def test_cells_of_a_workbook(caplog):
    book = openpyxl.Workbook()
    book.active.append(["share", "price"])
    cells = [
        (0.12, "0%"),
        (12, '0"%"'),
        (12, r"0\%"),
        (12, "0_%"),
        ("#DIV/0!", "0"),
        ("=B2*2", "0"),
    ]
    for row, (value, shown) in enumerate(cells, 2):
        book.active.append([value, row * 1.7])
        book.active.cell(row, 1).number_format = shown
    book.save(PATH)
    np.testing.assert_array_equal(dataset_of(PATH).x[:, 0], [12] * 4 + [np.nan] * 2)
    assert "1 formula(s), such as that in A7" in caplog.text
    with zipfile.ZipFile(PATH) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if "styles" not in name}
    PATH.write_bytes(zipped(members))
    assert dataset_of(PATH).x[:2, 0].tolist() == [0.12, 12]


def ods_with(pattern, replacement):
    pd.DataFrame({"share": [0.25, 0.5], "price": [7.5, 9.5]}).to_excel(
        PATH.open("wb"), engine="odf", index=False
    )
    with zipfile.ZipFile(PATH) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["content.xml"], count = re.subn(pattern, replacement, members["content.xml"])
    assert count
    PATH.write_bytes(zipped(members))


def test_a_percentage_in_ods_is_read_as_shown():
    ods_with(rb'"float"(?=[^>]*"0\.\d+")|(?<="0\.25" )office:value-type="float"', b'"percentage"')
    assert dataset_of(PATH).x[:, 0].tolist() == [25, 50]


def test_sheets_of_a_few_bytes_and_a_billion_cells_are_refused():
    ods_with(rb"<table:table-row>", b'<table:table-row table:number-rows-repeated="900000000">')
    for content in (PATH.read_bytes(), xlsb({(0, 0): "a", (1_000_000, 16_000): 1})):
        PATH.write_bytes(content)
        with pytest.raises(InputError, match="stray cell"):
            dataset_of(PATH)


@pytest.mark.parametrize(
    "pack", [bz2.compress, lzma.compress, lambda data: zipped({"t.csv": data})]
)
def test_every_packing_has_the_limit_on_its_size(pack, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    PATH.write_bytes(pack(CSV * 10))
    with pytest.raises(InputError, match="once unpacked"):
        dataset_of(PATH)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def database():
    with closing(sqlite3.connect(PATH)) as connection:
        FRAME[["area", "price"]].to_sql("t", connection)


def hdf5():
    with h5py.File(PATH, "w") as file:
        file["DATASET"] = MATRIX


def tar():
    with tarfile.open(PATH, "w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))


REFUSED = {
    "SQLite": database,
    "HDF5": hdf5,
    "LIBSVM": lambda: dump_svmlight_file(np.nan_to_num(MATRIX[:, :2]), MATRIX[:, 2], str(PATH)),
    "SPSS": lambda: PATH.write_bytes(b"$FL2@(#) IBM SPSS STATISTICS" + bytes(99)),
    "SAS file": lambda: PATH.write_bytes(bytes(12) + b"\xc2\xea\x81\x60" + bytes(99)),
    "SAS transport": lambda: PATH.write_bytes(b"HEADER RECORD*******LIBRARY HEADER RECORD"),
    "tar archive": tar,
    "web page": lambda: PATH.write_text("<!DOCTYPE html>\n<p>Not found"),
    "pickle": lambda: PATH.write_bytes(pickle.dumps(Trap())),
    "Python objects": lambda: np.save(PATH.open("wb"), np.array([Trap()])),
    "2 files, 'a.csv', 'b.csv'": lambda: PATH.write_bytes(zipped({"a.csv": CSV, "b.csv": CSV})),
    "not one list of records": lambda: FRAME.to_json(PATH, date_format="iso"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_formats_are_refused_by_name_with_advice_that_works(name):
    REFUSED[name]()
    message = refused("init", PATH, "--target", "price")
    assert name in message
    assert not Path("unpickled").exists()
    if name in ("HDF5", "LIBSVM"):
        code = re.search(r'python -c "(.*?)"', message)[1].replace("FILE", str(PATH))
        subprocess.run([sys.executable, "-c", code], check=True)
        np.testing.assert_allclose(dataset_of("table.npy", "3").y[:, 0], MATRIX[:, 2])


def test_times_of_day_are_not_libsvm():
    PATH.write_text("".join(f"{i * 1.5} 9:{i + 10} 17:{i + 20}\n" for i in range(9)))
    assert len(dataset_of(PATH, "1")) == 9
