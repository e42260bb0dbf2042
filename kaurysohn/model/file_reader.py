"""Reading a model file. Nothing in it is trusted until it has been checked."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Column, Input, Schema, Target
from kaurysohn.columns.zones import is_zone
from kaurysohn.errors import InputError, quote
from kaurysohn.model.compact_file import CompactFile, compact_tree
from kaurysohn.model.dynamic import DynamicModel
from kaurysohn.model.dynamic_file import DynamicFile, dynamic_model
from kaurysohn.model.file_format import (
    FORMAT,
    VERSION,
    InputEntry,
    ModelFile,
    OuterEntry,
    SourceEntry,
    TableEntries,
    require,
)
from kaurysohn.model.intervals_file import residuals_of
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.monotone import WORDS, announce_breaches
from kaurysohn.model.ruled import with_rules
from kaurysohn.model.rules_file import rules_of
from kaurysohn.model.spread import Spread
from kaurysohn.model.tree import Tree
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.options import validate


def load_model(path: Path) -> Model | DynamicModel:
    document = _read_json(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a kaurysohn model file. `kau fit` writes one.")
    version = document.get("version")
    if type(version) is not int or not 1 <= version <= VERSION:
        newer = type(version) is int and version > VERSION
        raise InputError(
            f"{path} has format version {quote(version)}, and this release reads versions "
            f"1 to {VERSION}. "
            + ("It is from a newer release: upgrade kaurysohn." if newer else "")
        )
    try:
        if "kind" not in document:
            return _build(validate(ModelFile, document), path)
        if document["kind"] == "compact":
            return _build(validate(CompactFile, document), path)
        file = validate(DynamicFile, document)
        schema = _schema(
            file, [SourceEntry.model_construct(column=own.column) for own in file.inputs]
        )
        return dynamic_model(file, schema, residuals_of(file.residuals, schema))
    except InputError as error:
        raise InputError(f"{path}: {error} Undo the edit, or fit the model again.") from None


def _read_json(path: Path) -> Any:
    limits.check(path.stat().st_size, limits.MODEL_FILE_BYTES, f"Bytes in {path}", "Is it a model?")
    try:
        return json.loads(path.read_bytes(), object_pairs_hook=_unique_keys)
    except json.JSONDecodeError as error:
        problem = f"line {error.lineno}, column {error.colno}: {error.msg}"
    except UnicodeDecodeError:
        problem = "it is not UTF-8 text"
    except (RecursionError, ValueError) as error:
        problem = str(error)
    raise InputError(
        f"{path} is not a whole model file ({problem}). It may be cut short or badly edited: "
        "restore it, or fit the model again."
    )


def _unique_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entry := dict(pairs)) < len(pairs):
        raise ValueError("a key stands twice in one object")
    return entry


def _build(file: ModelFile | CompactFile, path: Path) -> Model:
    schema = _schema(file, file.inputs)
    require(
        (file.link in ("logit", "clip")) == schema.classifies, "link", "does not suit the targets"
    )
    loss = Loss(file.loss, file.quantile)
    require((file.link == "log") == loss.is_log, "link", "does not suit the loss")
    tree = compact_tree(file, schema) if isinstance(file, CompactFile) else _tree(file, schema)
    if file.drop_addends:
        try:
            tree = tree.without_addends(file.drop_addends)
        except InputError as error:
            raise InputError(f"drop_addends: {error}") from None
    spreads = tuple(_spread(entry, f"inputs.{i}.spread") for i, entry in enumerate(file.inputs))
    residuals = residuals_of(file.residuals, schema) if file.residuals else None
    signs: dict[str | None, int] = {word: direction for direction, word in WORDS.items()}
    directions = tuple(signs.get(entry.monotone, 0) for entry in file.inputs)
    model = Model(
        schema,
        tree,
        file.link,
        file.solver,
        spreads,
        file.rows,
        residuals,
        directions if any(directions) else (),
        loss,
    )
    announce_breaches(model, f"An edit of {path}")
    return model


def _tree(file: ModelFile, schema: Schema) -> Tree:
    for index, entry in enumerate(file.inputs):
        require(
            bool(entry.levels) != bool(entry.nodes),
            f"inputs.{index}",
            "needs either 'levels' or 'nodes'",
        )
    entries: list[Sequence[InputEntry | OuterEntry]] = [file.inputs, *file.outer_layers]
    places = ["inputs"] + [f"outer_layers.{i}" for i in range(len(file.outer_layers))]
    widths = [len(layer) for layer in entries[1:]] + [len(schema.score_names)]
    count = sum(len(row) for layer in entries for entry in layer for row in entry.values)
    limits.check(count, limits.PARAMETERS, "Parameters", "")
    layers = tuple(map(_layer, entries, widths, places))
    require(len(file.intercept) == widths[-1], "intercept", f"needs {widths[-1]} value(s)")
    require(len(layers) == 2 or not file.rules, "rules", "need a tree of two layers")
    return with_rules(Tree(layers, np.array(file.intercept)), rules_of(file.rules, schema))


def _schema(file: TableEntries, entries: Sequence[SourceEntry]) -> Schema:
    columns = tuple(
        Column(own.name, own.type, own.date_order, None if own.zones is None else tuple(own.zones))
        for own in file.columns
    )
    for zone in (zone for column in columns for zone in column.zones or ()):
        require(is_zone(zone), "columns", f"{quote(zone)} is no time zone that is known here")
    types = {column.name: column.type for column in columns}
    require(len(types) == len(columns), "columns", "a name stands twice")
    require({file.time, file.series} <= {None, *types}, "columns", "lacks the time or the series")
    targets = tuple(Target(t.name, tuple(t.classes) if t.classes else None) for t in file.targets)
    require(len({not t.classes for t in targets}) == 1, "targets", "all or none have classes")
    for target in targets:
        labels = target.classes or ()
        require(len(set(labels)) == len(labels), "targets", "a class stands twice")
    inputs = []
    types_seen: dict[str, object] = {}
    for index, entry in enumerate(entries):
        place = f"inputs.{index}"
        levels = tuple(entry.levels) if entry.levels else None
        require(not (levels and entry.monotone), place, "levels have no order to be monotone in")
        require(len(set(levels or ())) == len(levels or ()), place, "a level stands twice")
        kind = "symbol" if levels else "date" if entry.part else "number"
        known = types.get(entry.column) in (kind, "target") and not (levels and entry.part)
        require(known, place, f"'columns' has no {kind} column {quote(entry.column)}")
        same = types_seen.setdefault(entry.column, (kind, levels)) == (kind, levels)
        require(same, place, "inputs of one column need the same type and levels")
        inputs.append(Input(entry.column, levels, entry.part, entry.lag))
    require(len({item.name for item in inputs}) == len(inputs), "inputs", "one stands twice")
    return Schema(
        columns, tuple(inputs), targets, tuple(file.missing), file.weight, file.time, file.series
    )


def _layer(entries: Sequence[InputEntry | OuterEntry], width: int, place: str) -> Layer:
    all_nodes: list[Floats] = []
    blocks: list[Floats] = []
    for index, entry in enumerate(entries):
        here = f"{place}.{index}"
        levels = entry.levels if isinstance(entry, InputEntry) else None
        nodes = np.arange(len(levels), dtype=float) if levels else np.array(entry.nodes)
        require((np.diff(nodes) > 0).all(), f"{here}.nodes", "must rise strictly")
        lists = len(entry.values)
        require(lists == width, f"{here}.values", f"has {lists} lists for {width} operators")
        for operator, row in enumerate(entry.values):
            rule = f"has {len(row)} values for {len(nodes)} nodes"
            require(len(row) == len(nodes), f"{here}.values.{operator}", rule)
        block = np.array(entry.values).T
        if isinstance(entry, InputEntry):
            require(len(entry.blank) == width, f"{here}.blank", f"needs {width} values")
            block = np.vstack([block, entry.blank])
        all_nodes.append(nodes)
        blocks.append(block)
    return Layer.of(all_nodes, blocks, blanks=place == "inputs")


def _spread(entry: SourceEntry, place: str) -> Spread:
    values, shares = np.array(entry.spread.values), np.array(entry.spread.shares)
    require(len(values) == len(shares), place, "needs one share for each value")
    require(shares.sum() <= 1.000001, place, "shares add up to more than 1")
    if entry.levels:
        numbered = np.isin(values, np.arange(len(entry.levels))).all()
        require(numbered, place, "values must be level numbers, from 0")
    return Spread(values, shares)
