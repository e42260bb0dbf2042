"""`kau data list` and `kau data fetch`."""

from typing import Annotated

import typer

from kaurysohn.cli.command import command


@command
def list_datasets() -> None:
    """Show the datasets, their credits, and whether each is on this machine.

    Example: kau data list
    """
    from kaurysohn.data import catalogue
    from kaurysohn.render.table import TextTable
    from kaurysohn.render.terminal import print_table

    rows, notes = [], []
    for name, entry in catalogue.entries().items():
        status = "shipped" if entry.shipped else catalogue.find(entry) or "not downloaded"
        rows.append([name, entry.title, str(status)])
        notes.append(f"{name}: {entry.credit}. Licence: {entry.licence}.")
    print_table(TextTable("", ["dataset", "title", "status"], rows, notes))


@command
def fetch(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Default: all.")
    ] = None,
) -> None:
    """Download and verify datasets, and print where they are.

    Example: kau data fetch bank_churn
    """
    from kaurysohn.data import catalogue

    missing = []
    for entry in [catalogue.entry_named(name) for name in names or catalogue.entries()]:
        try:
            typer.echo(catalogue.fetch(entry))
        except catalogue.UnavailableError as error:
            missing.append(str(error))
    if missing:
        raise catalogue.UnavailableError(" ".join(missing))
