"""`kau optimize`."""

from pathlib import Path
from typing import Annotated

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ModelFile, OptionalOutput, VerbatimFlag
from kaurysohn.cli.goals import GoalFlags, SeedFlag
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log


@command
def optimize(
    model_file: ModelFile,
    goals: GoalFlags,
    output: OptionalOutput = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the trade-off of the goals, as PNG, SVG or PDF."),
    ] = None,
    seed: SeedFlag = 0,
    verbatim: VerbatimFlag = False,
) -> None:
    """Write CSV with the settings that a model predicts to be the best.

    Example: kau optimize model.json --maximize strength --where "cost <= 4"
    """
    from kaurysohn.decide.optimize import optimum
    from kaurysohn.decide.presentation import settings_table
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.model.predictions import table_model
    from kaurysohn.render import terminal
    from kaurysohn.render.spreadsheet import is_file, save_csv

    check_output(output, model_file)
    check_output(plot, model_file)
    model = table_model(load_model(model_file), "kau optimize")
    request = goals.request(model.schema.input_names)
    has_front = len([*request.maximize, *request.minimize, *request.match]) > 1
    if plot and not has_front:
        raise InputError("--plot draws a trade-off, which needs two or three goals. Drop it.")
    if plot and (plot.suffix.lower() not in (".png", ".svg", ".pdf") or plot == output):
        raise InputError("Give --plot a name of its own that ends in .png, .svg or .pdf.")
    found = optimum(model, request, seed)
    save_csv([found.frame], output, verbatim)
    terminal.print_table(settings_table(found), stderr=not is_file(output))
    if plot:
        from kaurysohn.decide.plot import save_front

        save_front(found, plot)
        log.info(f"Drawn in {plot}.")
    elif has_front:
        log.info("To draw the front, give --plot front.png.")
