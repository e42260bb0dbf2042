"""`kau init` and `kau fit`."""

import json
import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaurysohn import atomic
from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import Columns, Fitting, JsonFlag, OptionalOutput, Reading
from kaurysohn.errors import InputError, listing

if TYPE_CHECKING:
    from kaurysohn.experiment.plan import Plan
    from kaurysohn.train.design import Design


@command
def init(
    table: Annotated[
        str, typer.Argument(metavar="TABLE", help="A data file; - is standard input.")
    ],
    columns: Columns,
    reading: Reading,
    output: OptionalOutput = None,
) -> None:
    """Print a commented config with the inferred column types.

    Example: kau init sales.csv --target price -o sales.yaml
    """
    from kaurysohn.experiment.loading import load_data
    from kaurysohn.experiment.request import Request, config_path, plan_for
    from kaurysohn.report.starter import starter_config

    if config_path(table):
        raise InputError(f"{table} is a config already. `kau init` takes a table.")
    check_output(output, table)
    config = plan_for(Request(table, columns.flags() | reading.flags())).config
    data = load_data(config.data, config.protocol.seed).data
    as_typed = output is None or table == "-" or Path(table).is_absolute()
    file = (
        table
        if output is None or as_typed
        else os.path.relpath(Path(table).resolve(), output.resolve().parent)
    )
    text = starter_config(data, config.data.model_copy(update={"file": file}))
    if output:
        atomic.write_text(output, text)
    else:
        typer.echo(text.encode(), nl=False)


@command
def fit(
    source: Annotated[str, typer.Argument(metavar="CONFIG|TABLE", help="- is standard input.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="MODEL", help="The model file to write.")
    ],
    columns: Columns,
    fitting: Fitting,
    reading: Reading,
    model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which of a config's models, if it has several."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Train one model on all rows, and save it.

    Example: kau fit sales.csv --target price -o model.json
    """
    import numpy as np

    from kaurysohn.cli.study import load_and_describe
    from kaurysohn.engines import resolve_engine
    from kaurysohn.experiment.request import Request, config_path, plan_for
    from kaurysohn.model.file_writer import save_model
    from kaurysohn.report import terminal
    from kaurysohn.train.fit import fit_one, warm_up
    from kaurysohn.train.job import Control

    plan = plan_for(
        Request(source, columns.flags() | reading.flags() | fitting.flags(), fitting.settings or [])
    )
    check_output(output, config_path(source), plan.config.data.file, plan.config.data.test_file)
    name, design = _choose(plan, model)
    engine, loaded = resolve_engine(fitting.engine), load_and_describe(plan)
    data = loaded.data.for_training(
        np.arange(loaded.test_start or len(loaded.data)), keep_classes=True
    )
    del loaded
    warm_up(design, engine)
    started = time.perf_counter()
    with terminal.progress_bar(name, 1) as report:
        control = Control(engine, fitting.threads(), on_progress=lambda share: report(0, share))
        trained = fit_one(data, design, plan.config.protocol.seed, control).model
    seconds, size = time.perf_counter() - started, trained.tree.parameter_count
    save_model(trained, output)
    facts = {"model": name, "file": str(output), "rows": len(data), "parameters": size}
    if as_json:
        typer.echo(json.dumps(facts | {"fit_seconds": seconds}))
    else:
        terminal.print_line(
            f"Saved {output}: {size:,} parameters, from {len(data):,} rows in {seconds:.1f} s."
        )


def _choose(plan: "Plan", name: str | None) -> tuple[str, "Design"]:
    from kaurysohn.train.design import Design

    designs = {
        item.name: item.method for item in plan.candidates if isinstance(item.method, Design)
    }
    name = name or (next(iter(designs)) if len(designs) == 1 else "default")
    if not designs:
        raise InputError("A baseline or boosting model cannot be saved. Add a tree to the config.")
    if name not in designs:
        raise InputError(f"Name the model to fit with --model, one of: {listing(designs)}.")
    return name, designs[name]
