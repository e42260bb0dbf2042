import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import bands, kau, refused, results_of, sales, smooth, smooth_table, write
from sklearn.metrics import log_loss, r2_score

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load
from kaurysohn.train.compact import driver, search


def compact(task=UrysohnTreeRegressor, seed=0, **keys):
    return task(kind="compact", random_state=seed, **keys)


def stored(model):
    model.save("m.json")
    return json.loads(Path("m.json").read_text(encoding="utf-8"))


def counted(document):
    """The definition of a parameter, applied to the file."""
    values, positions = 0, set()
    for number, addend in enumerate(document["addends"]):
        for function in addend["inner"] + addend.get("outer", []):
            values += len(function["values"]) + ("blank" in function)
            positions |= {(function.get("input", number), at) for at in function.get("nodes", [])}
    return values + len(positions)


def inputs_of(addend):
    return {function["input"] for function in addend["inner"]}


@pytest.mark.parametrize("budget", [4, 15, 60, 250])
def test_the_budget_holds_and_is_counted_as_the_file_stores_it(budget):
    frame = sales(400)
    price = frame.pop("price")
    model = compact(parameters=budget).fit(frame, price)
    assert 0 < model.n_parameters_ == counted(stored(model)) <= budget
    assert model.score(frame, price) > (0.5 if budget < 60 else 0.98)
    np.testing.assert_array_equal(load("m.json").predict(frame), model.predict(frame))


@pytest.mark.parametrize("budget", [8, 12])
def test_the_budget_holds_where_blanks_act_like_some_levels(budget):
    codes = np.random.default_rng(0).integers(4, size=(400, 6))
    X = pd.DataFrame(np.array(["a", "b", "c", None], object)[codes]).add_prefix("s")
    model = compact(parameters=budget).fit(X, (codes % 2).sum(axis=1))
    assert budget / 2 <= model.n_parameters_ <= budget


def plain_table(rows=3000, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.uniform(-1, 1, (rows, 6)), columns=[*"abcd", "idle", "spare"])
    frame["shop"] = rng.choice([*"pqrstuvw"], rows)
    y = 2 * frame.a + 3 * np.abs(frame.b - 0.3) + 2 * np.tanh(3 * (frame.c + frame.d))
    return frame, y + 2 * frame.shop.isin([*"pqr"]) + rng.normal(0, 0.5, rows)


def test_a_plain_truth_gives_a_small_model_that_says_it():
    frame, y = plain_table()
    model = compact().fit(frame, y)
    main, first, *_ = stored(model)["addends"]
    assert model.n_parameters_ < 120
    assert model.score(*plain_table(seed=1)) > 1 - 1.05 * 0.5**2 / y.var()
    assert main["adds_to"] == 0
    effects = {function["input"]: function for function in main["inner"]}
    assert len(effects["a"]["nodes"]) <= 4
    assert min(abs(node - 0.3) for node in effects["b"]["nodes"]) < 0.06
    assert len(effects["shop"]["levels"]) <= 4
    assert all(
        set(effect) <= set("pqr") or not set(effect) & set("pqr")
        for effect in effects["shop"]["levels"]
    )
    sizes = {inner["input"]: np.ptp(inner["values"]) for inner in first["inner"]}
    assert min(sizes.pop("c"), sizes.pop("d")) > 8 * max(sizes.values(), default=0)


def test_two_seeds_give_the_leading_interaction_the_same_sign_and_scale():
    frame, y = plain_table()
    points = np.linspace(-0.8, 0.8, 9)
    curves = []
    for seed in (1, 2):
        curve = compact(seed=seed, parameters=60).fit(frame, y).get_function("c", 1).iloc[:-1]
        curves.append(np.interp(points, curve.index.to_numpy(float), curve))
    np.testing.assert_allclose(*curves, atol=0.15)
    # Of two like inputs in a sum of variance 1, each has the slope sqrt(3 / 2).
    np.testing.assert_allclose(curves[0], points * 1.5**0.5, atol=0.2)


def test_noise_gives_next_to_nothing():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(600, 5)), rng.normal(size=600)
    model = compact().fit(x, y)
    assert model.n_parameters_ < 60
    assert model.predict(rng.normal(size=(600, 5))).std() < 0.15


@pytest.mark.parametrize("y", [np.full(40, 3.5), np.arange(2.0), np.arange(9.0)], ids=len)
def test_the_least_tables_fit(y):
    x = np.column_stack([np.arange(len(y)), np.ones(len(y))])
    model = compact().fit(x, y)
    assert np.abs(model.predict(x) - y).max() <= 0.5 * np.ptp(y)
    np.testing.assert_array_equal(load_saved(model).predict(x), model.predict(x))


def load_saved(model):
    model.save("m.json")
    return load("m.json")


def test_classes_and_several_targets_share_one_budget():
    frame, fresh = sales(600), sales(300, 1)
    price, actual = frame.pop("price"), fresh.pop("price")
    classes = compact(UrysohnTreeClassifier, parameters=150).fit(frame, bands(price))
    assert classes.n_parameters_ == counted(stored(classes)) <= 150
    assert log_loss(bands(actual), classes.predict_proba(fresh)) < 0.2
    both = compact(parameters=150).fit(frame, np.column_stack([price, frame.area**2]))
    assert both.n_parameters_ <= 150
    expected = np.column_stack([actual, fresh.area**2])
    assert r2_score(expected, both.predict(fresh), multioutput="raw_values").min() > 0.97


def test_the_error_names_the_least_budget_and_that_budget_works():
    x = np.random.default_rng(0).normal(size=(200, 3))
    y = np.digitize(x[:, 0], [-1, -0.3, 0.3, 1])
    with pytest.raises(InputError, match="The least budget is 20"):
        compact(UrysohnTreeClassifier, parameters=19).fit(x, y)
    model = compact(UrysohnTreeClassifier, parameters=20).fit(x, y)
    assert model.n_parameters_ <= 20
    assert model.score(x, y) > 0.6


def test_weights_decide_between_rows_that_disagree():
    x = np.random.default_rng(0).uniform(size=(600, 2))
    is_trusted = np.arange(600) % 2 == 0
    y = np.where(is_trusted, x[:, 0], -x[:, 0])
    model = compact(parameters=40).fit(x, y, sample_weight=np.where(is_trusted, 99, 1))
    assert model.score(x, x[:, 0]) > 0.97


def test_a_wide_table_keeps_the_inputs_that_matter():
    x, fresh = np.random.default_rng(0).normal(size=(2, 1200, 300))
    y, actual = (2 * rows[:, 7] + np.abs(rows[:, 150]) * 2 - rows[:, 299] for rows in (x, fresh))
    model = compact(parameters=100).fit(x, y + np.random.default_rng(1).normal(0, 0.5, len(x)))
    assert model.n_parameters_ <= 100
    assert model.score(fresh, actual) > 0.97


def test_engines_and_threads_give_the_same_model():
    frame = sales(120)
    labels = bands(frame.pop("price"))
    keys = {"parameters": 60, "solver": {"trees": 2, "epochs": 3}}
    first, second = (
        stored(
            compact(UrysohnTreeClassifier, engine=engine, n_jobs=jobs, **keys).fit(frame, labels)
        )
        for engine, jobs in (("numba", 2), ("numpy", 1))
    )
    assert first == second


def test_intervals_hold_their_share_of_new_rows():
    model = compact(parameters=80).fit(*plain_table())
    fresh, actual = plain_table(seed=1)
    lower, upper = model.predict_interval(fresh, 0.9)
    assert 0.87 < np.mean((lower <= actual) & (actual <= upper)) < 0.94


def test_a_season_comes_round_after_the_last_date():
    days = pd.date_range("2019-01-01", periods=1461)
    truth = 5 * np.sin(2 * np.pi * np.arange(1461) / 365.25)
    y = truth + np.random.default_rng(0).normal(0, 0.5, 1461)
    frame = pd.DataFrame({"day": days})
    assert compact().fit(frame[:1096], y[:1096]).score(frame[1096:], truth[1096:]) > 0.97


def test_it_cannot_be_continued():
    model = compact(parameters=20).fit(*smooth(60))
    with pytest.raises(InputError, match="Call fit"):
        model.partial_fit(*smooth(60))


def test_a_comparison_has_it_and_gives_every_size():
    results = results_of("cv", write(smooth_table(150)), "--target", "y", "--folds", 2, "--compare")
    sizes = {name: model["parameters"] for name, model in results["models"].items()}
    assert 0 < sizes["linear"] < sizes["compact"] <= 1000 < sizes["default"]
    assert sizes["boosting"] > 100
    assert results["models"]["compact"]["curves"][0]["unit"] == "parameters"


def test_budgets_can_be_swept_and_a_tree_named_compact_stays_a_tree():
    write(smooth_table(150))
    Path("c.yaml").write_text(
        "data: {file: table.csv, target: y}\nprotocol: {folds: 2}\nmodels:\n"
        "  small: {kind: compact, parameters: [8, 80]}\n"
        "  compact: {addends: 2, solver: {trees: 1, epochs: 2}}\n"
    )
    results = results_of("run", "c.yaml")
    assert results["sweeps"]["small"]["best"] == "small[parameters=80]"
    assert results["config"]["models"]["compact"]["kind"] == "tree"


def test_init_writes_a_config_that_fits_the_same_model():
    flags = ("--target", "y", "--kind", "compact", "--increasing", "c")
    kau("init", write(smooth_table(100)), *flags, "-o", "c.yaml")
    kau("fit", "c.yaml", "-o", "a.json")
    kau("fit", "table.csv", *flags, "-o", "b.json")
    assert Path("a.json").read_text() == Path("b.json").read_text()
    assert "takes no 'parameters'" in refused(
        "fit", "table.csv", "--target", "y", "--set", "models.default.parameters=50", "-o", "c.json"
    )


def test_curves_are_smoothed_only_as_far_as_held_out_rows_cannot_tell(monkeypatch):
    calls = []
    monkeypatch.setattr(driver, "smoothed", lambda *given: calls.append(given) or (given[0], 1.0))
    rng = np.random.default_rng(0)
    for x in rng.uniform(-2, 2, (3, 600, 2)):
        compact().fit(x, np.sin(2 * x[:, 0]) + x[:, 1] ** 2 + rng.normal(0, 0.7, 600))

    def bending(stage):
        return sum(np.abs(term.bends @ values).sum() for term, values in stage.student.inner)

    ratios = []
    for chosen, rows, _ in calls:
        stage, factor = search.smoothed(chosen, rows, lambda _, loss=chosen.loss: loss)
        assert factor > 1
        ratios.append(bending(stage) / bending(chosen))
    assert np.mean(ratios) < 0.9
    assert search.smoothed(chosen, rows, lambda _: 1.01 * chosen.loss) == (chosen, 1.0)
