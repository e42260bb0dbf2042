import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import SAMPLES

from kaurysohn import InputError, load

SAMPLE = SAMPLES / "model-v3-compact.json"
ROWS = pd.DataFrame({"x": [1.0, 9.0, None], "kind": ["a", "c", "new"], "unused": [None, 1e9, 0]})


def test_the_version_3_samples_predict_what_arithmetic_by_hand_gives(engine, caplog):
    model = load(SAMPLE).set_params(engine=engine)
    assert model.predict(ROWS).tolist() == [10 - 1.5 - 2, 10 + 3 + 7, 10 + 0.5 + 0]
    assert "unused" not in caplog.text
    # Ten values, the two nodes of x that both its functions share, and three outer nodes.
    assert (model.n_parameters_, model.n_addends_, model.kind) == (15, 2, "compact")
    assert load(SAMPLES / "model-v3.json").predict(ROWS[:2]).tolist() == [10, 7]


def saved_again(model):
    model.save("m.json")
    return load("m.json")


def test_main_effects_are_never_cut_off_however_large_an_edit_makes_them():
    model = load(SAMPLE).set_function("x", [-3000, 3000, 0], 0)
    assert saved_again(model).predict(ROWS)[:2].tolist() == [10 - 1500 - 2, 10 + 3000 + 7]


def test_functions_are_read_and_set_on_their_own_nodes():
    model = load(SAMPLE)
    assert model.get_function(1, layer=-1).to_dict() == {-3: -3, 1: 1, 3: 7}
    assert model.get_function("kind", 1).tolist() == [-1, -1, 1, 0]
    model.set_function("kind", [-2, -1, 1, 0], 1).set_function(1, [-6, 1, 7], layer=-1)
    assert saved_again(model).predict(ROWS)[0] == 10 - 1.5 - 6
    assert model.n_parameters_ == 16


def test_an_addend_can_be_given_an_input_that_it_lacked_and_can_be_dropped():
    model = load(SAMPLE)
    assert model.get_function("kind", 0).tolist() == [0, 0, 0, 0]
    model.set_function("kind", [5, 0, 0, 0], 0).drop_addends(1)
    assert saved_again(model).predict(ROWS).tolist() == [10 - 1.5 + 5, 10 + 3, 10.5]


def test_main_effects_can_be_given_an_outer_function():
    model = load(SAMPLE)
    model.set_function(0, 2 * model.get_function(0, layer=-1), layer=-1)
    np.testing.assert_allclose(saved_again(model).predict(ROWS), [10 - 3 - 2, 10 + 6 + 7, 11])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("1.inner.0.input", "z", "addends.1.inner.0: there is no input 'z'"),
        ("1.inner.1.input", "x", "reads 'x' twice"),
        ("1.inner.0.nodes", [4, 0], "addends.1.inner.0.nodes: must rise strictly"),
        ("1.inner.0.values", [1], "has 1 values for 2 nodes"),
        ("1.inner.1.levels", [["a"], ["c"]], "lacks the level 'b'"),
        ("1.inner.1.levels", [["a", "b"], ["c", "d"]], "has no level 'd'"),
        ("1.inner.1.levels", [["a", "b"], ["c", "a"]], "a level stands twice"),
        ("1.inner.1.values", [1], "1 values for 2 groups"),
        ("1.outer.0.score", 1, "must be from 0 to 0"),
        ("1.outer", [], "needs either 'outer' or 'adds_to'"),
        ("0.adds_to", 3, "must be from 0 to 0"),
    ],
)
def test_a_bad_edit_is_named(path, value, message):
    document = json.loads(SAMPLE.read_text())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
    entry = document["addends"]
    for key in parents:
        entry = entry[key]
    entry[last] = value
    Path("m.json").write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        load("m.json")
