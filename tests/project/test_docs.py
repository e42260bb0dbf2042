"""The manual against the product."""

import doctest
import inspect
import json
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
from helpers import ROOT, SAMPLES, kau, needs_gcc, needs_posix
from reference import generated
from transcripts import PAGES, commands_in, have_one_shape, with_real_output
from typer.main import get_command

import kaurysohn
from kaurysohn.cli.app import app
from kaurysohn.cli.export import export
from kaurysohn.data.config import Data, ReadOptions
from kaurysohn.experiment import config
from kaurysohn.experiment.request import Request, plan_for
from kaurysohn.model import region
from kaurysohn.model.file import dynamic, entries
from kaurysohn.model.kriging import entries as processes
from kaurysohn.model.parts import formula, kriging, layers, rules, sparse
from kaurysohn.train.common import design

PACKAGE = ROOT / "kaurysohn"
WITH_COMMANDS = [path for path in PAGES if commands_in(path.read_text(encoding="utf-8"))]


def page(name):
    [path] = [path for path in PAGES if path.name == name and path.parent.name != "benchmarks"]
    return path.read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def everywhere(language):
    return [block for path in PAGES for block in blocks(path.read_text(encoding="utf-8"), language)]


def last_number(output):
    return float(re.findall(r"-?\d+\.\d+", output)[-1])


@pytest.mark.manual
@needs_gcc
@pytest.mark.parametrize("path", WITH_COMMANDS, ids=lambda path: path.name)
def test_shown_commands_run_and_print_what_is_shown(path):
    """If this fails after a deliberate change, run `make manual`."""
    text = path.read_text(encoding="utf-8")
    printed = dict(commands_in(with_real_output(text, Path())))
    for command, output in commands_in(text):
        assert have_one_shape(output, printed[command]), f"{command}\n{printed[command]}"
    if path.name in ("ship.md", "simulate.md"):
        from_c, predicted = (
            last_number(next(printed[command] for command in printed if command.startswith(start)))
            for start in ("gcc", "kau predict")
        )
        assert from_c == pytest.approx(predicted, abs=0.001)
        assert path.name == "ship.md" or predicted == pytest.approx(3, abs=0.03)


def test_other_numbers_have_the_same_shape_and_other_words_do_not():
    shown = "Saved m.json: 32,512 parameters.\nHeld-out rmse: 1.137\n"
    assert have_one_shape(shown, shown.replace("32,512", "7"))
    assert not have_one_shape(shown, shown.replace("Held-out", "Training"))
    assert not have_one_shape(shown, shown + "A new notice.\n")
    assert have_one_shape("x1: -1.5e-07", "x1: 20")
    assert not have_one_shape("x1: 20", "x2: 20")
    for path in WITH_COMMANDS:
        for _, output in commands_in(path.read_text(encoding="utf-8")):
            assert not have_one_shape(output, output + "Warning: fit diverged.")


@pytest.mark.manual
@needs_posix
def test_the_readmes_further_commands_run():
    text = PAGES[0].read_text(encoding="utf-8")
    script = "".join(block for block in blocks(text, "sh") if block.startswith("kau "))
    commands = [commands_in(text)[0][0], *script.splitlines()]
    with_real_output("```console\n" + "".join(f"$ {line}\n" for line in commands) + "```", Path())
    assert {"predictions.csv", "model.html", "model.c"} <= {path.name for path in Path().iterdir()}


def test_the_control_guides_python_reaches_its_target():
    subprocess.run([sys.executable, ROOT / "examples/record_heater.py", "h.csv"], check=True)
    flags = ("--kind", "dynamic", "--set", "models.default.addends=0", "-o", "heater.json")
    kau("fit", "h.csv", "--target", "temperature", "--time", "t", *flags)
    [code], names = blocks(page("control.md"), "python"), {}
    exec(code, names)
    assert names["forecast"][-1] == pytest.approx(95, abs=1)


def test_the_python_of_the_guide_to_comparisons_adds_a_model(capsys):
    Path("rivals.yaml").write_text(
        "data: {dataset: airfoil, target: sound_db}\nmodels: {linear: {}}"
    )
    [code] = blocks(page("studies.md"), "python")
    exec(code, {})
    assert "'verdict': 'better'" in capsys.readouterr().out


def test_the_guides_python_runs_and_saves_a_model():
    shutil.copytree(ROOT / "datasets", "datasets")
    [code] = blocks(page("predict.md"), "python")
    exec(code, {})
    assert kaurysohn.load("model.json").n_features_in_ == 5


@pytest.mark.parametrize("name", ["commands.md", "python.md"])
def test_the_generated_reference_is_up_to_date(name):
    """If this fails, run `make manual`."""
    assert generated(name, page(name)) == page(name)


@pytest.mark.parametrize("name", [name for name in kaurysohn.__all__ if "Error" not in name])
def test_a_docstring_has_every_argument_and_an_example_that_works(name):
    item = getattr(kaurysohn, name)
    listed = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.getdoc(item), re.DOTALL)[1]
    names = re.findall(r"\w+", " ".join(re.findall(r"^(\S.*) : ", listed, re.MULTILINE)))
    assert sorted(names) == sorted(inspect.signature(item).parameters)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


@pytest.mark.parametrize("text", everywhere("yaml"), ids=lambda text: text[-25:].strip())
def test_config_examples_are_valid(text):
    Path("c.yaml").write_text(text)
    assert len(plan_for(Request("c.yaml")).candidates) > 2


def test_the_reference_has_a_row_for_every_config_key_and_no_other():
    models = (config.Config, Data, config.Protocol, config.Figure, ReadOptions)
    models += (design.Design, *design.SOLVERS.values())
    keys = {key for model in models for key in model.model_fields}
    rows = set(re.findall(r"^\| `(\w+)` \|", page("config.md"), re.MULTILINE))
    assert rows == keys | {*config.ProtocolKind.__args__, "estimator", "with"}


def test_the_keys_of_stored_files_and_the_api_are_documented():
    named = [
        pair
        for module in (entries, dynamic, formula, layers, rules, sparse, kriging, processes, region)
        for pair in vars(module).items()
    ]
    shapes = [entry for name, entry in named if name.endswith(("Entry", "File"))]
    shapes += [formula.FittedConstant, formula.Findings, formula.Alternative]
    results = json.loads((SAMPLES / "run-v1" / "results.json").read_text())
    model = results["models"]["linear"]
    for name, keys in {
        "model-file.md": [key for shape in shapes for key in shape.model_fields],
        "results.md": [*results, *model, *model["metrics"]["pearson"]],
        "python.md": [
            *kaurysohn.__all__,
            *kaurysohn.UrysohnTreeRegressor().get_params(),
            *kaurysohn.UrysohnFormulaRegressor().get_params(),
            *kaurysohn.UrysohnDynamicRegressor().get_params(),
        ],
    }.items():
        assert [key for key in keys if not re.search(rf"`{key}[`(]", page(name))] == []


def test_the_table_of_commands_has_every_command_and_format():
    table = page("commands.md").split("\n\n")[2]
    commands = get_command(app).commands
    assert set(re.findall(r"`kau (\w+)", table)) == set(commands)
    formats = get_args(get_type_hints(export)["to"])
    assert tuple(re.search(r"--to (\S+)", table)[1].split("\\|")) == formats


def test_flags_in_the_docs_exist():
    commands = ("run", "cv", "fit", "predict", "explain", "optimize", "suggest", "export")
    known = "".join(kau(command, "--help").stdout for command in commands)
    known += "--host --write --skip --most-volts --disturbance --no-allow-skips"
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES)
    assert [
        flag for flag in set(re.findall(r"(?<![!\w-])--[a-z][a-z-]+", text)) if flag not in known
    ] == []


def test_the_map_from_the_paper_names_real_functions():
    places = re.findall(r"`([\w/]+\.py): (\w+)`", page("method.md"))
    assert len(places) > 10
    assert [
        p for p in places if f"def {p[1]}(" not in (PACKAGE / p[0]).read_text(encoding="utf-8")
    ] == []


def test_the_architecture_page_gives_the_order_that_ci_enforces():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    section = page("architecture.md").split("## The package")[1]
    stated = re.findall(r"^\| `(\w+)(?:/|\.py)` \|", section, re.MULTILINE)
    assert stated == re.findall(r"\w+", " ".join(layers))


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(
        r"\]\((?!http)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")
    ):
        target = path.parent / file if file else path
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
            ]
