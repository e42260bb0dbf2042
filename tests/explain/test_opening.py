"""What every page opens with, and what holds of all its figures."""

import json
import re
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, SAMPLES, bands, kau, sales, write

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, figures, load

AIRFOIL = ROOT / "datasets" / "airfoil.csv"
X = pd.read_csv(AIRFOIL)
Y = X.pop("sound_db")


@cache
def compact():
    return UrysohnTreeRegressor(kind="compact", random_state=0).fit(X, Y)


def page(model, *arguments):
    model.save("m.json")
    kau("explain", "m.json", *arguments, "-o", "m.html")
    return Path("m.html").read_text(encoding="utf-8")


def test_a_page_opens_with_the_target_the_inputs_and_the_errors_and_folds_small_addends():
    text = page(compact(), AIRFOIL)
    opening, rest = text.split("What kind of model it is")
    assert "predicts sound_db from frequency_hz, " in opening
    assert all(f"{compact().held_out_[key]:.4g}" in opening for key in ("model", "linear"))
    assert all(title in opening for title in ("Predicted against actual", "Size against error"))
    shown, folded = rest.split('<details class="sections">')
    leading, others = (re.findall(r"<h3>Addend .*\((.*)%\)", part) for part in (shown, folded))
    assert len(leading) <= 4 < len(others) == compact().n_addends_ - len(leading)
    assert min(map(float, leading)) >= max(map(float, others))
    stated = int(re.search(r"carry (\d+)% of", shown)[1])
    assert stated == pytest.approx(sum(map(float, leading)), abs=1)
    assert text.count("<figure>") == text.count("<figcaption>")


def test_the_dots_are_the_measurements_and_the_predictions_with_their_exposure():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": rng.random(300), "years": rng.uniform(1, 9, 300)})
    counts = rng.poisson(rows.years * np.exp(rows.a))
    model = UrysohnTreeRegressor(kind="linear", loss="poisson")
    model.fit(rows[["a"]], counts, exposure=rows.years)
    dots = figures(model, rows, counts)["predicted against measured"].axes[0].lines[0].get_data()
    np.testing.assert_allclose(dots, [counts, model.predict(rows)])
    assert "predicted against measured" not in figures(model, rows)
    with pytest.raises(InputError, match="one row for each row"):
        figures(model, rows, counts[1:])


def test_classes_are_counted_and_an_unreadable_target_costs_only_its_plot():
    frame = sales()
    price = frame.pop("price")
    model = UrysohnTreeClassifier(kind="linear").fit(frame, bands(price) == "low")
    cells = figures(model, frame, bands(price) == "low")["predicted against measured"].axes[0].texts
    right = int(cells[0].get_text()) + int(cells[3].get_text())
    assert right == round(model.score(frame, bands(price) == "low") * len(frame))
    UrysohnTreeRegressor(kind="linear").fit(frame, price).save("m.json")
    table = write(frame.assign(price=["dear", *price[1:]]))
    assert "not drawn" in kau("explain", "m.json", table, "-o", "m.html").stderr


def test_a_dynamic_page_draws_a_free_run_that_never_reads_later_outputs():
    model = load(SAMPLES / "model-v2-dynamic.json")
    u = pd.DataFrame({"volts": np.sin(np.arange(60) / 3)})
    y = model.predict(u) + (np.arange(60) > 40)
    measured, simulated = (
        line.get_ydata() for line in figures(model, u, y)["free run"].axes[0].lines
    )
    np.testing.assert_allclose((measured - simulated)[41:], 1, atol=0.01)


def test_the_share_of_rules_is_that_of_their_predictions():
    rows = pd.DataFrame(np.random.default_rng(0).random((600, 3)), columns=[*"abc"])
    y = 3.0 * ((rows.a > 0.5) & (rows.b > 0.3)) + rows.c
    model = UrysohnTreeRegressor(solver=QUICK | {"rules": True}, random_state=0).fit(rows, y)
    stated = re.search(r"give (\d+)% of the variance", page(model, write(rows), "--addends", 0))[1]
    rules = load("m.json").drop_addends(range(64)).predict(rows)
    matrix = np.cov(rules, model.predict(rows))
    assert int(stated) == pytest.approx(100 * matrix[0, 1] / matrix[1, 1], abs=0.6)


def test_only_inputs_that_span_decades_get_a_logarithmic_axis():
    drawn = figures(compact(), X)
    for name, scale in (
        ("frequency_hz", "log"),
        ("velocity_m_s", "linear"),
        ("angle_deg", "linear"),
    ):
        scales = {
            drawn[key].axes[0].get_xscale()
            for key in drawn
            if re.search(f"(: |inner ){name}$", key)
        }
        assert scales == {scale}
    even = pd.DataFrame({"a": np.arange(1.0, 501)})
    model = UrysohnTreeRegressor(kind="linear").fit(even, even.a.to_numpy())
    assert figures(model)["effect: a"].axes[0].get_xscale() == "linear"


def test_a_curve_is_faint_only_where_few_rows_lie():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"a": np.r_[rng.uniform(-1, 1, 995), rng.uniform(4, 5, 5)]})
    y = np.abs(rows.a).to_numpy() + rng.normal(0, 0.1, 1000)
    model = UrysohnTreeRegressor(kind="compact", parameters=15, random_state=0).fit(rows, y)
    whole, strong = figures(model, rows)["addend 0: inner a"].axes[0].lines
    nodes, is_faint = whole.get_xdata(), np.isnan(strong.get_ydata())
    assert whole.get_alpha() < 0.5 < strong.get_alpha()
    assert is_faint[-1]
    assert not is_faint[np.abs(nodes) < 0.5].any()


@pytest.mark.parametrize("unit", [1e-7, 0.0123, -12345.6, 1e9])
def test_tick_labels_never_touch(unit):
    frame = sales(150)
    y, frame["area"] = frame.pop("price") * unit, (frame.area + 30_000) * unit
    model = UrysohnTreeRegressor(kind="compact", parameters=60, solver=QUICK, random_state=0)
    for name, figure in figures(model.fit(frame, y), frame, y).items():
        figure.draw_without_rendering()
        axes = figure.axes[0]
        low, high = sorted(axes.get_xlim())
        labels = [t for t in axes.get_xticklabels() if low <= t.get_position()[0] <= high]
        boxes = [label.get_window_extent() for label in labels if not label.get_rotation()]
        assert all(left.x1 < right.x0 for left, right in pairwise(boxes)), name
        assert figure.get_label().endswith("."), name


def test_a_compact_fit_prints_what_each_setting_gives():
    flags = ("fit", AIRFOIL, "--target", "sound_db", "--kind", "compact", "-o", "m.json")
    lines = re.findall(r"([\d,]+) +([\d.]+) +--parameters (\d+)", kau(*flags).stdout)
    assert [setting for *_, setting in lines] == ["50", "100", "300", "1000"]
    stored = json.loads(Path("m.json").read_text())
    assert [f"{budget['error']:.4g}" for budget in stored["trade_off"]] == [e for _, e, _ in lines]
    assert stored["trade_off"][-1]["error"] == stored["held_out"]["model"]
    for size, error, setting in lines[:3]:
        found = json.loads(kau(*flags, "--parameters", setting, "--json").stdout)
        assert found["parameters"] == pytest.approx(int(size), rel=0.25)
        assert found["held_out"]["model"] == pytest.approx(float(error), rel=0.3)
    assert "size against error" not in figures(load("m.json").drop_addends(1))


def test_a_band_is_drawn_past_the_rows_but_not_to_a_negative_dose():
    dose = np.geomspace(0.02, 1, 20)
    frame = pd.DataFrame({"dose": dose})
    rate = dose / (0.1 + dose)
    model = UrysohnTreeRegressor(kind="kriging", random_state=0).fit(frame, rate)
    along = figures(model, frame, rate)["band: dose"].axes[0].lines[0].get_xdata()
    assert along[0] == 0
    assert along[-1] > 1.1
