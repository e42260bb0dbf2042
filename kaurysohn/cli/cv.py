"""`kau cv`."""

from typing import Annotated

import typer

from kaurysohn.cli.command import command
from kaurysohn.cli.flags import (
    AheadFlag,
    ColumnFlags,
    FitFlags,
    ModelFlags,
    ReadFlags,
    RunFlags,
    WarmUpFlag,
    protocol_flags,
)
from kaurysohn.cli.run import run_experiments
from kaurysohn.support.notices import log


@command
def cv(
    columns: ColumnFlags,
    shape: ModelFlags,
    fitting: FitFlags,
    running: RunFlags,
    reading: ReadFlags,
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG|TABLE]", help="- is standard input. Default: the airfoil experiment."
        ),
    ] = None,
    folds: Annotated[
        int | None, typer.Option(metavar="N", help="Default: the config's, or 5.")
    ] = None,
    compare: Annotated[
        bool,
        typer.Option(
            "--compare",
            help="Add linear, single-operator, compact, boosted and, for few rows, kriging models.",
        ),
    ] = False,
    warm_up: WarmUpFlag = None,
    ahead: AheadFlag = None,
) -> None:
    """Cross-validate on a table, or a config's models.

    Example: kau cv sales.csv --target price --folds 10 --compare
    """
    if source is None and not running.resume:
        log.warning("No config or table was given, so this is the built-in airfoil experiment.")
        source = "airfoil"
    flags = (
        columns.flags()
        | reading.flags()
        | protocol_flags(folds=folds, warm_up=warm_up, ahead=ahead)
    )
    flags |= shape.flags()
    sources = [source] if source else []
    run_experiments(sources, flags, fitting, running, cross_validate=True, compare=compare)
