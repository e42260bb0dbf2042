"""Reading a model file. Nothing in it is trusted until it has been checked."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Column, Input, Schema, Target
from kaurysohn.columns.zones import is_zone
from kaurysohn.errors import InputError, quote
from kaurysohn.model.editing import without_addends
from kaurysohn.model.file import entries
from kaurysohn.model.file.entries import FORMAT, VERSION, SourceEntry, SumEntries, TableEntries
from kaurysohn.model.file.uncertainty import covariance_of, posterior_of, residuals_of
from kaurysohn.model.held_out import Budget, Errors, HeldOut
from kaurysohn.model.model import Model
from kaurysohn.model.monotone import WORDS, announce_breaches
from kaurysohn.model.region import Region
from kaurysohn.model.section import require
from kaurysohn.model.spread import Spread
from kaurysohn.support import limits
from kaurysohn.support.notices import log
from kaurysohn.support.options import validate

if TYPE_CHECKING:
    from kaurysohn.model.dynamic.model import DynamicModel

_SUMS: dict[str, type[SumEntries]] = {"compact": entries.CompactFile, "sum": entries.SumFile}


def load_model(path: Path) -> "Model | DynamicModel":
    model = model_of(_read_json(path), str(path))
    if isinstance(model, Model):
        announce_breaches(model, f"An edit of {path}")
    return model


def model_of(document: Any, source: str) -> "Model | DynamicModel":
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{source} is not a kaurysohn model file. `kau fit` writes one.")
    version = document.get("version")
    if type(version) is not int or not 1 <= version <= VERSION:
        newer = type(version) is int and version > VERSION
        raise InputError(
            f"{source} has format version {quote(version)}, and this release reads versions "
            f"1 to {VERSION}. "
            + ("It is from a newer release: upgrade kaurysohn." if newer else "")
        )
    try:
        if "kind" not in document:
            return _sum_model(validate(entries.TreeFile, document))
        if shape := _SUMS.get(str(document["kind"])):
            return _sum_model(validate(shape, document))
        from kaurysohn.model.file.dynamic import DynamicFile, dynamic_model

        file = validate(DynamicFile, document)
        sources = [
            SourceEntry.model_construct(column=e.column, levels=e.levels) for e in file.inputs
        ]
        schema = _schema(file, sources)
        model = dynamic_model(file, schema, residuals_of(file.residuals, schema))
        return replace(model, held_out=_held_out(file))
    except InputError as error:
        raise InputError(f"{source}: {error} Undo the edit, or fit the model again.") from None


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


def _sum_model(file: SumEntries) -> Model:
    schema, loss = _schema(file, file.inputs), Loss(file.loss, file.quantile)
    is_for_classes, scores = file.link in ("logit", "clip"), len(schema.score_names)
    require(is_for_classes == schema.classifies, "link", "does not suit the targets")
    require((file.link == "log") == loss.is_log, "link", "does not suit the loss")
    require(not (file.exposure and is_for_classes), "exposure", "is not for classes")
    parts = tuple(file.read_parts(schema))
    require(len(file.intercept) == scores, "intercept", f"needs {scores} value(s)")
    spreads = tuple(_spread(entry, f"inputs.{i}.spread") for i, entry in enumerate(file.inputs))
    residuals = residuals_of(file.residuals, schema) if file.residuals else None
    signs: dict[str | None, int] = {word: direction for direction, word in WORDS.items()}
    directions = tuple(signs.get(entry.monotone, 0) for entry in file.inputs)
    region = Region.from_section(file.region, schema) if file.region else None
    model = Model(
        schema, np.array(file.intercept), parts, file.link, file.solver, spreads, file.rows,
        residuals, directions if any(directions) else (), loss, _held_out(file),
        tuple(file.coefficients), region,
    ).without_idle_columns()  # fmt: skip
    is_plain = file.link == "identity" and not any(file.intercept) and not any(directions)
    rule = "a formula or kriging takes no intercept, link or constraint"
    require(is_plain or model.curves, "parts", rule)
    if file.covariance:
        model = replace(model, uncertainty=covariance_of(file.covariance, model.formula, schema))
    if file.posterior:
        model = replace(model, uncertainty=posterior_of(file.posterior, model.kriging))
    partner = file.residuals and file.residuals.shape and file.residuals.shape.partner
    if partner and not math.isclose(partner.fingerprint, model.fingerprint, rel_tol=1e-8):
        log.info("The model was edited, so its quantiles no longer use its partner tree.")
        model = model.edited(model.parts)
    try:
        return without_addends(model, file.drop_addends) if file.drop_addends else model
    except InputError as error:
        raise InputError(f"drop_addends: {error}") from None


def _column(entry: entries.ColumnEntry) -> Column:
    zones = None if entry.zones is None else tuple(entry.zones)
    return Column(entry.name, entry.type, entry.date_order, zones, entry.percent)


def _held_out(file: TableEntries) -> HeldOut | None:
    if file.held_out is None:
        return None
    trade_off = tuple(Budget(**entry.model_dump()) for entry in file.trade_off)
    means = file.held_out.model_dump()
    targets = tuple((name, Errors(**errors)) for name, errors in means.pop("targets").items())
    return HeldOut(**means, trade_off=trade_off, targets=targets)


def _schema(file: TableEntries, sources: Sequence[SourceEntry]) -> Schema:
    columns = tuple(map(_column, file.columns))
    for zone in (zone for column in columns for zone in column.zones or ()):
        require(is_zone(zone), "columns", f"{quote(zone)} is no time zone that is known here")
    types = {column.name: column.type for column in columns}
    require(len(types) == len(columns), "columns", "a name stands twice")
    require({file.time, file.series} <= {None, *types}, "columns", "lacks the time or the series")
    targets = tuple(
        Target(t.name, tuple(t.classes or ()) or None, t.positive) for t in file.targets
    )
    require(len({not t.classes for t in targets}) == 1, "targets", "all or none have classes")
    for target in targets:
        labels = target.classes or ()
        require(len(set(labels)) == len(labels), "targets", "a class stands twice")
        is_second = target.positive is None or labels[1:] == (target.positive,)
        require(is_second, "targets", "'positive' must be the second of two classes")
    inputs = []
    types_seen: dict[str, object] = {}
    for index, entry in enumerate(sources):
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
    roles = file.weight, file.time, file.series, file.exposure
    return Schema(columns, tuple(inputs), targets, tuple(file.missing), *roles)


def _spread(entry: SourceEntry, place: str) -> Spread:
    values, shares = np.array(entry.spread.values), np.array(entry.spread.shares)
    require(len(values) == len(shares), place, "needs one share for each value")
    require(shares.sum() <= 1.000001, place, "shares add up to more than 1")
    if entry.levels:
        numbered = np.isin(values, np.arange(len(entry.levels))).all()
        require(numbered, place, "values must be level numbers, from 0")
    gaps = tuple((low, high) for low, high in entry.spread.gaps)
    return Spread(values, shares, gaps, tuple(entry.spread.ends or ()))
