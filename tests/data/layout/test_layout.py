"""The table is found among whatever surrounds it, in text and in sheets."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import QUICK_FLAGS, dataset_of, kau, predicted, refused
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import InputError
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.reader import open_table

VALUES = np.random.default_rng(0).uniform(1, 99, (30, 3)).round(2)
NAMES, UNNAMED = ["load", "speed", "wear"], ["column_1", "column_2", "column_3"]
HEAD, ROWS = ",".join(NAMES), [",".join(map(str, row)) for row in VALUES]
SUMS, MEANS = VALUES.sum(axis=0).round(2), VALUES.mean(axis=0).round(3)
PROSE = ["Test of a bearing, run 7", "", "The rig was cold, and was left for 2 hours.", "Gain: 3"]


def read(lines, expected=(), as_sheet=False, **options):
    path = Path("table")
    if as_sheet:
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append(
                [float(c) if re.fullmatch(r"[\d.]+", c) else c for c in line.split(",")]
            )
        book.save(path)
    else:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    with open_table(path, ReadOptions(**options), expected) as table:
        return pd.concat(table.frames).astype(object)


def spaced(lines):
    return ["".join(f"{cell:>9}" for cell in line.split(",")) for line in lines]


def named_lines(caplog):
    stretches = re.findall(r"(?:line|row)s? ([\d, to]+) \(.*left out", caplog.text)
    spans = [
        list(map(int, stretch.split(" to ")))
        for stretch in ", ".join(stretches).split(", ")
        if stretch
    ]
    return {number for span in spans for number in range(span[0], span[-1] + 1)}


AROUND = {
    "prose": [*PROSE, HEAD, *ROWS],
    "keys and values": ["Channels,3", "Rate,100,100", "Offset,0.5,0.25", "[end]", HEAD, *ROWS],
    "long preamble": [*(f"setting {i},{i}" for i in range(3500)), HEAD, *ROWS],
    "long prose": [*["and so the text goes on"] * 900, HEAD, *ROWS],
    "calibration": ["Calibration", "1,2,3", "4,5,6", "", HEAD, *ROWS],
    "units": [HEAD, "kN,m/s,mm", *ROWS],
    "sparse units": [HEAD, "-,,kW", *ROWS],
    "one unit": [HEAD, ",,furlongs", *ROWS],
    "logger": ["TOA5,site,CR1000,1234,os,prog", HEAD, "TS,RN,Volts", ",Avg,Smp", *ROWS],
    "rule": [HEAD, "----,----,----", *ROWS, "--------------"],
    "notes": [HEAD, *ROWS, "", "Source: the lab", "Checked on 3 May, 2021", "Count,30"],
    "notes as wide as the table": [HEAD, *ROWS, "Note: dry, cold, and new"],
    "a second table": [HEAD, *ROWS, "", "limit,value", "low,1", "high,9"],
    "comments": ["% rig 2", HEAD, *ROWS[:9], "% paused", "#1,2,3", *ROWS[9:], "# end"],
    "pages": ["Report", HEAD, "kN,m/s,mm", *ROWS[:9], "Report", HEAD, "kN,m/s,mm", *ROWS[9:]],
    "sums": [HEAD, *ROWS, ",".join(map(str, SUMS))],
    "labelled sums": [HEAD, *ROWS, f"Összesen,{SUMS[1]},{SUMS[2]}"],
    "means, then more": [HEAD, *ROWS, f"Ø,{MEANS[1]},{MEANS[2]}", "sd,1.5,2.5", "", "by hand"],
    "sum and mean": [HEAD, *ROWS, "", f",{SUMS[1]},{SUMS[2]}", f",{MEANS[1]},{MEANS[2]}"],
}


@pytest.mark.parametrize("as_sheet", [False, True], ids=["text", "sheet"])
@pytest.mark.parametrize("expected", [(), ["wear"]], ids=["unaided", "with a name"])
@pytest.mark.parametrize("name", AROUND)
def test_the_table_is_found_and_every_other_line_is_named(name, expected, as_sheet, caplog):
    frame = read(lines := AROUND[name], expected, as_sheet)
    assert list(frame) == NAMES
    np.testing.assert_array_equal(frame.astype(float), VALUES)
    others = {number for number, line in enumerate(lines, 1) if line} - set(frame.index)
    assert others - named_lines(caplog) == {lines.index(HEAD) + 1}
    assert not named_lines(caplog) & set(frame.index)


@pytest.mark.parametrize(
    ("lines", "names"),
    [
        ([*PROSE, "Data:  load  speed  wear", *spaced(ROWS)], NAMES),
        (["% from the rig", "%", "% load speed wear", *spaced(ROWS)], NAMES),
        (["#load speed wear", "#kN m/s mm", *spaced(ROWS)], NAMES),
        (["# load, speed, wear", *ROWS], NAMES),
        (["load (kN) speed (m/s) wear", *spaced(ROWS)], ["load (kN)", "speed (m/s)", "wear"]),
        (["top load  belt speed  wear", *spaced(ROWS)], ["top load", "belt speed", "wear"]),
        (["% load, speed, wear", *spaced(ROWS)], NAMES),
        (["~A load speed wear", *spaced(ROWS)], NAMES),
        (["@TYPE x y", "@ view 0.15 0.15 0.75 0.85 of the page", *spaced(ROWS)], UNNAMED),
        (["# speed wear", *spaced(ROWS)], UNNAMED),
        (["# wear of bearings", *spaced(ROWS)], UNNAMED),
        (["#             speed mean wear", *spaced(ROWS)], UNNAMED),
        (["30,3,a,b,c", *ROWS], UNNAMED),
        (["2018,2019,2020", *ROWS], ["2018", "2019", "2020"]),
        (["Output", "2018,2019,2020", *ROWS], ["2018", "2019", "2020"]),
        (["t,x,t", *ROWS], ["t", "x", "t_2"]),
        (["t,t_2,t", *ROWS], ["t", "t_2", "t_3"]),
        (['He said "no', '"never', HEAD, *ROWS], NAMES),
        ([row.replace(",", "  ", 1).replace(",", "\t") for row in ROWS], UNNAMED),
        ([row.replace(",", "\t") + "\t" for row in ROWS], UNNAMED),
        ([line + ";" for line in "\n".join([HEAD, *ROWS]).replace(",", ";").split()], NAMES),
        (["'" + line.replace(",", "','") + "'" for line in [HEAD, *ROWS]], NAMES),
    ],
    ids=lambda value: value[0][:24],
)
def test_names_and_separators(lines, names):
    frame = read(lines)
    assert list(frame) == names
    np.testing.assert_array_equal(frame.astype(float), VALUES)


def test_fixed_widths_keep_spaces_and_blanks_in_their_columns():
    sites = np.resize(["East Fork", "West Fork", "Oslo", "", "Long Lane"], 30)
    rows = [
        [f"{a:.2f}", site, "" if i % 7 == 3 else f"{b:.2f}", f"{c:.2f}"]
        for i, ((a, b, c), site) in enumerate(zip(VALUES, sites, strict=True))
    ]
    lines = [
        "{:>6} {:<11}{:>7}{:>7}".format(*row) for row in [["load", "site", "speed", "wear"], *rows]
    ]
    frame = read(["Rig 2", "", *lines])
    assert (list(frame), frame.to_numpy().tolist()) == (["load", "site", "speed", "wear"], rows)


def test_numbers_that_fill_their_fields_are_parted_at_the_minus_sign():
    values = np.where(VALUES > 80, -999.9, VALUES.round(1))
    lines = ["".join(f"{value:6.1f}" for value in row) for row in values]
    np.testing.assert_array_equal(read(["  load speed  wear", *lines]).astype(float), values)


def test_keys_and_values_above_labels_and_values():
    frame = read(
        ["Operator,Ann", "Gain,5", "Rate,100", "site,wear", *(f"s{i % 4},{i}" for i in range(20))]
    )
    assert (list(frame), len(frame)) == (["site", "wear"], 20)


def test_a_short_last_row_with_notes_under_it_was_not_cut_off():
    frame = read([HEAD, *ROWS, "1.5,2.5", "", "Note: the last run is not measured yet"])
    assert frame.iloc[-1].tolist() == ["1.5", "2.5", ""]


def test_a_lone_number_above_the_notes_is_one_of_them():
    assert len(read([HEAD, *ROWS, "-99.99", "From the yearly index"])) == 30


def test_rows_may_omit_blank_last_cells(caplog):
    assert read([HEAD + ",remark", ROWS[0] + ",cold", *ROWS[1:]]).remark.tolist()[:2] == [
        "cold",
        "",
    ]
    lines = [row.rpartition(",")[0] if i % 3 else row for i, row in enumerate(ROWS)]
    assert (read([HEAD, *lines]).wear == "").tolist() == [bool(i % 3) for i in range(30)]
    assert "20 row(s), from line 3 on" in caplog.text


def test_r_writes_no_name_over_its_row_names():
    frame = read(
        ['"load" "speed" "wear"', *(f'"{i}" ' + line for i, line in enumerate(spaced(ROWS), 1))]
    )
    assert list(frame) == ["column_1", *NAMES]


@pytest.mark.parametrize("place", [1, 3, 15, 27, 29])
@pytest.mark.parametrize("damage", ["1.5,2.5", "1,2,3,4", "7"])
@pytest.mark.parametrize("form", [list, spaced])
def test_a_damaged_row_inside_the_table_is_an_error(damage, place, form):
    Path("t.txt").write_text("\n".join(form([HEAD, *ROWS[:place], damage, *ROWS[place:]])))
    with pytest.raises(InputError, match=f"line {place + 2}"):
        dataset_of("t.txt", "wear")


@pytest.mark.parametrize(
    "last",
    [
        "Total,5.5,7.25",
        f"run 31,{MEANS[1]:.0f},{MEANS[2]:.0f}",
        f"run 31,{MEANS[1]},11",
        "run 31,,",
    ],
)
def test_a_real_last_row_stays(last):
    rows = [f"run {i},{b},{c}" for i, (_, b, c) in enumerate(VALUES, 1)]
    assert len(read([HEAD, *rows, last])) == 31


def test_the_centre_of_a_designed_experiment_is_no_mean():
    corners = [f"{a},{b},{c}" for a in (100, 200) for b in (1.25, 1.75) for c in (10, 90)]
    assert len(read([HEAD, *corners, "150,1.5,50"])) == 9


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(3, 40), st.integers(1, 4), st.integers(0, 2))
def test_random_rows_are_never_taken_for_totals(seed, rows, width, decimals):
    values = np.random.default_rng(seed).lognormal(2, 1, (rows, width)).round(decimals)
    lines = [",".join([f"s{i}", *map(str, row)]) for i, row in enumerate(values)]
    assert len(read([",".join("abcde"[: width + 1]), *lines])) == rows


@pytest.mark.parametrize("as_sheet", [False, True])
def test_a_long_table_is_added_up_chunk_by_chunk(as_sheet, monkeypatch):
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
    for last in (SUMS * 50, MEANS):
        assert len(read([HEAD, *ROWS * 50, f"all,{last[1]},{last[2]}"], as_sheet=as_sheet)) == 1500


@pytest.mark.parametrize("as_sheet", [False, True])
def test_skip_footer_overrides(as_sheet):
    lines = [*AROUND["sums"], ""]
    assert [len(read(lines, as_sheet=as_sheet, skip_footer=n)) for n in (0, 1, 5)] == [31, 30, 26]


@pytest.mark.parametrize("last", ["Totals,1,2", "1.5,2.5", "1,2,3,4"])
def test_advice_on_a_last_row_works_and_leads_to_no_misread(last):
    Path("t.csv").write_text("\n".join([HEAD, *ROWS, last, ""]))
    message = refused("init", "t.csv", "--target", "wear")
    assert "--missing" not in message
    flag = re.search(r"--skip-footer \d+", message)[0].split()
    assert "# 30 rows" in kau("init", "t.csv", "--target", "wear", *flag).stdout


def test_advice_names_no_flag_where_there_is_none():
    Path("t.csv").write_text("\n".join([HEAD, *ROWS[:9], "1,lost,3", *ROWS[9:]]))
    Path("c.yaml").write_bytes("data: {file: t.csv, target: wear}  # größe".encode("cp1252"))
    message = refused("run", "c.yaml")
    assert "--" not in message
    assert "data.read.missing lost" in message


@pytest.mark.parametrize("rows", [0, 1, 2, 3])
def test_predict_finds_a_few_rows_among_the_same_trimmings(rows):
    Path("t.csv").write_text("\n".join([HEAD, *ROWS]))
    kau("fit", "t.csv", "--target", "wear", "-o", "m.json", *QUICK_FLAGS)
    whole = predicted("m.json", "t.csv").prediction.tolist()
    trimmed = ["kN,m/s,-", *ROWS[:rows], "", "Source: the lab"] if rows else []
    Path("new.csv").write_text("\n".join([*PROSE, HEAD, *trimmed]))
    assert predicted("m.json", "new.csv").prediction.tolist() == whole[:rows]
