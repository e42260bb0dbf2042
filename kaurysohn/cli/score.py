"""`kau score`."""

import json

import typer

from kaurysohn.cli.command import check_dynamic_flags, command
from kaurysohn.cli.flags import (
    AheadFlag,
    EngineFlag,
    JsonFlag,
    MemoryFlag,
    ModelFile,
    ReadFlags,
    SampleTimeFlag,
    TableFile,
    WarmUpFlag,
)


@command
def score(
    model_file: ModelFile, table: TableFile, reading: ReadFlags, engine: EngineFlag = "auto",
    warm_up: WarmUpFlag = None, ahead: AheadFlag = None, sample_time: SampleTimeFlag = None,
    memory: MemoryFlag = None, as_json: JsonFlag = False,
) -> None:  # fmt: skip
    """Score a saved or edited model on a table that has the target.

    Example: kau score edited.json test.csv
    """
    from kaurysohn.experiment.scoring import score_table
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.model.predictions import Running
    from kaurysohn.render import terminal
    from kaurysohn.render.table import TextTable
    from kaurysohn.report.tables import number
    from kaurysohn.support.memory import announce_overrun, memory_cap, room_under

    cap, model = memory_cap(memory), load_model(model_file)
    running = Running(warm_up, ahead, sample_time)
    check_dynamic_flags(model.has_state, **running._asdict())
    found = score_table(model, table, reading.options(), engine, running, room_under(cap))
    if memory is not None:
        announce_overrun(cap)
    if as_json:
        typer.echo(json.dumps(found))
        return
    how = f", each predicted {ahead:,} row(s) ahead" if ahead else ""
    terminal.print_line(
        f"{found['rows']:,} rows{how}" + ", one-step-ahead" * found["one_step_ahead"]
    )
    rows = [[name, number(name, value)] for name, value in found["metrics"].items()]
    for name, value in found.get("free_run", {}).items():
        rows.append([f"{name}, free run", number(name, value)])
    header = ["metric", "value"]
    if ahead:
        header.append("if the output stays as it is")
        rows = [[*row, number(row[0], found["persistence"][row[0]])] for row in rows]
    note = "If the model was trained or tuned on these rows, the scores are optimistic."
    if by_target := found.get("targets"):
        header = ["metric", *by_target, "mean", *header[2:]]
        for row in rows:
            own = (number(row[0], of[row[0]]) if row[0] in of else "" for of in by_target.values())
            row[1:1] = own
    terminal.print_table(TextTable("", header, rows, [note]))
