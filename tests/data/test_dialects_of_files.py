"""Each file of a table is read as it would be alone, and the values are joined."""

import datetime
import decimal
from pathlib import Path
from tempfile import mkdtemp

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from helpers import STREAMED, dataset_of, kau, predicted, sales, write
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import InputError

TIMES = pd.date_range("2023-02-01", periods=240, freq="7h", tz="UTC")
DIALECTS = [
    {},
    {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "encoding": "utf-16"},
    {"sep": "\t", "date_format": "%m/%d/%Y", "na_rep": "NA"},
    {"sep": "\t", "decimal": ",", "date_format": "%d/%m/%Y"},
    {"float_format": "%.3f", "date_format": "%d %b %Y"},
    {"float_format": "{:,.2f}".format, "date_format": "%y-%m-%d"},
    "parquet",
    "json",
]
TRUTHS = [("no", "yes"), (False, True), (0, 1), ("N", "Y"), ("FALSE", "TRUE")]


def folder_of(*frames, suffix="csv", **options):
    folder = Path(mkdtemp(dir="."))
    for name, frame in zip("abcdef", frames, strict=False):
        getattr(frame, f"to_{suffix}")(folder / f"{name}.{suffix}", **{"index": False} | options)
    return folder


def with_target(**columns):
    frame = pd.DataFrame(columns)
    return frame.assign(price=np.arange(len(frame)) + 0.5)


def cut_into_dialects(frame, styles):
    folder = Path(mkdtemp(dir="."))
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), len(styles))):
        (dialect, truths), part, path = styles[number], frame.iloc[rows], folder / str(number)
        # The first file has the words, without which 0 and 1 would be numbers.
        words = dict(zip(("no", "yes"), truths if number else TRUTHS[0], strict=True))
        part = part.assign(garden=part.garden.map(words))
        if dialect == "parquet":
            part.to_parquet(path)
        elif dialect == "json":
            part.to_json(path, orient="records", lines=True, date_format="iso")
        else:
            part.to_csv(path, index=False, **dialect)
    return folder


@settings(max_examples=25)
@given(st.lists(st.tuples(*map(st.sampled_from, (DIALECTS, TRUTHS))), min_size=2, max_size=4))
def test_a_table_cut_into_files_of_any_dialect_is_the_whole_table(styles):
    frame = sales(160)
    frame = frame.assign(area=(frame.area / 100).round(2))
    found, whole = dataset_of(cut_into_dialects(frame, styles)), dataset_of(write(frame))
    assert found.schema.input_names == whole.schema.input_names
    np.testing.assert_array_equal(np.c_[found.x, found.y], np.c_[whole.x, whole.y])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("flags", [(), STREAMED], ids=["in memory", "streamed"])
def test_the_files_give_the_model_and_the_predictions_of_the_whole_table(flags):
    frame = sales(4000)
    folder = cut_into_dialects(frame, list(zip(DIALECTS, TRUTHS * 2, strict=False)))
    answers = []
    for table in (write(frame), folder):
        done = kau("fit", table, "--target", "price", "--kind", "linear", "-o", "m.json", *flags)
        assert ("streamed" in done.stderr) == bool(flags)
        answers.append(predicted("m.json", table).prediction)
    np.testing.assert_allclose(*answers, rtol=1e-9)


def test_a_file_that_leaves_its_notation_open_follows_the_files_that_are_like_it():
    days = pd.date_range("2024-01-09", periods=6).repeat(2)
    frame = with_target(day=days, size=[1.234] * 10 + [0.5, 2.5]).assign(price=np.arange(12))
    parts = [frame[start : start + 2] for start in range(0, 12, 2)]
    found = dataset_of(folder_of(*parts, sep=";", decimal=",", date_format="%d/%m/%Y"))
    np.testing.assert_array_equal(found.x, dataset_of(write(frame)).x)


def test_another_file_never_makes_a_mark_a_thousands_separator():
    folder = folder_of(with_target(x=["1.234", "2.345"]), with_target(x=["1,5", "2,25"]), sep="\t")
    assert dataset_of(folder).x[:, 0].tolist() == [1.234, 2.345, 1.5, 2.25]


def test_a_partition_has_no_say_in_a_files_decimal_mark():
    Path("t/speed=1.5").mkdir(parents=True)
    Path("t/speed=1.5/a.csv").write_text("x;price\n1,234;0,5\n2,345;1,5\n3,456;2,5\n")
    assert dataset_of("t").x[0].tolist() == [1.234, 1.5]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["45%", "12%"], [0.45, 0.12]),
        (["$4", "$5"], ["4 €", "5 €"]),
        (["1h 30m", "2h 5m"], [90, 125]),
        (TIMES[:2], TIMES[2:4].tz_localize(None)),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_that_mean_other_things_by_their_cells_are_both_named(first, second, suffix):
    folder = folder_of(with_target(x=first, z=1), with_target(x=second, z=2), suffix=suffix)
    with pytest.raises(InputError, match=r"'x' holds .* in \S+a\.\w+, but .* in \S+b\.\w+"):
        dataset_of(folder)
    assert len(dataset_of(folder, ignore="x")) == 4


def test_other_units_under_the_names_are_refused():
    Path("t").mkdir()
    for name, unit in (("a", "[mm]"), ("b", "mm"), ("c", "m")):
        Path("t", name).write_text(f"x,price\n{unit},EUR\n1,2.5\n2,3.5\n3,4.5\n")
    with pytest.raises(InputError, match=r"values in 'mm' in t.a, but values in 'm' in t.c"):
        dataset_of("t")


def test_dates_that_fit_the_orders_of_two_other_files_are_refused():
    cells = ["13/01/2024", "14/01/2024"], ["02/13/2024", "02/14/2024"], ["03/04/2024"] * 2
    with pytest.raises(InputError, match=r"a\.csv, and in another in .*b\.csv.*c\.csv fit both"):
        dataset_of(folder_of(*(with_target(day=each) for each in cells)))


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("zones", [("UTC", "Asia/Seoul"), ("America/Lima", "Europe/Rome")])
def test_files_in_several_zones_are_put_on_the_first_ones_clock(zones, suffix, caplog):
    halves = zip((TIMES[:100], TIMES[100:]), zones, strict=True)
    parts = [with_target(at=times.tz_convert(zone)) for times, zone in halves]
    found = dataset_of(folder_of(*parts, suffix=suffix))
    whole = dataset_of(folder_of(with_target(at=TIMES.tz_convert(zones[0])), suffix=suffix))
    np.testing.assert_array_equal(found.x, whole.x)
    assert found.schema.columns == whole.schema.columns
    assert "moved to the first" in caplog.text


def test_truth_values_in_several_spellings_are_two_classes(caplog):
    frames = [pd.DataFrame({"x": range(8), "ok": [no, yes] * 4}) for no, yes in TRUTHS[1:]]
    data = dataset_of(folder_of(*frames), "ok")
    assert len(data.schema.targets[0].classes) == 2
    assert data.y[:, 0].tolist() == [0, 1] * 16
    assert "several spellings" in caplog.text


def test_each_file_may_count_its_own_rows():
    frame = with_target(x=np.arange(20.0) ** 2, shop_id=np.arange(20))
    assert dataset_of(folder_of(frame, frame, index=True)).schema.input_names == ["x", "shop_id"]


@pytest.mark.parametrize("place", [0, 1])
def test_a_column_that_only_some_files_have_can_be_ignored(place):
    frames = [sales(30), sales(30)]
    frames[place] = frames[place].assign(Remark="checked")
    folder = folder_of(*frames, suffix="parquet")
    kau("fit", folder, "--target", "price", "--ignore", "remark", "--kind", "linear", "-o", "m")
    assert len(predicted("m", folder)) == 60


@pytest.mark.parametrize(("value", "is_date"), [("2022/05/3{}", True), ("m/s{}", False)])
def test_a_partitions_slashes_are_not_cut_in_silence(value, is_date, caplog):
    for number in range(2):
        (folder := Path("t", "key=" + value.format(number))).mkdir(parents=True)
        with_target(x=[1, 2]).to_parquet(folder / "p.parquet")
    data = dataset_of("t")
    assert ("%2F" in caplog.text) != is_date
    assert data.x[:, 1].tolist() == ([19_142] * 2 + [19_143] * 2 if is_date else [0] * 4)


class TestParquet:
    def test_the_index_that_dask_stores_is_no_input(self):
        dd.from_pandas(with_target(x=np.arange(30.0) ** 2), 3).to_parquet("t")
        assert dataset_of("t").schema.input_names == ["x"]

    @pytest.mark.parametrize("suffix", ["parquet", "feather"])
    def test_an_even_index_with_a_name_is_a_column(self, suffix, monkeypatch):
        monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
        frame = with_target(x=np.ones(250)).set_axis(pd.RangeIndex(2000, 750, -5, name="speed"))
        getattr(frame, f"to_{suffix}")("t")
        np.testing.assert_array_equal(dataset_of("t", "-1").x[:, 0], frame.index)

    def test_an_index_of_dates_with_no_name_is_not_lost_in_silence(self, caplog):
        with_target(x=range(240)).set_axis(TIMES).to_parquet("t")
        assert dataset_of("t").schema.input_names == ["x"]
        assert "reset_index" in caplog.text

    @pytest.mark.parametrize("zone", [None, "UTC"])
    def test_far_dates_and_any_units_of_time_stand_together(self, zone):
        Path("t").mkdir()
        moments = [datetime.datetime(9999, 12, 31), datetime.datetime(2021, 1, 1)]
        for name, unit in enumerate(["ms", "ns", "us"]):
            cells = pa.array(moments[unit == "ns" :], pa.timestamp(unit, zone))
            table = pa.table({"end": cells, "price": np.arange(len(cells)) + name / 4})
            is_spark = unit == "us" and zone is None
            pq.write_table(table, f"t/{name}", use_deprecated_int96_timestamps=is_spark)
        assert dataset_of("t").x[:, 0].tolist() == [2_932_896, 18_628, 18_628, 2_932_896, 18_628]

    def test_times_of_day_in_nanoseconds(self):
        cells = pa.array([3600 * 10**9 * hour + 1 for hour in (6, 12, 18)], pa.time64("ns"))
        pq.write_table(pa.table({"at": cells, "price": [1.5, 2.5, 3.5]}), "t")
        assert dataset_of("t").x[:, 0].tolist() == [0.25, 0.5, 0.75]

    @pytest.mark.parametrize("kind", [pa.int64(), pa.uint64(), pa.decimal128(20, 0)])
    def test_long_codes_beside_a_null_stay_exact(self, kind):
        codes = [2**60 + n for n in range(3)]
        cells = list(map(decimal.Decimal, codes)) if pa.types.is_decimal(kind) else codes
        table = pa.table({"code": pa.array([None, *cells], kind), "price": [0.5, 1, 2, 3]})
        pq.write_table(table, "t")
        kau("fit", "t", "--target", "price", "--symbolic", "code", "--kind", "linear", "-o", "m")
        assert dataset_of("t", symbolic="code").schema.inputs[0].levels == tuple(map(str, codes))
        assert predicted("m", "t", "--keep", "code").code.tolist() == ["", *map(str, codes)]
