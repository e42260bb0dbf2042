"""`kau score`."""

import json

import typer

from kaurysohn.cli.command import command
from kaurysohn.cli.flags import EngineFlag, JsonFlag, ModelFile, ReadFlags, TableFile


@command
def score(
    model_file: ModelFile, table: TableFile, reading: ReadFlags, engine: EngineFlag = "auto",
    as_json: JsonFlag = False,
) -> None:  # fmt: skip
    """Score a saved or edited model on a table that has the target.

    Example: kau score edited.json test.csv
    """
    import numpy as np

    from kaurysohn.data.loading import read_labelled
    from kaurysohn.experiment import metrics
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.model.novelty import announce_novelty
    from kaurysohn.model.predictions import with_all_classes
    from kaurysohn.render import terminal
    from kaurysohn.render.table import TextTable
    from kaurysohn.report import tables

    model = load_model(model_file)
    data = read_labelled(model.schema, table, reading.options())
    announce_novelty(model, data.x)
    answers = with_all_classes(model.answers(data.x, engine), model.schema, data.schema)
    scores, ahead = (
        metrics.score(data, np.arange(len(data)), answers),
        model.schema.uses_past_targets,
    )
    if as_json:
        typer.echo(json.dumps({"rows": len(data), "one_step_ahead": ahead, "metrics": scores}))
        return
    terminal.print_line(f"{len(data):,} rows" + (", one-step-ahead" if ahead else ""))
    rows = [[name, tables.number(name, value)] for name, value in scores.items()]
    note = "If the model was trained or tuned on these rows, the scores are optimistic."
    terminal.print_table(TextTable("", ["metric", "value"], rows, [note]))
