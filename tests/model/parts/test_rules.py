import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, kau, refused, write
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn import InputError, UrysohnTreeRegressor, figures, load
from kaurysohn.model.conditions import Condition
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.rules import ObliviousTree, Rules

SAMPLE = SAMPLES / "model-v3-rules.json"
SUM_SAMPLE = SAMPLES / "model-v4.json"
ROWS = pd.DataFrame({"x": [2.0, 3.0, 3.0, None, 9.0], "shop": ["b", "b", "a", "c", "new"]})
# 1, plus x / 2 up to 2, plus the two rules.
SCORES = np.array([2.0, 2.75, 3.5, -0.5, 4.0])


def test_the_sample_predicts_what_arithmetic_by_hand_gives(engine):
    model = load(SAMPLE).set_params(engine=engine)
    np.testing.assert_allclose(np.log(model.predict(ROWS)), SCORES)
    assert (model.loss, model.n_addends_, model.n_parameters_) == ("poisson", 3, 16)
    lower, upper = model.predict_interval(ROWS, 0.5)
    means, factors = np.exp(SCORES), np.exp([1, 1, 0, 0, 0])
    np.testing.assert_allclose(lower, (means - means / 2 * factors).clip(0))
    np.testing.assert_allclose(upper, means + (1 + means) * factors)


conditions = st.one_of(
    st.builds(
        Condition, st.just(0), st.sampled_from([-np.inf, -1, 0, 0.5]), st.none(), st.booleans()
    ),
    st.builds(
        Condition,
        st.just(1),
        st.just(-np.inf),
        st.lists(st.integers(0, 3)).map(tuple),
        st.booleans(),
    ),
)
numbers = st.one_of(st.floats(), st.sampled_from([-1, 0, 0.5, 5e-324, np.nextafter(0.5, 1)]))


@given(
    st.lists(st.lists(conditions, min_size=1, max_size=8), min_size=1, max_size=4),
    st.lists(st.tuples(numbers, st.sampled_from([0, 1, 2, 3, np.nan])), min_size=1),
)
def test_rules_are_addends_of_a_tree_of_layers(asked, rows):
    rng, x = np.random.default_rng(0), np.array(rows, dtype=float)
    rules = tuple(
        ObliviousTree(tuple(tests), rng.normal(size=(2 ** len(tests), 2))) for tests in asked
    )
    part, expected = Rules(rules), np.zeros((len(x), 2))
    for row, scores in zip(x, expected, strict=True):
        for rule in rules:
            place = 0
            for bit, (index, above, among, blank) in enumerate(rule.conditions):
                yes = row[index] > above if among is None else row[index] in among
                place += 2**bit * int(blank if np.isnan(row[index]) else yes)
            scores += rule.values[place]
    np.testing.assert_allclose(part.scores(x), expected, atol=1e-12)
    # Minus infinity is not above itself, but a function is level beyond its ends.
    steps = part.nodes(0) if part.reads(0) else []
    usual = x[:, 0] != -np.inf
    layered = Layers(part.layers_on([np.union1d(steps, [-2, 2]), np.arange(4.0)])).scores(x)
    np.testing.assert_allclose(layered[usual], expected[usual], atol=1e-9)


def test_each_answer_gets_the_change_that_it_makes():
    parts = load(SAMPLE).contributions(ROWS)
    np.testing.assert_allclose(parts.sum(axis=1), SCORES)
    # Three shops in four are among the first rule's. Past x = 2 it adds 0.25 or 1; else 0 or -0.5.
    np.testing.assert_allclose(parts.shop, [0.375, -0.5625, 0.1875, -0.125, 0.1875], atol=1e-12)


@pytest.mark.parametrize(
    ("edit", "change"),
    [
        (lambda model: model.drop_addends(2), [0, 0, 0, 2, 0]),
        (lambda model: model.drop_addends([1, 2]), [0, -0.25, -1, 2.5, -1]),
        (lambda model: model.drop_addends(0), [-1, -1.5, -1.5, -1, -2]),
        (lambda model: model.set_function(2, [0, 1], layer=-1), [1, 1, 1, 2, 1]),
        (lambda model: model.set_function("x", 0), [-1, -1.5, -1.5, -1, -2]),
        (lambda model: model.set_function("shop", 0, 1), [0, 0, -0.75, 0.5, -0.75]),
    ],
)
def test_edits_hold_in_a_file_and_in_a_pickle(edit, change):
    model = edit(load(SAMPLE))
    model.save("m.json")
    for copy in (model, load("m.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(np.log(copy.predict(ROWS)), SCORES + change)


def test_an_edited_rule_keeps_its_number_and_leaves_the_others_as_they_are():
    model = load(SAMPLE)
    steps = model.get_function("shop", 1)
    model.set_function("shop", steps, 1).save("same.json")
    assert json.loads(Path("same.json").read_text())["version"] == 3
    model.set_function("shop", steps / 2, 1).save("m.json")
    parts = json.loads(Path("m.json").read_text())["parts"]
    assert [part["kind"] for part in parts] == ["layers", "sparse", "rules"]
    for edited in (model, load("m.json")):
        pd.testing.assert_series_equal(edited.get_function("shop", 1), steps / 2)
        scores = np.log(edited.predict(ROWS))
        np.testing.assert_allclose(edited.contributions(ROWS).sum(axis=1), scores)
        edited.set_function("shop", steps, 1)
        np.testing.assert_allclose(np.log(edited.predict(ROWS)), SCORES)


def test_partial_fit_after_the_edit_of_a_rule_keeps_the_model():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (1500, 3))
    y = 3.0 * (x[:, 0] > 0.2) * (x[:, 1] < 0) + x[:, 2] + rng.normal(0, 0.1, len(x))
    model = UrysohnTreeRegressor(random_state=0).fit(x[:1000], y[:1000])
    rule = model._model.parts[0].addend_count
    model.set_function(2, model.get_function(2, rule) + 1e-3, rule)
    before = model.score(x[1200:], y[1200:])
    assert model.partial_fit(x[1000:1200], y[1000:1200]).score(x[1200:], y[1200:]) > before - 0.005


def test_rules_alone_are_explained_and_refuse_partial_fit(caplog):
    model = load(SAMPLE).drop_addends(0)
    model.predict(ROWS[:3])
    assert not caplog.text
    assert "importance" in figures(model)
    with pytest.raises(InputError, match="rules alone"):
        model.partial_fit(ROWS, np.exp(SCORES))


def test_the_sample_of_version_4_predicts_what_arithmetic_by_hand_gives():
    """It is the sample of rules after the edit that zeroes the first rule's function of `shop`."""
    expected = SCORES + np.array([0, 0, -0.75, 0.5, -0.75])
    np.testing.assert_allclose(np.log(load(SUM_SAMPLE).predict(ROWS)), expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"sparse"', '"spars"', "parts.1.kind: there is no such part. Did you mean 'sparse'"),
        ("[-2.0, 0.0]", "[-2.0]", "parts.2: rules.0.values: needs 1 list"),
        ('"outer_layers"', '"outer_layer"', "parts.0: outer_layer: unknown key"),
    ],
)
def test_a_bad_edit_of_a_part_is_refused_with_its_place(old, new, message):
    Path("m.json").write_text(SUM_SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load("m.json")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[-2.0, 0.0]", "[-2.0]", "rules.1.values: needs 1 list"),
        ('"input": "x", "above"', '"input": "xx", "above"', "there is no input 'xx'"),
        ('["a", "c"]', '["a", "z"]', "has no level 'z'"),
        ('"among": ["a", "c"]', '"above": 1.0', "needs 'among'"),
        ('"above": 2.0', '"among": ["a"]', "takes 'above'"),
        ('"poisson"', '"huber"', "link: does not suit the loss"),
        ("[0.0, 50.0]", "[0.0]", "widths.0: needs one value for each node"),
        ("[0.0, 100.0]", "[0.0, 0.0]", "must rise strictly"),
    ],
)
def test_a_bad_edit_is_refused_with_its_place(old, new, message):
    Path("m.json").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load("m.json")


def test_the_page_tells_a_rule_in_words_and_names_the_loss():
    kau("explain", SAMPLE, "-o", "m.html")
    page = Path("m.html").read_text(encoding="utf-8").replace("&#39;", "'")
    expected = ("x &gt; 2 and shop is 'b'", "x is blank", "adds to log y", "the poisson loss")
    assert [part for part in expected if part not in page] == []
    assert "--kind compact" in refused("export", SAMPLE, "--to", "xlsx", "-o", "m.xlsx")
    scores = json.loads(kau("score", SAMPLE, write(ROWS.assign(y=np.exp(SCORES))), "--json").stdout)
    assert scores["metrics"]["poisson_deviance"] == pytest.approx(0, abs=1e-12)
