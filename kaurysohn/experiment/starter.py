"""What was inferred about a table: as a config to start from."""

import json
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from kaurysohn.columns.dataset import Dataset
from kaurysohn.data.config import Data
from kaurysohn.data.description import TYPE_KEYS
from kaurysohn.errors import listing
from kaurysohn.experiment.config import Protocol
from kaurysohn.train.common.design import Design

_MODEL_AND_PROTOCOL = """
models:
  default:              # with no keys, the solver chooses every size
    kind: {model:<13} # one of tree, compact (small), urysohn (a curve an input), linear, dynamic
{keys}

protocol:
  kind: {kind:<15} # one of kfold, grouped, forward, holdout, ordered, test_file
  folds: {folds}
  repeats: 1
  seed: 0
"""


def _scalar(value: Any) -> str:
    """JSON's strings are YAML's too."""
    if isinstance(value, str):
        bare = re.fullmatch(r"[A-Za-z_][\w./-]*", value) and value.lower() not in _YAML_WORDS
        if bare:
            return value
        return '"' + "".join(_escaped(character) for character in value) + '"'
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_scalar(k)}: {_scalar(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_scalar, value))}]"
    return json.dumps(value)


_YAML_WORDS = ("null", "yes", "no", "true", "false", "on", "off", "y", "n")


def _escaped(character: str) -> str:
    if character in '"\\':
        return "\\" + character
    return character if character.isprintable() else f"\\U{ord(character):08x}"


def _column_lines(data: Dataset, kind: str) -> Iterable[str]:
    first_inputs = {item.column: j for j, item in reversed(list(enumerate(data.schema.inputs)))}
    for column in (column for column in data.schema.columns if column.type == kind):
        facts = []
        if (index := first_inputs.get(column.name)) is not None:
            values, levels = data.x[:, index], data.schema.inputs[index].levels
            if levels:
                facts.append(f"{len(levels)} levels: {listing(levels, 4)}")
            elif kind == "number" and not np.isnan(values).all():
                facts.append(f"{np.nanmin(values):g} to {np.nanmax(values):g}")
            facts += [f"{blanks:,} blank"] if (blanks := int(np.isnan(values).sum())) else []
        line = f"    - {_scalar(column.name)}"
        yield f"{line:<23} # {'; '.join(facts)}" if facts else line


def starter_config(
    data: Dataset, rows: int, config: Data, design: Design, protocol: Protocol
) -> str:
    targets = [target.name for target in data.schema.targets]
    inferred = {"target", "task", *TYPE_KEYS.values()}
    given = config.model_dump(exclude_defaults=True, exclude=inferred)
    lines = [
        f"# {rows:,} rows. Move a column to another list to change its type.",
        "# Use this file with `kau run` or `kau fit`. Paths are relative to it.",
        "data:",
        *(f"  {key}: {_scalar(value)}" for key, value in given.items()),
        f"  target: {_scalar(targets if targets[1:] else targets[0])}",
        f"  task: {'classification' if data.schema.classifies else 'regression'}",
    ]
    for kind, key in TYPE_KEYS.items():
        columns = list(_column_lines(data, kind))
        lines += [f"  {key}:" if columns else f"  {key}: []", *columns]
    flagged = {"loss", "quantile", "increasing", "decreasing", "delay", "sample_time"}
    flagged |= {"formula", "start", "errors", "bounds", "derived", "units"}
    stated = design.model_dump(mode="json", include=flagged, exclude_defaults=True)
    keys = [f"    {key}: {_scalar(value)}" for key, value in stated.items()]
    sweep = "parameters: [200, 1000]" if design.kind == "compact" else "addends: [4, 16]"
    keys += [f"    # {sweep}  # a list makes a sweep"] * (design.kind in ("tree", "compact"))
    rest = _MODEL_AND_PROTOCOL.format(
        model=design.kind, keys="\n".join(keys), kind=protocol.kind, folds=protocol.folds
    )
    return "\n".join([*lines, rest])
