"""A formula as text for other tools: LaTeX, or a Python module."""

import keyword
import re

from kaurysohn.export.fields import blank_codes
from kaurysohn.model.expression.arithmetic import NUMPY_NAMES
from kaurysohn.model.expression.text import with_numbers, written
from kaurysohn.model.expression.typeset import LATEX
from kaurysohn.model.model import Model
from kaurysohn.model.parts.formula import Formula
from kaurysohn.support.version import __version__

_MODULE = '''\
"""A formula, exported by kaurysohn {version}. It needs only NumPy."""

import numpy as np

TARGET = {target!r}
COLUMNS = {columns!r}


def formula({arguments}):
    """Its arguments are the `COLUMNS`, as floats or arrays of them."""
    return {body}


def predict(table):
    """For a DataFrame, or a dict of columns. It gives NaN outside the formula's domain."""
    columns = [np.asarray(table[name], dtype=float) for name in COLUMNS]
{blanks}\
    with np.errstate(all="ignore"):
        values = formula(*columns){factor}
    return np.where(np.isfinite(values), values, np.nan)
'''


def to_latex(model: Model, formula: Formula) -> str:
    return formula.typeset(model.schema, LATEX) + "\n"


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
    if codes:
        blanks = f"    columns = [np.where(np.isin(x, {codes}), np.nan, x) for x in columns]\n"
    factor = f" * np.asarray(table.get({schema.exposure!r}, 1.0))" if schema.exposure else ""
    if not formula.inputs:
        factor += " * np.ones(np.shape(table[next(iter(table))]))"
    return _MODULE.format(
        version=__version__,
        target=schema.targets[0].name,
        columns=[schema.inputs[index].name for index in formula.inputs],
        arguments=", ".join(filter(None, names)),
        body=written(expression, names, lambda word: f"np.{NUMPY_NAMES.get(word, word)}"),
        blanks=blanks,
        factor=factor,
    )
