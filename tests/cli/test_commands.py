import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    HOSTILE,
    QUICK_FLAGS,
    bands,
    dataset_of,
    kau,
    needs_posix,
    predicted,
    read_exactly,
    refused,
    results_of,
    sales,
    scores_of,
    smooth_table,
    write,
)

from kaurysohn import UrysohnTreeRegressor, load


def fit(frame, target, *flags):
    kau("fit", write(frame, "train.csv"), "--target", target, "-o", "m.json", *QUICK_FLAGS, *flags)
    return "m.json"


def test_the_command_line_and_python_make_the_same_model():
    frame = sales()
    shown = kau("fit", write(frame), "--target", "price", "-o", "m.json", "--seed", 7).stderr
    assert all(
        text in shown for text in ("(regression)", "Symbolic: 'city', 'garden'", "Dates: 'sold'")
    )
    model = UrysohnTreeRegressor(random_state=7).fit(frame.drop(columns="price"), frame.price)
    rows = predicted("m.json", "table.csv", "--interval", 0.9)
    np.testing.assert_array_equal(rows.prediction, model.predict(frame))
    np.testing.assert_array_equal([rows.lower, rows.upper], model.predict_interval(frame, 0.9))


def test_init_writes_a_config_that_means_the_same():
    frame = sales(80).assign(no=np.arange(80) % 3, **{name: np.arange(80) % 2 for name in HOSTILE})
    write(frame.assign(id=range(80)), sep=";")
    kau("init", "table.csv", "--target", "price", "--symbolic", "no", "-o", "deep/c.yaml")
    direct = results_of("cv", "table.csv", "--target", "price", "--symbolic", "no", *QUICK_FLAGS)
    assert scores_of(results_of("run", "deep/c.yaml", *QUICK_FLAGS)) == scores_of(direct)


def test_predict_matches_names_keeps_rows_and_carries_columns():
    model, fresh = fit(sales(), "price"), sales(30, seed=1)
    fresh.loc[3, ["area", "city"]] = [np.nan, "Atlantis"]
    expected = load(model).predict(fresh)
    mixed = fresh.assign(ref=[f"{i:03}" for i in range(30)], prediction="mine").iloc[:, ::-1]
    write(mixed.drop(columns="price"), sep=";", decimal=",", encoding="utf-16")
    done = kau("predict", model, "table.csv", "--keep", "ref,prediction", "-o", "out.csv")
    rows = read_exactly("out.csv", dtype={"ref": str})
    assert list(rows) == ["ref", "prediction_", "prediction"]
    assert rows.ref.tolist() == mixed.ref.tolist()
    np.testing.assert_array_equal(rows.prediction, expected)
    assert "not seen in training" in done.stderr
    assert "lacks the column 'area'" in refused("predict", model, write(fresh.drop(columns="area")))
    assert kau("predict", model, write(fresh.head(0))).stdout == "prediction\n"


def test_predict_reads_each_column_as_it_was_trained():
    codes, dates = ["1", "01", "x"] * 20, ["25/03/2020", "01/02/2020"] * 30
    frame = pd.DataFrame({"code": codes, "day": dates, "size": [-999, 1, 2, 3] * 15})
    model = fit(frame.assign(y=[1.5, 2.5, 7.0] * 20), "y", "--missing", "-999")
    everything = predicted(model, "train.csv").prediction
    # Alone, this row's code looks like a number and its date reads both ways.
    for row in (1, 4):
        assert predicted(model, write(frame.iloc[[row]])).prediction[0] == everything[row]
    assert predicted(model, write(frame.assign(size=None))).prediction[4] == everything[4]
    assert "line 2, column 'size'" in refused("predict", model, write(frame.assign(size="big")))


def test_predict_gives_labels_and_probabilities():
    frame = sales(300)
    frame["price"] = bands(frame.price)
    rows = predicted(fit(frame, "price"), "-", stdin=frame.to_csv(index=False))
    assert list(rows) == ["prediction", "probability_low", "probability_mid", "probability_top"]
    assert (rows.prediction == frame.price).mean() > 0.85
    np.testing.assert_allclose(rows.iloc[:, 1:].sum(axis=1), 1)
    assert "for regression" in refused("predict", "m.json", "train.csv", "--interval", 0.9)


def test_files_without_headers_go_by_position():
    frame = smooth_table()[["y", "a", "b", "c"]]
    kau("fit", write(frame, header=False), "--target", 1, "-o", "m.json", *QUICK_FLAGS)
    whole = predicted("m.json", "table.csv")
    assert whole.equals(predicted("m.json", write(frame.iloc[:, 1:], header=False)))
    assert "no header and 2 columns" in refused(
        "predict", "m.json", write(frame.iloc[:, 2:], header=False)
    )


def test_lags_reach_across_chunks(monkeypatch):
    model = fit(smooth_table(350), "y", "--set", "data.lags={a: 3, y: [120]}")
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 1)
    rows = predicted(model, "train.csv")
    x = dataset_of("train.csv", "y", lags={"a": 3, "y": [120]}).x
    np.testing.assert_array_equal(rows.prediction[120:], load(model)._model.answers(x)[:, 0])
    assert np.isfinite(rows.prediction).all()


def test_predict_holds_one_chunk_at_a_time(monkeypatch):
    model, peaks = fit(smooth_table(), "y"), []
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 2000)
    monkeypatch.setattr("kaurysohn.data.encodings._BLOCK", 10_000)
    for rows in (2000, 2000, 20_000):
        write(smooth_table(rows))
        tracemalloc.start()
        kau("predict", model, "table.csv", "-o", "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_764_columns_need_only_a_path_and_a_target():
    x = np.random.default_rng(0).random((400, 764)).round(3)
    frame = pd.DataFrame(x).add_prefix("p").assign(y=3 * x[:, 5] + np.sin(4 * x[:, 9]))
    kau("fit", write(frame[:300]), "--target", "y", "-o", "m.json")
    assert load("m.json").score(frame[300:], frame.y[300:]) > 0.8


@needs_posix
def test_an_output_never_replaces_an_input():
    model = fit(sales(40), "price")
    Path("link.csv").symlink_to("train.csv")
    before = Path("train.csv").read_bytes(), Path(model).read_bytes()
    for command in (
        ("fit", "train.csv", "--target", "price", "-o", "link.csv"),
        ("init", "train.csv", "--target", "price", "-o", "./train.csv"),
        ("predict", model, "train.csv", "-o", "train.csv"),
        ("predict", model, "train.csv", "-o", model),
        ("explain", model, "train.csv", "-o", "train.csv"),
        ("export", model, "--to", "c", "-o", model),
    ):
        assert "also an input" in refused(*command)
    assert before == (Path("train.csv").read_bytes(), Path(model).read_bytes())


def test_a_failed_prediction_leaves_the_old_output():
    model = fit(sales(40), "price")
    Path("out.csv").write_text("old")
    refused("predict", model, write(sales(40).assign(area="?!")), "-o", "out.csv")
    assert Path("out.csv").read_text() == "old"
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("cv table.csv", "needs --target"),
        ("cv table.csv --target prise", "Did you mean 'price'"),
        ("cv tabel.csv --target price", "Did you mean 'table.csv'"),
        ("cv table.csv --target price --folds 1", "protocol.folds"),
        ("cv table.csv --target price --ignore price", "already has another role"),
        ("cv table.csv --target city --task regression", "line 2, column 'city'"),
        ("cv table.csv --target price --set models.default.nodes.aera=3", "Did you mean 'area'"),
        ("cv table.csv --target price --set data.weight=age", "weight cannot be negative or blank"),
        ("cv table.csv --target price --encoding klingon", "no text encoding"),
        ("cv table.csv --target price --set oops", "dotted.key=value"),
        ("cv *.parquet --target price", "No table matches the pattern"),
        ("cv table.csv --target price --memory lots", "a size with its unit"),
        ("cv table.csv --target price --memory 20MB", "is too little"),
        ("run airfoill", "Did you mean 'airfoil'"),
        ("run table.csv", "kau cv TABLE"),
        ("run --resume .", "not a run's folder"),
        ("fit airfoil --model forest -o m.json", "'tree', 'default'"),
        ("predict table.csv table.csv", "not a whole model file"),
        ("predict nothing.json table.csv", "nothing.json: No such file"),
    ],
)
def test_bad_input_exits_2_with_advice(command, message):
    write(sales(60))
    assert message in refused(*command.split())


def test_users_text_stays_text_in_the_terminal_files_and_spreadsheets():
    labels = np.resize(["=1+1", "[red]", "@x", "\x1b[31m<b>"], 80)
    frame = smooth_table(80).set_axis(HOSTILE[:4], axis=1).assign(**{"=y": labels})
    flags = ("--set", "name='../[bold]<b>'", "--set", "models={'=[red]|<b>': {kind: linear}}")
    done = kau("cv", write(frame), "--target", "=y", *flags)
    assert "../[bold]<b>" in done.stdout
    assert "=[red]|<b>" in done.stdout
    assert "\x1b" not in done.output
    [folder] = Path("results/runs").iterdir()
    assert folder.name.startswith("bold_b-")
    assert "=\\[red\\]\\|&lt;b&gt;" in (folder / "summary.md").read_text()
    model = fit(frame, "=y")
    kau("predict", model, "train.csv", "--keep", "=y", "--keep", "=1+1", "-o", folder / "p.csv")
    for path in folder.glob("*.csv"):
        cells = pd.read_csv(path, header=None, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not [cell for cell in cells if cell.startswith(("=", "@", "'-"))]
    assert set(predicted(model, "train.csv", "--verbatim").prediction) <= set(labels)


COMMANDS = ["", "run", "cv", "init", "fit", "predict", "score", "explain", "export", "data"]


@pytest.mark.parametrize("command", [*COMMANDS, "data list", "data fetch"])
def test_each_help_has_an_example(command):
    text = kau(*command.split(), "--help").stdout
    assert f"Example: kau {command}" in text
    assert "bool" not in text.lower()


def test_help_imports_nothing_heavy():
    script = "import sys, kaurysohn.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numpy", "pandas", "numba", "pydantic", "sklearn"} & set(loaded)


def test_drawing_and_exporting_import_no_experiment():
    model = fit(smooth_table(40), "y")
    script = f"""
import sys
from kaurysohn.cli.app import app
for line in ("export {model} --to c -o m.c", "explain {model} -o m.html --addends 0"):
    app(line.split(), standalone_mode=False)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"kaurysohn.experiment", "kaurysohn.train", "kaurysohn.report"} & set(loaded)
    assert Path("m.html").exists()


def test_a_few_predictions_wait_for_no_heavy_import():
    model, table = fit(smooth_table(40), "y"), write(smooth_table(9), "new.csv")
    script = f"""
import sys
from kaurysohn.cli.app import app
app("predict {model} {table} -o out.csv".split(), standalone_mode=False)
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "sklearn", "scipy.special", "scipy.linalg", "matplotlib"} & set(loaded)
    assert Path("out.csv").read_text() == kau("predict", model, table).stdout
