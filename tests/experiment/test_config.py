from pathlib import Path

import pytest
from helpers import ROOT, SAMPLES

from kaurysohn import InputError
from kaurysohn.experiment.request import Request, built_in_names, plan_for

DATA = "data: {file: t.csv, target: y}\n"


def plan(text, *settings, **flags):
    Path("c.yaml").write_text(text)
    return plan_for(Request("c.yaml", flags, list(settings)))


def names(made):
    return [candidate.name for candidate in made.candidates]


def test_scalars_take_the_type_of_their_key():
    made = plan(
        "data: {file: t.csv, target: no, ignore: [007, null, 1e3, on]}\n"
        "models: {m: {nodes: {no: 4}, solver: {name: descent, alpha: 1e-3, shuffle: no}}}"
    )
    design = made.candidates[0].method
    assert (made.config.data.target, made.config.data.ignore) == (
        ("no",),
        ("007", "null", "1e3", "on"),
    )
    assert (design.nodes, design.solver.alpha, design.solver.shuffle) == ({"no": 4}, 0.001, False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DATA + "protocl: {}", "line 2: protocl: unknown key. Did you mean 'protocol'"),
        (DATA + "models:\n m:\n  adends: 3", "line 4: models.m.adends: .*Did you mean 'addends'"),
        (
            DATA + "models:\n m:\n  solver:\n   name: descent\n   epoch: 3",
            "line 6: models.m.solver.epoch: .*Did you mean 'epochs'",
        ),
        (DATA + "models:\n m: {addends: many}", "line 3: models.m.addends: .*integer.*'many'"),
        (DATA + "models:\n m: {nodes: {a: 1}}", "line 3: models.m.nodes.a: .*equal to 2"),
        (DATA + "models:\n m: {addends: [2, x]}", "line 3: models.m.addends: "),
        (DATA + "models:\n m: {addends: []}", "at least one value"),
        (DATA + "models:\n m: {addends: [2, 2]}", "stands twice"),
        (DATA + "models:\n m: {solver: {mu: 0.5}}", "'mu' is a key of the solver 'descent'"),
        (DATA + "models:\n m: {hidden: [4]}", "need the solver 'descent'"),
        (DATA + "models:\n linear: {addends: 2}", "takes no 'addends'"),
        (DATA + "protocol:\n folds: 3\n folds: 4", "line 4: duplicate key 'folds'.*line 3"),
        (DATA + "protocol: {kind: kflod}", "line 2: protocol.kind: .*'kfold'"),
        (DATA + "protocol: {restarts: 3}", "needs rows to choose on"),
        (DATA + "protocol: 5", "line 2: protocol: expected a block"),
        (DATA + "published: {defalt: {rmse: 1}}", "Did you mean 'default'"),
        (DATA + "published: {default: {pearsn: 1}}", "published.default.pearsn"),
        ("data: {file: t.csv}", "line 1: data.target: this key is required"),
        ("data: {target: y}", "exactly one of"),
        ("data: [", "not valid YAML"),
        ("", "needs the blocks"),
        ("a: " + "[" * 5000, "Nesting.*over the limit"),
        ("a: &a [*a]", "Nesting.*over the limit"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "Values.*over the limit",
        ),
        ("a: &a 1\nb: [" + "*a," * 2000 + "]", "Aliases.*over the limit"),
        ("#" * 2_000_000, "Bytes.*over the limit"),
        (
            DATA + f"models: {{m: {{addends: &n {list(range(2, 500))}, nodes: *n}}}}",
            "over the limit",
        ),
        (DATA + "protocol: {folds: 100000, repeats: 100000}", "Fits.*over the limit"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_mistake_is_named_with_its_place(text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


def test_any_model_or_solver_key_can_be_swept():
    made = plan(
        DATA + "models: {m: {hidden: [[], [3, 2]], positions: {a: [0, 1]}, nodes: {b: [3]},"
        " solver: {name: descent, mu: [0.1, 0.2]}}}"
    )
    assert names(made)[-2:] == ["m[hidden=(3 2),nodes.b=3,solver.mu=0.2]", "baseline"]
    designs = [candidate.method for candidate in made.candidates[:-1]]
    assert [(d.hidden, d.solver.mu) for d in designs] == [
        (hidden, mu) for hidden in [(), (3, 2)] for mu in [0.1, 0.2]
    ]


def test_flags_override_the_yaml():
    text = DATA + "models: {m: {solver: descent, protocol: {repeats: 9}}, n: {}}"
    made = plan(text, "models.m.solver.epochs=7", "models.n=", **{"protocol.repeats": 2})
    first = made.candidates[0]
    assert names(made) == ["m", "baseline"]
    assert (first.method.solver.name, first.method.solver.epochs) == ("descent", 7)
    assert first.protocol.repeats == 2
    with pytest.raises(InputError, match="no such model"):
        plan(text, "models.mm.addends=2")
    with pytest.raises(InputError, match=r"Setting protocol\.fold: .*'folds'"):
        plan(text, "protocol.fold=2")


def test_paths_are_relative_to_the_config(tmp_path):
    (tmp_path / "deep").mkdir()
    (tmp_path / "deep/c.yaml").write_text(DATA)
    assert plan_for(Request("deep/c.yaml")).config.data.file == str(tmp_path / "deep/t.csv")


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_config_is_the_one_in_configs(name):
    by_path = plan_for(Request(str(ROOT / "configs" / f"{name}.yaml")))
    assert plan_for(Request(name)).candidates == by_path.candidates


def test_the_version_1_sample_config_opens():
    made = plan_for(Request(str(SAMPLES / "run-v1" / "config.yaml")))
    assert names(made)[:3] == ["linear", "tree[addends=2]", "tree[addends=3]"]
