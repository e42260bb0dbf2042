import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES, kau, refused, write
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn import InputError, load
from kaurysohn.model.layer import Layer
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.rules import Question, Rule
from kaurysohn.model.tree import Tree

SAMPLE = SAMPLES / "model-v3-rules.json"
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


questions = st.one_of(
    st.builds(
        Question, st.just(0), st.sampled_from([-np.inf, -1, 0, 0.5]), st.none(), st.booleans()
    ),
    st.builds(
        Question,
        st.just(1),
        st.just(-np.inf),
        st.lists(st.integers(0, 3)).map(tuple),
        st.booleans(),
    ),
)
numbers = st.one_of(st.floats(), st.sampled_from([-1, 0, 0.5, 5e-324, np.nextafter(0.5, 1)]))


@given(
    st.lists(st.lists(questions, min_size=1, max_size=8), min_size=1, max_size=4),
    st.lists(st.tuples(numbers, st.sampled_from([0, 1, 2, 3, np.nan])), min_size=1),
)
def test_rules_are_addends_of_a_tree_of_layers(asked, rows):
    rng, x = np.random.default_rng(0), np.array(rows, dtype=float)
    rules = tuple(Rule(tuple(own), rng.normal(size=(2 ** len(own), 2))) for own in asked)
    first = Layer.of([[-2, 2], range(4)], [rng.random((3, 1)), rng.random((5, 1))], blanks=True)
    smooth = Tree((first, Layer.of([[0, 2]], [rng.random((2, 2))])), np.ones(2))
    tree, expected = RuledTree(smooth, rules), smooth.scores(x)
    for row, scores in zip(x, expected, strict=True):
        for rule in rules:
            place = 0
            for bit, (index, above, among, blank) in enumerate(rule.questions):
                yes = row[index] > above if among is None else row[index] in among
                place += 2**bit * int(blank if np.isnan(row[index]) else yes)
            scores += rule.values[place]
    np.testing.assert_allclose(tree.scores(x), expected, atol=1e-12)
    # Minus infinity is not above itself, but a function is level beyond its ends.
    usual = x[:, 0] != -np.inf
    layered = Tree(tree.layers, tree.intercept).scores(x)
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
    for own in (model, load("m.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(np.log(own.predict(ROWS)), SCORES + change)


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
