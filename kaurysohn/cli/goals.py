"""The flags for goals and limits, which `optimize` and `suggest` share."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from kaurysohn.cli.flags import flag
from kaurysohn.errors import InputError, quote

if TYPE_CHECKING:
    from kaurysohn.decide.request import Request

_GOALS = "Goals and limits"
_MOST_STEPS = 100_000
SeedFlag = Annotated[int, flag("Running", "N", "Seeds everything random. Default: 0.", min=0)]


@dataclass
class GoalFlags:
    maximize: Annotated[
        list[str] | None, flag(_GOALS, "COL", "A target to raise, or COL=CLASS for a probability.")
    ] = None
    minimize: Annotated[list[str] | None, flag(_GOALS, "COL", "A target to lower.")] = None
    match: Annotated[
        list[str] | None, flag(_GOALS, "COL=VALUE", "A value for a target to hit.")
    ] = None
    where: Annotated[
        list[str] | None, flag(_GOALS, "TEXT", "A limit on inputs or targets, such as 'a*b <= 12'.")
    ] = None
    range: Annotated[
        list[str] | None,
        flag(_GOALS, "COL=LOW:HIGH", "An input's range. Also LOW:HIGH:STEP, or values as a,b,c."),
    ] = None
    fix: Annotated[list[str] | None, flag(_GOALS, "COL=VALUE", "Hold an input at a value.")] = None

    def request(self, names: list[str]) -> "Request":
        """`names` are the columns', any of which may have an equals sign of its own."""
        from kaurysohn.decide.request import Request

        match = dict(_pair(text, "match", []) for text in self.match or [])
        ranges = dict(_pair(text, "range", names) for text in self.range or [])
        fix = dict(_pair(text, "fix", names) for text in self.fix or [])
        for key, pairs in {"match": match, "range": ranges, "fix": fix}.items():
            if len(pairs) < len(getattr(self, key) or []):
                raise InputError(f"--{key} names a column twice. Give it once.")
        spans = {name: _range(name, text) for name, text in ranges.items()}
        return Request.of(self.maximize, self.minimize, match, self.where, spans, fix)


def _pair(text: str, key: str, names: list[str]) -> tuple[str, str]:
    known = [name for name in names if text.startswith(f"{name}=")]
    name = max(known, key=len) if known else text.rpartition("=")[0]
    if not (name.strip() and (value := text[len(name) + 1 :].strip())):
        example = {"range": "heat=20:80"}.get(key, "heat=50")
        raise InputError(f"--{key} {quote(text)}: write a column and its value, such as {example}.")
    return name.strip(), value


def _range(name: str, text: str) -> Any:
    """Two ends, or a list of values."""
    try:
        low, high, *step = (float(end) if end.strip() else None for end in text.split(":"))
    except ValueError:
        return [value.strip() for value in text.split(",")]
    if not step:
        return low, high
    if (
        low is None
        or high is None
        or step[1:]
        or not 0 <= (high - low) / (step[0] or math.nan) <= _MOST_STEPS
    ):
        raise InputError(
            f"--range {quote(f'{name}={text}')}: write LOW:HIGH:STEP, such as 20:80:5, with at "
            f"most {_MOST_STEPS:,} steps."
        )
    [size] = filter(None, step)
    return [
        f"{round(low / size + n, 9) * size:.12g}"
        for n in range(int((high - low) / size + 1e-9) + 1)
    ]
