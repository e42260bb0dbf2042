"""The commands put together."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from kaurysohn.cli import (
    cv,
    data,
    explain,
    export,
    fit,
    init,
    optimize,
    predict,
    run,
    score,
    suggest,
)
from kaurysohn.cli.command import INTERRUPTED
from kaurysohn.support.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


class _PlainSwitches:
    """A switch takes no value, yet some releases of Typer show it with its type, `<bool>`."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class _Command(_PlainSwitches, TyperCommand):
    pass


class _Group(_PlainSwitches, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
datasets = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    help="List or download the paper's datasets.\n\nExample: kau data list",
)
datasets.command("list", cls=_Command)(data.list_datasets)
datasets.command(cls=_Command)(data.fetch)
app.add_typer(datasets, name="data", rich_help_panel="Data")
_STEPS: dict[str, list[Callable[..., None]]] = {
    "1. Fit": [fit.fit, cv.cv, run.run, init.init],
    "2. Read": [explain.explain, predict.predict, score.score],
    "3. Decide": [optimize.optimize, suggest.suggest],
    "4. Ship": [export.export],
}
for step, functions in _STEPS.items():
    for function in functions:
        app.command(cls=_Command, rich_help_panel=step)(function)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"kaurysohn {__version__}")
        raise typer.Exit


_VERSION = typer.Option(
    "--version", callback=_print_version, is_eager=True, help="Print the version."
)


@app.callback()
def kau(version: Annotated[bool, _VERSION] = False) -> None:
    """Kolmogorov-Arnold models: fit them, read them, decide with them and ship them.

    Example: kau cv sales.csv --target price
    """


def main() -> None:
    # Fits are spread over the cores already; a threaded BLAS would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many lasting objects, which the collector would go through again and again,
    # and once more at the end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        # A pattern of files is one argument, which Typer would expand on Windows even in quotes.
        app(prog_name="kau", windows_expand_args=False)
    except SystemExit as stop:
        if stop.code != INTERRUPTED:
            raise
        # A thread may be inside the compiler or another library, where it cannot be stopped.
        sys.stdout.flush()
        os._exit(INTERRUPTED)
