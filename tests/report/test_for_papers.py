"""Tables and figures that go into a paper, and mean ranks over several configs."""

import itertools
import json
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import kau, results_of, smooth_table, write
from scipy import stats

from kaurysohn.experiment.mean_ranks import mean_ranks
from kaurysohn.render.table import TextTable, latex_table

ODD = r"[a]_b & 5% #1 {x} $y$ ~^ \input <|> --"


def config(name="c", seed=0, models=("linear", "urysohn"), protocol="{folds: 3}"):
    write(smooth_table(seed=seed), f"{name}.csv")
    blocks = "".join(
        f"  {model}: {{}}\n" if ":" not in model else f"  {model}\n" for model in models
    )
    text = f"data: {{file: {name}.csv, target: y}}\nprotocol: {protocol}\nmodels:\n{blocks}"
    Path(f"{name}.yaml").write_text(text)
    return f"{name}.yaml"


@pytest.mark.figure_files
def test_a_run_writes_its_table_and_every_figure_of_its_page():
    results = results_of("run", config(models=["linear", "'../a_1': {kind: urysohn}"]))
    folder, model = results["folder"], results["models"]["../a_1"]
    score, gap = model["metrics"]["rmse"], results["comparison"]["differences"]["../a_1"]
    assert rf"../a\_1 & {score['mean']:.4f} $\pm$ {score['ci95_corrected']:.4f} &" in (
        (folder / "table.tex").read_text()
    )
    assert (
        f"| {gap['mean']:.4f} ± {gap['ci95_corrected']:.4f} |" in (folder / "table.md").read_text()
    )
    drawn = (folder / "report.html").read_text().count('role="img"')
    pdfs = sorted((folder / "figures").glob("*.pdf"))
    assert len(pdfs) == drawn > 4
    for path in pdfs:
        assert path.read_bytes().startswith(b"%PDF")
        assert b"/Type3" not in path.read_bytes()
        assert ElementTree.parse(path.with_suffix(".svg")).getroot().tag.endswith("svg")


def test_names_are_escaped_for_latex():
    text = latex_table(TextTable("t", ["model", "gap"], [[ODD, "-0.5 ± 0.1"]]))
    assert (
        r"{[}a{]}\_b \& 5\% \#1 \{x\} \$y\$ \textasciitilde{}\textasciicircum{} "
        r"\textbackslash{}input \textless{}\textbar{}\textgreater{} -{}- & $-$0.5 $\pm$ 0.1 \\"
    ) in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_the_table():
    table = latex_table(
        TextTable(ODD, ["model", ODD], [["a", "1"], [ODD, "größe"], ["*", "-1"]], [ODD])
    )
    text = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    text += table + r"\end{document}"
    Path("t.tex").write_text(text, encoding="utf-8")
    subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], check=True, capture_output=True)
    assert Path("t.pdf").stat().st_size > 1000


def test_one_model_has_no_comparison_and_repeated_holdouts_have_an_interval():
    assert results_of("run", config(models=["linear"]))["comparison"] is None
    results = results_of("run", config(protocol="{kind: holdout, test: 0.25, repeats: 4}"))
    own, other = (
        results["models"][name]["metrics"]["rmse"]["runs"] for name in ("urysohn", "linear")
    )
    gaps = np.subtract(own, other)
    expected = stats.t.ppf(0.975, 3) * gaps.std(ddof=1) * np.sqrt(1 / 4 + 1 / 3)
    assert results["comparison"]["reference"] == "linear"
    assert results["comparison"]["differences"]["urysohn"]["ci95_corrected"] == pytest.approx(
        expected
    )


def made_up(scores, metric="rmse"):
    models = {
        name: {"metrics": {metric: {"mean": score}}, "scored_on": "unseen rows"}
        for name, score in scores.items()
    }
    return {"experiment": "e", "metric": metric, "models": models}


def test_ranks_follow_each_metric_and_leave_out_what_is_not_everywhere():
    found = mean_ranks(
        [
            made_up({"a": 1, "b": 2, "c": 2, "once": 0, "failed": 0, "baseline": 9}),
            made_up({"a": 0.9, "b": 0.7, "c": 0.8, "failed": None, "baseline": 0}, "accuracy"),
        ]
    )
    assert {name: m["mean_rank"] for name, m in found["models"].items()} == {
        "a": 1, "c": 2.25, "b": 2.75,
    }  # fmt: skip
    assert found["left_out"] == ["once", "failed"]
    assert mean_ranks([made_up({"a": 1, "b": 2}), made_up({"a": 1})]) is None


def test_the_p_value_is_exact_for_few_experiments():
    scores = np.array([[1, 2, 3], [1, 3, 2], [1, 2, 3], [2, 1, 3]])
    observed = stats.friedmanchisquare(*scores.T).statistic
    every = np.array(list(itertools.product(itertools.permutations([1, 2, 3]), repeat=4)))
    statistics = 12 / (4 * 3 * 4) * (every.sum(axis=1) ** 2).sum(axis=1) - 3 * 4 * 4
    found = mean_ranks([made_up(dict(zip("abc", row, strict=True))) for row in scores])
    assert found["p_value"] == pytest.approx(np.mean(statistics >= observed - 1e-9))
    # Demšar's table has 2.343 for three models.
    assert found["critical_difference"] == pytest.approx(2.343 * np.sqrt(12 / 24), abs=0.001)
    # With two models it is the sign test.
    assert mean_ranks([made_up({"a": 1, "b": 2})] * 6)["p_value"] == pytest.approx(2 / 64)


def test_several_configs_end_with_their_ranks_and_json_keeps_a_line_for_each():
    paths = config("one"), config("two", seed=1)
    assert "do not show that the models differ" in kau("run", *paths).stdout
    _, last = map(json.loads, kau("run", *paths, "--json").stdout.splitlines())
    ranks = json.loads(Path(last["folder"], "ranks.json").read_text())
    assert ranks["models"]["urysohn"] == {"mean_rank": 1, "ranks": [1, 1]}
    assert "urysohn & 1.00 & 2" in Path(last["folder"], "ranks.tex").read_text()


@pytest.mark.parametrize(
    ("command", "has_verdict"),
    [
        (["run", "--seed", 3, "--repeats", 2], True),
        (["cv", "--folds", 3], True),
        (["cv", "--folds", 4], False),
        (["run", "--set", "protocol.kind=holdout"], False),
        (["run", "--set", "models.linear.protocol.kind=train"], False),
        (["run", "--set", "data.ignore=c"], False),
    ],
)
def test_a_published_figure_gets_a_verdict_only_under_its_own_protocol(command, has_verdict):
    path = Path(config(models=["linear"]))
    path.write_text(path.read_text() + "published: {linear: {rmse: 9.9}}\n")
    results = results_of(command[0], path, *command[1:])
    entry = results["models"]["linear"]["metrics"]["rmse"]
    assert entry["published"]["mean"] == 9.9
    assert entry["verdict"] == ("better" if has_verdict else "other protocol")
    summary = (results["folder"] / "summary.md").read_text()
    assert ("own data and protocol (3-fold" in summary) != has_verdict
