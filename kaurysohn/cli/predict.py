"""`kau predict`."""

from typing import Annotated

import typer

from kaurysohn.cli.command import check_dynamic_flags, check_output, command
from kaurysohn.cli.flags import (
    AheadFlag,
    EngineFlag,
    ModelFile,
    OptionalOutput,
    ReadFlags,
    SampleTimeFlag,
    TableFile,
    VerbatimFlag,
    WarmUpFlag,
)
from kaurysohn.errors import InputError


@command
def predict(
    model_file: ModelFile,
    table: TableFile,
    reading: ReadFlags,
    output: OptionalOutput = None,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="COL", help="Carry a column through.")
    ] = None,
    interval: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="Add `lower` and `upper`, such as for 0.9."),
    ] = None,
    band: Annotated[
        float | None,
        typer.Option(metavar="LEVEL", help="Add `band_lower` and `band_upper`, for the true mean."),
    ] = None,
    contributions: Annotated[
        bool, typer.Option("--contributions", help="Add each input's part in the score.")
    ] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Add the prediction's slope along each input.")
    ] = False,
    solve: Annotated[
        str | None,
        typer.Option(metavar="COL", help="Work out this input from the measured target."),
    ] = None,
    verbatim: VerbatimFlag = False,
    engine: EngineFlag = "auto",
    warm_up: WarmUpFlag = None,
    ahead: AheadFlag = None,
    sample_time: SampleTimeFlag = None,
) -> None:
    """Write CSV with one prediction for each row of a table.

    Example: kau predict model.json new.csv --keep id --interval 0.9 -o out.csv
    """
    from kaurysohn.data.chunks import open_for
    from kaurysohn.model.file.reader import load_model
    from kaurysohn.model.predictions import Running, predictions, solutions, table_model
    from kaurysohn.render.spreadsheet import save_csv

    check_output(output, model_file, table)
    model = load_model(model_file)
    running = Running(warm_up, ahead, sample_time)
    check_dynamic_flags(model.has_state, **running._asdict())
    if solve is not None and (band is not None or contributions or gradient):
        raise InputError("--solve gives an input, so drop --band, --contributions and --gradient.")
    with open_for(model.schema, table, reading.options()) as opened:
        if solve is None:
            wanted = keep or [], interval, engine, running, contributions, band, gradient
            frames = predictions(model, opened, *wanted)
        else:
            frames = solutions(table_model(model, "--solve"), opened, keep or [], solve, interval)
        save_csv(frames, output, verbatim)
