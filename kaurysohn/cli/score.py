"""`kau score`."""

import json

import typer

from kaurysohn.cli.command import check_warm_up, command
from kaurysohn.cli.flags import EngineFlag, JsonFlag, ModelFile, ReadFlags, TableFile, WarmUpFlag


@command
def score(
    model_file: ModelFile, table: TableFile, reading: ReadFlags, engine: EngineFlag = "auto",
    warm_up: WarmUpFlag = None, as_json: JsonFlag = False,
) -> None:  # fmt: skip
    """Score a saved or edited model on a table that has the target.

    Example: kau score edited.json test.csv
    """
    from kaurysohn.experiment.scoring import score_table
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.render import terminal
    from kaurysohn.render.table import TextTable
    from kaurysohn.report.tables import number

    model = load_model(model_file)
    check_warm_up(model.has_state, warm_up)
    found = score_table(model, table, reading.options(), engine, warm_up)
    if as_json:
        typer.echo(json.dumps(found))
        return
    terminal.print_line(f"{found['rows']:,} rows" + ", one-step-ahead" * found["one_step_ahead"])
    rows = [[name, number(name, value)] for name, value in found["metrics"].items()]
    for name, value in found.get("free_run", {}).items():
        rows.append([f"{name}, free run", number(name, value)])
    note = "If the model was trained or tuned on these rows, the scores are optimistic."
    terminal.print_table(TextTable("", ["metric", "value"], rows, [note]))
