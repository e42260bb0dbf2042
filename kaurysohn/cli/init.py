"""`kau init`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import ColumnFlags, ModelFlags, OptionalOutput, ReadFlags
from kaurysohn.errors import InputError
from kaurysohn.support import atomic


@command
def init(
    table: Annotated[
        str,
        typer.Argument(metavar="TABLE", help="A file, a folder or a pattern; - is standard input."),
    ],
    columns: ColumnFlags,
    shape: ModelFlags,
    reading: ReadFlags,
    output: OptionalOutput = None,
) -> None:
    """Print a commented config with the inferred column types, and show the rows as read.

    Example: kau init sales.csv --target price -o sales.yaml
    """
    from kaurysohn.data.footprint import Demand
    from kaurysohn.data.loading import Loaded
    from kaurysohn.data.long.opening import open_rows
    from kaurysohn.experiment.long_splits import sampled
    from kaurysohn.experiment.request import Request, config_path, plan_for
    from kaurysohn.experiment.resources import resources_for
    from kaurysohn.experiment.starter import starter_config
    from kaurysohn.render.preview import preview
    from kaurysohn.render.terminal import print_table
    from kaurysohn.train.common.advice import advise
    from kaurysohn.train.common.design import Design
    from kaurysohn.train.common.loss_checks import check_exposure, check_targets
    from kaurysohn.train.common.monotone import directions_of

    if config_path(table):
        raise InputError(f"{table} is a config already. `kau init` takes a table.")
    check_output(output, table)
    plan = plan_for(Request(table, columns.flags() | reading.flags() | shape.flags()))
    config = plan.config
    with resources_for("init", config.data, None, 1, "numpy") as resources:
        seed = config.protocol.seed
        opened = open_rows(config.data, seed, plan.dynamic, resources, Demand(), quiet=True)
        loaded = opened if isinstance(opened, Loaded) else sampled(opened, config.data)
    data = loaded.data
    print_table(preview(data, is_sample=loaded is not opened), stderr=True)
    design = plan.candidates[0].method
    assert isinstance(design, Design)
    directions_of(design, data.schema)
    check_targets(design.objective, data)
    check_exposure(design.objective, data)
    advise(design, data)
    file = table
    if output and table != "-" and not Path(table).is_absolute():
        file = os.path.relpath(Path(table).resolve(), output.resolve().parent)
    reading_it = config.data.model_copy(update={"file": file})
    text = starter_config(data, loaded.rows, reading_it, design, config.protocol)
    if output:
        atomic.write_text(output, text)
    else:
        typer.echo(text.encode(), nl=False)
