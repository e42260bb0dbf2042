"""A model as a workbook with live formulas and no macros.

The first sheet has one row for each case: its inputs, its answers, and then the working, with one
cell for each function. The second sheet holds the functions' tables.
"""

import io
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.columns.schema import Input, Target
from kaurysohn.errors import InputError, import_extra
from kaurysohn.export.fields import blank_codes, exposure_field, field_name, fields_of
from kaurysohn.export.sheets import Cases, Tables, write_text
from kaurysohn.model.conditions import Conditions, Leaves
from kaurysohn.model.expression.nodes import (
    Constant,
    Expression,
    Leaf,
    Variable,
    fold,
    input_numbers,
)
from kaurysohn.model.function import Function
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import CLIP_MARGIN, LOG_BOUND, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.model.predictions import answer_columns
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.version import __version__

# The serial number of 1970-01-01. One below 1 is a bare time of day.
_EPOCH = 25_569
# Characters in one cell, well within what a spreadsheet takes.
_LONGEST = 1000
# Excel nests 64 functions, and two stand around a formula.
_DEEPEST = 60
_TOO_MUCH = "A workbook cannot hold {}. Fit a compact one, with `kau fit --kind compact`."
_NOTES = (
    f"A Kolmogorov-Arnold model, exported by kaurysohn {__version__}.",
    "Type a case into the yellow cells of the sheet Model. An empty cell is a blank.",
    "For more cases, copy the whole of row 2 down, and paste a table over the yellow columns.",
    "The column 'check' names the inputs that could not be read, and so counted as blanks.",
    "An input that is shown as a percentage was one in training. Enter it as one, such as 12%.",
    "The grey columns are the working: each function's value, and each sum.",
    "The sheet Tables holds every function. Edit a value there, and the answers follow.",
    "A function is straight between its nodes, and level beyond its first and its last.",
)


def to_workbook(model: Model) -> bytes:
    if model.parameter_count > limits.COMPACT_PARAMETERS:
        raise InputError(
            f"This model has {model.parameter_count:,} parameters, and a workbook takes "
            f"{limits.COMPACT_PARAMETERS:,}. Fit a compact one, with `kau fit --kind compact`."
        )
    book = import_extra("openpyxl", "excel").Workbook()
    book.active.title = "Model"
    _Writer(model, Cases(book.active), Tables(book.create_sheet("Tables"))).write()
    notes = book.create_sheet("Notes")
    for row, note in enumerate(_NOTES, 1):
        write_text(notes.cell(row, 1), note)
    notes.column_dimensions["A"].width = 100
    # No value is stored with a formula, so whatever opens the file must work them out.
    book.calculation.fullCalcOnLoad = True
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


class _Writer:
    """Most methods give the reference of the cell that they filled.

    For the operations, a value is a formula for each score.
    """

    def __init__(self, model: Model, cases: Cases, tables: Tables) -> None:
        self.model, self.cases, self.tables = model, cases, tables
        self._inputs: list[str] = []
        self._addends = 0
        self._percent = {column.name for column in model.schema.columns if column.percent}

    def write(self) -> None:
        model, schema, cases = self.model, self.model.schema, self.cases
        fields, sources = fields_of(schema)
        given = [self._field(field, place, sources) for place, field in enumerate(fields)]
        exposure = None if (place := exposure_field(schema)) is None else given[place]
        names = answer_columns(schema, np.zeros((1, schema.answer_slices[-1].stop)))
        *answers, check = (cases.add(name, None, "answer") for name in [*names, "check"])
        checks = {}
        for index, (item, source) in enumerate(zip(schema.inputs, sources, strict=True)):
            cell = self._input(item, given[source]) if model.reads(index) else ""
            self._inputs.append(cell)
            if cell:
                unread = f"{cell}=0" if item.levels else f"NOT(ISNUMBER({given[source]}))"
                heading = f"{given[source][:-1]}$1"
                checks[source] = f'IF(AND(TRIM({given[source]})<>"",{unread}),{heading}&"? ","")'
        pairs = zip(model.score_names, model.written(self), strict=True)
        sums = [cases.add(f"{name}: score", formula) for name, formula in pairs]
        for target, part in zip(schema.targets, schema.score_slices, strict=True):
            for formula in self._answers(target, sums[part], answers):
                total = f"{formula}*{exposure}" if exposure else formula
                cases.fill(answers.pop(0), f'IFERROR({total},"")' if model.has_domain else total)
        cases.fill(check, self._joined(list(checks.values())))

    def _joined(self, texts: list[str]) -> str:
        """In cells of a few dozen each, since a formula's length is limited."""
        if len(texts) > 40:
            parts = ["&".join(texts[start : start + 40]) for start in range(0, len(texts), 40)]
            return self._joined([self.cases.add("not read", part) for part in parts])
        return "&".join(texts) or '""'

    def _field(self, field: Input, place: int, sources: list[int]) -> str:
        """An input cell, which starts at a usual value. An exposure starts at 1."""
        cell = self.cases.add(field_name(field), None, "input")
        if field.levels:
            # In any other format, a symbol such as 007 or 1-2 is typed in as a number or a date.
            self.cases.sheet.column_dimensions[cell[:-1]].number_format = "@"
            self.cases.sheet[cell].number_format = "@"
        if place not in sources:
            self.cases.sheet[cell] = 1
            return cell
        spread, is_percent = self.model.spreads[sources.index(place)], field.column in self._percent
        if is_percent:
            self.cases.sheet[cell].number_format = "0.0##%"
        if not len(spread.values):
            return cell
        usual = float(spread.values[len(spread.values) // 2])
        if field.levels:
            commonest = int(spread.values[spread.shares.argmax()])
            write_text(self.cases.sheet[cell], field.levels[commonest])
        elif field.part:
            self.cases.sheet[cell] = usual + _EPOCH * (not 0 <= usual < 1)
            self.cases.sheet[cell].number_format = "hh:mm" if 0 <= usual < 1 else "yyyy-mm-dd hh:mm"
        else:
            self.cases.sheet[cell] = usual / 100 if is_percent else usual
        return cell

    def _input(self, item: Input, given: str) -> str:
        """A number, or anything else for a blank; for a symbol, its level from 1, or 0."""
        if item.levels:
            count = len(item.levels)
            table = self.tables.place(f"levels of {item.name}", item.levels, range(1, count + 1))
            levels, numbers = table.keys(0, count), table.values(0, count)
            self.cases.offer(given, levels)
            exact = f'EXACT({levels},{given}&"")'
            loose = f"EXACT(UPPER({levels}),UPPER(TRIM({given})))"
            formula = (
                f'IF(TRIM({given})="",0,IF(SUMPRODUCT(--{exact}),SUMPRODUCT({exact}*{numbers}),'
                f"IF(SUMPRODUCT(--{loose})=1,SUMPRODUCT({loose}*{numbers}),0)))"
            )
            return self.cases.add(f"level of {item.name}", formula)
        if not item.part:
            return self._number(item, given)
        part = f"{given}-IF({given}<1,0,{_EPOCH})"
        if cycle := CYCLES.get(item.part):
            part = f"MOD({part}+{cycle.shift},{cycle.period})*{cycle.scale}"
            part = f"INT({part})" if cycle.whole else part
        return self.cases.add(item.name, f'IF(ISNUMBER({given}),{part},"")')

    def _number(self, item: Input, given: str) -> str:
        """A cell of 12% holds 0.12, and was read as 12 in training. A code for a blank is one."""
        value = f"ROUND({given}*100,12)" if item.column in self._percent else given
        if codes := ",".join(f"{value}={code!r}" for code in blank_codes(self.model.schema)):
            value = f'IF(OR({codes}),"",{value})'
        if value == given:
            return given
        return self.cases.add(f"{item.name} as read", f'IF(ISNUMBER({given}),{value},"")')

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> list[str]:
        inputs = self.model.schema.inputs
        given, sources = self._inputs, [item.name for item in inputs]
        for number, layer in enumerate(layers):
            above, sums = len(layers) - 1 - number, []
            word = "addend " if above == 1 else f"operator {number}."
            names = [f"{word}{self._addends + k}" for k in range(layer.width)]
            for operator, name in enumerate(names if above else self.model.score_names):
                cells = []
                for j, (source, x) in enumerate(zip(sources, given, strict=True)):
                    stored = sparsity and sparsity[number][j].get(operator)
                    if function := stored if sparsity else layer.function(operator, j):
                        item = None if number else inputs[j]
                        cells.append(self._function(f"{name}: {source}", function, x, item))
                formula = f"SUM({cells[0]}:{cells[-1]})" if cells else "0"
                sums.append(self.cases.add(f"{name}: sum", formula) if above else formula)
            given, sources = sums, names
        self._addends += len(layers[-1].nodes)
        return given

    def compare(self, conditions: Conditions) -> list[str]:
        raise InputError(_TOO_MUCH.format("rules"))

    def select(self, answers: list[str], leaves: Leaves) -> list[str]:
        raise InputError(_TOO_MUCH.format("rules"))

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> list[str]:
        table, places = self.tables.place("constants", constants, constants.values()), [*constants]

        def leaf(node: Leaf) -> str:
            if isinstance(node, Variable):
                cell, is_symbolic = (
                    self._inputs[node.index],
                    self.model.schema.level_counts[node.index],
                )
                return f"IF({cell}=0,NA(),{cell}-1)" if is_symbolic else cell
            return (
                table.value(places.index(node.name)) if isinstance(node, Constant) else repr(node)
            )

        def apply(function: str, *arguments: str) -> str:
            if function in ("+", "-", "*", "/", "neg"):
                text = f"({function.join(arguments)})" if arguments[1:] else f"(-{arguments[0]})"
            else:
                name = {"**": "POWER", "log": "LN"}.get(function, function.upper())
                text = f"{name}({','.join(arguments)})"
            depth = max(accumulate((letter == "(") - (letter == ")") for letter in text))
            is_full = len(text) > _LONGEST or depth >= _DEEPEST
            return self.cases.add("part of the formula", text) if is_full else text

        given = [f"ISNUMBER({self._inputs[index]})" for index in input_numbers(expression)]
        value = f"IF(AND(TRUE,{','.join(given or ['TRUE'])}),{fold(expression, leaf, apply)},NA())"
        return [self.cases.add("formula", value)]

    def krige(self, processes: Sequence[Process]) -> list[str]:
        raise InputError(_TOO_MUCH.format("kriging"))

    def intercept(self, values: Floats) -> list[str]:
        pairs = zip(self.model.score_names, values, strict=True)
        return [self.tables.place(name, ["constant"], [value]).value(0) for name, value in pairs]

    def add(self, first: list[str], second: list[str]) -> list[str]:
        return list(map("{}+{}".format, first, second))

    def _function(self, title: str, function: Function, x: str, item: Input | None) -> str:
        levels, count = item and item.levels, len(function.nodes)
        keys: Sequence[Any] = [*(levels or function.nodes), *(["(blank)"] if item else [])]
        values = [*function.nodal_values, function.blank or 0.0][: len(keys)]
        table = self.tables.place(title, keys, values)
        blank = table.value(count)
        if levels:
            return self.cases.add(title, f"IF({x}=0,{blank},INDEX({table.values(0, count)},{x}))")
        formula = table.value(0)
        if count > 1:
            # Each segment adds the share of its rise that x has passed.
            low, high = table.keys(0, count - 1), table.keys(1, count)
            passed = f"({x}>={high})+({x}>{low})*({x}<{high})*({x}-{low})/({high}-{low})"
            rises = f"{table.values(1, count)}-{table.values(0, count - 1)}"
            formula += f"+SUMPRODUCT({rises},{passed})"
        return self.cases.add(title, f"IF(ISNUMBER({x}),{formula},{blank})" if item else formula)

    def _answers(self, target: Target, scores: list[str], cells: list[str]) -> list[str]:
        """The formulas of a target's `cells`: its prediction, and then any probabilities."""
        if self.model.link == "log":
            return [f"EXP(MEDIAN(-{LOG_BOUND},{scores[0]},{LOG_BOUND}))"]
        if not target.classes:
            return scores
        is_logit = self.model.link == "logit"
        if len(scores) == 1:
            scores = ["0" if is_logit else f"1-{scores[0]}", scores[0]]
        titles = [f"{target.name}: score of {label}" for label in target.classes]
        by_class = list(map(self.cases.add, titles, scores))
        weights, top = [], f"MAX({by_class[0]}:{by_class[-1]})"
        for label, cell in zip(target.classes, by_class, strict=True):
            clipped = f"MEDIAN({CLIP_MARGIN},{cell},{1 - CLIP_MARGIN})"
            formula = f"EXP(MAX({cell}-{top},-700))" if is_logit else clipped
            weights.append(self.cases.add(f"{target.name}: weight of {label}", formula))
        labels = self.tables.place(f"classes of {target.name}", target.classes, [])
        shares = f"{cells[1]}:{cells[len(weights)]}"
        total = f"SUM({weights[0]}:{weights[-1]})"
        likeliest = f"INDEX({labels.keys(0, len(by_class))},MATCH(MAX({shares}),{shares},0))"
        return [likeliest, *(f"{weight}/{total}" for weight in weights)]
