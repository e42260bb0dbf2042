import numpy as np
import pandas as pd
import pytest
from helpers import dataset_of, sales, write

from kaurysohn import InputError, UrysohnTreeRegressor
from kaurysohn.columns.numbers import parse_number
from kaurysohn.columns.stamps import parse_time
from kaurysohn.support import limits

ROWS = 60
NOISE = np.random.default_rng(0).normal(size=ROWS)


def with_column(values, name="c", **keys):
    frame = pd.DataFrame({name: np.resize(values, ROWS), "x": NOISE, "price": NOISE})
    return dataset_of(write(frame), **keys)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("c", NOISE, "number"),
        ("c", [1, 2, 3], "number"),
        ("year", range(1950, 2010), "number"),
        ("c", ["2", "3", "4", "5more"], "symbol"),
        ("c", ["0"] * 9 + ["1", "2", "3+"], "symbol"),
        ("c", [True, False], "symbol"),
        ("zip", ["01234", "90210", "00501", "NA"], "symbol"),
        ("c", ["10234", "90210", "70501"], "number"),
        ("c", ["0", "1"], "number"),
        ("c", [f"{7 * i:04}" for i in range(ROWS)], "number"),
        ("c", ["09:15", "23:59", "24:00"], "date"),
        ("c", ["2024-01-31T10:30:00+01:00", "2024-05-01 08:00"], "date"),
        ("No.", range(ROWS), "ignored"),
        ("index", range(1, ROWS + 1), "ignored"),
        ("cycle", range(1, ROWS + 1), "number"),
        ("c", range(20211101, 20211130), "date"),
        ("c", range(20211101, 20211160), "number"),
        ("c", [20211101, 20211102], "number"),
        ("date", [202111, 202112], "date"),
        ("c", ["1974Q1", "1974-Q4", "1975M11"], "date"),
        ("c", ["Jan-1-1995", "Feb-28-1995"], "date"),
        ("customer_id", np.argsort(NOISE) * 13 + 1000, "ignored"),
        ("store_id", [4, 9, 12], "number"),
        ("c", [f"A-{i:x}" for i in range(ROWS)], "ignored"),
        ("c", [f"said {i} things" for i in range(ROWS)], "ignored"),
        ("c", [""], "ignored"),
    ],
)
def test_column_types(name, values, expected, caplog):
    assert with_column(list(values), name).schema.columns[0].type == expected
    assert (f"'{name}' is left out" in caplog.text) == (expected == "ignored")


def test_a_declared_type_wins():
    assert with_column(range(ROWS), numeric=["c"]).schema.columns[0].type == "number"
    assert with_column(["007", "7"], symbolic=["c"]).schema.inputs[0].levels == ("007", "7")
    assert len(with_column(NOISE, ignore=["c"]).schema.inputs) == 1


@pytest.mark.parametrize("numbers", [NOISE[1:], np.resize([1, 2, 3], ROWS - 1)])
def test_a_stray_word_is_reported_with_its_row(numbers):
    with pytest.raises(InputError, match=r"line 61, column 'c': 'twelve'.*--missing"):
        with_column([*numbers, "twelve"])
    data = with_column([*numbers, "twelve"], read={"missing": ["twelve"]})
    assert np.isnan(data.x[:, 0]).tolist() == [False] * (ROWS - 1) + [True]


def test_na_and_none_can_be_levels():
    data = with_column(["EU", "NA", "None", "", "n/a"])
    assert data.schema.inputs[0].levels == ("EU", "NA", "None")
    np.testing.assert_array_equal(data.x[:5, 0], [0, 1, 2, np.nan, np.nan])
    assert with_column(["yes", "No", "NA"]).schema.inputs[0].levels == ("No", "yes")
    kept = with_column(["?", "a"], read={"not_missing": ["?"]})
    assert kept.schema.inputs[0].levels == ("?", "a")


@pytest.mark.parametrize(
    ("values", "task", "classes"),
    [
        (NOISE, "auto", None),
        ([3, 4, 5, 6, 7, 8], "auto", None),
        ([3, 4, 5], "classification", (3, 4, 5)),
        ([0, 1, 2], "auto", (0, 1, 2)),
        ([0, 1], "regression", None),
        ([2, 3], "auto", (2, 3)),
        ([10, 500], "auto", (10, 500)),
        (["01", "02"], "auto", ("01", "02")),
        (["None", "mild", "Severe"], "auto", ("None", "Severe", "mild")),
        (["Yes", "no", "yes", "Yes"], "auto", ("no", "Yes")),
    ],
)
def test_tasks(values, task, classes):
    assert with_column(values, target="c", task=task).schema.targets[0].classes == classes


def test_rows_with_no_target_are_dropped_and_counted(caplog):
    frame = sales(50)
    frame.loc[[3, 8], "price"] = np.nan
    np.testing.assert_array_equal(dataset_of(write(frame)).y[:, 0], frame.price.dropna())
    assert "2 row(s) with no target dropped" in caplog.text


def test_too_many_levels_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "LEVELS", 50)
    with pytest.raises(InputError, match="Levels of column 'c': 60 is over the limit"):
        with_column(range(ROWS), symbolic=["c"])


def test_lags_line_up_and_cannot_hold_the_answer():
    path = write(pd.DataFrame({"u": NOISE, "y": NOISE * 2}))
    data = dataset_of(path, "y", lags={"u": 3, "y": [2]})
    assert [item.name for item in data.schema.inputs] == ["u", "u[t-1]", "u[t-2]", "y[t-2]"]
    np.testing.assert_allclose(data.x[0], [NOISE[2], NOISE[1], NOISE[0], 2 * NOISE[0]])
    assert data.y[0, 0] == 2 * NOISE[2]
    with pytest.raises(InputError, match="lag 0 is the answer"):
        dataset_of(path, "y", lags={"y": [0]})


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("($1,200.50)", ".", -1200.5),
        ("-€3", ".", -3),
        ("\u22121,5e3", ",", -1500),
        ("12,34,567", ".", 1234567),
        ("1'000 CHF", ".", 1000),
        ("5-", ".", -5),
        *((cell, ".", np.nan) for cell in ("1,23", "1.2.3", "--5", "1_000", "12 34", "3+", "(5")),
    ],
)
def test_numbers(cell, decimal, value):
    np.testing.assert_equal(parse_number(cell, decimal), value)


def test_dates_never_swap_day_and_month_silently():
    noon = (1.5 * 86400, np.nan)
    np.testing.assert_equal(parse_time("02/01/1970 12:00", "dmy"), noon)
    np.testing.assert_equal(parse_time("Jan 2, 1970 12:00", None), noon)
    assert parse_time("1970-01-02T06:00:00+06:00", None) == (30 * 3600, 6 * 3600)
    assert np.isnan([parse_time("13/01/1970", "mdy"), parse_time("1970/13/01", None)]).all()


@pytest.mark.parametrize(
    ("cells", "seconds"),
    [
        (["37:31", "05:09", "1:02:10"], [2251, 309, 3730]),
        (["1:23.45", "1:24.5"], [83.45, 84.5]),
        (["123:00:00", "-0:30"], [442_800, -30]),
        (["0 days 00:37:31", "1 day, 2:03:04", "-1 days +23:00:00"], [2251, 93_784, -3600]),
        (["PT1H30M", "P1DT0.5S"], [5400, 86_400.5]),
    ],
)
def test_elapsed_times_are_seconds(cells, seconds):
    assert with_column(cells).x[: len(cells), 0].tolist() == seconds
    assert with_column(cells, target="c", task="regression").y[: len(cells), 0].tolist() == seconds


def test_a_short_lap_is_still_elapsed_when_predicting():
    laps = pd.DataFrame({"lap": [f"{minutes}:30" for minutes in range(5, 60)]})
    model = UrysohnTreeRegressor(kind="linear").fit(laps, np.arange(5.5, 60))
    assert model.predict(laps[:1]) == pytest.approx(5.5, abs=0.01)


def test_codes_are_levels_in_a_long_file_too(monkeypatch):
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
    codes = [f"{code:05}" for code in np.tile(np.arange(20_000, 0, -100), 3)]
    data = dataset_of(write(pd.DataFrame({"zip": codes, "price": np.resize(NOISE, 600)})))
    assert data.schema.inputs[0].levels == tuple(sorted(set(codes)))


@pytest.mark.parametrize(
    ("cells", "moments"),
    [
        (["20211101", "20220228"], ["2021-11-01", "2022-02-28"]),
        (["20211101T1830", "20211101T2400"], ["2021-11-01 18:30", "2021-11-02"]),
        (["18.00.00", "07.05.30"], ["1970-01-01 18:00", "1970-01-01 07:05:30"]),
        (["14.03.22", "01.12.21"], ["2022-03-14", "2021-12-01"]),
        (["14/03/2022 18.00.00", "14/03/2022 24:00"], ["2022-03-14 18:00", "2022-03-15"]),
        (["2021-12-31T24:00:00", "1974Q3"], ["2022-01-01", "1974-07-01"]),
        (["NA"] * 450 + ["2024-01-31"] * 9, [None] * 450 + ["2024-01-31"] * 9),
    ],
    ids=lambda values: str(values[-1]),
)
def test_dates_as_instruments_write_them(cells, moments):
    frame = pd.DataFrame({"date": cells, "price": np.arange(len(cells)) + 0.5})
    days = [(pd.Timestamp(moment) - pd.Timestamp(0)) / pd.Timedelta(days=1) for moment in moments]
    np.testing.assert_allclose(dataset_of(write(frame)).x[:, 0], days, rtol=1e-12)


def test_a_model_reads_serial_numbers_and_dotted_times_as_it_was_trained(caplog):
    days, hours = pd.date_range("2024-01-01", periods=60), np.arange(60) % 20
    frame = pd.DataFrame({"day": days, "at": [f"{hour:02}.00.00" for hour in hours]})
    model = UrysohnTreeRegressor(kind="linear").fit(frame, np.arange(60) + 100.0 * hours)
    predicted = model.predict(pd.DataFrame({"day": [45292, 45302.5], "at": "10.01.12"}))
    np.testing.assert_allclose(predicted, [1002, 1012.5], atol=0.5)
    assert "Excel's" in caplog.text
    with pytest.raises(InputError, match="'2024' is not a date"):
        model.predict(frame.assign(day=2024))


def test_error_values_flags_and_fortran_exponents(caplog):
    data = with_column(["1.5", "#DIV/0!", "#VALUE!", "25 e", ": c", "1.0D+03", "7 bp"])
    np.testing.assert_array_equal(data.x[:7, 0], [1.5, np.nan, np.nan, 25, np.nan, 1000, 7])
    assert "'bp', 'c', 'e'" in caplog.text
    assert with_column([f"{i} s" for i in range(ROWS)]).schema.columns[0].type == "ignored"
    assert "numbers with text attached, such as '0 s'" in caplog.text


@pytest.mark.parametrize(
    ("code", "scale", "hinted"),
    [
        (-9999, 1, True),
        (-999.25, 9, True),
        (999.9, 1, True),
        (-99, 90, False),
        (99, 40, False),
        (-500, 1, False),
    ],
)
def test_a_code_for_a_blank_gets_a_hint_that_works(code, scale, hinted, caplog):
    values = [code, *(NOISE[1:] * scale).clip(-98, 98)]
    assert with_column(values).x[0, 0] == code
    assert (f"--missing {code}." in caplog.text) == hinted
    assert np.isnan(with_column(values, read={"missing": str(code)}).x[0, 0])


def test_a_round_number_that_recurs_far_below_the_others_gets_a_hint(caplog):
    with_column([-200, -200, *NOISE[2:]])
    assert "--missing -200." in caplog.text


def test_a_word_that_training_read_as_a_blank_is_no_new_level_later(caplog):
    x = pd.DataFrame({"phone": ["yes", "none", "NA"] * 20, "town": ["a", "b"] * 30})
    model = UrysohnTreeRegressor(kind="linear").fit(x, np.arange(60.0) % 3)
    caplog.clear()
    model.predict(x)
    assert "not seen" not in caplog.text
    model.predict(x.assign(town="None"))
    assert "not seen in training are read as blanks: 'town' in 60" in caplog.text


@pytest.mark.parametrize(
    ("other", "is_alike"),
    [("Café Noir", True), ("cafe\u0301 noir", True), ("café  noir", True), ("cafe noir", False)],
)
def test_levels_that_look_alike_stay_apart_with_a_notice(other, is_alike, caplog):
    x = pd.DataFrame({"drink": ["café noir", other, "tea"] * 20})
    model = UrysohnTreeRegressor(kind="linear").fit(x, np.arange(60.0) % 3)
    np.testing.assert_allclose(model.predict(x[:3]), [0, 1, 2], atol=0.1)
    assert ("look alike and are kept apart" in caplog.text) == is_alike
