"""`kau export`."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import JsonFlag, ModelFile, OutputFile
from kaurysohn.errors import InputError
from kaurysohn.support import atomic
from kaurysohn.support.notices import log

if TYPE_CHECKING:
    from kaurysohn.render.table import TextTable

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
        Literal["double", "single", "int16"],
        typer.Option(help="Of the numbers in C and ONNX. int16 is for C without floating point."),
    ] = "double",
    header: Annotated[
        bool, typer.Option("--header", help="Also write a header beside the C file.")
    ] = False,
    self_test: Annotated[
        bool, typer.Option("--self-test", help="Add a C function that checks the build.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write a model as C, ONNX, a workbook or an FMU, to run without Python.

    Example: kau export model.json --to c --precision single -o model.c
    """
    from kaurysohn.export.formats import exported
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.render import terminal

    check_output(output, model_file)
    if precision != "double" and (what := _IN_DOUBLE.get(to)):
        raise InputError(f"{what} always computes in double precision. Leave out --precision.")
    of_c = {"--precision int16": precision == "int16", "--header": header, "--self-test": self_test}
    for flag in (flag for flag, is_given in of_c.items() if is_given and to != "c"):
        raise InputError(f"{flag} is only for C. Leave it out, or give --to c.")
    files = [output, _header_path(output, model_file)] if header else [output]
    result = exported(load_model(model_file), to, prefix, precision, self_test)
    for path, content in zip(files, (result.content, result.header.encode()), strict=False):
        atomic.write_bytes(path, content)
    log.info(f"Written to {' and '.join(map(str, files))}.")
    if as_json:
        typer.echo(json.dumps({"files": list(map(str, files)), **result.facts}))
        return
    if result.cost:
        terminal.print_line(result.cost)
    if result.facts:
        terminal.print_table(_scales(result.facts))


def _header_path(source: Path, model_file: Path) -> Path:
    if source.suffix not in (".c", ".cpp"):
        raise InputError("With --header, give -o a name that ends in .c, such as model.c.")
    check_output(path := source.with_suffix(".h"), model_file)
    return path


def _scales(facts: Mapping[str, Any]) -> "TextTable":
    from kaurysohn.render.table import TextTable

    rows = []
    for side in ("input", "output"):
        for place, item in enumerate(facts[f"{side}s"]):
            cells = [f"{item['offset']:.15g}", f"{item['scale']:.15g}", ""]
            if "levels" in item:
                cells = ["", "", f"its level, 0 to {len(item['levels']) - 1}"]
            elif "least" in item:
                cells[2] = f"{item['least']} to {item['greatest']}"
            rows.append([f"{side}[{place}]", item["name"], *cells])
    note = "A value is offset + scale × integer. An input outside its range is held at the end."
    return TextTable("", ["in C", "name", "offset", "scale", "integers"], rows, [note])
