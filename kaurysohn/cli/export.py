"""`kau export`."""

from typing import Annotated, Literal

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ModelFile, OutputFile
from kaurysohn.errors import InputError
from kaurysohn.support import atomic
from kaurysohn.support.notices import log


@command
def export(
    model_file: ModelFile,
    to: Annotated[
        Literal["c", "onnx", "xlsx"],
        typer.Option(help="One C99 file, an ONNX graph, or a workbook with live formulas."),
    ],
    output: OutputFile,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="Starts every name in the C file.")
    ] = "kau",
    precision: Annotated[
        Literal["double", "single"], typer.Option(help="Of the numbers in C and ONNX.")
    ] = "double",
) -> None:
    """Write a model as C, ONNX or a workbook, to run without Python.

    Example: kau export model.json --to c --precision single -o model.c
    """
    import numpy as np

    from kaurysohn.export.c import step_to_c, to_c
    from kaurysohn.export.onnx import step_to_onnx, to_onnx
    from kaurysohn.export.precision import Real, single_precision_error
    from kaurysohn.export.workbook import to_workbook
    from kaurysohn.model.dynamic import DynamicModel
    from kaurysohn.model.file_reader import load_model
    from kaurysohn.render import terminal

    check_output(output, model_file)
    if (to, precision) == ("xlsx", "single"):
        raise InputError("A workbook always computes in double precision. Leave out --precision.")
    model = load_model(model_file)
    error = single_precision_error(model) if precision == "single" else None
    real: Real = np.float32 if error else np.float64
    if to == "xlsx":
        content = to_workbook(model)
    elif isinstance(model, DynamicModel):
        content = (
            step_to_c(model, prefix, real).encode() if to == "c" else step_to_onnx(model, real)
        )
    else:
        content = to_c(model, prefix, real).encode() if to == "c" else to_onnx(model, real)
    atomic.write_bytes(output, content)
    log.info(f"Written to {output}.")
    if error:
        terminal.print_line(error)
