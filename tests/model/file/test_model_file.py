import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, SAMPLES, kau, sales, smooth, smooth_table, write
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import InputError, UrysohnTreeRegressor, load, optimize
from kaurysohn.model import compiled
from kaurysohn.model.layer import Layer

SAMPLE = SAMPLES / "model-v1.json"
ROWS = pd.DataFrame({"x": [0.5, 9.0, None], "kind": ["a", "new", "b"]})


def test_the_version_1_sample_predicts_what_arithmetic_by_hand_gives(engine):
    # Sums (1.5, 1), (4.5, 0.5) and (1, 1), through the outer functions, plus 10.
    assert load(SAMPLE).set_params(engine=engine).predict(ROWS).tolist() == [12.5, 14.25, 11.5]
    assert [end[0] for end in load(SAMPLE).predict_interval(ROWS, 0.5)] == [12.2, 12.8]


def test_the_version_5_sample_has_signed_residuals():
    # They are -0.4, -0.1, 0.2, 0.3 and 0.5. Among five, the rank of a quantile of 0.6 is 4.
    quantiles = load(SAMPLES / "model-v5.json")._model.uncertainty.quantiles([0.2, 0.6])
    found = quantiles(np.array([[10.0]]), np.zeros((1, 2)), np.ones((1, 1)))
    assert found.ravel().tolist() == [9.6, 10.3]


def test_the_sample_with_a_shape_gives_the_quantiles_that_arithmetic_gives():
    # The partner moves both centres up by 1, the width is 2, and the errors are -1, 0 and 1.
    # Centring makes the two bins equally likely, so level 0.625 is an error of 0.5 in both rows.
    model = load(SAMPLES / "model-v5-shape.json")
    assert model.predict_quantiles(ROWS[:2], [0.625])[:, 0] == pytest.approx([14.5, 16.25])
    # An edit drops the partner. The second row's bins then have their own shares, 0.3 and 0.7,
    # so its median has the overall level 9/14, which is an error of 4/7.
    model.set_function("x", model.get_function("x") + 1e-9)
    assert model.predict_quantiles(ROWS[:2], [0.5])[:, 0] == pytest.approx([12.5, 14.25 + 8 / 7])
    text = (SAMPLES / "model-v5-shape.json").read_text()
    Path("m.json").write_text(text.replace('"intercept": [10.0]', '"intercept": [20.0]'))
    assert load("m.json").predict_quantiles(ROWS[:1], [0.5])[0, 0] == pytest.approx(22.5)


def test_the_kriging_sample_predicts_as_it_did():
    model, rows = load(SAMPLES / "model-v5-kriging.json"), pd.DataFrame({"x": [1.5, 6, None]})
    found = [model.predict(rows), *model.predict_interval(rows), *model.predict_band(rows)]
    stored = [
        [2.597882, 3.675498, 2.725376],
        [2.411362, 2.933118, -1.35933],
        [2.778803, 4.309144, 5.024032],
        [2.421917, 2.717616, -2.958426],
        [2.768276, 4.459037, 5.455902],
    ]
    np.testing.assert_allclose(found, stored, atol=1e-6)


def test_the_sample_with_a_constant_by_level_predicts_as_it_did():
    model = load(SAMPLES / "model-v5-formula.json")
    rows = pd.DataFrame({"conc": [0.1, 5], "state": ["treated", "untreated"]})
    found = [model.predict(rows), *model.predict_interval(rows), *model.predict_band(rows)]
    stored = [
        [132.0679, 164.6945],
        [112.7678, 144.0203],
        [151.368, 185.3687],
        [124.4954, 152.9603],
        [139.6403, 176.4286],
    ]
    np.testing.assert_allclose(found, stored, atol=1e-4)


def test_the_sample_with_a_region_keeps_its_mixture():
    best = optimize(load(SAMPLES / "model-v5-region.json"), maximize="y")
    assert best.loc[0, ["a", "b"]].tolist() == [0.75, 0.25]


def test_the_version_2_sample_reads_the_clock_of_its_zone():
    rows = pd.DataFrame({"when": ["2024-01-01T00:00Z", "2024-01-01 03:00", None]})
    assert load(SAMPLES / "model-v2.json").predict(rows).tolist() == [19, 13, 16]


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("model-*.json")), ids=lambda path: path.name)
def test_each_sample_is_written_back_whole(sample):
    load(sample).save("again.json")
    assert json.loads(Path("again.json").read_text()) == json.loads(sample.read_text())


def test_the_formula_sample_predicts_by_its_text():
    model = load(SAMPLES / "model-v4-formula.json")
    assert model.predict(pd.DataFrame({"length": [4, 9]})).tolist() == [4.01, 6.015]


def test_a_new_process_predicts_exactly_the_same():
    frame = sales()
    model = UrysohnTreeRegressor(random_state=0).fit(frame.drop(columns="price"), frame.price)
    model.save("m.json")
    frame.to_pickle("rows.pkl")
    script = (
        "import kaurysohn, numpy, pandas;"
        "numpy.save('p', kaurysohn.load('m.json').predict(pandas.read_pickle('rows.pkl')))"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
    np.testing.assert_array_equal(np.load("p.npy"), model.predict(frame))


finite = st.floats(-1e6, 1e6, allow_subnormal=False)


@given(st.lists(finite, min_size=1, max_size=9, unique=True), st.lists(st.floats(), min_size=1))
def test_both_engines_evaluate_a_function_as_numpy_interp_does(nodes, x):
    nodes, x = np.unique(np.round(nodes, 6)), np.array(x)
    values = np.random.default_rng(len(nodes)).normal(size=(len(nodes) + 1, 2))
    layer = Layer.of([nodes], [values], blanks=True)
    expected = [
        np.where(np.isnan(x), line[-1], np.interp(x, nodes, line[:-1])) for line in values.T
    ]
    for evaluate in (Layer.evaluate, compiled.evaluate):
        np.testing.assert_allclose(evaluate(layer, x[:, None]).T, expected, atol=1e-9)


@settings(max_examples=25)
@given(
    st.lists(st.text(min_size=1, max_size=6), min_size=4, max_size=4, unique=True),
    st.sampled_from([{"kind": "urysohn"}, {"addends": 2}, {"addends": 2, "hidden": [2]}]),
    st.floats(1e-20, 1e20),
)
def test_any_model_survives_saving(names, shape, scale):
    x, y = smooth(30)
    frame = pd.DataFrame({names[0]: x[:, 0] * scale, names[1]: np.resize(names, 30)})
    model = UrysohnTreeRegressor(**shape, solver={"name": "descent", "epochs": 1}, random_state=0)
    model.fit(frame, y * scale).save("m.json")
    np.testing.assert_array_equal(load("m.json").predict(frame), model.predict(frame))


def places(value, path=()):
    yield path
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from places(value[key], (*path, key))


def changed(path, value):
    parent = document = json.loads(SAMPLE.read_text())
    for key in path[:-1]:
        parent = parent[key]
    if value == "remove":
        del parent[path[-1]]
    else:
        parent[path[-1]] = value
    Path("m.json").write_text(json.dumps(document))
    return "m.json"


@settings(max_examples=600)
@given(
    st.sampled_from(list(places(json.loads(SAMPLE.read_text())))[1:]),
    st.sampled_from(
        ["remove", None, -1, 0, 10**30, 1e199, 1e308, float("nan"), "x", True, [], [[]], [7.0], {}]
    ),
)
def test_any_damage_is_refused_or_harmless(path, value):
    try:
        answers = load(changed(path, value)).predict(ROWS)
    except InputError:
        return
    assert np.isfinite(answers).all()


@given(st.integers(0, len(SAMPLE.read_text().rstrip()) - 1))
def test_a_truncated_file_is_refused(length):
    Path("m.json").write_text(SAMPLE.read_text()[:length])
    with pytest.raises(InputError, match="not a whole model file"):
        load("m.json")


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("version",), 6, "newer release: upgrade"),
        (("format",), "other", "not a kaurysohn model"),
        (("inputs", 0, "nodes"), [0, 2, 1], r"inputs.0.nodes: must rise"),
        (("inputs", 0, "values", 1), [1], r"inputs.0.values.1: has 1 values for 3 nodes"),
        (("outer_layers", 0, 1), "remove", "has 2 lists for 1 operators"),
        (("drop_addends",), [2], "no addend 2"),
        (("inputs", 0, "blnk"), [], "Did you mean 'blank'"),
    ],
)
def test_what_is_wrong_is_named(path, value, message):
    with pytest.raises(InputError, match=message):
        load(changed(path, value))


def test_editing_in_python_and_in_the_file_agree():
    model = load(SAMPLE)
    assert model.get_function("kind", operator=1).tolist() == [1, 0, 0.5]
    assert model.get_function(0, layer=-1).to_dict() == {0: 0, 2: 4}
    model.set_function("x", [0, 0, 0, 0], operator=0).drop_addends([1])
    assert model.predict(ROWS).tolist() == [12, 11, 10]
    document = json.loads(Path(changed(("drop_addends",), [1])).read_text())
    document["inputs"][0]["values"][0], document["inputs"][0]["blank"][0] = [0, 0, 0], 0
    Path("m.json").write_text(json.dumps(document))
    assert load("m.json").predict(ROWS).tolist() == [12, 11, 10]
    scored = kau("score", "m.json", write(ROWS.assign(y=[13, 10, 11])), "--json")
    assert json.loads(scored.stdout)["metrics"]["rmse"] == 1


@pytest.mark.parametrize(
    "edit",
    [
        lambda model: model.set_function("x", [1, 2]),
        lambda model: model.set_function("x", np.nan),
        lambda model: model.get_function("z"),
        lambda model: model.get_function("x", operator=2),
        lambda model: model.get_function(0, layer=2),
        lambda model: model.drop_addends([0, 1]),
    ],
)
def test_a_bad_edit_is_refused_and_changes_nothing(edit):
    model = load(SAMPLE)
    with pytest.raises(InputError):
        edit(model)
    assert model.predict(ROWS).tolist() == [12.5, 14.25, 11.5]


def test_dropping_addends_keeps_the_mean():
    frame = smooth_table()
    y = frame.pop("y") + 50
    model = UrysohnTreeRegressor(solver=QUICK, random_state=0).fit(frame, y)
    before = model.predict(frame)
    after = model.drop_addends(range(40)).predict(frame)
    assert model.n_addends_ == 24
    assert after.mean() == pytest.approx(before.mean(), abs=1e-4)
    assert after.std() < 0.7 * before.std()


@pytest.mark.parametrize("solver", ["newton", "descent"])
@pytest.mark.parametrize("scale", [1e-302, 1e-318])
def test_inputs_near_the_smallest_float_train_and_load(solver, scale):
    x, y = smooth(60)
    x[:, 2] *= scale
    model = UrysohnTreeRegressor(solver=solver, random_state=0).fit(x, y)
    model.save("m.json")
    np.testing.assert_array_equal(load("m.json").predict(x), model.predict(x))
    assert model.score(x, y) > 0.5
