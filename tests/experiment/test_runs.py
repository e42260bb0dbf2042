import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import yaml
from helpers import QUICK_FLAGS, SAMPLES, kau, refused, results_of, scores_of, smooth_table, write
from scipy import stats
from typer.testing import CliRunner

from kaurysohn.cli.reproduce import reproduce

WILD = "{name: descent, mu: 1, alpha: 1.9, root_alpha: 1.9, delta: 1e-9}"


def config(models, protocol="{folds: 3}", rest="", rows=200):
    write(smooth_table(rows))
    text = f"data: {{file: table.csv, target: y}}\nmodels: {models}\nprotocol: {protocol}\n{rest}"
    Path("c.yaml").write_text(text)
    return "c.yaml"


def test_a_run_writes_what_its_numbers_can_be_recomputed_from():
    path = config(
        "{linear: {}, tree: {solver: {name: descent, epochs: 5}}}", "{folds: 4, repeats: 3}"
    )
    results = results_of("run", path)
    names = {file.name for file in results["folder"].iterdir()}
    assert names == {
        "run.json",
        "results.json",
        "folds.csv",
        "predictions.csv",
        "summary.md",
        "table.md",
        "table.tex",
        "report.html",
    }
    rows = pd.read_csv(results["folder"] / "predictions.csv")
    np.testing.assert_allclose(rows.actual, smooth_table().y[rows.row - 1])
    assert rows.groupby(["repeat", "row"]).fold.nunique().max() == 1
    squares = rows.assign(square=(rows.actual - rows.prediction) ** 2).query("model == 'tree'")
    runs = squares.groupby("repeat").square.mean() ** 0.5
    folds = squares.groupby(["repeat", "fold"]).square.mean() ** 0.5
    rmse = results["models"]["tree"]["metrics"]["rmse"]
    assert rmse["mean"] == pytest.approx(runs.mean())
    assert rmse["ci95"] == pytest.approx(stats.t.ppf(0.975, 2) * runs.sem())
    widened = stats.t.ppf(0.975, 11) * folds.std() * np.sqrt(1 / 12 + 1 / 3)
    assert rmse["ci95_corrected"] == pytest.approx(widened)
    written = pd.read_csv(results["folder"] / "folds.csv").query("model == 'tree'")
    np.testing.assert_allclose(written.rmse, folds)

    Path("resolved.yaml").write_text(yaml.safe_dump(results["config"]))
    again = results_of("run", "resolved.yaml")
    assert scores_of(again) == scores_of(results)
    assert again["data_sha256"] == results["data_sha256"]


def test_jobs_change_no_number_seeds_do_and_no_run_overwrites_another(engine):
    path = config("{a: {addends: 4, solver: {name: [descent, newton], epochs: 2}}}")
    runs = [
        results_of("run", path, "--engine", engine, "--jobs", jobs, "--seed", seed)
        for jobs, seed in ((1, 5), (3, 5), (3, 6))
    ]
    assert scores_of(runs[0]) == scores_of(runs[1]) != scores_of(runs[2])
    assert len({run["folder"] for run in runs}) == 3


def test_restarts_keep_the_best_on_the_selection_rows():
    path = config("{t: {addends: 1, solver: {name: descent, epochs: 1}}}", rows=600)
    means = [
        results_of(
            "run",
            path,
            "--set",
            f"protocol={{kind: holdout, selection: 0.3, repeats: 6, restarts: {n}}}",
        )["models"]["t"]["metrics"]["rmse"]["mean"]
        for n in (1, 8)
    ]
    assert means[1] < 0.9 * means[0]


def test_a_diverged_fit_is_reported_and_costs_no_other_candidate():
    results = results_of("run", config(f"{{wild: {{solver: {WILD}}}, linear: {{}}}}"), code=1)
    wild = results["models"]["wild"]
    assert wild["status"] == "failed"
    assert wild["metrics"]["rmse"]["mean"] is None
    assert results["models"]["linear"]["metrics"]["pearson"]["mean"] > 0.8
    message = kau("run", "c.yaml", code=1).stderr
    assert "wild failed in repeat 1, fold 1: The fit diverged in epoch" in message


def test_training_scores_verdicts_and_undefined_metrics_are_labelled():
    published = "published: {linear: {pearson: 0.99, rmse: {mean: 5, ci95: 1}}}"
    shown = kau("run", config("{linear: {protocol: {kind: train}}}", rest=published)).stdout
    assert all(word in shown for word in ("linear (training rows)", "worse", "better", "undefined"))


def test_a_sweep_ranks_picks_the_smallest_and_can_be_nested():
    model = "{urysohn: {nodes: [2, 6, 12], solver: {name: descent, alpha: 0.02}}}"
    path, frame = config(model, "{folds: 4, nested: true}"), smooth_table(400)
    write(frame.assign(y=frame.a**2 + np.random.default_rng(1).normal(0, 0.2, 400)))
    results = results_of("run", path)
    sweep, models = results["sweeps"]["urysohn"], results["models"]
    errors = [models[name]["metrics"]["rmse"]["mean"] for name in sweep["ranking"]]
    assert errors == sorted(errors)
    assert (sweep["ranking"][-1], sweep["smallest"]) == ("urysohn[nodes=2]", "urysohn[nodes=6]")
    for number, fold in enumerate(models["urysohn[nested]"]["folds"]):
        assert fold["chosen"] != "urysohn[nodes=2]"
        assert fold["metrics"] == models[fold["chosen"]]["folds"][number]["metrics"]
    assert "optimistic" in (results["folder"] / "summary.md").read_text()


def test_compare_scores_every_kind_with_paired_intervals():
    results = results_of("cv", write(smooth_table(120)), "--target", "y", "--compare")
    assert set(results["models"]) == {
        "baseline",
        "linear",
        "urysohn",
        "compact",
        "default",
        "boosting",
        "kriging",
        "quadratic",
    }
    ours, base = (
        np.array([fold["metrics"]["rmse"] for fold in results["models"][name]["folds"]])
        for name in ("boosting", "default")
    )
    width = stats.t.ppf(0.975, 4) * np.std(ours - base, ddof=1) * np.sqrt(1 / 5 + 1 / 4)
    assert results["comparison"]["differences"]["boosting"] == pytest.approx(
        {"mean": np.mean(ours - base), "ci95_corrected": width, "verdict": "worse"}
    )


def test_cv_alone_is_airfoil_and_says_so():
    quick = ("--set", "models.tree.solver.epochs=2", "--repeats", 1, *QUICK_FLAGS)
    done = kau("cv", "--folds", 10, "--json", *quick)
    results = json.loads(done.stdout)
    assert "built-in airfoil" in done.stderr
    assert (results["experiment"], results["rows"]) == ("airfoil", 1503)
    tree = results["models"]["tree"]
    assert (tree["fits"], tree["metrics"]["pearson"]["ci95"]) == (10, None)


@pytest.mark.parametrize(
    ("arguments", "code", "text"),
    [
        (["mushroom", "--set", "models.default="], 0, "| ML.NET's tree (cited) | errors"),
        (
            ["mushroom", "--set", "models.default=", "--set", "models.urysohn.solver.alpha=0.001"],
            1,
            "worse",
        ),
        (
            [
                "airfoil",
                "--set",
                "models.default=",
                "--set",
                "models.tree.solver.epochs=20",
            ],
            1,
            "unclear",
        ),
        (
            ["mushroom", "--set", "models.default=", "--set", "protocol.folds=2"],
            1,
            "other protocol",
        ),
        (["airfoil_reduced", "--set", "protocol.folds=2"], 0, "| claimed | found |"),
        (["bank_churn"], 0, "Skipped"),
        (["bank_churn", "--no-allow-skips"], 1, "KAU_DATA_DIR"),
    ],
)
def test_reproduction_fails_on_worse_or_unclear_and_shows_skips(arguments, code, text):
    app = typer.Typer()
    app.command()(reproduce)
    repeats = 10 if arguments[0] == "mushroom" else 2
    arguments = [*arguments, "--set", f"protocol.repeats={repeats}"]
    done = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert done.exit_code == code
    assert text in Path("results/paper/README.md").read_text()


def test_the_version_1_sample_run_still_opens():
    shutil.copytree(SAMPLES / "run-v1", "old")
    stored = json.loads(Path("old/results.json").read_text())
    shown = json.loads(kau("run", "--resume", "old", "--json").stdout)
    assert shown["models"]["linear"]["metrics"] == stored["models"]["linear"]["metrics"]
    assert "Sweep of tree" in kau("run", "--resume", "old").stdout


@pytest.mark.parametrize(("rows", "message"), [(1, "needs more"), (2, "at most 2 folds")])
def test_more_folds_than_rows(rows, message):
    assert message in refused("cv", write(smooth_table(rows)), "--target", "y")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "change",
    [
        {"y": ["lone"] + ["a", "b"] * 19 + ["a"]},
        {"y": ["lone"] + ["rest"] * 39},
        {"c": [1.0] + [0.0] * 39},
        {"c": [1.0] + [np.nan] * 39},
        {"c": ["only"] + [None] * 39},
    ],
)
def test_a_class_or_value_that_one_fold_lacks(change):
    tree = ("--set", "models.paper={solver: {name: descent, epochs: 2}}")
    table = write(smooth_table(40).assign(**change))
    flags = ("--target", "y", "--compare", "--folds", 3)
    results = results_of("cv", table, *flags, *QUICK_FLAGS, *tree)
    for model in results["models"].values():
        assert 0 < model["metrics"][results["metric"]]["mean"] < 5


def test_five_rows_and_a_constant_target():
    metrics = results_of("cv", write(smooth_table(5).assign(y=3)), "--target", "y")["models"][
        "default"
    ]["metrics"]
    assert (metrics["rmse"]["mean"], metrics["pearson"]["mean"]) == (0, None)
    assert "one class" in refused("cv", write(smooth_table(9).assign(y="a")), "--target", "y")
