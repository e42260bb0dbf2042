import csv
import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import dataset_of, kau, refused, sales, smooth_table, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from kaurysohn import InputError
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.reader import open_table
from kaurysohn.support import limits

FRAME = sales(60)
CLEAN = FRAME.to_csv(index=False, lineterminator="\n")
HEAD, *LINES = CLEAN.splitlines()


def text_of(frame=FRAME, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def formatted(pattern, marks=",.", **options):
    swap = str.maketrans(",.", marks)
    columns = {n: [pattern.format(v).translate(swap) for v in FRAME[n]] for n in ("area", "price")}
    return text_of(FRAME.assign(**columns), **options)


def assert_same(data, expected):
    assert [item.name.lower() for item in data.schema.inputs] == [
        item.name for item in expected.schema.inputs
    ]
    np.testing.assert_array_equal(data.x, expected.x)
    np.testing.assert_array_equal(data.y, expected.y)


def read(content, **keys):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return dataset_of("t.csv", **keys)


VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    **{
        f"blank as {na}": text_of(na_rep=na)
        for na in ("NA", "n/a", "NULL", "None", "?", "-", "#N/A")
    },
    "gzip": gzip.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": text_of(sep="\t"),
    "pipes": text_of(sep="|"),
    "spaces": text_of(sep=" ", na_rep="NA"),
    "decimal commas": text_of(sep=";", decimal=","),
    "quoted decimal commas": text_of(decimal=","),
    "thousands": formatted("{:,.2f}"),
    "european thousands": formatted("{:,.2f} €", ".,", sep=";"),
    "spaced thousands": formatted("{:,.2f}", "\u202f,", sep=";"),
    "dollars": formatted("${:,.2f}"),
    "full-width digits": CLEAN.replace(
        LINES[0][:4], "".join(chr(ord(c) + 0xFEE0) for c in LINES[0][:4]), 1
    ),
    "percent": formatted("{}%"),
    "sep line": "sep=;\n" + text_of(sep=";"),
    "title": "Sales, all regions\n\n" + CLEAN,
    "title as wide as the table": "Sales of Jan, Feb, Mar, Apr, May, Jun\n" + CLEAN,
    "padded title": "Sales,,,,,\n,,,,,\n" + CLEAN,
    "comments": "# exported today\n# a, b, c, d, e, f\n" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": "\n".join([HEAD, "", *LINES[:5], ",,,,,", *LINES[5:], ",,,,,", "", ""]),
    "empty columns": "\n".join(f",{line},," for line in [HEAD, *LINES]),
    "trailing delimiter": "\n".join([HEAD, *(line + "," for line in LINES)]),
    "padded": CLEAN.replace(",", " ,  "),
    "quoted": text_of(quoting=csv.QUOTE_ALL),
    "upper-case header": "\n".join([HEAD.upper(), *LINES]),
    "mixed-case yes/no": CLEAN.replace("yes", "YES", 9).replace(",no,", ",No,", 5),
    "day first": text_of(date_format="%d/%m/%Y"),
    "month first": text_of(date_format="%m/%d/%y"),
    "month names": text_of(date_format="%d %b %Y"),
    "with pandas' index": FRAME.to_csv(),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_file_as_people_save_it_reads_as_the_clean_one(name):
    expected, data = read(CLEAN), read(VARIANTS[name])
    assert_same(data, expected)
    assert data.schema.inputs[2].levels == ("Oslo", "São Paulo", "Zürich")


def test_the_clean_file_reads_as_its_values():
    data = read(CLEAN)
    np.testing.assert_array_equal(data.x[:, :2], FRAME[["area", "age"]])
    np.testing.assert_array_equal(data.x[:, 4], (FRAME.sold - pd.Timestamp(0)).dt.days)
    np.testing.assert_array_equal(data.x[:, 6], FRAME.sold.dt.day_of_week)
    np.testing.assert_array_equal(data.y[:, 0], FRAME.price)


@pytest.mark.parametrize(
    ("encoding", "levels"), [("cp1251", ("Киев", "Москва")), ("cp1250", ("Białystok", "Łódź"))]
)
def test_other_code_pages(encoding, levels):
    content = text_of(FRAME.assign(city=np.resize(levels, 60))).encode(encoding)
    assert read(content).schema.inputs[2].levels == levels
    stated = read(content, read={"encoding": "latin-1"}).schema.inputs[2].levels
    assert set(stated) == {level.encode(encoding).decode("latin-1") for level in levels}


@pytest.mark.parametrize("target", ["6", "-1", "column_6"])
def test_no_header(target):
    np.testing.assert_array_equal(read(text_of(header=False), target=target).x, read(CLEAN).x)


def test_no_header_among_words_alone():
    rows = "".join(f"{'ab'[i % 2]},{'xyz'[i % 3]}\n" for i in range(12))
    assert len(read(rows, target="1")) == len(read("left,right\n" + rows, target="1")) == 12


def test_a_header_is_recognised_by_the_rule_that_matches_names():
    rows = "Unit_Price,kind,size\n" + "low,kind,size\nhigh,b,c\n" * 6
    assert len(read(rows, target="unit price")) == 12


def test_parquet_and_excel():
    FRAME.to_parquet("t.parquet")
    with pd.ExcelWriter("t.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="cover", index=False)
        FRAME.head(9).to_excel(book, sheet_name="old", index=False)
        FRAME.to_excel(book, sheet_name="new", index=False, startrow=2, startcol=1)
    assert_same(dataset_of("t.parquet"), read(CLEAN))
    assert_same(dataset_of("t.xlsx", read={"sheet": "new"}), read(CLEAN))
    assert len(dataset_of("t.xlsx")) == 9
    assert "Did you mean 'new'" in refused("init", "t.xlsx", "--target", "price", "--sheet", "neww")


def test_matlab():
    frame = smooth_table(30)
    savemat("t.mat", {"u": frame[["a", "b"]].to_numpy(), "y": frame.y.to_numpy(), "rate": 50})
    data = dataset_of("t.mat", "y")
    assert [item.name for item in data.schema.inputs] == ["u_1", "u_2"]
    np.testing.assert_array_equal(np.hstack([data.x, data.y]), frame[["a", "b", "y"]])


def test_standard_input():
    piped = kau("init", "-", "--target", "price", stdin=gzip.compress(CLEAN.encode())).stdout
    assert (
        piped.replace('"-"', "table.csv") == kau("init", write(FRAME), "--target", "price").stdout
    )


def test_a_long_file_reads_the_same_in_chunks(monkeypatch):
    text = text_of(sales(450), sep=";", decimal=",")
    whole = read(text)
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
    assert_same(read(text), whole)
    with pytest.raises(InputError, match="line 452, column 'area': 'oops'"):
        read(text + "oops;1;Oslo;no;2020-01-01;5\n")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows"),
        (CLEAN + "1,2\n", "line 62: the row has 2 cell"),
        (CLEAN + LINES[0] + ",9\n", "line 62: the row has 7 cell"),
        ("\n".join([HEAD, "1,2", *LINES]), "line 2: the row has 2 cell"),
        ("\n".join([HEAD.partition(",")[2], *LINES]), "line 2: the row has 6 cell"),
        (CLEAN + '1,2,Oslo,no,2020-01-01,"5\n' + LINES[0], "line 62: a quote opens"),
        (CLEAN + "big,2,Oslo,no,2020-01-01,5\n", "line 62, column 'area': 'big' is not a number"),
        (CLEAN + "1,2,Oslo,no,2020-13-45,5\n" * 5, "line 62, column 'sold'.* not a date"),
        (CLEAN + "1,2,Oslo,no,soon,5\n", "line 62, column 'sold'.* not a date"),
        (CLEAN + "1,2,Oslo,no,2020-01-01,inf\n", "line 62, column 'price': inf is infinite"),
        (CLEAN + "1,2,Oslo,no,2020-01-01,1e300\n", "line 62, column 'price'.* too large"),
        ("a;price\n1.234;1\n2.345;2\n", "line 2.*'1.234'.*--decimal"),
        ("a\tprice\n1,234\t1\n2,345\t2\n", "line 2.*'1,234'.*--decimal"),
        ("d,price\n01/02/2024,1\n03/04/2024,2\n", "line 2.*--date-order"),
        (CLEAN.replace("price", "prices"), "Did you mean 'prices'"),
        (CLEAN.encode() + b"1,2,Osl\xf6,no,2020-01-01,5", "line 62: this byte is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0", "not text"),
        (gzip.compress(CLEAN.encode())[:-30], "damaged gzip"),
        (b"PK\x03\x04 broken", "cannot be read as an xlsx"),
        (b"PAR1\x15 broken", "cannot be read as Parquet"),
        (b"MATLAB 5.0 broken", "cannot be read as a MATLAB"),
        (",".join(f"c{i}" for i in range(limits.COLUMNS + 2)), "over the limit of 20,000"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_a_bad_file_gets_a_message_with_its_place(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_every_guess_can_be_overridden():
    text = "junk;junk\n1.234;01/02/2024;-999;7\n2.345;03/04/2024;5;8\n"
    options = {"decimal": ",", "date_order": "dmy", "missing": "-999", "delimiter": ";"}
    data = read(text, target="4", read=options | {"skip_rows": 1, "header": False})
    np.testing.assert_array_equal(data.x[0, [0, 1, -1]], [1234, 19754, np.nan])
    assert len(read("1,2\n3,4\n5,7\n", target="2", read={"header": True})) == 2


def test_packed_bombs_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", "0" * 20_000)
    savemat(matrix := io.BytesIO(), {"a": np.zeros(9000)}, do_compression=True)
    parquet = pd.DataFrame({"a": ["0" * 20_000]}).to_parquet()
    for content in (gzip.compress(b"0" * 20_000), packed.getvalue(), matrix.getvalue(), parquet):
        with pytest.raises(InputError, match="once unpacked"):
            read(content)


def test_a_stray_cell_in_the_far_corner_of_a_sheet_is_refused():
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD100000"] = "price", 1
    book.save("t.xlsx")
    with pytest.raises(InputError, match=r"Cells in t\.xlsx.*stray cell"):
        dataset_of("t.xlsx")


words = st.text("abcé€ ,;|\t\"\n'", max_size=8).map(lambda text: f"w{text}w")


@settings(max_examples=250)
@given(
    rows=st.lists(st.tuples(st.integers(-(10**8), 10**8), words), min_size=3, max_size=12),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    pattern=st.sampled_from(["{:.2f}", "{:,.2f}", "€{:,.2f}", "{:,.2f} %"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    preamble=st.sampled_from(["", "Report\n", "# note\n\n"]),
)
def test_any_dialect_reads_back_the_same(
    rows, delimiter, marks, pattern, encoding, line_end, quoting, preamble
):
    buffer, swap = io.StringIO(), str.maketrans(",.", marks)
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=line_end, quoting=quoting)
    writer.writerow(["amount", "label", "count"])
    writer.writerows([pattern.format(c / 100).translate(swap), word, c] for c, word in rows)
    Path("t.txt").write_bytes((preamble + buffer.getvalue()).encode(encoding))
    with open_table(Path("t.txt"), ReadOptions()) as table:
        frame = pd.concat(table.frames)
    assert frame.label.tolist() == [word for _, word in rows]
    assert table.notation.numbers(frame, "amount").values.tolist() == [c / 100 for c, _ in rows]
