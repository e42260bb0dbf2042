"""A run's results on the terminal."""

import json
from typing import Any

from kaurysohn.render import terminal
from kaurysohn.report.tables import failure_text, heading, tables_of
from kaurysohn.support.notices import log

_BULKY = ("folds", "curves", "config")


def print_results(results: dict[str, Any]) -> None:
    terminal.print_heading(results["experiment"], heading(results))
    for table in tables_of(results):
        terminal.print_table(table)


def summary_of(results: dict[str, Any]) -> dict[str, Any]:
    """Without the parts that grow with the number of folds."""

    def brief(entry: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in entry.items() if key not in _BULKY}

    models = {name: brief(model) for name, model in results["models"].items()}
    return brief(results) | {"models": models}


def print_json(results: dict[str, Any]) -> None:
    print(json.dumps(summary_of(results), allow_nan=False), flush=True)


def show(results: dict[str, Any], as_json: bool) -> bool:
    """Print the results, and tell whether every fit succeeded."""
    (print_json if as_json else print_results)(results)
    log.info(f"Written to {results['folder']}; open report.html there.")
    failed = {name: m["failures"] for name, m in results["models"].items() if m["failures"]}
    for name, (first, *_) in failed.items():
        terminal.say(f"Error: {failure_text(name, first)}", "red")
    return not failed
