"""`kau run`, whose last steps `kau cv` shares."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kaurysohn.cli.command import FAILED, command
from kaurysohn.cli.flags import FitFlags, RunFlags
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log

if TYPE_CHECKING:
    from kaurysohn.experiment.execution import Venue


@command
def run(
    fitting: FitFlags,
    running: RunFlags,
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

    if not configs and not running.resume:
        raise InputError(f"Give a config, or one of: {', '.join(built_in_names())}.")
    for source in configs or ():
        if config_path(source) is None:
            raise InputError(
                f"{source} is not a .yaml config. For a table: kau cv TABLE --target COL"
            )
    run_experiments(configs or [], {}, fitting, running)


def run_experiments(
    sources: list[str], flags: dict[str, Any], fitting: FitFlags, running: RunFlags, **mode: Any
) -> None:
    from kaurysohn.experiment.execution import execute
    from kaurysohn.experiment.folder import RunFolder
    from kaurysohn.experiment.plan import Outsiders
    from kaurysohn.experiment.request import Request, plan_for
    from kaurysohn.report.ranks import show_ranks
    from kaurysohn.report.terminal import show

    flags, settings = flags | fitting.flags() | running.flags(), fitting.settings or []
    here = str(Path.cwd())
    requests = [Request(source, flags, settings, folder=here, **mode) for source in sources]
    folder = RunFolder.open(running.resume) if running.resume else None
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
    plans = [plan_for(request, Outsiders(running.allow_import or ())) for request in requests]
    all_results, sound = [], []
    for request, plan in zip(requests, plans, strict=True):
        with _warnings_as_notices():
            all_results.append(execute(request, plan, venue_of(fitting, running), folder))
        sound.append(show(all_results[-1], running.json))
    if len(all_results) > 1:
        show_ranks(all_results, running.json)
    if not all(sound):
        raise typer.Exit(FAILED)


@contextmanager
def _warnings_as_notices() -> Iterator[None]:
    """A rival may warn in every fit that it has not converged. That is said once, in one line."""
    say_once = cache(log.warning)
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, category, *_: say_once(f"{category.__name__}: {text}")
        yield


def venue_of(fitting: FitFlags, running: RunFlags) -> "Venue":
    from kaurysohn.experiment.execution import Venue
    from kaurysohn.render.terminal import progress_bar
    from kaurysohn.report.writing import write_results

    workers = fitting.engine, fitting.threads(), running.scheduler, fitting.memory
    return Venue(running.out, *workers, progress_bar, write_results)
