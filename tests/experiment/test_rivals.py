"""Models of other libraries in a run, from a config and from Python."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import (
    QUICK,
    STREAMED,
    bands,
    kau,
    refused,
    results_of,
    sales,
    scores_of,
    smooth_table,
    write,
)
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import ExtraTreeRegressor
from sklearn.utils import all_estimators

import kaurysohn
from kaurysohn import InputError, UrysohnTreeRegressor
from kaurysohn.experiment import rival_classes
from kaurysohn.experiment.request import Request, plan_for

FOREST = "sklearn.ensemble.ExtraTreesRegressor"


def config(block, table=None, target="y", protocol="{folds: 3}"):
    write(smooth_table() if table is None else table, "t.csv")
    text = (
        f"data: {{file: t.csv, target: {target}}}\nprotocol: {protocol}\nmodels:\n  linear: {{}}\n"
    )
    Path("c.yaml").write_text(text + (f"  rival: {block}\n" if block else ""))
    return "c.yaml"


def predictions(results, model):
    table = pd.read_csv(Path(results["folder"], "predictions.csv"))
    return table[table.model == model].reset_index(drop=True)


def test_a_rival_gets_our_folds_and_columns_prepared_on_its_training_rows():
    table = smooth_table().assign(a=lambda t: t.a**3 * 100)
    block = "{estimator: sklearn.neighbors.KNeighborsRegressor, with: {n_neighbors: 3}}"
    results = results_of("run", config(block, table))
    ours, theirs = predictions(results, "linear"), predictions(results, "rival")
    assert ours.fold.equals(theirs.fold)
    X, y = table.drop(columns="y"), table.y
    for fold in (1, 2, 3):
        is_test = theirs.fold == fold
        oracle = make_pipeline(StandardScaler(), KNeighborsRegressor(3))
        expected = oracle.fit(X[~is_test], y[~is_test]).predict(X[is_test])
        np.testing.assert_allclose(theirs.prediction[is_test], expected)
    assert "training rows alone, numbers are standardised" in (
        (results["folder"] / "summary.md").read_text()
    )
    assert results["comparison"]["differences"]["rival"]["mean"] < 0
    assert list(results["models"]) == ["linear", "rival"]


@pytest.mark.parametrize(
    "block",
    [
        "sklearn.svm.SVR, with: {C: 30}",
        "sklearn.neural_network.MLPRegressor, with: {hidden_layer_sizes: [16, 8], tol: 1e-3, "
        "learning_rate_init: 0.01}",
        "lightgbm.LGBMRegressor, with: {min_child_samples: 3, max_bin: 63}",
        "xgboost.XGBRegressor, with: {objective: 'reg:squarederror', n_estimators: 30}",
        "catboost.CatBoostRegressor, with: {iterations: 60, depth: 3, silent: true}",
    ],
)
def test_each_library_learns_from_levels_blanks_dates_and_a_large_target(block):
    pytest.importorskip(block.partition(".")[0])
    table = sales(300).rename(columns={"area": 'area [m²], "net"'})
    table.loc[:5, "city"] = None
    results = results_of("run", config(f"{{estimator: {block}}}", table, "price"))
    assert results["models"]["rival"]["metrics"]["r2"]["mean"] > 0.85
    assert {path.name for path in Path().iterdir()} == {"c.yaml", "t.csv", "results"}


@pytest.mark.parametrize("name", ["linear_model.LogisticRegression", "svm.LinearSVC"])
def test_classes_are_scored_with_or_without_probabilities(name):
    table = sales(300).assign(price=lambda t: bands(t.price))
    results = results_of("run", config(f"{{estimator: sklearn.{name}}}", table, "price"))
    rival = results["models"]["rival"]
    assert rival["metrics"]["accuracy"]["mean"] > 0.75
    assert ("no probabilities" in rival["preparation"]) == (name == "svm.LinearSVC")
    assert "predicts quantities" in refused(
        "run", config(f"{{estimator: {FOREST}}}", table, "price")
    )


def test_a_sweep_is_ranked_nested_and_seeded_by_the_run():
    block = f"{{estimator: {FOREST}, with: {{n_estimators: 5, max_depth: [1, null]}}}}"
    path = config(block, protocol="{folds: 3, nested: true}")
    results = results_of("run", path, "--jobs", 2)
    assert results["sweeps"]["rival"]["ranking"] == ["rival[max_depth=null]", "rival[max_depth=1]"]
    assert {f["chosen"] for f in results["models"]["rival[nested]"]["folds"]} == {
        "rival[max_depth=null]"
    }
    assert scores_of(results_of("run", path, "--jobs", 1)) == scores_of(results)


def test_an_interrupted_run_with_a_rival_is_resumed(monkeypatch):
    path = config(f"{{estimator: {FOREST}, with: {{n_estimators: 3}}}}")
    whole = results_of("run", path)
    with monkeypatch.context() as patched:
        patched.setattr("kaurysohn.report.writing.summarise", lambda *_: sys.exit(130))
        kau("run", path, "--out", "cut", code=130)
    monkeypatch.setattr("kaurysohn.experiment.assignments.fit_rival", None)
    assert scores_of(results_of("run", "--resume", "cut")) == scores_of(whole)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        ("{estimator: os.mkdir, with: {path: ran}}", "--allow-import os"),
        ("{estimator: mine.Model}", "--allow-import mine"),
        ("{estimator: sklearn_mine.Model}", "--allow-import sklearn_mine"),
        ("{estimator: sklearn.utils.fixes.np.load}", "not an estimator's public name"),
        ("{estimator: sklearn.conftest.Model}", "not an estimator's public name"),
        ("{estimator: lightgbm.dask.DaskLGBMRegressor}", "not an estimator's public name"),
        ("{estimator: sklearn.svm._classes.SVR}", "not the full name"),
        ("{estimator: [sklearn.svm.SVR]}", "not the full name"),
        ("{estimator: sklearn.datasets.fetch_openml}", "has no estimator 'fetch_openml'"),
        ("{estimator: sklearn.svm.SVT}", "Did you mean"),
        ("{estimator: sklearn.pipeline.Pipeline, with: {memory: ran}}", "read or write files"),
        ("{estimator: sklearn.svm.SVR, with: {kernel: ../ran}}", "give a number"),
        ("{estimator: sklearn.svm.SVR, with: {kernel: ran.csv}}", "give a number"),
        ("{estimator: sklearn.svm.SVR, with: {kernel: {estimator: os.mkdir}}}", "give a number"),
        ("{estimator: sklearn.svm.SVR, with: {kernal: rbf}}", "Did you mean 'kernel'"),
        ("{estimator: sklearn.svm.SVR, with: {C: -1}}", "refuses its arguments"),
        ("{estimator: sklearn.svm.SVR, C: 1}", "go under 'with'"),
        ("{with: {C: 1}}", "needs an 'estimator'"),
        ("{kind: forest}", "dynamic, formula, baseline, boosting"),
    ],
)
def test_a_config_is_refused_before_it_runs_code(block, message, monkeypatch):
    for name in ("mine", "sklearn_mine"):
        Path(f"{name}.py").write_text("open('ran', 'w')\n")
    monkeypatch.syspath_prepend(".")
    said = " ".join(refused("run", config(block)).split())
    assert message in said
    assert "c.yaml, line 5" in said
    assert not Path("ran").exists()
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("name", "key"),
    [("lightgbm.LGBMRegressor", key) for key in ("fs", "mlist", "machines", "forcedbins_filename")]
    + [("xgboost.XGBRegressor", "model_in")]
    + [
        ("catboost.CatBoostRegressor", key)
        for key in ("train_dir", "allow_writing_files", "input_borders", "save_snapshot")
    ],
)
def test_no_key_of_a_booster_names_a_file(name, key):
    pytest.importorskip(name.partition(".")[0])
    assert f"with.{key}" in refused("run", config(f"{{estimator: {name}, with: {{{key}: 1}}}}"))


def test_every_public_estimator_of_scikit_learn_is_admitted():
    for name, kind in all_estimators(["regressor", "classifier"]):
        public = ".".join([*kind.__module__.split(".")[:2], name])
        assert rival_classes.estimator_class(public, ()) is kind


def test_another_package_needs_the_flag_also_to_resume(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = "from sklearn.linear_model import Ridge\nclass Mine(Ridge): pass\n"
    Path("my_models.py").write_text(source)
    importlib.invalidate_caches()
    path = config("{estimator: my_models.Mine, with: {alpha: 1e-9}}")
    results = results_of("run", path, "--allow-import", "my_models")
    assert abs(results["comparison"]["differences"]["rival"]["mean"]) < 0.01
    assert "--allow-import my_models" in " ".join(
        refused("run", "--resume", results["folder"]).split()
    )


def test_on_a_long_table_a_rival_learns_from_a_sample_and_crps_is_of_all_rows(small_blocks):
    path = config(
        "{estimator: sklearn.linear_model.Ridge}",
        smooth_table(30_000),
        protocol="{folds: 2, metric: crps}",
    )
    whole, streamed = results_of("run", path), results_of("run", path, *STREAMED)
    assert streamed["shown_rows"] < 30_000
    for name, model in streamed["models"].items():
        expected = whole["models"][name]["metrics"]["crps"]["mean"]
        # Our model's widths are learned from the smaller sample too.
        allowed = 0.05 if name == "linear" else 0.02
        assert model["metrics"]["crps"]["mean"] == pytest.approx(expected, rel=allowed)


@pytest.mark.filterwarnings("always")
def test_a_rivals_warning_is_one_notice_and_a_clusterer_is_refused():
    block = "{estimator: sklearn.neural_network.MLPRegressor, with: {max_iter: 2}}"
    said = kau("run", config(block), "--jobs", 1).stderr
    assert said.count("ConvergenceWarning") == 1
    assert ".py" not in said
    assert "predicts no target" in refused("run", config("{estimator: sklearn.cluster.KMeans}"))


def test_a_list_is_one_value_only_where_the_key_takes_one():
    def count(block):
        return len(plan_for(Request(config(f"{{{block}}}"))).candidates) - 1

    network = "estimator: sklearn.neural_network.MLPRegressor, with: "
    assert count(network + "{hidden_layer_sizes: [8, 4]}") == 1
    assert count(network + "{hidden_layer_sizes: [[8], [4, 4]], alpha: [1, 2, 3]}") == 6
    # Two candidates and the baseline.
    assert count("positions: [{a: [0, 1]}, {a: [0, 2]}]") == 3


def test_flags_for_our_models_leave_a_rival_alone():
    request = Request(config(f"{{estimator: {FOREST}}}"), {"loss": "absolute", "increasing": ["a"]})
    assert [each.name for each in plan_for(request).candidates] == ["linear", "rival"]


class Mean:
    """It has nothing of scikit-learn."""

    def fit(self, X, y):
        self.mean = y.mean()

    def predict(self, X):
        return np.full(len(X), self.mean)


class Blank(Mean):
    def predict(self, X):
        return np.full(len(X), np.nan)


def test_python_gives_what_json_prints():
    path = config(None)
    printed, found = json.loads(kau("run", path, "--json").stdout), kaurysohn.run(path, out="runs")
    assert Path(found["folder"]).parent == Path("runs")
    assert found.keys() == printed.keys()
    assert found["models"]["linear"]["metrics"] == printed["models"]["linear"]["metrics"]


def test_python_takes_any_object_and_a_failure_costs_only_its_own_score(caplog):
    write(sales())
    blocks = {"data": {"file": Path("table.csv"), "target": "price"}, "protocol": {"folds": 3}}
    blocks["models"] = {"linear": {}, "baseline": {}}
    tree = UrysohnTreeRegressor(solver=QUICK, addends=8, monotonic_cst={"area": 1})
    models = {
        "mean": Mean(),
        "blank": Blank(),
        "ours": tree,
        "piped": make_pipeline(ExtraTreeRegressor()),
    }
    first, again = (kaurysohn.run(blocks, models)["models"] for _ in range(2))
    assert first["mean"]["metrics"]["rmse"]["mean"] == pytest.approx(
        first["baseline"]["metrics"]["rmse"]["mean"]
    )
    assert first["ours"]["metrics"]["r2"]["mean"] > 0.8
    assert first["piped"]["metrics"] == again["piped"]["metrics"]
    assert first["blank"]["status"] == "failed"
    assert "blank or infinite" in caplog.text
    assert not hasattr(models["mean"], "mean")


def test_weights_reach_a_rival_or_the_report_says_that_they_do_not():
    table = smooth_table().assign(w=lambda t: np.where(t.a > 0, 50.0, 1.0))
    write(table)
    blocks = {"data": {"file": "table.csv", "target": "y", "weight": "w"}, "models": {"linear": {}}}
    models = {"line": LinearRegression(), "near": KNeighborsRegressor()}
    results = kaurysohn.run(blocks, models)
    assert abs(results["comparison"]["differences"]["line"]["mean"]) < 0.01
    assert "no weights" not in results["models"]["line"]["preparation"]
    assert "no weights" in results["models"]["near"]["preparation"]


@pytest.mark.parametrize(
    ("given", "models", "message"),
    [
        ("t.csv", None, "a .yaml file"),
        ({"data": {"file": np.zeros(3)}}, None, "only plain values"),
        ("c.yaml", {"mine": Ridge}, "not a class"),
        ("c.yaml", [Ridge()], "a dict by name"),
        ("c.yaml", {"linear": Ridge()}, "Rename one"),
    ],
)
def test_python_refuses_bad_arguments(given, models, message):
    config(None)
    with pytest.raises(InputError, match=message):
        kaurysohn.run(given, models)
