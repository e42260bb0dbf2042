"""The commands put together."""

import io
import os
import signal
import sys
from typing import Annotated

import typer

from kaurysohn import __version__
from kaurysohn.cli import datasets, experiments, models, training
from kaurysohn.cli.command import INTERRUPTED

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
data = typer.Typer(
    no_args_is_help=True, help="List or download the paper's datasets.\n\nExample: kau data list"
)
data.command("list")(datasets.list_datasets)
data.command()(datasets.fetch)
app.add_typer(data, name="data")
for function in (
    experiments.run, experiments.cv, training.init, training.fit,
    models.predict, models.score, models.explain, models.export,
):  # fmt: skip
    app.command()(function)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"kaurysohn {__version__}")
        raise typer.Exit


@app.callback()
def kau(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Kolmogorov-Arnold models: fit, score, see, edit and ship them.

    Example: kau cv sales.csv --target price
    """


def main() -> None:
    # Fits are spread over the cores already; a threaded BLAS would only compete with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace"
        )
    try:
        app(prog_name="kau")
    except SystemExit as stop:
        if stop.code != INTERRUPTED:
            raise
        # A thread may be inside the compiler or another library, where it cannot be stopped.
        sys.stdout.flush()
        os._exit(INTERRUPTED)
