"""The kind `kriging`, as users meet it."""

import ctypes
import json
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from helpers import LINK_ALONE, kau, needs_gcc, predicted, refused, results_of, write
from scipy.stats import qmc

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, figures, load


def kriging(X, y, **arguments):
    return UrysohnTreeRegressor(kind="kriging", random_state=0).fit(X, y, **arguments)


def rmse(found, expected):
    return np.sqrt(np.mean((found - expected) ** 2))


def power_law(count, seed):
    X = 1 + 3 * qmc.LatinHypercube(4, seed=seed).random(count)
    return X, X[:, 0] ** 2 * np.sqrt(X[:, 1]) / X[:, 2]


def wave(x):
    return np.sin(5 * x[:, 0]) + x[:, 1] ** 2


@cache
def two_targets():
    """With a symbolic input, blanks and a constant input."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"t": rng.uniform(1, 9, 60), "tool": rng.choice(["a", "b", "c"], 60)})
    X["feed"], X["fixed"] = rng.uniform(size=60), 3.0
    y = pd.DataFrame({"wear": X.t**1.5 * (1 + (X.tool == "b")), "finish": np.sin(4 * X.feed)})
    X.loc[::10, "feed"] = np.nan
    return X, y, kriging(X, y + rng.normal(0, 0.02, y.shape))


def test_exact_runs_are_met_even_if_two_nearly_coincide():
    X, y = power_law(60, 0)
    X, y = np.vstack([X, X[:3] + 1e-13]), np.append(y, y[:3])
    model, (new, truth) = kriging(X, y), power_law(500, 1)
    assert np.abs(model.predict(X) - y).max() < 1e-3 * y.std()
    assert rmse(model.predict(new), truth) < 0.01 * y.std()


def test_intervals_and_bands_hold_and_the_printed_error_is_true():
    held, banded, printed, true = [], [], [], []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        X, new = rng.uniform(size=(30, 4)), rng.uniform(size=(300, 4))
        model = kriging(X, wave(X) + rng.normal(0, 0.2, 30))
        measured = wave(new) + rng.normal(0, 0.2, 300)
        (lower, upper), band = model.predict_interval(new, 0.9), model.predict_band(new, 0.9)
        held.append(np.mean((lower < measured) & (measured < upper)))
        banded.append(np.mean((band[0] < wave(new)) & (wave(new) < band[1])))
        printed.append(model.held_out_["model"])
        true.append(rmse(model.predict(new), measured))
    assert 0.86 < np.mean(held) < 0.95
    assert 0.86 < np.mean(banded) < 0.99
    assert np.mean(printed) == pytest.approx(np.mean(true), rel=0.15)


def test_many_idle_inputs_do_not_flatter_the_printed_error():
    rng = np.random.default_rng(0)
    fits = [kriging(rng.uniform(size=(24, 15)), rng.normal(size=24)).held_out_ for _ in range(6)]
    assert np.mean([fit["model"] / fit["constant"] for fit in fits]) > 0.97


def test_an_interval_widens_in_a_gap_beyond_the_range_and_for_an_unknown_level():
    rng = np.random.default_rng(0)
    x = np.r_[rng.uniform(0, 3, 40), rng.uniform(7, 10, 40)]
    X = pd.DataFrame({"x": x, "site": rng.choice(["a", "b"], 80)})
    model = kriging(X, np.sin(x) + (X.site == "a") + rng.normal(0, 0.05, 80))
    new = pd.DataFrame({"x": [2, 5, 12, 2], "site": ["b", "b", "b", "new"]})
    lower, upper = model.predict_interval(new)
    assert ((upper - lower)[1:] > 2 * (upper - lower)[0]).all()
    assert ((lower < np.sin(new.x)) & (np.sin(new.x) < upper))[:3].all()


def test_replicates_are_held_out_together():
    rng = np.random.default_rng(0)
    X, y = rng.uniform(size=(15, 2)).repeat(4, axis=0), rng.normal(size=15).repeat(4)
    held_out = kriging(X, y + rng.normal(0, 0.01, 60)).held_out_
    assert held_out["model"] > 0.9 * held_out["constant"]


def test_with_groups_the_error_and_the_intervals_are_those_of_a_new_group():
    held, printed = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, groups = rng.uniform(size=(96, 2)), np.arange(12).repeat(8)
        y = wave(X) + rng.normal(0, 0.5, 12)[groups] + rng.normal(0, 0.05, 96)
        model, new = kriging(X, y, groups=groups), rng.uniform(size=(500, 2))
        (lower, upper), measured = model.predict_interval(new), wave(new) + rng.normal(0, 0.5, 500)
        held.append(np.mean((lower < measured) & (measured < upper)))
        printed.append(model.held_out_["model"])
        # Within a group, the shape is seen almost without noise.
        assert np.std(model.predict(new) - wave(new)) < 0.05
    assert 0.84 < np.mean(held) < 0.97
    assert np.mean(printed) == pytest.approx(0.5, rel=0.25)


def test_sigma_discounts_rough_measurements_in_python_and_by_flag():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(size=(60, 2)), columns=["a", "b"])
    sigma, new = np.tile([0.01, 1.0], 30), X[:40] * 0.9 + 0.05
    y = wave(X.values) + rng.normal(0, sigma)
    told, untold = (kriging(X, y, sigma=given).predict(new) for given in (sigma, None))
    assert rmse(told, wave(new.values)) < 0.2 * rmse(untold, wave(new.values))
    flags = ("--target", "y", "--kind", "kriging", "--sigma", "s", "-o", "m.json")
    said = kau("fit", write(X.assign(s=sigma, y=y)), *flags).stderr
    assert "holds its training inputs" in said
    assert "changes nothing" not in said
    np.testing.assert_allclose(load("m.json").predict(new), told, rtol=1e-6)


def test_several_targets_have_their_own_intervals_bands_and_contributions():
    X, y, model = two_targets()
    known = X.feed.notna()
    assert (np.std((model.predict(X) - y)[known], axis=0) < 0.05 * y.std()).all()
    totals = model.contributions(X).T.groupby("score", sort=False).sum().T
    np.testing.assert_allclose(totals, model.predict(X), atol=1e-8)
    assert model.contributions(X)["finish"].abs().mean().drop("constant").idxmax() == "feed"
    model.save("m.json")
    found = predicted("m.json", write(X), "--interval", 0.8, "--band", 0.95)
    for name, ends in (("", model.predict_interval(X, 0.8)), ("band_", model.predict_band(X))):
        np.testing.assert_allclose(found[[f"{name}lower_wear", f"{name}lower_finish"]], ends[0])
        np.testing.assert_allclose(found[[f"{name}upper_wear", f"{name}upper_finish"]], ends[1])


@needs_gcc
def test_c_and_onnx_agree_for_several_targets_and_other_formats_are_refused():
    X, _, model = two_targets()
    new = X[:12].copy()
    new.loc[1:5, "t"], new.loc[6:7, "tool"] = [-3, 14, np.nan, 1e300, -np.inf], ["zz", ""]
    model.save("m.json")
    assert "holds its training rows" in kau("export", "m.json", "--to", "c", "-o", "m.c").stderr
    subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so", "-lm"], check=True)
    library = ctypes.CDLL(Path("m.so").absolute())
    library.kau_level.restype = ctypes.c_double
    names = [item.name for item in model._model.schema.inputs]
    numbered = new.assign(tool=[library.kau_level(1, tool.encode()) for tool in new.tool])[names]
    for row, expected in zip(numbered.to_numpy(), model.predict(new), strict=True):
        output = (ctypes.c_double * 2)()
        library.kau_predict((ctypes.c_double * len(row))(*row), output)
        np.testing.assert_allclose(output, expected, rtol=1e-7, atol=1e-7)
    kau("export", "m.json", "--to", "onnx", "-o", "m.onnx")
    feed = {name: new[name].to_numpy(object if name == "tool" else float) for name in names}
    answers = onnxruntime.InferenceSession("m.onnx").run(None, feed)
    np.testing.assert_allclose(np.transpose(answers), model.predict(new), rtol=1e-7, atol=1e-7)
    single = ("--to", "c", "--precision", "single", "-o", "s.c")
    assert "needs double precision" in refused("export", "m.json", *single)


def test_the_page_draws_the_band():
    X, y, model = two_targets()
    drawn = figures(model, X, y, inputs=1)
    assert "importance" in drawn
    [axes] = next(figure for name, figure in drawn.items() if name.startswith("band")).axes
    assert len(axes.collections) == 2


def test_what_it_cannot_do_is_refused_with_the_way_out():
    X, y, model = two_targets()
    with pytest.raises(InputError, match="default kind"):
        UrysohnTreeClassifier(kind="kriging").fit(X, y.wear > 9)
    with pytest.raises(InputError, match=r"up to 5,000 distinct rows.*default kind"):
        kriging(np.arange(5001.0)[:, None] ** 0.5, np.arange(5001.0))
    for edit in (lambda: model.get_function("t"), lambda: model.drop_addends(0)):
        with pytest.raises(InputError, match="no curves"):
            edit()
    with pytest.raises(InputError, match="Call fit"):
        model.partial_fit(X, y)
    with pytest.raises(InputError, match="between 0 and 1"):
        model.predict_band(X, 95)


@pytest.mark.parametrize("rows", [1, 2, 3, 5])
def test_the_fewest_rows_give_finite_answers(rows):
    X = np.arange(rows)[:, None] + 0.5
    model = kriging(X, 2 * X[:, 0])
    assert np.isfinite(model.predict([[-1], [0.7], [np.nan]])).all()
    assert (model.held_out_ is None) == (rows == 1)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda file: file["parts"][0]["processes"][0]["weights"].pop(), "weights"),
        (lambda file: file["parts"][0]["processes"][1].update(lengths=[0, 1, 1]), "lengths"),
        (lambda file: file["parts"][0]["sites"]["rows"][0].__setitem__(1, 7.0), "levels"),
        (lambda file: file["parts"][0]["sites"]["rows"][3].pop(), "rows.3"),
        (lambda file: file["posterior"]["targets"].pop(), "posterior"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(edit, words):
    two_targets()[2].save("m.json")
    edit(file := json.loads(Path("m.json").read_text()))
    Path("m.json").write_text(json.dumps(file))
    with pytest.raises(InputError, match=words):
        load("m.json")


def test_a_comparison_adds_it_only_where_it_suits():
    X, y = power_law(20, 0)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, high=y > np.median(y))
    flags = ("cv", write(table), "--compare", "--folds", 2, "--effort", 0.2, "--target")
    results = results_of(*flags, "y", "--ignore", "high")
    assert results["models"]["kriging"]["status"] == "ok"
    assert (
        results_of("run", "--resume", results["folder"])["models"].keys()
        == results["models"].keys()
    )
    assert "kriging" not in results_of(*flags, "high", "--ignore", "y")["models"]
