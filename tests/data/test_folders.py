"""Many files as one table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import dataset_of, kau, predicted, refused, results_of, sales, write, write_parts

from kaurysohn import InputError


@pytest.mark.parametrize("source", ["parts", "parts/*", "par?s/**/part-*"])
@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_files_give_the_rows_of_their_whole_in_the_order_of_their_numbers(source, suffix):
    frame = sales(120)
    Path("parts/.hidden").mkdir(parents=True)
    for number in range(12):
        part = frame[10 * number : 10 * number + 10][frame.columns[:: -1 if number % 2 else 1]]
        getattr(part, f"to_{suffix}")(f"parts/part-{number}.{suffix}", index=False)
    for marker in ("_SUCCESS", "_metadata", "part-0.crc", ".hidden/part-9.csv"):
        Path("parts", marker).write_text("not a table")
    found, whole = dataset_of(source), dataset_of(write(frame))
    assert found.schema.inputs == whole.schema.inputs
    np.testing.assert_array_equal(np.c_[found.x, found.y], np.c_[whole.x, whole.y])


def test_partition_folders_are_columns_in_training_and_in_predicting():
    frame = sales(90).drop(columns="sold").assign(year=np.arange(90) // 30 + 2022)
    frame.loc[:9, "city"] = None
    frame.to_parquet("sales", partition_cols=["year", "city"], index=False)
    data = dataset_of("sales")
    levels = {item.name: item.levels for item in data.schema.inputs}
    assert (levels["city"], levels["year"]) == (("Oslo", "São Paulo", "Zürich"), None)
    assert np.isnan(data.x[:, data.schema.input_numbers["city"]]).sum() == 10
    kau("fit", "sales", "--target", "price", "--kind", "linear", "-o", "m.json")
    expected = predicted("m.json", write(frame[frame.year == 2024])).prediction
    assert sorted(predicted("m.json", "sales/year=2024").prediction) == sorted(expected)


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda frame: frame.drop(columns="age"), r"b\.\w+ lacks .*'age', which parts.a\.\w+ has"),
        (lambda frame: frame.assign(extra=1), r"a\.\w+ lacks .*'extra', which parts.b\.\w+ has"),
        (
            lambda frame: frame.assign(area=frame.city),
            r"'area' holds numbers in .*a\..*text in .*b\.",
        ),
    ],
)
def test_files_that_disagree_are_both_named(suffix, change, words):
    Path("parts").mkdir()
    for name, frame in (("a", sales(40)), ("b", change(sales(40)))):
        getattr(frame, f"to_{suffix}")(f"parts/{name}.{suffix}", index=False)
    with pytest.raises(InputError, match=words):
        dataset_of("parts")
    if "holds" in words:
        assert len(dataset_of("parts", symbolic="area")) == len(dataset_of("parts", ignore="area"))


def test_whole_numbers_blank_columns_and_other_categories_are_no_disagreement():
    Path("parts").mkdir()
    parts = [([1, 2], [7, 8]), ([0.5, 3], [8, 9]), ([None, None], [7, 7])]
    for number, (a, code) in enumerate(parts):
        frame = pd.DataFrame(
            {"a": a, "code": pd.Categorical(map(str, code)), "price": [1.5, number]}
        )
        frame.to_parquet(f"parts/{number}.parquet")
    data = dataset_of("parts")
    np.testing.assert_array_equal(data.x[:, 0], [1, 2, 0.5, 3, np.nan, np.nan])
    assert data.schema.inputs[1].levels == ("7", "8", "9")


def test_a_bad_cell_is_placed_in_its_own_file():
    Path("parts").mkdir()
    for name in "abc":
        frame = sales(50).astype({"area": object})
        frame.loc[6, "area"] = "broken" if name == "b" else 1.0
        write(frame, f"parts/{name}.csv")
    with pytest.raises(InputError, match=r"b\.csv, line 8, column 'area'"):
        dataset_of("parts")


def test_what_is_passed_over_or_cannot_be_trusted_is_said():
    Path("empty").mkdir()
    assert "folder with no table" in refused("init", "empty", "--target", "price")
    write(sales(10), f"{write_parts(sales(60))}/_old.csv")
    assert "are not read: '_old.csv'" in kau("init", "parts", "--target", "price").stderr
    Path("parts/_delta_log").mkdir()
    assert "Delta Lake" in refused("init", "parts", "--target", "price")


def test_an_output_never_replaces_one_of_the_files():
    fit = "fit", write_parts(sales(30)), "--target", "price"
    assert "also an input" in refused(*fit, "-o", "parts/part-1.parquet")


def test_a_config_names_a_pattern_beside_it_by_path():
    Path("study [1]").mkdir()
    write_parts(sales(60), "study [1]/parts")
    config = Path("study [1]/c.yaml")
    config.write_text("data: {path: parts/*.parquet, target: price}\nmodels: {linear: {}}")
    assert results_of("run", config)["rows"] == 60
    assert "only one" in refused("run", config, "--set", "data.file=other.csv")
