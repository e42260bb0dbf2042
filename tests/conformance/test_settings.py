"""Every flag and key takes effect, or the user is told that it does not."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import kau, results_of, write
from kinds import TABLE_KINDS, Case

from kaurysohn import InputError, UrysohnTreeRegressor, load
from kaurysohn.experiment.config import Protocol
from kaurysohn.support.options import validate
from kaurysohn.train.common.design import SOLVERS, Design

# Another value than the default for each key. A new key must be added, or the first test fails.
MODEL_KEYS = {
    "parameters": 12,
    "tolerance": 2.0,
    "states": 2,
    "delay": {"a": 2},
    "sample_time": 0.1,
    "formula": "c*a",
    "start": {"c": 2},
    "errors": "relative",
    "bounds": {"c": [0, None]},
    "derived": {"d": "2*c"},
    "units": {"a": "m"},
    "addends": 3,
    "hidden": [3],
    "nodes": 3,
    "outer_nodes": 3,
    "spacing": "quantile",
    "positions": {"a": [-1, 0.3, 1]},
    "intercept": False,
    "loss": "huber",
    "quantile": 0.3,
    "increasing": ["b"],
    "decreasing": ["a"],
}
# The estimators of trees have no such arguments. A config is refused them.
DYNAMIC_KEYS = ("states", "delay", "sample_time")
FORMULA_KEYS = ("formula", "start", "errors", "bounds", "derived", "units")
TREE_ESTIMATOR_KINDS = [kind for kind in TABLE_KINDS if kind != "formula"]
SOLVER_KEYS = {
    "newton": {"trees": 3, "epochs": 2, "step": 0.3, "rules": True, "smoothing": 0}
    | {"effort": 2, "replicas": 3},
    "descent": {"epochs": 2, "alpha": 0.05, "root_alpha": 0.3, "mu": 0.1, "delta": 3.0}
    | {"tolerance": 10, "patience": 1, "shuffle": False},
    "marquardt": {"effort": 2},
}
PROTOCOL_KEYS = {"folds": 3, "test": 0.5, "selection": 0.2, "repeats": 2, "restarts": 2, "seed": 1}
PROTOCOL_KEYS |= {"metric": "r2", "warm_up": 3, "ahead": 1, "nested": True, "inner_folds": 2}
BASE = {"descent": {"epochs": 5, "tolerance": 0.02}, "newton": {"epochs": 3}}


def test_every_key_is_tried():
    assert set(MODEL_KEYS) == set(Design.model_fields) - {"kind", "solver"}
    assert set(PROTOCOL_KEYS) == set(Protocol.model_fields) - {"kind"}
    for name, options in SOLVERS.items():
        assert set(SOLVER_KEYS[name]) == set(options.model_fields) - {"name"}


@cache
def outcome(kind, keys):
    """The predictions, or None for a refusal."""
    case, keys = Case(kind, "squared"), json.loads(keys)
    X, y = case.table(300)
    X, y = X[["a", "b"]].fillna(0) * [1, -1], y + 3 * (X.a > 0.3)
    signs = {"increasing": 1, "decreasing": -1}
    constraints = {name: sign for key, sign in signs.items() for name in keys.pop(key, ())}
    try:
        return case.estimator(**keys, monotonic_cst=constraints).fit(X, y).predict(X)
    except InputError:
        return None


def has_effect(kind, before, after):
    found = outcome(kind, json.dumps(after))
    return found is None or not np.array_equal(found, outcome(kind, json.dumps(before)))


@pytest.mark.parametrize("key", MODEL_KEYS)
def test_only_a_formula_takes_its_keys_and_it_takes_no_others(key):
    for kind in [*TREE_ESTIMATOR_KINDS, "dynamic"] if key in FORMULA_KEYS else ["formula"]:
        with pytest.raises(InputError, match=key):
            validate(Design, {"kind": kind, key: MODEL_KEYS[key]})


@pytest.mark.parametrize("kind", TREE_ESTIMATOR_KINDS)
@pytest.mark.parametrize("key", [k for k in MODEL_KEYS if k not in DYNAMIC_KEYS + FORMULA_KEYS])
def test_a_model_key_takes_effect_or_is_refused(kind, key):
    assert has_effect(kind, {}, {key: MODEL_KEYS[key]})


@pytest.mark.parametrize("kind", TREE_ESTIMATOR_KINDS)
@pytest.mark.parametrize(
    ("name", "key"), [(name, key) for name, keys in SOLVER_KEYS.items() for key in keys]
)
def test_a_solver_key_takes_effect_or_is_said_not_to(kind, name, key, caplog):
    solver = {"name": name} | BASE.get(name, {})
    changed = solver | {key: SOLVER_KEYS[name][key]}
    is_effective = has_effect(kind, {"solver": solver}, {"solver": changed})
    assert is_effective != (f"'{key}'" in caplog.text and "changes nothing" in caplog.text)


@pytest.mark.parametrize("kind", ["kfold", "holdout"])
@pytest.mark.parametrize("key", PROTOCOL_KEYS)
def test_a_protocol_key_takes_effect_or_is_said_not_to(kind, key):
    X, y = Case("linear", "squared").table(60)
    config = {"data": {"file": write(X.assign(y=y)), "target": "y"}, "models": {"linear": {}}}
    Path("c.yaml").write_text(json.dumps(config | {"protocol": {"kind": kind}}))
    setting = ("--set", f"protocol.{key}={PROTOCOL_KEYS[key]}")
    if key in ("restarts", "warm_up", "ahead", "nested") or (key, kind) == ("selection", "kfold"):
        assert "protocol" in kau("run", "c.yaml", *setting, code=2).stderr
    elif f"'{key}' changes nothing" not in kau("run", "c.yaml", *setting).stderr:
        before, after = (results_of("run", "c.yaml", *more) for more in ((), setting))
        scores = [(run["metric"], run["models"]["linear"]["metrics"]) for run in (before, after)]
        assert scores[0] != scores[1]


def test_flags_hold_in_a_block_that_set_replaces_and_a_clash_is_named():
    X, y = Case("linear", "poisson").table(100)
    flags = ("fit", write(X.assign(y=y)), "--target", "y", "--task", "regression", "-o", "m.json")
    flags += ("--loss", "poisson", "--increasing", "a", "--kind", "urysohn")
    assert "--set" not in kau(*flags, "--set", "models.default={nodes: 3}").stderr
    model = json.loads(Path("m.json").read_text())
    assert (model["loss"], model["outer_layers"]) == ("poisson", [])
    assert (model["inputs"][0]["monotone"], len(model["inputs"][0]["nodes"])) == ("increasing", 3)
    assert (
        "another value than --loss" in kau(*flags, "--set", "models.default={loss: huber}").stderr
    )


@pytest.mark.parametrize("kind", ["tree", "compact"])
def test_effort_is_one_knob_by_flag_key_and_argument(kind):
    case = Case(kind, "squared")
    X, y = case.table(150)
    flags = ("fit", write(X.assign(y=y)), "--target", "y", "--kind", kind, "-o")
    kau(*flags, "flag.json", "--effort", 0.5)
    kau(*flags, "key.json", "--set", "models.default.solver.effort=0.5")
    assert Path("flag.json").read_text() == Path("key.json").read_text()
    less, usual = (UrysohnTreeRegressor(kind=kind, effort=e, random_state=0) for e in (0.5, 1))
    expected = load("flag.json").predict(X)
    np.testing.assert_allclose(less.fit(X, y).predict(X), expected)
    assert not np.allclose(usual.fit(X, y).predict(X), expected)


def test_effort_reaches_the_models_that_search_and_is_otherwise_named():
    X, y = Case("linear", "squared").table(60)
    flags = (write(X.assign(y=y)), "--target", "y", "--effort", 0.25)
    models = results_of("cv", *flags, "--compare", "--folds", 2)["config"]["models"]
    efforts = [(model.get("solver") or {}).get("effort", 1) for model in models.values()]
    assert efforts == [1, 1, 0.25, 0.25, 1, 0.25]
    assert "'effort' changes nothing" in kau("fit", *flags, "--kind", "linear", "-o", "m").stderr
    descent = ("--set", "models.default.solver=descent")
    assert "more 'epochs'" in kau("fit", *flags, *descent, "-o", "m", code=2).stderr
    with pytest.raises(InputError, match="only once"):
        UrysohnTreeRegressor(effort=2, solver={"effort": 3}).fit(X, y)
