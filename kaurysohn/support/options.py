"""Options: a block of config keys, checked as one, and the wording of what is wrong with it."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import PydanticCustomError

from kaurysohn.errors import InputError, quote, suggest

Path = tuple[str | int, ...]
Block = TypeVar("Block", bound=BaseModel)


class Options(BaseModel):
    """Frozen, and checked at construction. An unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, Mapping) else ():
            if key not in cls.model_fields:
                context = {"key": key, "advice": suggest(str(key), cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key. {advice}", context)
        return given


def choices(block: type[BaseModel], key: str) -> tuple[str, ...]:
    return get_args(block.model_fields[key].annotation)


def dotted(path: Path) -> str:
    return ".".join(map(str, path))


def validate(block: type[Block], given: Any, place: Callable[[Path], str] = dotted) -> Block:
    """Build a block, or raise an `InputError` that begins with `place(path of the bad key)`."""
    try:
        return block.model_validate(given)
    except ValidationError as error:
        # Of a union's complaints, the deepest one is about the branch that the user meant.
        problems = [(_path_in(given, item["loc"]), item) for item in error.errors()]
        path, problem = max(problems, key=lambda pair: len(pair[0]))
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        if problem["type"] == "unknown_key":
            path += (problem["ctx"]["key"],)
        elif problem["type"] == "missing":
            path, message = (*path, problem["loc"][-1]), "this key is required"
        elif problem["type"] in ("model_type", "dict_type", "model_attributes_type"):
            message = f"expected a block of 'key: value' lines, not {quote(problem['input'])}"
        elif problem["type"] == "tuple_type":
            message = f"expected a list such as [a, b], not {quote(problem['input'])}"
        elif problem["type"] != "value_error":
            message += f", not {quote(problem['input'])}"
        text = f"{place(path)}: {message}".removeprefix(": ")
        raise InputError(text if text.endswith("?") else text + ".") from None


def _path_in(given: Any, location: Path) -> Path:
    """The steps of pydantic's location that are the user's keys, not names of union members."""
    path: Path = ()
    for step in location:
        in_list = isinstance(given, list | tuple) and isinstance(step, int) and step < len(given)
        if in_list or (isinstance(given, Mapping) and step in given):
            given, path = given[step], (*path, step)
    return path
