"""Writing a model file, laid out so that one function is one line."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kaurysohn.model.dynamic import DynamicModel
from kaurysohn.model.dynamic_file import entries_of
from kaurysohn.model.file_format import FORMAT, VERSION
from kaurysohn.model.model import Model
from kaurysohn.support import atomic


def save_model(model: Model | DynamicModel, path: Path) -> None:
    with atomic.writing(path) as stream:
        stream.writelines(_lay_out(_document(model), ""))
        stream.write("\n")


def _document(model: Model | DynamicModel) -> dict[str, Any]:
    schema, residuals = model.schema, model.residuals
    roles = _given({"weight": schema.weight, "time": schema.time, "series": schema.series})
    is_dynamic = isinstance(model, DynamicModel)
    # A model that needs no newer key is written so that older releases open it too.
    is_new = is_dynamic or roles or any(own.zones is not None for own in schema.columns)
    return {
        "format": FORMAT,
        "version": VERSION if is_new else 1,
        **(
            {"link": model.link, "solver": model.solver}
            if isinstance(model, Model)
            else {"kind": "dynamic"}
        ),
        "rows": model.rows,
        "columns": [_given(asdict(column)) for column in schema.columns],
        "targets": [_given(asdict(target)) for target in schema.targets],
        "missing": list(schema.missing),
        **roles,
        **(_tree_entries(model) if isinstance(model, Model) else entries_of(model)),
        "residuals": residuals and {"count": residuals.count, "sizes": residuals.sizes.T.tolist()},
    }


def _tree_entries(model: Model) -> dict[str, Any]:
    first, *outer = model.tree.layers
    inputs = []
    for index, (item, spread) in enumerate(zip(model.schema.inputs, model.spreads, strict=True)):
        entry = {
            "column": item.column,
            "part": item.part,
            "lag": item.lag or None,
            "levels": item.levels,
            "nodes": None if item.levels else first.nodes[index].tolist(),
            "values": first.block(index)[:-1].T.tolist(),
            "blank": first.block(index)[-1].tolist(),
            "spread": {"values": spread.values.tolist(), "shares": spread.shares.tolist()},
        }
        inputs.append(_given(entry))
    return {
        "drop_addends": [],
        "intercept": model.tree.intercept.tolist(),
        "inputs": inputs,
        "outer_layers": [
            [
                {"nodes": nodes.tolist(), "values": block.T.tolist()}
                for nodes, block in zip(layer.nodes, layer.blocks(), strict=True)
            ]
            for layer in outer
        ],
    }


def _given(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}


def _lay_out(value: Any, indent: str) -> Iterator[str]:
    """JSON in which whatever holds only plain values stands on one line."""
    members = list(value.values()) if isinstance(value, dict) else value
    sample = members if isinstance(value, dict) else members[:1] if isinstance(value, list) else ()
    if not any(isinstance(member, dict | list) for member in sample):
        yield json.dumps(value, ensure_ascii=False, allow_nan=False)
        return
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    keys = [f'"{key}": ' for key in value] if isinstance(value, dict) else [""] * len(value)
    for number, (key, member) in enumerate(zip(keys, members, strict=True)):
        yield f"{',' if number else opening}\n{indent}  {key}"
        yield from _lay_out(member, indent + "  ")
    yield f"\n{indent}{closing}"
