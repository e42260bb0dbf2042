"""Flags that several commands share. A command takes a group of them as one argument."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits

if TYPE_CHECKING:
    from kaurysohn.data.config import ReadOptions

_READING, _COLUMNS, _RUNNING = "Reading the table (guessed unless given)", "Columns", "Running"
_MODEL = "The model"


def flag(panel: str, metavar: str | None, text: str, *names: str, **more: Any) -> Any:
    more |= {"rich_help_panel": panel, "show_default": False}
    return typer.Option(*names, help=text, metavar=metavar, **more)


EngineFlag = Annotated[
    Literal["auto", "numpy", "numba"],
    flag(_RUNNING, "NAME", "auto, numpy or numba. auto is numba if it is installed."),
]
WarmUpFlag = Annotated[
    int | None,
    typer.Option(min=0, metavar="N", help="First targets that set a dynamic model's state."),
]
AheadFlag = Annotated[
    int | None,
    typer.Option(
        min=1, max=limits.LAG, metavar="N", help="Also use targets that are N or more rows old."
    ),
]
SampleTimeFlag = Annotated[
    float | None,
    typer.Option(metavar="S", help="Seconds between this table's rows, for a dynamic model."),
]
MemoryFlag = Annotated[
    str | None, flag(_RUNNING, "SIZE", "A cap, such as 2GB. A larger table is streamed from disk.")
]
SchedulerFlag = Annotated[str | None, flag(_RUNNING, "ADDRESS", "Fit on a Dask cluster.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one line of JSON, not a table.")]
VerbatimFlag = Annotated[
    bool, typer.Option("--verbatim", help="Put no ' before text that looks like a formula.")
]
OptionalOutput = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="Default: standard output.")
]
TableFile = Annotated[
    Path,
    typer.Argument(metavar="TABLE", help="A file, a folder or a pattern; - is standard input."),
]
OutputFile = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file from `kau fit`.")]


def protocol_flags(**values: Any) -> dict[str, Any]:
    return _given(values, "protocol.")


def _given(values: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    return {prefix + key: value for key, value in values.items() if value not in (None, [])}


@dataclass
class ReadFlags:
    delimiter: Annotated[
        str | None, flag(_READING, "CHAR", "One character, tab or whitespace.")
    ] = None
    decimal: Annotated[str | None, flag(_READING, "CHAR", "The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, flag(_READING, "NAME", "Such as utf-8 or cp1250.")] = None
    header: Annotated[
        bool | None, flag(_READING, None, "Is the first row names?", "--header/--no-header")
    ] = None
    names: Annotated[
        list[str] | None, flag(_READING, "A,B,C", "Names for the columns of a file that has none.")
    ] = None
    skip_rows: Annotated[int | None, flag(_READING, "N", "Lines above the table.")] = None
    skip_footer: Annotated[int | None, flag(_READING, "N", "Lines under the table.")] = None
    sheet: Annotated[str | None, flag(_READING, "NAME", "A sheet's name, or its number.")] = None
    date_order: Annotated[str | None, flag(_READING, "ORDER", "dmy, mdy or ymd.")] = None
    missing: Annotated[
        list[str] | None, flag(_READING, "TEXT", "One more spelling of a blank.")
    ] = None

    def options(self) -> "ReadOptions":
        from kaurysohn.data.config import ReadOptions
        from kaurysohn.support.options import validate

        given = _given(asdict(self))
        return validate(ReadOptions, given, lambda path: f"--{path[0]}".replace("_", "-"))

    def flags(self) -> dict[str, Any]:
        return _given(asdict(self), "data.read.")


@dataclass
class ColumnFlags:
    target: Annotated[
        list[str] | None, flag(_COLUMNS, "COL", "What to predict: a name or a position from 1.")
    ] = None
    task: Annotated[str | None, flag(_COLUMNS, "TASK", "regression or classification.")] = None
    positive: Annotated[
        str | None, flag(_COLUMNS, "LABEL", "Of two classes, the one that is meant.")
    ] = None
    exposure: Annotated[
        str | None, flag(_COLUMNS, "COL", "Time at risk, to which the target is proportional.")
    ] = None
    sigma: Annotated[
        str | None,
        flag(_COLUMNS, "COL", "The target's measurement errors, for kriging or a formula."),
    ] = None
    ignore: Annotated[
        list[str] | None, flag(_COLUMNS, "COL", "Leave out. Repeat it, or give a,b,c.")
    ] = None
    symbolic: Annotated[list[str] | None, flag(_COLUMNS, "COL", "Read as levels.")] = None
    numeric: Annotated[list[str] | None, flag(_COLUMNS, "COL", "Read as numbers.")] = None
    group: Annotated[
        str | None, flag(_COLUMNS, "COL", "Hold out rows with equal values together.")
    ] = None

    time: Annotated[str | None, flag(_COLUMNS, "COL", "Put the rows in this order.")] = None
    series: Annotated[str | None, flag(_COLUMNS, "COL", "Names separate records.")] = None

    def flags(self) -> dict[str, Any]:
        return _given(asdict(self), "data.")


@dataclass
class ModelFlags:
    kind: Annotated[
        Literal[
            "tree", "compact", "kriging", "quadratic", "urysohn", "linear", "dynamic", "formula"
        ]
        | None,
        flag(
            _MODEL,
            "KIND",
            "tree (the default), compact, kriging, formula, quadratic, urysohn, linear or dynamic.",
        ),
    ] = None
    parameters: Annotated[
        int | None, flag(_MODEL, "N", "The most parameters of a compact or a dynamic model.")
    ] = None
    tolerance: Annotated[
        float | None, flag(_MODEL, "E", "Find a small compact model that errs by at most E.")
    ] = None
    effort: Annotated[
        float | None, flag(_MODEL, "N", "Take about N times as long, for a better model.")
    ] = None
    loss: Annotated[
        Literal["squared", "absolute", "huber", "poisson", "gamma", "quantile"] | None,
        flag(_MODEL, "LOSS", "squared (the default), absolute, huber, poisson, gamma or quantile."),
    ] = None
    quantile: Annotated[
        float | None, flag(_MODEL, "SHARE", "For --loss quantile, such as 0.9. Default: 0.5.")
    ] = None
    increasing: Annotated[
        list[str] | None, flag(_MODEL, "COL", "The prediction never falls as this input rises.")
    ] = None
    decreasing: Annotated[
        list[str] | None, flag(_MODEL, "COL", "The prediction never rises as this input rises.")
    ] = None
    delay: Annotated[
        list[str] | None, flag(_MODEL, "COL=ROWS", "An input's dead time. Default: searched for.")
    ] = None
    sample_time: Annotated[
        float | None, flag(_MODEL, "S", "Seconds between rows. Default: the step of --time.")
    ] = None

    formula: Annotated[
        str | None, flag(_MODEL, "TEXT", "Your own formula to fit, such as a*exp(-b*t) + c.")
    ] = None
    start: Annotated[
        list[str] | None,
        flag(_MODEL, "NAME=VALUE", "A constant's starting value. None is needed."),
    ] = None
    errors: Annotated[
        Literal["absolute", "relative", "counts", "auto"] | None,
        flag(_MODEL, "KIND", "How a formula's noise grows: absolute, relative, counts or auto."),
    ] = None
    bound: Annotated[
        list[str] | None,
        flag(_MODEL, "NAME=LOW:HIGH", "Limits on a constant, such as k=0: or share=0:1."),
    ] = None
    derive: Annotated[
        list[str] | None,
        flag(_MODEL, "NAME=TEXT", "A quantity from the constants, such as half=log(2)*tau."),
    ] = None
    unit: Annotated[
        list[str] | None,
        flag(_MODEL, "COL=UNIT", "A column's unit, such as v=m/s, for a formula."),
    ] = None

    def flags(self) -> dict[str, Any]:
        pairs = {
            "delay": dict(map(_delay, self.delay or [])),
            "start": dict(map(_start, self.start or [])),
            "bounds": dict(map(_bound, self.bound or [])),
            "derived": dict(map(_derived, self.derive or [])),
            "units": dict(map(_unit, self.unit or [])),
        }
        renamed = dict.fromkeys(("bound", "derive", "unit"))
        return _given(asdict(self) | renamed | {key: value or None for key, value in pairs.items()})


def _start(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(
            f"--start {quote(text)}: write a constant and a number, such as b=0.5."
        ) from None


def _bound(text: str) -> tuple[str, list[float | None]]:
    name, _, ends = text.rpartition("=")
    try:
        low, high = (float(end) if end.strip() else None for end in ends.split(":"))
    except ValueError:
        raise InputError(
            f"--bound {quote(text)}: write a constant and its limits, such as k=0:1. Either limit "
            "may be left out, as in k=0:"
        ) from None
    return name.strip(), [low, high]


def _derived(text: str) -> tuple[str, str]:
    name, _, quantity = text.partition("=")
    if not (name.strip() and quantity.strip()):
        raise InputError(
            f"--derive {quote(text)}: write a name and its formula, such as half=log(2)*tau."
        )
    return name.strip(), quantity


def _unit(text: str) -> tuple[str, str]:
    column, _, unit = text.rpartition("=")
    if not (column and unit.strip()):
        raise InputError(f"--unit {quote(text)}: write a column and its unit, such as v=m/s.")
    return column, unit


def _delay(text: str) -> tuple[str, int]:
    column, _, rows = text.rpartition("=")
    if not (column and rows.strip().isdecimal() and len(rows) < 12):
        raise InputError(f"--delay {quote(text)}: write a column and whole rows, such as valve=12.")
    return column, int(rows)


@dataclass
class FitFlags:
    seed: Annotated[int | None, flag(_RUNNING, "N", "Seeds everything random. Default: 0.")] = None
    jobs: Annotated[int | None, flag(_RUNNING, "N", "Threads. Default: all cores.", min=-1)] = None
    engine: EngineFlag = "auto"
    memory: MemoryFlag = None
    settings: Annotated[
        list[str] | None, flag(_RUNNING, "KEY=VALUE", "Override a config key.", "--set")
    ] = None

    def flags(self) -> dict[str, Any]:
        return protocol_flags(seed=self.seed)

    def threads(self) -> int:
        import joblib

        return self.jobs if self.jobs and self.jobs > 0 else int(joblib.cpu_count())


@dataclass
class RunFlags:
    repeats: Annotated[int | None, flag(_RUNNING, "N", "Executions of the protocol.")] = None
    out: Annotated[
        Path, flag(_RUNNING, "DIR", "Holds each run's folder. Default: results/runs.")
    ] = Path("results/runs")
    resume: Annotated[Path | None, flag(_RUNNING, "DIR", "Finish an interrupted run.")] = None
    scheduler: SchedulerFlag = None
    allow_import: Annotated[
        list[str] | None, flag(_RUNNING, "PACKAGE", "Let a config name this package's estimators.")
    ] = None
    json: JsonFlag = False

    def flags(self) -> dict[str, Any]:
        return protocol_flags(repeats=self.repeats)
