"""A model as one C99 file that includes no header and needs no library."""

import re
from collections.abc import Iterable
from itertools import accumulate
from typing import Any

import jinja2

from kaurysohn.columns.dates import CYCLES
from kaurysohn.errors import InputError, quote
from kaurysohn.export.fields import field_name, fields_of
from kaurysohn.model.dynamic import INPUT_BOUND, DynamicModel
from kaurysohn.model.model import CLIP_MARGIN, Model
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


def _render(template: str, prefix: str, **values: Any) -> str:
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
    environment.filters.update(string=_string, array=_array)
    return environment.get_template(template).render(
        p=prefix, P=prefix.upper(), version=__version__, **values
    )


def step_to_c(model: DynamicModel, prefix: str) -> str:
    bounds = {"state_bound": STATE_BOUND, "input_bound": INPUT_BOUND}
    return _render(
        "dynamic.c", prefix, model=model, system=model.as_one, schema=model.schema, **bounds
    )


def to_c(model: Model, prefix: str) -> str:
    schema = model.schema
    fields, sources = fields_of(schema)
    return _render(
        "model.c",
        prefix,
        link=model.link,
        margin=CLIP_MARGIN,
        field_names=[field_name(field) for field in fields],
        levels=[level for field in fields for level in field.levels or ()],
        level_starts=accumulate((len(field.levels or ()) for field in fields), initial=0),
        sources=sources,
        symbolic=[int(bool(item.levels)) for item in schema.inputs],
        cycles=[
            (i, CYCLES[item.part]) for i, item in enumerate(schema.inputs) if item.part in CYCLES
        ],
        layers=model.tree.layers,
        widest=max(len(sources), *(layer.width for layer in model.tree.layers)),
        intercept=model.tree.intercept.tolist(),
        output_names=[
            label for target in schema.targets for label in target.classes or [target.name]
        ],
        score_starts=[part.start for part in schema.score_slices],
        answer_starts=[0] + [part.stop for part in schema.answer_slices],
    )
