"""`kau export`."""

from typing import Annotated, Literal

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ModelFile, OutputFile
from kaurysohn.support import atomic
from kaurysohn.support.notices import log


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
    from kaurysohn.export.c import step_to_c, to_c
    from kaurysohn.export.onnx import step_to_onnx, to_onnx
    from kaurysohn.model.dynamic import DynamicModel
    from kaurysohn.model.file_reader import load_model

    check_output(output, model_file)
    model = load_model(model_file)
    if isinstance(model, DynamicModel):
        content = step_to_c(model, prefix).encode() if to == "c" else step_to_onnx(model)
    else:
        content = to_c(model, prefix).encode() if to == "c" else to_onnx(model)
    atomic.write_bytes(output, content)
    log.info(f"Written to {output}.")
