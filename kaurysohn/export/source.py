"""A formula as text for other tools: LaTeX, or a Python module."""

import keyword
import re

from kaurysohn.errors import listing
from kaurysohn.export.fields import blank_codes
from kaurysohn.model.expression.arithmetic import NUMPY_NAMES
from kaurysohn.model.expression.text import with_numbers, written
from kaurysohn.model.expression.typeset import LATEX
from kaurysohn.model.model import Model
from kaurysohn.model.parts.formula import Formula
from kaurysohn.support.notices import log
from kaurysohn.support.version import __version__

_LAST_LATIN = 0x17F
_MODULE = '''\
"""A formula, exported by kaurysohn {version}. It needs only NumPy."""

import numpy as np

TARGET = {target!r}
COLUMNS = {columns!r}
{levels}\


def formula({arguments}):
    """Its arguments are the `COLUMNS`, as single values or as arrays."""
    return {body}


def predict(table):
    """For a DataFrame, or a dict of columns. It gives NaN outside the formula's domain."""
    columns = [np.asarray(table[name], dtype={dtype}) for name in COLUMNS]
{blanks}\
    with np.errstate(all="ignore"):
        values = formula(*columns){factor}
{unknown}\
    return np.where(np.isfinite(values), values, np.nan)
'''
_UNKNOWN_LEVELS = """\
    for name, levels in LEVELS.items():
        values = np.where(np.isin(columns[COLUMNS.index(name)], levels), values, np.nan)
"""


def to_latex(model: Model, formula: Formula) -> str:
    text = formula.typeset(model.schema, LATEX)
    if foreign := sorted({letter for letter in text if ord(letter) > _LAST_LATIN}):
        log.warning(
            f"pdfLaTeX cannot set the characters {listing(foreign, 5)} in the columns' names. Use "
            "LuaLaTeX with a font that has them, or rename the columns."
        )
    return text + "\n"


def to_python(model: Model, formula: Formula) -> str:
    """Users' text stands only in string literals, and in names made of ASCII letters and digits."""
    schema, names = model.schema, [""] * len(model.schema.inputs)
    for index in formula.inputs:
        name = re.sub(r"\W+", "_", schema.inputs[index].name, flags=re.ASCII).strip("_")
        name = name if name[:1].isalpha() else f"x{name or index}"
        while name in (*names, "np") or keyword.iskeyword(name):
            name += "_"
        names[index] = name
    expression = with_numbers(formula.expression, formula.values)
    codes, blanks = blank_codes(schema), ""
    items = [schema.inputs[index] for index in formula.inputs]
    levels = {item.name: list(item.levels) for item in items if item.levels}
    if codes:
        blanked = f"np.where(np.isin(x, {codes}), np.nan, x)"
        blanked += " if x.dtype == float else x" * bool(levels)
        blanks = f"    columns = [{blanked} for x in columns]\n"
    factor = f" * np.asarray(table.get({schema.exposure!r}, 1.0))" if schema.exposure else ""
    if not formula.inputs:
        factor += " * np.ones(np.shape(table[next(iter(table))]))"
    return _MODULE.format(
        version=__version__,
        target=schema.targets[0].name,
        columns=[item.name for item in items],
        levels=f"LEVELS = {levels!r}\n" if levels else "",
        dtype="str if name in LEVELS else float" if levels else "float",
        unknown=_UNKNOWN_LEVELS if levels else "",
        arguments=", ".join(filter(None, names)),
        body=written(
            expression,
            names,
            lambda word: f"np.{NUMPY_NAMES.get(word, word)}",
            lambda name, level: f"(1.0 * ({name} == {level!r}))",
        ),
        blanks=blanks,
        factor=factor,
    )
