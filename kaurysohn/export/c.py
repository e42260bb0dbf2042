"""A model as one C99 file that includes no header and needs no library."""

import re
from collections import defaultdict
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import jinja2
import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.columns.schema import Schema
from kaurysohn.errors import InputError, quote
from kaurysohn.export.fields import field_name, fields_of
from kaurysohn.export.precision import Real, input_bound, log_bound
from kaurysohn.model.compact import CompactTree
from kaurysohn.model.dynamic import DynamicModel
from kaurysohn.model.model import CLIP_MARGIN, Model
from kaurysohn.model.ruled import RuledTree
from kaurysohn.model.rules import RuleBook
from kaurysohn.model.system import STATE_BOUND
from kaurysohn.support.version import __version__


def _string(text: object) -> str:
    """Users' text appears only in literals, and anything that could end one is in octal."""
    safe = (
        chr(b) if re.fullmatch(rb"[\w .,:+=<>()\[\]-]", bytes([b])) else f"\\{b:03o}"
        for b in str(text).encode()
    )
    return f'"{"".join(safe)}"'


def _array(values: Iterable[object]) -> str:
    """C has no empty arrays, so an empty one gets a zero that nothing reads."""
    items = [str(value) for value in values] or ["0"]
    rows = (", ".join(items[start : start + 8]) for start in range(0, len(items), 8))
    return (
        "{\n    " + ",\n    ".join(rows) + "\n}" if len(items) > 8 else "{" + ", ".join(items) + "}"
    )


def _smallest_type(counts: list[int]) -> str:
    most = max(counts, default=0)
    return "unsigned char" if most < 2**8 else "unsigned short" if most < 2**16 else "long"


def _render(template: str, prefix: str, real: Real, **values: Any) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", prefix):
        raise InputError(
            f"--prefix {quote(prefix)} cannot start a C name. Use letters, digits and _."
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kaurysohn.export"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    is_single = real is np.float32
    environment.filters.update(
        string=_string,
        array=_array,
        smallest_type=_smallest_type,
        number=lambda value: f"{np.float32(value)!s}f" if is_single else float(value),
    )
    return environment.get_template(template).render(
        p=prefix,
        P=prefix.upper(),
        version=__version__,
        real="float" if is_single else "double",
        **values,
    )


def step_to_c(model: DynamicModel, prefix: str, real: Real) -> str:
    bounds = {"state_bound": STATE_BOUND, "input_bound": input_bound(real)}
    return _render(
        "dynamic.c", prefix, real, model=model, system=model.as_one, schema=model.schema, **bounds
    )


def _compact_tables(tree: CompactTree) -> dict[str, list[Any]]:
    """The arrays that templates/compact.c describes."""
    tables: dict[str, list[Any]] = defaultdict(list)
    for number, layer in enumerate(tree.layers):
        for index, nodes in enumerate(layer.nodes):
            functions = tree.functions(number, index)
            tables["node_counts"].append(len(nodes) if functions else 0)
            tables["function_counts"].append(len(functions))
            tables["nodes"] += (
                list(nodes) if functions and (number or not tree.levels[index]) else []
            )
            for operator, own in functions.items():
                tables["targets"].append(operator)
                tables["sizes"].append(len(own.values))
                tables["has_blank"].append(int(own.blank is not None))
                tables["marks"] += list(
                    nodes.searchsorted(own.nodes) if own.groups is None else own.groups
                )
                tables["values"] += [*own.values, *([] if own.blank is None else [own.blank])]
    return tables


def _rule_tables(book: RuleBook, schema: Schema, real: Real) -> dict[str, list[Any]]:
    """The arrays that templates/rules.c describes."""
    among = [
        own.answers(np.arange(len(schema.inputs[own.input].levels or ()), dtype=float))
        for own in book.questions
    ]
    return {
        "inputs": book.inputs.tolist(),
        "thresholds": [max(own.above, float(np.finfo(real).min)) for own in book.questions],
        "blanks": [int(own.blank) for own in book.questions],
        "among_starts": list(accumulate(map(len, among), initial=0)),
        "among": np.concatenate(among).astype(int).tolist(),
        "sizes": [len(rule.questions) for rule in book.rules],
        "asks": book.asks.T[len(book.questions) > book.asks.T].tolist(),
        "table": book.values.ravel().tolist(),
    }


def to_c(model: Model, prefix: str, real: Real) -> str:
    schema = model.schema
    fields, sources = fields_of(schema)
    return _render(
        "model.c",
        prefix,
        real,
        compact=_compact_tables(model.tree) if isinstance(model.tree, CompactTree) else None,
        rules=isinstance(model.tree, RuledTree) and _rule_tables(model.tree.book, schema, real),
        link=model.link,
        classifies=schema.classifies,
        log_bound=log_bound(real),
        margin=CLIP_MARGIN,
        field_names=[field_name(field) for field in fields],
        levels=[level for field in fields for level in field.levels or ()],
        level_starts=accumulate((len(field.levels or ()) for field in fields), initial=0),
        sources=sources,
        symbolic=[int(bool(item.levels)) for item in schema.inputs],
        cycles=[
            (i, CYCLES[item.part]) for i, item in enumerate(schema.inputs) if item.part in CYCLES
        ],
        layers=model.tree.smooth.layers,
        intercept=model.tree.intercept.tolist(),
        output_names=[
            label for target in schema.targets for label in target.classes or [target.name]
        ],
        score_starts=[part.start for part in schema.score_slices],
        answer_starts=[0] + [part.stop for part in schema.answer_slices],
    )
