"""Writing a model file, laid out so that one function is one line."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from kaurysohn.columns.loss import SQUARED
from kaurysohn.columns.schema import Label
from kaurysohn.errors import InputError, quote
from kaurysohn.model.file.entries import FORMAT
from kaurysohn.model.model import Model
from kaurysohn.model.monotone import WORDS
from kaurysohn.support import atomic

if TYPE_CHECKING:
    from kaurysohn.model.dynamic.model import DynamicModel

# The sums whose sections stand in the top level: the file's kind, and its lowest version.
_FLAT = {("layers",): (None, 1), ("layers", "rules"): (None, 3), ("sparse",): ("compact", 3)}
_plain = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode


def save_model(model: "Model | DynamicModel", path: Path) -> None:
    for target in model.schema.targets:
        if not all(isinstance(label, Label) for label in target.classes or ()):
            raise InputError(
                f"A model file holds labels that are text, numbers or booleans, and those of "
                f"{quote(target.name)} are not. Fit on y.astype(str), or pickle the estimator."
            )
    with atomic.writing(path) as stream:
        stream.writelines(_lay_out(document_of(model), ""))
        stream.write("\n")


def document_of(model: "Model | DynamicModel") -> dict[str, Any]:
    """A model that needs no newer key is written so that older releases open it too."""
    schema = model.schema
    uncertainty = {each.key: each.section(schema)} if (each := model.uncertainty) else {}
    residuals = uncertainty.get("residuals", {})
    roles = _given({"weight": schema.weight, "time": schema.time, "series": schema.series})
    if not isinstance(model, Model):
        from kaurysohn.model.file.dynamic import entries_of

        (version, body), head = entries_of(model), {"kind": "dynamic"}
    else:
        kind, version = _FLAT.get(tuple(part.kind for part in model.parts), ("sum", 4))
        if roles or any(column.zones is not None for column in schema.columns):
            version = max(version, 2)
        if "widths" in residuals or model.directions or model.loss != SQUARED:
            version = max(version, 3)
        loss = None if model.loss == SQUARED else model.loss.name
        head = _given({"kind": kind, "link": model.link, "solver": model.solver, "loss": loss})
        head |= _given({"quantile": model.loss.quantile if loss == "quantile" else None})
        body = _sum_entries(model, is_flat=kind != "sum")
        if partner := residuals.get("shape", {}).get("partner"):
            # Few digits, since the last ones depend on the machine.
            partner["fingerprint"] = float(f"{model.fingerprint:.10g}")
    held_out = model.held_out
    newest = _given({"exposure": schema.exposure, "held_out": held_out and held_out.as_dict()})
    if held_out and held_out.trade_off:
        newest["trade_off"] = [budget._asdict() for budget in held_out.trade_off]
    has_positive = any(target.positive is not None for target in schema.targets)
    if newest or has_positive or any(column.percent for column in schema.columns):
        version = 4
    has_year_first = any(column.date_order == "ymd" for column in schema.columns)
    is_newer = isinstance(model, Model) and _needs_version_5(model)
    if is_newer or "signs" in residuals or has_year_first or (held_out and held_out.targets):
        version = 5
    return {
        "format": FORMAT,
        "version": version,
        **head,
        "rows": model.rows,
        "columns": [_given(asdict(column)) for column in schema.columns],
        "targets": [_given(asdict(target)) for target in schema.targets],
        "missing": list(schema.missing),
        **roles,
        **newest,
        **body,
        "residuals": None,
        **uncertainty,
    }


def _needs_version_5(model: Model) -> bool:
    has_tests = model.formula and model.formula.findings.tests is not None
    has_stretches = any(spread.gaps or spread.ends for spread in model.spreads)
    return bool(model.kriging or model.coefficients or model.region or has_tests or has_stretches)


def _sum_entries(model: Model, is_flat: bool) -> dict[str, Any]:
    body: dict[str, Any] = {"drop_addends": [], "intercept": model.intercept.tolist()}
    if model.coefficients:
        body["coefficients"] = [each.model_dump(exclude_none=True) for each in model.coefficients]
    for part in model.parts:
        if is_flat:
            body |= part.section(model.schema)
        else:
            body.setdefault("parts", []).append({"kind": part.kind} | part.section(model.schema))
    functions = body.get("inputs") or [{}] * len(model.spreads)
    body["inputs"] = [_input_entry(model, *pair) for pair in enumerate(functions)]
    return body | _given({"region": model.region and model.region.section(model.schema)})


def _input_entry(model: Model, index: int, functions: dict[str, Any]) -> dict[str, Any]:
    item, spread = model.schema.inputs[index], model.spreads[index]
    monotone = WORDS.get(model.directions[index]) if model.directions else None
    entry = {"column": item.column, "part": item.part, "lag": item.lag or None}
    entry = _given(entry | {"levels": item.levels, "monotone": monotone} | functions)
    typical = {"values": spread.values.tolist(), "shares": spread.shares.tolist()}
    stretches = {"gaps": list(map(list, spread.gaps)) or None, "ends": list(spread.ends) or None}
    return entry | {"spread": typical | _given(stretches)}


def _given(entry: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in entry.items() if value is not None}


def _lay_out(value: Any, indent: str) -> Iterator[str]:
    """JSON in which whatever holds only plain values stands on one line."""
    if isinstance(value, list) and value and isinstance(value[0], float):
        # This writes numbers several times as fast, but would let NaN pass.
        line = to_json(value)
        if not line.translate(None, b"0123456789.e+-,[]"):
            yield line.decode().replace(",", ", ")
            return
    members = list(value.values()) if isinstance(value, dict) else value
    sample = members if isinstance(value, dict) else members[:1] if isinstance(value, list) else ()
    if not any(isinstance(member, dict | list) for member in sample):
        yield _plain(value)
        return
    opening, closing = "{}" if isinstance(value, dict) else "[]"
    keys = [f"{_plain(key)}: " for key in value] if isinstance(value, dict) else [""] * len(value)
    for number, (key, member) in enumerate(zip(keys, members, strict=True)):
        yield f"{',' if number else opening}\n{indent}  {key}"
        yield from _lay_out(member, indent + "  ")
    yield f"\n{indent}{closing}"
