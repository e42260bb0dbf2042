"""Whole readings of a file compete, and the user is shown the one that won."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import dataset_of, kau, refused

from kaurysohn import InputError

VALUES = np.random.default_rng(8).uniform([1, 10, 500, 1], [9, 90, 600, 2], (24, 4)).round(2)
NAMES = ["feed", "speed", "wear", "heat"]
LONG_NAMES = ["feed rate", "top speed", "wear", "heat flow"]


def rows(delimiter, values=VALUES):
    return [delimiter.join(f"{value:.2f}" for value in row) for row in values]


def table(delimiter):
    return [delimiter.join(NAMES), *rows(delimiter)]


def written(lines):
    Path("t.txt").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return "t.txt"


def assert_read(lines, names=NAMES, values=VALUES):
    """The target is given by its position, so that no name helps to find the header."""
    data = dataset_of(written(lines), "-1")
    assert [column.name for column in data.schema.columns] == names
    np.testing.assert_array_equal(np.hstack([data.x, data.y]), values)


@pytest.mark.parametrize(
    ("head", "delimiter", "names"),
    [
        (["#Rig: lathe", "#feed\tspeed\twear\theat", "#[mm]\t[m/s]\t[um]\t[K]"], "\t", NAMES),
        (["%feed;speed;wear;heat", "%mm;m/s;mm;K"], ";", NAMES),
        (["// feed,speed,wear,heat", "// (mm),(m/s),(um),(K)"], ",", NAMES),
        (['"Sweep 2"', '""', "24", '"  feed   speed   wear   heat"'], ",", NAMES),
        (['"feed, speed, wear, heat"'], ",", NAMES),
        (["feed\tspeed\twear\theat"], ",", NAMES),
        (["feed;speed;wear;heat"], "\t", NAMES),
        (["feed,speed,wear,heat"], " ", NAMES),
        (["feed rate  top speed  wear  heat flow"], ";", LONG_NAMES),
        (['TITLE = "A cut"', 'VARIABLES = "feed rate" "top speed" "wear" "heat flow"'],
         "  ", LONG_NAMES),
        (['variables="feed rate","top speed","wear","heat flow"', "ZONE I=24, J=1, F=POINT"],
         " ", LONG_NAMES),
        (['VARIABLES = "feed", "speed", "wear", "heat"'], ",", NAMES),
        (["# columns: 'feed rate' 'top speed' 'wear' 'heat flow'"], " ", LONG_NAMES),
        (["Wear test second lathe"], ",", [f"column_{n}" for n in range(1, 5)]),
    ],
)  # fmt: skip
def test_names_need_not_be_parted_as_the_cells_are(head, delimiter, names):
    assert_read([*head, *rows(delimiter)], names)


@pytest.mark.parametrize("delimiter", ["\t", ",", ";"])
@pytest.mark.parametrize(
    "setting",
    [
        lambda n: [f"S{n}", "LEVEL", f"{n}.5", f"Setting {n}"],
        lambda n: [f"S{n}", "COUNT", str(n), *["F"] * (n % 3), f"Count {n}"],
        lambda n: [f"gain{n}", str(n), "V"],
    ],
)
def test_a_short_run_is_found_under_long_settings(setting, delimiter):
    settings = [delimiter.join(setting(n)) for n in range(150)]
    assert_read(["REPORT", *settings, *table(delimiter)[:9]], values=VALUES[:8])


@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize(
    "message",
    [
        "[warn] card write took 412 ms, retrying",
        "write took 412 ms",
        "*** watchdog was reset",
        "17.5 WARN link lost",
        "Paused, 3 min, by hand, lid open, at noon",
    ],
)
def test_a_message_of_any_length_is_left_out(message, delimiter, caplog):
    lines = table(delimiter)
    assert_read([*lines[:9], message, *lines[9:]])
    assert "line 10 (" in caplog.text


@pytest.mark.parametrize("row", ["7.5 ERR ERR ERR", "low high step gain", "1 2 3 4 oops"])
def test_a_damaged_row_or_other_names_are_no_message(row):
    lines = table(" ")
    with pytest.raises(InputError, match="line 10"):
        dataset_of(written([*lines[:9], row, *lines[9:]]), "heat")


@pytest.mark.parametrize("cuts", [[1], [3], [1, 3]])
@pytest.mark.parametrize("delimiter", [" ", ","])
@pytest.mark.parametrize("has_names", [False, True])
def test_wrapped_records_are_refused(cuts, delimiter, has_names):
    records = [line.split() for line in table(" ")[not has_names :]]
    lines = [delimiter.join(part) for record in records for part in np.split(record, cuts)]
    assert "wrapped over several lines" in refused("init", written(lines), "--target", "1")


def test_channels_that_are_written_less_often_are_not_wrapped():
    lines = [f"{n} {row}" if n % 3 else f"{n} {row} 7.{n}" for n, row in enumerate(rows(" "))]
    assert len(dataset_of(written(lines), "2")) == len(VALUES)


def test_what_was_read_is_said_unless_it_was_plain():
    def said(lines):
        return kau("init", written(lines), "--target", "3").stderr

    assert "the table is" not in said(table(","))
    lines = ["A title", "", *table(","), "", "Source: the lab"]
    assert "is lines 4 to 27, with 24 rows of 4 columns, and line 3 gave the names" in said(lines)
    assert "is lines 2 to 25, with 24 rows" in said([*table(","), "# the end"])
    assert "no line gave names" in said(rows(","))


def test_init_shows_the_first_and_last_rows_as_they_were_understood():
    lines = [
        "when;size;kind;y",
        *(f"{13 + n}.02.2024;1.{n}00,5;{'ab'[n % 2]};{n}%" for n in range(9)),
    ]
    lines[2] = lines[2].replace("1.100,5", "n/a")
    shown = [
        line.split() for line in kau("init", written(lines), "--target", "y").stderr.splitlines()
    ]
    assert shown[-4:] == [
        ["when", "2024-02-13", "2024-02-14", "2024-02-21"],
        ["size", "1000.5", "(blank)", "1800.5"],
        ["kind", "a", "b", "a"],
        ["y", "0", "1", "8"],
    ]


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize("delimiter", [",", ";"])
def test_the_flags_of_a_reading_that_is_nearly_as_likely_pick_it(is_first, delimiter):
    other = [delimiter.join(["low", "mid", "high"]), *rows(delimiter, VALUES[:22, :3])]
    lines = [*other, "", *table(",")] if is_first else [*table(","), "", *other]
    init = "init", written(["Two tables", *lines]), "--target", "1"
    done = kau(*init)
    assert "target: feed" in done.stdout
    flags = re.search(r"nearly as likely.*give (.*)\.", done.stderr)[1].replace('"', "").split()
    picked = kau(*init, *flags).stdout
    assert "# 22 rows" in picked
    assert "target: low" in picked


@pytest.mark.parametrize("bound", ["30+", "30 or more", "over 29", "≥ 30"])
def test_open_ends_among_many_numbers_are_numbers(bound):
    years = [bound if n % 3 == 0 else str(n) for n in range(24)]
    gaps = ["< 8,0" if n % 2 else f"{10 + n},5" for n in range(24)]
    lines = [
        "years;gap;y",
        *(f"{a};{b};{n}" for n, (a, b) in enumerate(zip(years, gaps, strict=True))),
    ]
    np.testing.assert_array_equal(dataset_of(written(lines), "y").x[:2], [[30, 10.5], [1, 7.9]])


@pytest.mark.parametrize(
    ("name", "pattern", "is_kept"),
    [
        ("", "{}", False),
        ("", "{:.1f}", True),
        ("Unnamed: 0.1", "{}", False),
        ("level_0", "{}", False),
    ],
)
def test_only_whole_numbers_count_rows(name, pattern, is_kept):
    lines = [f"{pattern.format(n)},{row}" for n, row in enumerate(rows(","))]
    data = dataset_of(written([",".join([name, *NAMES]), *lines]), "heat")
    assert len(data.schema.inputs) == 3 + is_kept
