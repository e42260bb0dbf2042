"""Every type that pandas, Arrow and polars offer gives the model that its plain form gives."""

import datetime
import decimal
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
from helpers import kau, predicted

from kaurysohn import InputError, UrysohnTreeRegressor, load

STEPS = [int(step) for step in np.random.default_rng(0).integers(0, 20, 80)]
X, Y = np.random.default_rng(1).random(81), np.array([*STEPS, 5.0])
START = datetime.datetime(2022, 3, 1)
# Each ends in a blank.
PLAIN = {
    "number": [*STEPS, None],
    "bool": [*(step > 9 for step in STEPS), None],
    "text": [*("abcd"[step // 5] for step in STEPS), None],
    "date": [*((START + datetime.timedelta(step)).date() for step in STEPS), None],
    "moment": [*(START + datetime.timedelta(hours=7 * step) for step in STEPS), None],
    "duration": [*(datetime.timedelta(seconds=step) for step in STEPS), None],
    "clock": [*(datetime.time(step, 30) for step in STEPS), None],
}
DECIMALS = [*map(decimal.Decimal, STEPS), None]
WHOLE = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
ARROW = {
    "number": [*map(pa.type_for_alias, [*WHOLE, "float32", "float64"]), pa.decimal128(9, 2)],
    "bool": [pa.bool_()],
    "text": [pa.string(), pa.large_string(), pa.binary(), pa.dictionary(pa.int8(), pa.string())],
    "date": [pa.date32(), pa.date64()],
    "moment": [*map(pa.timestamp, ("s", "ms", "us", "ns")), pa.timestamp("us", "UTC")],
    "duration": list(map(pa.duration, ("s", "ms", "us", "ns"))),
    "clock": [pa.time32("s"), pa.time64("us")],
}
PANDAS = {
    "number": ["float16", "float32", "Float64", "Int8", "UInt64", "Sparse[float]", object],
    "bool": ["boolean", "category", object],
    "text": ["string[python]", "string[pyarrow]", "category", object],
    "date": ["datetime64[s]", "period[D]", object],
    "moment": ["datetime64[ms]", "datetime64[ns]", "period[h]", object],
    "duration": ["timedelta64[s]", "timedelta64[ns]", object],
    "clock": [object],
}
POLARS = {
    "number": [pl.Int8, pl.UInt32, pl.Int64, pl.Float32, pl.Float64, pl.Decimal(9, 2)],
    "bool": [pl.Boolean],
    "text": [pl.String, pl.Binary, pl.Categorical, pl.Enum(list("abcd"))],
    "date": [pl.Date],
    "moment": [pl.Datetime("ms"), pl.Datetime("ns"), pl.Datetime("us", "UTC")],
    "duration": [pl.Duration("ms"), pl.Duration("ns")],
    "clock": [pl.Time],
}


def frames():
    for kind, values in PLAIN.items():
        for dtype in PANDAS[kind]:
            column = pd.Series(
                values, dtype=None if kind == "number" and dtype is not object else object
            )
            column = pd.to_datetime(column) if "period" in str(dtype) else column
            yield f"pandas {dtype}", kind, pd.DataFrame({"c": column.astype(dtype), "x": X})
        for dtype in ARROW[kind]:
            table = pa.table(
                {"c": pa.array(DECIMALS if "decimal" in str(dtype) else values, dtype), "x": X}
            )
            yield f"arrow {dtype}", kind, table
            yield f"pandas on arrow {dtype}", kind, table.to_pandas(types_mapper=pd.ArrowDtype)
        for dtype in POLARS[kind]:
            yield (
                f"polars {dtype}",
                kind,
                pl.DataFrame({"c": pl.Series(values).cast(dtype), "x": X}),
            )
    yield "decimal objects", "number", pd.DataFrame({"c": DECIMALS, "x": X})


def model():
    return UrysohnTreeRegressor(kind="urysohn", random_state=0)


@cache
def plain_and_its_model(kind):
    values = PLAIN["number" if kind == "duration" else kind]
    plain = pd.DataFrame({"c": [None if value is None else str(value) for value in values], "x": X})
    return plain, model().fit(plain, Y)


@pytest.mark.parametrize(
    ("kind", "frame"), [pytest.param(k, f, id=f"{k}: {n}") for n, k, f in frames()]
)
def test_a_type_means_what_its_plain_form_does(kind, frame):
    plain, expected = plain_and_its_model(kind)
    assert expected.score(plain, Y) > 0.6
    np.testing.assert_allclose(model().fit(frame, Y).predict(frame), expected.predict(plain))
    np.testing.assert_allclose(expected.predict(frame), expected.predict(plain))


def test_intervals_are_levels():
    frame = pd.DataFrame({"c": pd.arrays.IntervalArray.from_arrays(Y // 5, Y // 5 + 1)})
    assert model().fit(frame, Y // 5).score(frame, Y // 5) > 0.99


UNUSABLE = {
    "list": pa.array([[step, 1] for step in Y]),
    "fixed list": pa.array([[step, 1] for step in Y], pa.list_(pa.float64(), 2)),
    "struct": pa.array([{"a": step} for step in Y]),
    "map": pa.array([[("a", step)] for step in Y], pa.map_(pa.string(), pa.float64())),
    "null": pa.nulls(len(Y)),
}


@pytest.mark.parametrize("name", UNUSABLE)
def test_nested_and_empty_columns_are_left_out_with_a_notice(name, caplog):
    table = pa.table({"c": UNUSABLE[name], "x": X})
    for frame in (table, table.to_pandas(types_mapper=pd.ArrowDtype), pl.from_arrow(table)):
        caplog.clear()
        assert model().fit(frame, Y).feature_importances_.tolist() == [0, 1]
        assert "'c' is left out" in caplog.text
    pyarrow.parquet.write_table(table.append_column("y", [Y]), "t.parquet")
    assert "'c' is left out" in kau("fit", "t.parquet", "--target", "y", "-o", "m.json").stderr
    rows = predicted("m.json", "t.parquet", "--keep", "c")
    np.testing.assert_allclose(rows.prediction, load("m.json").predict(table))


def test_complex_numbers_are_refused():
    with pytest.raises(InputError, match="split column 'c' in two"):
        model().fit(pd.DataFrame({"c": Y * 1j}), Y)
