"""Stamps in any spelling give the times that they were written from."""

import numpy as np
import pandas as pd
import pytest
from helpers import dataset_of, kau, predicted, write

from kaurysohn import InputError
from kaurysohn.columns.stamps import looks_like_date

HALF_HOURS = pd.date_range("2022-06-07 18:00:10", periods=200, freq="30min")


def read(cells, name="at", **options):
    frame = pd.DataFrame({name: cells, "y": np.arange(len(cells)) + 0.5})
    return dataset_of(write(frame), "y", read=options)


def assert_times(cells, times, **options):
    days = (times - pd.Timestamp(0)) / pd.Timedelta(days=1)
    np.testing.assert_allclose(read(cells, **options).x[:, 0], days, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d-%H-%M-%S", "%Y_%m_%d_%H_%M_%S", "%Y:%m:%d %H:%M:%S", "%Y/%m/%d-%H:%M:%S",
        "%Y-%m-%d_%H-%M-%S", "%Y.%m.%d.%H.%M.%S", "%Y %m %d %H %M %S", "%Y-%m-%dT%H-%M-%SZ",
        "%Y-%m-%d_%H%M%S", "%Y-%m-%d %H:%M:%S:000", "%Y-%m-%d %H:%M:%S,000", "%Y%m%d-%H%M%S",
        "%Y%m%d_%H-%M-%S", "%d.%m.%Y_%Hh%Mm%Ss", "%d/%b/%Y:%H:%M:%S +0000", "%d%b%Y:%H:%M:%S",
        "%Y-%b-%d %H:%M:%S", "%Y年%m月%d日 %H:%M:%S", "%m-%d-%Y_%I-%M-%S %p", "%y.%m.%d %H:%M:%S",
        "%y/%m/%d,%H:%M:%S", "%y-%m-%d-%H-%M-%S", "%d/%m/%y %H:%M:%S", "%m/%d/%y %H:%M:%S",
    ],
)  # fmt: skip
def test_a_loggers_stamps(spelling):
    assert_times(HALF_HOURS.strftime(spelling), HALF_HOURS)


@pytest.mark.parametrize("spelling", ["%y-%m-%d", "%d/%m/%y", "%m/%d/%y", "%d.%m.%y"])
@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-03-05", periods=20),
        pd.date_range("2021-03-05", periods=60, freq="B")[::-1],
        pd.date_range("2015-01-01", periods=40, freq="MS"),
        pd.Timestamp("2020") + pd.to_timedelta(np.random.default_rng(0).permutation(900)[:80], "D"),
    ],
    ids=["daily", "backwards", "monthly", "unsorted"],
)
def test_the_order_of_dates_with_short_years(times, spelling):
    assert_times(times.strftime(spelling), times)


def test_an_order_that_was_guessed_is_said_and_can_be_overridden(caplog):
    cells = HALF_HOURS.strftime("%y.%m.%d %H:%M:%S")
    read(cells)
    assert (
        "read as year, month, day. If it is day, month, year, give --date-order dmy" in caplog.text
    )
    assert_times(cells, pd.to_datetime(cells, format="%d.%m.%y %H:%M:%S"), date_order="dmy")
    assert_times(cells[:5], HALF_HOURS[:5], date_order="ymd")
    read(cells[:5])
    assert "give --date-order ymd" in caplog.text


def test_dates_that_run_evenly_in_two_orders_are_refused():
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        read(pd.date_range("2021-01-01", periods=12, freq="MS").strftime("%d/%m/%Y"))


def test_a_model_remembers_that_the_year_stands_first():
    read(HALF_HOURS.strftime("%y.%m.%d %H:%M:%S"))
    kau("fit", "table.csv", "--target", "y", "--kind", "linear", "-o", "m.json")
    new = write(pd.DataFrame({"at": ["22.06.08 18:00:10"]}), "new.csv")
    assert predicted("m.json", new).prediction[0] == pytest.approx(48.5, abs=0.1)


@pytest.mark.parametrize(("spelling", "name"), [("%Y-%j", "at"), ("%Y/%j", "at"), ("%Y%j", "day")])
def test_days_of_the_year(spelling, name):
    times = pd.date_range("2023-11-20", periods=60, freq="2D")
    assert_times(times.strftime(spelling), times, name=name)


def test_numbers_of_lots_and_addresses_are_no_dates():
    assert read([f"2023-{n % 20 + 1:03}" for n in range(60)], "lot").schema.inputs[0].levels
    assert not any(map(looks_like_date, ["10.1.12.123", "1.2.10.1234", "12 10 2023", "1:02:03:04"]))


def test_elapsed_times_with_letters():
    seconds = {"0h 1m59s": 119, "1h30m": 5400, "2 min 5 s": 125, "1d 2h": 93_600, "59s": 59}
    seconds |= {"1m0.5s": 60.5, "150ms": 0.15, "-1h 1m": -3660, "1 hr, 5 mins": 3900}
    np.testing.assert_allclose(read(list(seconds)).x[:, 0], list(seconds.values()))


def test_one_letter_alone_may_be_another_unit():
    assert read(["2m", "10m", "50m"] * 4).schema.inputs[0].levels
