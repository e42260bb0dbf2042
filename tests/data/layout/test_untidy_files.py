"""Files with lines that are no rows, or with cells in unusual spellings. Each must read right."""

import datetime
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
from helpers import dataset_of, kau, predicted, refused
from scipy.io import savemat

from kaurysohn import InputError

VALUES = np.random.default_rng(5).uniform([1, 10, 500], [9, 90, 600], (40, 3)).round(2)
HEAD, ROWS = "feed,speed,wear", [",".join(f"{value:.2f}" for value in row) for row in VALUES]
SPACED = [row.replace(",", " ") for row in ROWS]
TOTAL = ",".join(f"{value:.2f}" for value in VALUES.sum(axis=0))
PREAMBLE = ["Run,{}", "Operator,day shift", HEAD]
LAYOUTS = {
    "a total first": [HEAD, TOTAL, *ROWS],
    "messages": [HEAD, *ROWS[:5], "Door open", *ROWS[5:30], "Paused, by hand", *ROWS[30:]],
    "padded messages": [HEAD, *ROWS[:9], "Tool changed,,", *ROWS[9:]],
    "padded notes": ["Wear test,,", ",,", HEAD, *ROWS, ",,", "Notes,,", ",,", "Issued,,"],
    "a second table": [HEAD, *ROWS, "", "low,high,step", "1,2,3", "4,5,6"],
    "a titled, narrower table": [HEAD, *ROWS, "", "Limits", "low,high", "1,2", "4,5", "6,7"],
    "two runs": [*PREAMBLE, *ROWS[:22], "", "Run,2", *PREAMBLE[1:], *ROWS[22:]],
    "comments under the names": [HEAD, "# the tool was new", "# cooled with oil", *ROWS],
    "names above comments": ["# feed speed wear", "# taken on the second lathe", "#", *SPACED],
    "quoted names": ['# "feed rate" "turning speed" "wear"', *SPACED],
}


def write_lines(lines, end="\n", name="t.csv"):
    Path(name).write_text("\n".join(lines) + end)
    return name


def assert_read(name, rows=VALUES, target="wear", **keys):
    data = dataset_of(name, target, **keys)
    np.testing.assert_allclose(np.hstack([data.x, data.y]), rows)


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_rows_are_kept_and_the_other_lines_are_named(name, caplog):
    assert_read(write_lines(LAYOUTS[name]))
    assert ("comment" if name == "quoted names" else "left out as") in caplog.text


def test_a_long_table_loses_the_same_lines(monkeypatch, caplog):
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
    total = ",".join(f"{value:.2f}" for value in 60 * VALUES.sum(axis=0))
    lines = [HEAD, total, *ROWS * 20, "Tool changed,,", *ROWS * 20, "Door open", *ROWS * 20]
    assert_read(write_lines(lines), np.tile(VALUES, (60, 1)))
    assert "lines 803, 1604" in caplog.text


def test_rows_after_a_label_are_no_second_table():
    assert_read(write_lines([HEAD, *ROWS[:30], "", "Second batch", *ROWS[30:]]))


@pytest.mark.parametrize("stump", ["3.10,2", "3.10,20.00,5", "3.10,20.00,551.1"])
def test_a_last_line_that_was_cut_off_is_left_out(stump, caplog):
    assert_read(write_lines([HEAD, *ROWS, stump], end=""))
    assert "cut off" in caplog.text


def test_a_whole_last_line_needs_no_line_end_and_a_short_one_may_have_it():
    assert_read(write_lines([HEAD, *ROWS], end=""))
    assert_read(write_lines([HEAD, *ROWS, "3.10,20.00,5"]), [*VALUES, [3.1, 20, 5]])


@pytest.mark.parametrize(("first", "is_row"), [("40 3 1", False), ("5 20 550", True)])
def test_a_first_line_may_count_the_rows(first, is_row):
    rows = [[5, 20, 550]] * is_row + list(VALUES)
    assert_read(write_lines([first, *SPACED]), rows, target="3")


@pytest.mark.parametrize("first", [range(10, 210, 5), range(1, 41)])
def test_decimal_commas_between_commas_are_refused(first):
    lines = [
        f"{a},{b:.0f},{c:.2f}".replace(".", ",") for a, (_, b, c) in zip(first, VALUES, strict=True)
    ]
    with pytest.raises(InputError, match="decimal commas"):
        dataset_of(write_lines([HEAD, *lines]), "wear")


def test_a_backslash_escapes_a_quote_or_a_comma_and_is_otherwise_itself():
    cells = {'"6\\" bolt, zinc"': '6" bolt, zinc', "nut\\, brass": "nut, brass", "a\\b": "a\\b"}
    lines = [f"{cell},{row}" for cell, row in zip([*cells] * 14, ROWS, strict=False)]
    data = dataset_of(write_lines([f"part,{HEAD}", *lines]), "wear")
    assert set(data.schema.inputs[0].levels) == set(cells.values())


def test_names_are_given_to_a_file_that_has_none(caplog):
    flags = ("--names", "feed,speed,wear", "--target", "wear", "--kind", "linear", "-o", "m.json")
    done = kau("fit", write_lines(ROWS), *flags)
    assert "40 rows" in done.stdout
    assert "header" not in done.stderr
    bare = write_lines([",".join(row.split(",")[1::-1]) for row in ROWS], name="new.csv")
    assert predicted("m.json", bare, "--names", "speed,feed").equals(predicted("m.json", "t.csv"))
    assert "--names has 2" in refused("predict", "m.json", "t.csv", "--names", "a,b")
    assert "replace them" in kau("fit", write_lines(["a,b,c", *ROWS]), *flags).stderr


def test_with_names_a_first_row_of_words_stays_a_row():
    lines = ["oak,wet", *["elm,dry", "ash,damp"] * 9]
    assert len(dataset_of(write_lines(lines), "y", read={"names": "x,y"})) == 19


def test_bounds_among_numbers_lie_one_step_beyond(caplog):
    cells = {"<0.5": 0.4, "> 20": 21, "≤3": 3, ">=7.5": 7.5, "<1e-2": 0, "2.5": 2.5}
    data = dataset_of(write_lines(["x,wear", *(f"{c},{n}.5" for n, c in enumerate(cells))]), "wear")
    np.testing.assert_allclose(data.x[:, 0], list(cells.values()))
    assert "0.4 for '<0.5'" in caplog.text


def test_bounds_alone_are_levels():
    data = dataset_of(write_lines(["x,y", *["1,<50", "2,>=50"] * 5]), "y")
    assert data.schema.targets[0].classes == ("<50", ">=50")


@pytest.mark.parametrize(
    ("spelling", "start"),
    [("%I:%M %P", datetime.datetime(1970, 1, 1)), ("%Y-%jT%H:%M", datetime.datetime(2023, 12, 31))],
)
def test_more_spellings_of_times(spelling, start):
    times = [start + datetime.timedelta(minutes=35 * n) for n in range(40)]
    cells = [t.strftime(spelling.replace("%P", "ap"[t.hour >= 12] + ".m.")) for t in times]
    data = dataset_of(write_lines([f"at,{HEAD}", *map("{},{}".format, cells, ROWS)]), "wear")
    days = [(time - datetime.datetime(1970, 1, 1)) / datetime.timedelta(1) for time in times]
    np.testing.assert_allclose(data.x[:, 0], days, rtol=1e-12)


def test_a_rare_garbled_date_is_a_blank(caplog):
    cells = [f"2024-05-{1 + n % 28:02} 10:00" if n != 7 else "2024-05-0810::0" for n in range(40)]
    data = dataset_of(write_lines([f"at,{HEAD}", *map("{},{}".format, cells, ROWS)]), "wear")
    assert np.flatnonzero(np.isnan(data.x[:, 0])).tolist() == [7]
    assert "line 9" in caplog.text


def test_a_sheet_of_contents_is_passed_over():
    book = openpyxl.Workbook()
    for row in [("Column", "Meaning"), ("wear", "after an hour"), ("feed", "per turn"), ("x", "y")]:
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in [HEAD.split(","), *VALUES.tolist()]:
        sheet.append(row)
    book.save("t.xlsx")
    assert_read("t.xlsx")


@pytest.mark.parametrize("is_hdf5", [False, True])
def test_the_fields_of_a_struct_are_columns(is_hdf5, caplog):
    fields = dict(zip(HEAD.split(","), VALUES.T, strict=True))
    if not is_hdf5:
        savemat("t.mat", {"trial": fields | {"note": "dry"}, "gains": [1.0, 2.0]})
    else:
        with h5py.File("t.mat", "w", userblock_size=512, track_order=True) as file:
            struct = file.create_group("trial", track_order=True)
            struct.attrs["MATLAB_class"], file["gains"] = "struct", [[1.0, 2.0]]
            struct.update({name: column[None] for name, column in fields.items()})
        with open("t.mat", "r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
    assert_read("t.mat")
    assert "'gains' left out" in caplog.text


def test_arff_rows_may_have_comments_tabs_and_weights(caplog):
    head = [
        "@relation r",
        "@attribute oil {'a % b',dry}",
        *(f"@attribute {n} real" for n in HEAD.split(",")),
    ]
    rows = [f"'a % b',{row} % checked" for row in ROWS[:20]]
    rows += [f"'dry',{row},{{2}}".replace(",", "\t") for row in ROWS[20:]]
    name = write_lines([*head, "@data", *rows], name="t.arff")
    assert_read(name, np.column_stack([np.arange(40) // 20, VALUES]))
    assert "weights" in caplog.text
