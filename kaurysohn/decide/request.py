"""What the user asks for, as Python or the command line gives it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kaurysohn.errors import InputError

Texts = str | Sequence[str] | None


@dataclass(frozen=True)
class Request:
    maximize: Sequence[str] = ()
    minimize: Sequence[str] = ()
    match: Mapping[str, Any] = field(default_factory=dict)
    where: Sequence[str] = ()
    ranges: Mapping[str, Any] = field(default_factory=dict)
    fix: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, maximize: Texts, minimize: Texts, match: Any, where: Texts, ranges: Any, fix: Any
    ) -> "Request":
        by_name = _by_name(ranges, "ranges"), _by_name(fix, "fix")
        return cls(
            texts(maximize), texts(minimize), _by_name(match, "match"), texts(where), *by_name
        )


def texts(given: Any) -> list[str]:
    """One is short for a list of it."""
    if given is None:
        return []
    is_one = isinstance(given, str) or not hasattr(given, "__iter__")
    return [str(given)] if is_one else list(map(str, given))


def _by_name(given: Any, key: str) -> dict[str, Any]:
    if given is not None and not hasattr(given, "items"):
        raise InputError(f"{key} must be a dict, with the columns' names as its keys.")
    return {} if given is None else {str(name): value for name, value in given.items()}
