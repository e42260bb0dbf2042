"""The compiled parsers give what the careful ones do: the same cells, values and messages."""

import logging
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from helpers import dataset_of, sales, write
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import InputError
from kaurysohn.columns import quick
from kaurysohn.columns.notation import Notation
from kaurysohn.data.formats import delimited
from kaurysohn.data.formats.dialects import Dialect
from kaurysohn.data.formats.quick import split_quickly

NUMBERS = [
    "1",
    "-2.5",
    "1.234",
    "1,5",
    "1,234",
    "1e3",
    "+4",
    ".5",
    "5.",
    " 7 ",
    "007",
    "0.1000000000000000055",
]
ODD = [
    "",
    "NA",
    "nan",
    "+nan",
    "nan(1)",
    "inf",
    "1e999",
    "0x1F",
    "1_0",
    "?",
    "-",
    "x",
    "é",
    "1 2",
    "−3",
    "١",
]
DATES = [
    "2024-02-29",
    "2023-02-29",
    "2024-01-01T10:00",
    "2024-01-01 23:59:59.25",
    "2024-01-01 24:00",
    "",
    "2024-1-1",
]


def outcome(read):
    """What was read or refused, and every notice."""
    said, log = [], logging.getLogger("kaurysohn")
    with mock.patch.object(log, "handle", lambda record: said.append(record.getMessage())):
        try:
            return read(), said
        except InputError as error:
            return str(error), said


def carefully(read):
    with (
        mock.patch.object(quick, "text_array", return_value=None),
        mock.patch.object(delimited, "split_quickly", return_value=None),
    ):
        return outcome(read)


@settings(max_examples=500)
@given(
    st.lists(
        st.lists(st.text("a1 \t\"',;é\n", max_size=4), min_size=2, max_size=2),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from([",", ";", "\t", "whitespace"]),
    st.sampled_from("\"'"),
    st.booleans(),
)
def test_a_block_splits_alike_or_not_at_all(rows, delimiter, mark, quoted):
    rows = [
        [mark + cell.replace(mark, mark * 2) + mark if quoted else cell for cell in row]
        for row in rows
    ]
    block = "".join(delimiter.replace("whitespace", " ").join(row) + "\n" for row in rows)
    dialect = Dialect(delimiter, mark)
    if (columns := split_quickly(block, dialect, 2)) is not None:
        careful = [
            [cell.lstrip(" ") for cell in row.cells]
            for row in dialect.split(block.splitlines(True))
        ]
        assert [list(row) for row in zip(*(c.to_pylist() for c in columns), strict=True)] == careful


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from(NUMBERS * 3 + ODD), min_size=1, max_size=3)
    | st.lists(st.sampled_from(DATES), min_size=1, max_size=3),
    st.sampled_from([1, 70, 250]),
    st.sampled_from(
        [{}, {"delimiter": ","}, {"delimiter": ";"}, {"decimal": ","}, {"missing": ("1",)}]
    ),
)
def test_a_column_reads_alike(cells, run, options):
    frame = pd.DataFrame({"c": np.repeat(cells, run).tolist()})

    def read():
        notation = Notation("t", **options)
        return tuple(notation.days(frame.c) if cells[0] in DATES else notation.numbers(frame, "c"))

    np.testing.assert_equal(outcome(read), carefully(read))


FAULTS = [
    "",
    ",,",
    "# note",
    "a,b,y",
    "1,2",
    "1,2,3,4",
    "1,oops,3",
    '1,"2\n",3',
    '1,"2,3',
    "1,,3",
    "1, 2 ,NA",
    "\ufeff1,2,3",
    "1,1e999,3",
]


@settings(max_examples=40)
@given(
    st.dictionaries(st.integers(0, 899), st.sampled_from(FAULTS), max_size=3),
    st.sampled_from([",", ";", "\t", " "]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_a_file_reads_alike(faults, delimiter, line_end):
    values = np.random.default_rng(0).normal(size=(900, 3))
    lines = [faults.get(i, ",".join(map(str, row))) for i, row in enumerate(values)]
    Path("t.csv").write_bytes(
        "\n".join(["a,b,y", *lines]).replace(",", delimiter).replace("\n", line_end).encode()
    )

    def read():
        data = dataset_of("t.csv", "y")
        return data.schema, data.x, data.y

    with mock.patch("kaurysohn.support.limits.CHUNK_CELLS", 1):
        np.testing.assert_equal(outcome(read), carefully(read))


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}, {"sep": " ", "na_rep": "NA"}]
)
def test_a_clean_file_takes_the_quick_way(options, monkeypatch):
    frame = sales(3000).drop(columns=["city", "garden"])
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 2000)
    monkeypatch.setattr("kaurysohn.columns.notation.parse_number", None)
    with mock.patch.object(delimited, "Piece", wraps=delimited.Piece) as made:
        data = dataset_of(write(frame, **options))
    assert all("columns" in call.kwargs for call in made.call_args_list[:-1])
    assert made.call_count > 3
    np.testing.assert_array_equal(data.x[:, :2], frame[["area", "age"]])
