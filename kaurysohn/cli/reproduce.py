"""`make reproduce-all`: every experiment of the paper, with the figures written to one folder."""

import time
from pathlib import Path
from typing import Annotated, Any

import typer

from kaurysohn.cli.command import FAILED, command
from kaurysohn.cli.flags import FitFlags, RunFlags
from kaurysohn.cli.run import venue_of
from kaurysohn.data.catalogue import UnavailableError, entry_named
from kaurysohn.experiment.execution import execute
from kaurysohn.experiment.request import Request, plan_for
from kaurysohn.render import terminal
from kaurysohn.report import files
from kaurysohn.report.reduction import reduction_table
from kaurysohn.report.terminal import show
from kaurysohn.support import atomic

# The paper's own figures. Each of these configs also has the model `default`.
PAPER_FIGURES: tuple[str, ...] = (
    "formula",
    "formula_addends",
    "airfoil",
    "mushroom",
    "wiener_hammerstein",
)
PAPER_FIGURES += ("bank_churn",)
FURTHER = ("airfoil_reduced", "bank_churn_reduced", "wiener_hammerstein_benchmark", "hidden_noise")
_UNCONFIRMED = ("worse", "unclear", "other protocol")
EXPERIMENTS = PAPER_FIGURES + FURTHER
_INTRODUCTION = """# The paper, reproduced

Written by `make reproduce-all`, from the configs in `configs/`. `linear`, `urysohn` and `tree` are
the paper's models: the first by least squares, and the others on its solver. `default` is this
project's default, shown beside the paper's best figure. Two experiments test its claim
about reduced models. The last two are not the paper's. One is the circuit's own benchmark, for the
[dynamic model](../../docs/guide/simulate.md), and the other is the authors' later test of
[whole distributions](../../docs/guide/losses.md#the-whole-distribution).
Each experiment's JSON file here holds every fold.
[How to read the intervals and verdicts](../../docs/reference/results.md).
"""


@command
def reproduce(
    fitting: FitFlags,
    names: Annotated[list[str] | None, typer.Argument()] = None,
    into: Path = Path("results/paper"),
    runs: Path = Path("results/runs"),
    allow_skips: bool = True,
) -> None:
    started, sections, problems = time.perf_counter(), [_INTRODUCTION], []
    for name in names or EXPERIMENTS:
        request = Request(name, fitting.flags(), fitting.settings or [], folder=str(Path.cwd()))
        plan, stored = plan_for(request), into / f"{name}.json"
        try:
            results = execute(request, plan, venue_of(fitting, RunFlags(out=runs)))
        except UnavailableError as error:
            terminal.print_line(f"{name}: skipped. {error}")
            entry = entry_named(plan.config.data.dataset or "")
            sections.append(
                f"## {name}\n\nSkipped: the dataset could not be had. Get <{entry.url}> and put "
                f"it, as `{entry.file}`, in a folder named by `KAU_DATA_DIR`.\n"
            )
            stored.unlink(missing_ok=True)
            problems += [] if allow_skips else [f"{name} was skipped"]
            continue
        problems += [] if show(results, as_json=False) else [f"{name} has failed fits"]
        problems += _unconfirmed(results)
        del results["folder"]
        for model in results["models"].values():
            model["curves"] = []
        files.write_json(results, stored)
        if claim := reduction_table(results):
            terminal.print_table(claim)
        sections.append(files.markdown(results, level=2, more=[claim] if claim else []))
        terminal.print_line("")
    atomic.write_text(into / "README.md", "\n".join(sections))
    terminal.print_line(f"Written to {into} in {time.perf_counter() - started:.0f} s.")
    if problems:
        terminal.say(f"Error: {'; '.join(problems)}.", "red")
        raise typer.Exit(FAILED)


def _unconfirmed(results: dict[str, Any]) -> list[str]:
    """A paper's model must be measured closely enough to tell. Ours need only be no worse."""
    return [
        f"{results['experiment']}: {metric} of {name} has the verdict '{entry['verdict']}'"
        for name, model in results["models"].items()
        for metric, entry in model["metrics"].items()
        if entry.get("verdict") in (("worse",) if name == "default" else _UNCONFIRMED)
    ]


if __name__ == "__main__":
    typer.run(reproduce)
