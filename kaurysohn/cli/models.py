"""The commands that take a saved model: `predict`, `score`, `explain` and `export`."""

import json
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from kaurysohn import atomic
from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import EngineFlag, JsonFlag, ModelFile, OptionalOutput, Reading
from kaurysohn.errors import InputError
from kaurysohn.notices import log

if TYPE_CHECKING:
    from kaurysohn.data.options import ReadOptions

TableFile = Annotated[
    Path, typer.Argument(metavar="TABLE", help="A data file; - is standard input.")
]
OutputFile = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]


def _read_options(reading: Reading) -> "ReadOptions":
    from kaurysohn.data.options import ReadOptions
    from kaurysohn.options import validate

    return validate(ReadOptions, reading.options(), lambda path: f"--{path[0]}".replace("_", "-"))


@command
def predict(
    model_file: ModelFile,
    table: TableFile,
    reading: Reading,
    output: OptionalOutput = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Carry a column through.")
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="Add `lower` and `upper`, such as for 0.9."),
    ] = None,
    verbatim: Annotated[
        bool, typer.Option("--verbatim", help="Put no ' before text that looks like a formula.")
    ] = False,
    engine: EngineFlag = "auto",
) -> None:
    """Write CSV with one prediction for each row of a table.

    Example: kau predict model.json new.csv --keep id --interval 0.9 -o out.csv
    """
    from kaurysohn.experiment.apply import open_for, predictions
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.report.spreadsheet import write_csv

    check_output(output, model_file, table)
    model = load_model(model_file)
    with open_for(model.schema, table, _read_options(reading)) as opened:
        to_file = output is not None and str(output) != "-"
        with atomic.writing(output) if output and to_file else nullcontext(sys.stdout) as stream:
            write_csv(predictions(model, opened, keep or [], interval, engine), stream, verbatim)
            stream.flush()


@command
def score(
    model_file: ModelFile, table: TableFile, reading: Reading, engine: EngineFlag = "auto",
    as_json: JsonFlag = False,
) -> None:  # fmt: skip
    """Score a saved or edited model on a table that has the target.

    Example: kau score edited.json test.csv
    """
    import numpy as np

    from kaurysohn.experiment import metrics
    from kaurysohn.experiment.apply import with_all_classes
    from kaurysohn.experiment.loading import read_labelled
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.report import tables, terminal

    model = load_model(model_file)
    data = read_labelled(model.schema, table, _read_options(reading))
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
    terminal.print_table(tables.TextTable("", ["metric", "value"], rows, [note]))


@command
def explain(
    model_file: ModelFile,
    output: OutputFile,
    reading: Reading,
    table: Annotated[
        Path | None, typer.Argument(metavar="[TABLE]", help="Rows to measure the effects on.")
    ] = None,
    inputs: Annotated[int, typer.Option(min=1, metavar="N", help="Inputs to draw.")] = 12,
    addends: Annotated[int, typer.Option(min=0, metavar="N", help="Addends to draw.")] = 4,
) -> None:
    """Write one HTML page that shows what a model does.

    Example: kau explain model.json sales.csv -o model.html
    """
    from kaurysohn.experiment.apply import sample_inputs
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.report.explanation import write_explanation

    check_output(output, model_file, table)
    if output.suffix.lower() in (".png", ".svg", ".pdf"):
        raise InputError(
            "This writes a page: give -o a .html name. For images, use kaurysohn.figures."
        )
    model = load_model(model_file)
    x = None if table is None else sample_inputs(model.schema, table, _read_options(reading))
    write_explanation(model, x, output, inputs, addends)
    log.info(f"Written to {output}.")


@command
def export(
    model_file: ModelFile,
    to: Annotated[Literal["c", "onnx"], typer.Option(help="One C99 file, or an ONNX graph.")],
    output: OutputFile,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="Starts every name in the C file.")
    ] = "kau",
) -> None:
    """Write a model as C or ONNX, to run without Python.

    Example: kau export model.json --to c -o model.c
    """
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.report.export.c import to_c
    from kaurysohn.report.export.onnx import to_onnx

    check_output(output, model_file)
    model = load_model(model_file)
    atomic.write_bytes(output, to_c(model, prefix).encode() if to == "c" else to_onnx(model))
    log.info(f"Written to {output}.")
