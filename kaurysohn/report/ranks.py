"""The table of mean ranks, which follows a run of several configs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from kaurysohn.experiment.mean_ranks import mean_ranks
from kaurysohn.render import terminal
from kaurysohn.render.table import TextTable
from kaurysohn.report import files
from kaurysohn.support.notices import log


def show_ranks(all_results: Sequence[dict[str, Any]], as_json: bool) -> None:
    """Its files join the last run's. With `as_json`, the output keeps one line for each run."""
    if (ranks := mean_ranks(all_results)) is None:
        log.info("There are no mean ranks, since no two models have a score in all these configs.")
        return
    table, folder = _table(ranks), Path(all_results[-1]["folder"])
    files.write_table(table, folder / "ranks")
    files.write_json(ranks, folder / "ranks.json")
    if not as_json:
        terminal.print_table(table)
    log.info(f"The mean ranks are in ranks.tex, ranks.md and ranks.json, in {folder}.")


def _table(ranks: dict[str, Any]) -> TextTable:
    rows = [
        [name, f"{model['mean_rank']:.2f}", str(model["ranks"].count(1))]
        for name, model in ranks["models"].items()
    ]
    notes = [f"Friedman's test, by permutation, gives p = {ranks['p_value']:.2g}."]
    if ranks["p_value"] < 0.05:
        notes.append(
            "Two models differ at the 5% level if their mean ranks are more than "
            f"{ranks['critical_difference']:.2f} apart (Nemenyi's test)."
        )
    else:
        notes.append("So these experiments do not show that the models differ.")
    if ranks["left_out"]:
        notes.append(f"These lack a score in some experiment: {', '.join(ranks['left_out'])}.")
    title = f"Mean ranks over {len(ranks['experiments'])} experiments"
    return TextTable(title, ["model", "mean rank", "times first"], rows, notes)
