"""What the sections of a model file are checked with. Nothing in a file is trusted."""

from collections.abc import Sized
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.support.arrays import Floats
from kaurysohn.support.options import Options

# Far beyond any trained value, and small enough that no sum of them overflows.
Number = Annotated[float, Field(ge=-1e200, le=1e200)]
Numbers = list[Number]


class Entry(Options):
    model_config = ConfigDict(strict=True)


def require(condition: object, place: str, rule: str) -> None:
    if not condition:
        raise InputError(f"{place}: {rule}.")


def input_number(name: str, schema: Schema, place: str) -> int:
    if name not in (numbers := schema.input_numbers):
        raise InputError(f"{place}: there is no input {quote(name)}. {suggest(name, numbers)}")
    return numbers[name]


def rising_nodes(nodes: list[float], place: str) -> Floats:
    require((np.diff(nodes) > 0).all(), f"{place}.nodes", "must rise strictly")
    return np.array(nodes, dtype=float)


def require_values(values: Sized, count: int, place: str, what: str = "nodes") -> None:
    require(len(values) == count, place, f"has {len(values)} values for {count} {what}")
