"""`kau export`."""

from typing import Annotated, Literal

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ModelFile, OutputFile
from kaurysohn.errors import InputError
from kaurysohn.support import atomic
from kaurysohn.support.notices import log

_IN_DOUBLE = {"xlsx": "A workbook", "fmu": "An FMU", "latex": "A formula", "python": "Python"}


@command
def export(
    model_file: ModelFile,
    to: Annotated[
        Literal["c", "onnx", "xlsx", "fmu", "latex", "python"],
        typer.Option(
            help=(
                "One C99 file, an ONNX graph, a workbook with live formulas, or an FMI unit. A "
                "formula can also be LaTeX or Python."
            )
        ),
    ],
    output: OutputFile,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="Starts every name in the C file, and names an FMU.")
    ] = "kau",
    precision: Annotated[
        Literal["double", "single"], typer.Option(help="Of the numbers in C and ONNX.")
    ] = "double",
) -> None:
    """Write a model as C, ONNX, a workbook or an FMU, to run without Python.

    Example: kau export model.json --to c --precision single -o model.c
    """
    from kaurysohn.export.formats import exported
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.render import terminal

    check_output(output, model_file)
    if precision == "single" and (what := _IN_DOUBLE.get(to)):
        raise InputError(f"{what} always computes in double precision. Leave out --precision.")
    content, cost = exported(load_model(model_file), to, prefix, precision == "single")
    atomic.write_bytes(output, content)
    log.info(f"Written to {output}.")
    if cost:
        terminal.print_line(cost)
