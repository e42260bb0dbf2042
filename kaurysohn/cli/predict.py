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
from kaurysohn.errors import InputError, quote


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
    quantiles: Annotated[
        str | None,
        typer.Option(metavar="LEVELS", help="Add a column for each level, such as 0.1,0.5,0.9."),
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
    if solve is not None and (band is not None or quantiles or contributions or gradient):
        raise InputError(
            "--solve gives an input, so drop --band, --quantiles, --contributions and --gradient."
        )
    levels = [] if quantiles is None else _levels(quantiles)
    with open_for(model.schema, table, reading.options()) as opened:
        if solve is None:
            wanted = keep or [], interval, engine, running, contributions, band, gradient, levels
            frames = predictions(model, opened, *wanted)
        else:
            frames = solutions(table_model(model, "--solve"), opened, keep or [], solve, interval)
        save_csv(frames, output, verbatim)


def _levels(text: str) -> list[float]:
    try:
        return list(dict.fromkeys(map(float, text.split(","))))
    except ValueError:
        raise InputError(
            f"--quantiles {quote(text)}: give numbers with commas between, such as 0.1,0.5,0.9."
        ) from None
