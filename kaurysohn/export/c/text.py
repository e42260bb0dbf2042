"""Templates of C, and values as C spells them."""

import re
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import jinja2
import numpy as np

from kaurysohn.columns.schema import Input, Schema
from kaurysohn.errors import InputError, quote
from kaurysohn.support.version import __version__

_TYPES: dict[type, str] = {np.float64: "double", np.float32: "float", np.int16: "int16_t"}


class Code(NamedTuple):
    """The source stands alone. The header repeats its declarations, for other files."""

    source: str
    header: str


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
    if len(items) <= 8:
        return "{" + ", ".join(items) + "}"
    return "{\n    " + ",\n    ".join(rows) + "\n}"


def _smallest_type(counts: list[int]) -> str:
    most = max(counts, default=0)
    return "unsigned char" if most < 2**8 else "unsigned short" if most < 2**16 else "long"


def _number(value: float, real: type) -> object:
    if real is np.float32:
        return f"{np.float32(value)!s}f"
    return float(value) if real is np.float64 else int(value)


def render(template: str, prefix: str, real: type, **values: Any) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", prefix):
        raise InputError(
            f"--prefix {quote(prefix)} cannot start a C name. Use letters, digits and _."
        )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kaurysohn.export.c"),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(
        string=_string,
        array=_array,
        smallest_type=_smallest_type,
        number=lambda value: _number(value, real),
    )
    values |= {"p": prefix, "P": prefix.upper(), "real": _TYPES[real]}
    values |= {"FLASH": f"{prefix.upper()}_FLASH", "AT": f"{prefix.upper()}_AT"}
    return environment.get_template(template).render(version=__version__, **values)


def code(name: str, prefix: str, real: type, **values: Any) -> Code:
    """From the templates NAME.c and NAME.h."""
    source = render(f"{name}.c", prefix, real, is_header=False, **values)
    return Code(source, render(f"{name}.h", prefix, real, is_header=True, **values))


def level_tables(inputs: Sequence[Input]) -> dict[str, list[int]]:
    """What templates/levels.c reads: all texts, each ended by a 0, and where each input's start."""
    texts = [b"".join(level.encode() + b"\0" for level in item.levels or ()) for item in inputs]
    return {
        "level_texts": list(b"".join(texts)),
        "level_starts": list(accumulate(map(len, texts), initial=0)),
    }


def output_tables(schema: Schema) -> dict[str, Any]:
    return {
        "classifies": schema.classifies,
        "output_names": [label for t in schema.targets for label in t.classes or [t.name]],
        "score_starts": [part.start for part in schema.score_slices],
        "answer_starts": [0] + [part.stop for part in schema.answer_slices],
    }
