"""Writing a model file, laid out so that one function is one line."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kaurysohn.columns.loss import SQUARED
from kaurysohn.model.compact import CompactTree
from kaurysohn.model.compact_file import addend_entries
from kaurysohn.model.dynamic import DynamicModel
from kaurysohn.model.dynamic_file import entries_of
from kaurysohn.model.file_format import FORMAT
from kaurysohn.model.intervals_file import residuals_entry
from kaurysohn.model.model import Model
from kaurysohn.model.monotone import WORDS
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.rules_file import rule_entries
from kaurysohn.support import atomic


def save_model(model: Model | DynamicModel, path: Path) -> None:
    with atomic.writing(path) as stream:
        stream.writelines(_lay_out(_document(model), ""))
        stream.write("\n")


def _document(model: Model | DynamicModel) -> dict[str, Any]:
    schema, residuals = model.schema, model.residuals
    roles = _given({"weight": schema.weight, "time": schema.time, "series": schema.series})
    if isinstance(model, DynamicModel):
        version, head = 2, {"kind": "dynamic"}
    else:
        is_compact = isinstance(model.tree, CompactTree)
        has_zones = any(own.zones is not None for own in schema.columns)
        # A model that needs no newer key is written so that older releases open it too.
        is_ruled, has_widths = isinstance(model.tree, RuledTree), residuals and residuals.widths
        news = (is_compact, is_ruled, has_widths, model.directions, model.loss != SQUARED)
        version = 3 if any(news) else 2 if roles or has_zones else 1
        head = _given(
            {
                "kind": "compact" if is_compact else None,
                "link": model.link,
                "solver": model.solver,
                "loss": None if model.loss == SQUARED else model.loss.name,
                "quantile": model.loss.quantile if model.loss.name == "quantile" else None,
            }
        )
    return {
        "format": FORMAT,
        "version": version,
        **head,
        "rows": model.rows,
        "columns": [_given(asdict(column)) for column in schema.columns],
        "targets": [_given(asdict(target)) for target in schema.targets],
        "missing": list(schema.missing),
        **roles,
        **(_tree_entries(model) if isinstance(model, Model) else entries_of(model)),
        "residuals": residuals and residuals_entry(residuals, schema),
    }


def _tree_entries(model: Model) -> dict[str, Any]:
    tree, schema = model.tree, model.schema
    start = {"drop_addends": [], "intercept": tree.intercept.tolist()}
    inputs = [_input_entry(model, index) for index in range(len(schema.inputs))]
    if isinstance(tree, CompactTree):
        return start | {"addends": addend_entries(tree, schema), "inputs": inputs}
    outer_layers = [
        [
            {"nodes": nodes.tolist(), "values": block.T.tolist()}
            for nodes, block in zip(layer.nodes, layer.blocks(), strict=True)
        ]
        for layer in tree.smooth.layers[1:]
    ]
    rules = {"rules": rule_entries(tree.rules, schema)} if isinstance(tree, RuledTree) else {}
    return start | {"inputs": inputs, "outer_layers": outer_layers} | rules


def _input_entry(model: Model, index: int) -> dict[str, Any]:
    item, spread, first = (
        model.schema.inputs[index],
        model.spreads[index],
        model.tree.smooth.layers[0],
    )
    entry = {
        "column": item.column,
        "part": item.part,
        "lag": item.lag or None,
        "levels": item.levels,
        "monotone": WORDS.get(model.directions[index]) if model.directions else None,
    }
    if not isinstance(model.tree, CompactTree):
        entry |= {
            "nodes": None if item.levels else first.nodes[index].tolist(),
            "values": first.block(index)[:-1].T.tolist(),
            "blank": first.block(index)[-1].tolist(),
        }
    return _given(entry) | {
        "spread": {"values": spread.values.tolist(), "shares": spread.shares.tolist()}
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
