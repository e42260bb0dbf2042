"""The profiler in a real browser, against `predict`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import HOSTILE, needs_chromium
from kinds import CLASSES, Case, every

from kaurysohn import UrysohnFormulaRegressor, UrysohnTreeRegressor
from kaurysohn.explain.profiler.section import profiler_section
from kaurysohn.model.effects import Effects
from kaurysohn.render.page import write_page

pytestmark = needs_chromium
EVALUATED = """rows => rows.map(row => {
    const answers = model.answers(row);
    const ends = model.interval ? answers.flatMap((a, t) => model.interval(row, t, a)) : [];
    return [...answers, ...ends];
})"""


@pytest.fixture(scope="module")
def page(browser):
    page = browser.new_page(offline=True)
    page.on("pageerror", lambda error: pytest.fail(str(error)))
    return page


def show(page, estimator, X=None):
    effects = Effects(estimator._model, None if X is None else estimator._encode(X))
    write_page(Path("p.html"), "", "", [profiler_section(effects, 12)])
    page.goto(Path("p.html").absolute().as_uri())


def readout(page):
    """The prediction and the ends of its interval, once the page has drawn them."""
    page.evaluate("new Promise(requestAnimationFrame)")
    text = page.get_by_role("status").inner_text().splitlines()[0]
    return [float(n) for n in re.findall(r"(?:: |to )(-?[\d.e-]+)", text)]


def check_against_python(page, estimator, X):
    found = np.array(page.evaluate(EVALUATED, estimator._encode(X).tolist()))
    model = estimator._model
    expected = model.answers(estimator._encode(X))
    if model.uncertainty and not model.schema.classifies:
        ends = np.reshape(estimator.predict_interval(X), (2, len(X), -1))
        expected = np.hstack([expected, ends.transpose(1, 2, 0).reshape(len(X), -1)])
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@every(lambda case: case.task in ("squared", "poisson", *CLASSES))
def test_it_evaluates_every_kind_with_its_interval(case, page, monkeypatch):
    monkeypatch.setattr("kaurysohn.explain.profiler.section.MOST_SITES", 500)
    show(page, case.fitted())
    X = case.table(60, seed=1)[0]
    check_against_python(page, case.fitted(), X.assign(a=1.3 * X.a))


def test_groups_targets_levels_and_relative_errors_are_evaluated_too(page):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.uniform(1, 5, 40), "__proto__": rng.choice([*"ab"], 40)})
    y = X.x**2 * (1 + (X["__proto__"] == "a")) * rng.normal(1, 0.05, 40)
    kriging = UrysohnTreeRegressor(kind="kriging", effort=0.2, random_state=0)
    kriging.fit(X, np.c_[y, 1e3 - y + np.arange(40) % 8], groups=np.arange(40) % 8)
    formula = UrysohnFormulaRegressor(formula="k[__proto__]*abs(x)^n", errors="relative").fit(
        X[:14], y[:14]
    )
    for estimator in (kriging, formula):
        show(page, estimator)
        check_against_python(page, estimator, X)


def test_a_dragged_slider_a_key_and_a_menu_give_what_predict_gives(page):
    case = Case("tree", "squared")
    estimator, X = case.fitted(), case.table()[0]
    show(page, estimator, X)
    curve, slider = (
        page.locator(".card .curve").nth(2),
        page.get_by_role("slider", name="a", exact=True),
    )
    before, box = (readout(page), curve.get_attribute("d")), slider.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, middle := box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.8 * box["width"], middle, steps=3)
    page.mouse.up()
    page.get_by_role("slider", name="b", exact=True).press("PageDown")
    page.get_by_label("site", exact=True).select_option("west")
    shown = readout(page)
    row = {
        name: float(page.get_by_label(f"{name}, as a value").input_value())
        for name in X.columns[:3]
    }
    assert row["a"] == pytest.approx(0.6, abs=0.1)
    assert row["b"] == pytest.approx(X.b.median() - 0.2, abs=0.06)
    row = pd.DataFrame([row | {"site": "west"}])
    assert shown == pytest.approx(
        np.r_[estimator.predict(row), *estimator.predict_interval(row)], abs=1e-3
    )
    assert shown != before[0]
    assert curve.get_attribute("d") != before[1]
    assert "Outside" not in page.get_by_role("status").inner_text()
    page.get_by_label("a, as a value").fill("3")
    readout(page)
    assert "a is outside its training range" in page.get_by_role("status").inner_text()


def test_a_mixture_keeps_its_sum_the_map_follows_and_names_stay_text(page, browser):
    names = ["</script><b>", "<!--", HOSTILE[5]]
    X = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 60), columns=names)
    show(page, UrysohnTreeRegressor(kind="linear").fit(X, 5 * X[names[0]] + X[names[1]]), X)
    assert page.locator("b").count() == 0
    page.locator("canvas").click(position={"x": 40, "y": 300})
    readout(page)
    shares = [float(page.get_by_label(f"{name}, as a value").input_value()) for name in names]
    assert (sum(shares), shares[0]) == (pytest.approx(1), pytest.approx(0.09, abs=0.03))
    # Two large shares would add up to more than 1, so that corner is pale.
    opacity = "([x, y]) => (drawMap(), canvas.getContext('2d').getImageData(x, y, 1, 1).data[3])"
    assert page.evaluate(opacity, [460, 20]) < page.evaluate(opacity, [170, 310]) == 255
    without_scripts = browser.new_page(java_script_enabled=False)
    without_scripts.goto(page.url)
    assert "Try settings" not in without_scripts.locator("body").inner_text()


@pytest.mark.parametrize("kind", ["tree", "kriging"])
def test_a_large_model_is_approximated_as_well_as_the_page_says(kind, page, monkeypatch):
    monkeypatch.setattr("kaurysohn.explain.profiler.section.MOST_PARAMETERS", 4000)
    monkeypatch.setattr("kaurysohn.explain.profiler.stand_in._ROWS", (3000, 3000))
    case = Case(kind, "squared")
    estimator, X = case.fitted(), case.table(400, seed=1)[0]
    show(page, estimator)
    stated = float(
        re.search(r"approximation.*? by ([\d.]+)%", page.locator("body").inner_text())[1]
    )
    found, lower, upper = np.transpose(page.evaluate(EVALUATED, estimator._encode(X).tolist()))
    expected = estimator.predict(X)
    assert 100 * np.sqrt(np.mean((found - expected) ** 2)) / expected.std() == pytest.approx(
        stated, rel=0.5
    )
    assert stated < 10
    assert np.median(upper - lower) == pytest.approx(
        np.median(np.ptp(estimator.predict_interval(X), axis=0)), rel=0.1
    )
