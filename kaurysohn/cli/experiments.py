"""`kau run` and `kau cv`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from kaurysohn.cli.command import FAILED, command
from kaurysohn.cli.flags import Columns, Fitting, Reading, Study
from kaurysohn.errors import InputError
from kaurysohn.notices import log


@command
def run(
    fitting: Fitting,
    study: Study,
    configs: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="CONFIG...", help="A YAML file, or a built-in name such as airfoil."
        ),
    ] = None,
) -> None:
    """Run experiments with their own protocols.

    Example: kau run airfoil --set models.tree.addends=5
    """
    from kaurysohn.experiment.request import built_in_names, config_path

    if not configs and not study.resume:
        raise InputError(f"Give a config, or one of: {', '.join(built_in_names())}.")
    for source in configs or ():
        if config_path(source) is None:
            raise InputError(
                f"{source} is not a .yaml config. For a table: kau cv TABLE --target COL"
            )
    _study(configs or [], {}, fitting, study)


@command
def cv(
    columns: Columns,
    fitting: Fitting,
    study: Study,
    reading: Reading,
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
        bool, typer.Option("--compare", help="Add linear, single-operator and boosted models.")
    ] = False,
    group: Annotated[
        str | None, typer.Option(metavar="COL", help="Keep each group in one fold.")
    ] = None,
) -> None:
    """Cross-validate on a table, or a config's models.

    Example: kau cv sales.csv --target price --folds 10 --compare
    """
    if source is None and not study.resume:
        log.warning("No config or table was given, so this is the built-in airfoil experiment.")
        source = "airfoil"
    own = {"protocol.folds": folds, "data.group": group}
    flags = columns.flags() | reading.flags() | {k: v for k, v in own.items() if v is not None}
    _study([source] if source else [], flags, fitting, study, cross_validate=True, compare=compare)


def _study(
    sources: list[str], flags: dict[str, Any], fitting: Fitting, study: Study, **mode: Any
) -> None:
    from kaurysohn.cli.study import conduct, show
    from kaurysohn.experiment.folder import RunFolder
    from kaurysohn.experiment.request import Request, plan_for

    flags, settings = flags | fitting.flags() | study.flags(), fitting.settings or []
    requests = [
        Request(source, flags, settings, folder=str(Path.cwd()), **mode) for source in sources
    ]
    folder = RunFolder.open(study.resume) if study.resume else None
    if folder and len(requests) > 1:
        raise InputError(
            "--resume finishes one run. Give its folder alone, or with its one config."
        )
    if folder:
        # What was typed at first still holds, so it need not be typed again.
        first = folder.request
        again = replace(first, flags=first.flags | flags, settings=first.settings + settings)
        requests = [replace(again, source=r.source, folder=r.folder) for r in requests] or [again]
    # Every config is checked before the first one runs.
    plans = [plan_for(request) for request in requests]
    sound = [
        show(conduct(*pair, fitting, study, folder), study.json)
        for pair in zip(requests, plans, strict=True)
    ]
    if not all(sound):
        raise typer.Exit(FAILED)
