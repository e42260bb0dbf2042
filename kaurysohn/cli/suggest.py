"""`kau suggest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kaurysohn.cli.command import check_output, command
from kaurysohn.cli.flags import OptionalOutput, ReadFlags, VerbatimFlag, flag
from kaurysohn.cli.goals import GoalFlags, SeedFlag
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log

if TYPE_CHECKING:
    from kaurysohn.decide.runs import Cells


@command
def suggest(
    runs: Annotated[
        Path, typer.Argument(metavar="RUNS", help="A table of runs. A blank target is under way.")
    ],
    goals: GoalFlags,
    reading: ReadFlags,
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many runs to suggest.")] = 1,
    candidates: Annotated[
        Path | None, typer.Option(metavar="TABLE", help="Pick only among these settings.")
    ] = None,
    target: Annotated[
        list[str] | None, flag("Columns", "COL", "A result that has no goal, to limit or to learn.")
    ] = None,
    ignore: Annotated[
        list[str] | None, flag("Columns", "COL", "Leave out. Repeat it, or give a,b,c.")
    ] = None,
    symbolic: Annotated[list[str] | None, flag("Columns", "COL", "Read as levels.")] = None,
    output: OptionalOutput = None,
    seed: SeedFlag = 0,
    verbatim: VerbatimFlag = False,
) -> None:
    """Write CSV with the experiments to run next.

    Example: kau suggest runs.csv --maximize yield --count 4 -o next.csv
    """
    from kaurysohn.decide.runs import Roles
    from kaurysohn.decide.suggest import suggestions
    from kaurysohn.render.spreadsheet import is_file, save_csv

    check_output(output, runs, candidates)
    if str(runs) == str(candidates) == "-":
        raise InputError("Standard input can hold only one table. Give the other as a file.")
    request = goals.request([])
    named = [*request.maximize, *request.minimize, *request.match, *request.ranges, *(target or [])]
    table = _cells(runs, reading, named)
    names = list(table.frame.columns)
    listed = _cells(candidates, reading, names) if candidates else None
    roles = Roles(target or [], symbolic or [], ignore or [])
    frame = suggestions(table, listed, goals.request(names), roles, count, seed)
    save_csv([frame], output, verbatim)
    if is_file(output):
        log.info(f"Written to {output}: {len(frame):,} run(s).")


def _cells(path: Path, reading: ReadFlags, expected: list[str]) -> "Cells":
    import pandas as pd

    from kaurysohn.columns.dtypes import plain_frame
    from kaurysohn.columns.notation import Notation
    from kaurysohn.data.chunks import gather, joined
    from kaurysohn.data.reader import open_table
    from kaurysohn.decide.runs import Cells

    if path.is_file() and not path.stat().st_size:
        return Cells(pd.DataFrame(), Notation())
    with open_table(path, reading.options(), expected) as table:
        return Cells(plain_frame(joined(gather(table.frames, table.notation))), table.notation)
