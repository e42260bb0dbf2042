"""The pages in a real browser. CHROMIUM may name the program, or else it is on PATH."""

from pathlib import Path

import numpy as np
import pytest
from helpers import HOSTILE, QUICK_FLAGS, kau, needs_chromium, results_of, smooth_table, write

pytestmark = needs_chromium
# Labels that reach outside their own figure, and so are cut off.
CLIPPED = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const a = text.getBoundingClientRect(), b = text.closest('figure').getBoundingClientRect();
    return Math.max(b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom) > 1;
}).map(text => text.textContent)"""


def text_of(browser, path):
    """Checks what holds for every page, and gives its text."""
    colours, events = [], []
    for scheme, width in (("light", 1200), ("dark", 360)):
        page = browser.new_page(
            color_scheme=scheme, viewport={"width": width, "height": 800}, offline=True
        )
        for kind in ("request", "dialog", "console", "pageerror"):
            page.on(kind, lambda event: events.append(getattr(event, "url", event)))
        page.goto(Path(path).absolute().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("b, img").count() == 0
        # The profiler's data and its script.
        assert page.locator("script").count() == 2 * page.locator(".widget").count()
        assert page.evaluate(CLIPPED) == []
        label = "getComputedStyle(document.querySelector('svg text')).fill"
        colours.append(page.evaluate(f"[getComputedStyle(document.body).backgroundColor, {label}]"))
        page.evaluate("document.querySelectorAll('script').forEach(each => each.remove())")
        text = page.locator("body").text_content()
        page.close()
    assert events == [Path(path).absolute().as_uri()] * 2
    assert all(light != dark for light, dark in zip(*colours, strict=True))
    return text


def test_report_of_a_signal_and_a_sweep(browser):
    settings = ("data.lags={a: 2}", "models.default.addends=[2, 8]", "name=<b>$x$")
    flags = [part for setting in settings for part in ("--set", setting)]
    results = results_of("cv", write(smooth_table()), "--target", "y", *QUICK_FLAGS, *flags)
    text = text_of(browser, results["folder"] / "report.html")
    expected = ("<b>$x$", "new data", "baseline", "Predicted against actual", "Residuals")
    expected += ("Excerpt of the signal", "Learning curves", "rmse against size", "folds: 5")
    assert [part for part in expected if part not in text] == []
    page = browser.new_page()
    page.goto((results["folder"] / "report.html").absolute().as_uri())
    shown = page.locator("body").inner_text()
    assert "lags: {a: 2}" in shown
    assert "null" not in shown
    page.click("summary")
    assert "test_file: null" in page.locator("body").inner_text()


def test_hostile_names_stay_text_on_both_pages(browser):
    frame = smooth_table().set_axis([HOSTILE[1], "$x$", "-->&amp;", "y"], axis=1)
    frame = frame.assign(y=np.array(["<b>", "$y$", "_z"])[np.digitize(frame.y, [-0.4, 0.4])])
    flags = (write(frame.assign(kind=np.resize(HOSTILE, 200))), "--target", "y", *QUICK_FLAGS)
    text = text_of(browser, results_of("cv", *flags)["folder"] / "report.html")
    assert all(
        part in text for part in ("Confusion matrix", "ROC", "Calibration", "<b>", "$y$", "_z")
    )
    kau("fit", *flags, "-o", "m.json")
    kau("explain", "m.json", "table.csv", "-o", "m.html", "--addends", 1)
    text = text_of(browser, "m.html")
    assert all(name in text for name in (HOSTILE[1], "$x$", "-->&amp;", "[red]", "größe"))


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (
            ["mushroom", *QUICK_FLAGS],
            ["12 of 22 inputs", "odor", "almond", "of poisonous"],
        ),
        (["mushroom", "--model", "urysohn"], ["These curves are the model", "100% additive"]),
        (
            [
                "table.csv",
                "--target",
                "y",
                "--set",
                "data.lags={a: 35}",
                "--set",
                "models.default.addends=25",
            ],
            ["12 of 37 inputs", "1 of 200 addends", "a[t-"],
        ),
        (
            [
                "table.csv",
                "--target",
                "y",
                "--set",
                "models.default={hidden: [5], solver: descent}",
            ],
            ["3 layers", "Layer 0", "1 of 5 operators of layer 0", "outer function"],
        ),
    ],
    ids=["22 symbols", "operator", "35 lags and 200 addends", "three layers"],
)
def test_large_models_stay_readable_and_say_what_is_left_out(browser, source, expected):
    write(smooth_table(400))
    kau("fit", *source, "-o", "m.json")
    kau("explain", "m.json", "-o", "m.html", "--addends", 1)
    text = text_of(browser, "m.html")
    assert [part for part in expected if part not in text] == []
    assert Path("m.html").stat().st_size < 1_000_000
