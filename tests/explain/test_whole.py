import html
from pathlib import Path

import numpy as np
from helpers import HOSTILE, QUICK, SAMPLES, bands, kau, sales

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor, figures, load

SAMPLE = SAMPLES / "model-v3-compact.json"


def page(model_file):
    kau("explain", model_file, "-o", "page.html")
    return Path("page.html").read_text(encoding="utf-8")


def test_every_function_is_drawn_in_reading_order_on_its_own_nodes():
    drawn = figures(load(SAMPLE), inputs=1)
    assert list(drawn)[:6] == [
        "wiring", "addend 0: inner x", "addend 1: inner x", "addend 1: inner kind",
        "addend 1: outer", "importance",
    ]  # fmt: skip
    assert drawn["addend 1: outer"].axes[0].lines[0].get_xydata().tolist() == [
        [-3, -3],
        [1, 1],
        [3, 7],
    ]
    labels = drawn["addend 1: inner kind"].axes[0].get_yticklabels()
    assert [label.get_text() for label in labels] == ["c", "a, b"]
    dots = drawn["wiring"].axes[0].collections[-1].get_offsets()
    assert dots.tolist() == [[0, 0], [1, 0], [1, 1]]


def test_the_page_states_the_sum_the_constraint_and_what_is_left_out():
    text = page(SAMPLE)
    assert "y = 10 + addend 0 + addend 1" in text
    assert "increasing in x" in text
    assert "does without: unused" in text
    assert "--kind compact" not in text


def test_classes_dates_blanks_and_hostile_text_are_drawn():
    frame = sales(300).rename(columns={"area": HOSTILE[1]})
    frame["city"] = frame.city.map({"Oslo": HOSTILE[4], "Zürich": HOSTILE[1]})
    labels = bands(frame.pop("price") + 2 * (frame.sold - frame.sold.min()).dt.days)
    model = UrysohnTreeClassifier(kind="compact", parameters=100, solver=QUICK, random_state=0)
    model.fit(frame, labels).save("m.json")
    text = page("m.json")
    assert HOSTILE[1] not in text
    assert html.escape(HOSTILE[1]) in text
    assert "main effects on y = top" in text


def test_a_constant_model_has_a_page():
    UrysohnTreeRegressor(kind="compact").fit(np.arange(30)[:, None], np.ones(30)).save("m.json")
    assert "y = 1<" in page("m.json")


def test_the_page_of_a_large_model_points_here():
    frame = sales(60)
    UrysohnTreeRegressor(solver=QUICK).fit(frame, frame.pop("price")).save("m.json")
    assert "--kind compact" in page("m.json")
