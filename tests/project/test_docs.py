"""The manual against the product."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, SAMPLES, kau, needs_gcc, needs_posix

import kaurysohn
from kaurysohn.data.config import Data, ReadOptions
from kaurysohn.experiment import config
from kaurysohn.experiment.request import Request, plan_for
from kaurysohn.model.file import dynamic, entries
from kaurysohn.model.parts import layers, rules, sparse
from kaurysohn.train.common import design

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGE = ROOT / "kaurysohn"


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def everywhere(language):
    return [block for path in PAGES for block in blocks(path.read_text(encoding="utf-8"), language)]


def shell(script):
    shutil.copytree(ROOT / "datasets", "datasets")
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = ["bash", "-euo", "pipefail", "-c", script]
    done = subprocess.run(command, env=os.environ | path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs_gcc
def test_the_tutorial_runs_and_c_gives_the_first_prediction():
    output = shell("\n".join(blocks(page("tutorial.md"), "sh")))
    first = pd.read_csv("results/runs/tutorial/predicted.csv").prediction[0]
    assert output.endswith(f"from C: {first:.2f}\n")


@needs_gcc
def test_a_recording_becomes_c_that_settles_where_the_plant_does():
    output = shell("\n".join(blocks(page("dynamic.md"), "sh")))
    last = pd.read_csv("step-response.csv").prediction.iloc[-1]
    assert output.endswith(f"from C: {last:.3f}\n")
    assert last == pytest.approx(3, abs=0.03)


@needs_posix
def test_the_readmes_commands_on_a_table_run():
    [script] = [block for block in blocks(PAGES[0].read_text(), "sh") if "--target" in block]
    shell("\n".join(line for line in script.splitlines() if line.startswith("kau ")))
    assert {"model.json", "model.html", "model.c"} <= {path.name for path in Path().iterdir()}


@pytest.mark.parametrize("code", everywhere("python"), ids=lambda code: code[-25:].strip())
def test_python_examples_run_and_save_a_model(code):
    shutil.copytree(ROOT / "datasets", "datasets")
    exec(code, {})
    assert kaurysohn.load(next(Path().glob("*.json"))).n_features_in_ == 5


@pytest.mark.parametrize("text", everywhere("yaml"), ids=lambda text: text[-25:].strip())
def test_config_examples_are_valid(text):
    Path("c.yaml").write_text(text)
    assert len(plan_for(Request("c.yaml")).candidates) > 2


def test_the_reference_has_a_row_for_every_config_key_and_no_other():
    models = (config.Config, Data, config.Protocol, config.Figure, ReadOptions)
    models += (design.Design, *design.SOLVERS.values())
    keys = {key for model in models for key in model.model_fields}
    rows = set(re.findall(r"^\| `(\w+)` \|", page("config.md"), re.MULTILINE))
    assert rows == keys | set(config.ProtocolKind.__args__)


def test_the_keys_of_stored_files_and_the_api_are_documented():
    named = [
        pair
        for module in (entries, dynamic, layers, rules, sparse)
        for pair in vars(module).items()
    ]
    shapes = [entry for name, entry in named if name.endswith(("Entry", "File"))]
    results = json.loads((SAMPLES / "run-v1" / "results.json").read_text())
    model = results["models"]["linear"]
    for name, keys in {
        "model-file.md": [key for shape in shapes for key in shape.model_fields],
        "results.md": [*results, *model, *model["metrics"]["pearson"]],
        "python.md": [
            *kaurysohn.__all__,
            *kaurysohn.UrysohnTreeRegressor().get_params(),
            *kaurysohn.UrysohnDynamicRegressor().get_params(),
        ],
    }.items():
        assert [key for key in keys if not re.search(rf"`{key}[`(]", page(name))] == []


def test_flags_in_the_docs_exist():
    commands = ("run", "cv", "fit", "predict", "explain", "export")
    known = "".join(kau(command, "--help").stdout for command in commands) + "--host --write --skip"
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
