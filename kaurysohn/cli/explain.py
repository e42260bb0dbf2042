"""`kau explain`."""

from pathlib import Path
from typing import Annotated

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ModelFile, OutputFile, ReadFlags
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log


@command
def explain(
    model_file: ModelFile,
    output: OutputFile,
    reading: ReadFlags,
    table: Annotated[
        Path | None,
        typer.Argument(metavar="[TABLE]", help="Rows to draw predictions and effects for."),
    ] = None,
    inputs: Annotated[int, typer.Option(min=1, metavar="N", help="Inputs to draw.")] = 12,
    addends: Annotated[int, typer.Option(min=0, metavar="N", help="Addends to draw unfolded.")] = 4,
) -> None:
    """Write one HTML page that shows what a model does.

    Example: kau explain model.json sales.csv -o model.html
    """
    from kaurysohn.explain.explanation import write_explanation
    from kaurysohn.model.file.reader import load_model

    check_output(output, model_file, table)
    if output.suffix.lower() in (".png", ".svg", ".pdf"):
        raise InputError(
            "This writes a page: give -o a .html name. For images, use kaurysohn.figures."
        )
    write_explanation(load_model(model_file), table, reading.options(), output, inputs, addends)
    log.info(f"Written to {output}.")
