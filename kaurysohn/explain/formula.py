"""The sections of a formula's page: the formula, its constants, its curves, and its rivals."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from kaurysohn.explain.fit_figures import fit_section
from kaurysohn.model.effects import Effects
from kaurysohn.model.expression.typeset import MATHML
from kaurysohn.model.parts.formula import Formula
from kaurysohn.render import formula as formula_text
from kaurysohn.render.canvas import SERIES, captioned, panel
from kaurysohn.render.page import Section
from kaurysohn.render.table import TextTable
from kaurysohn.render.text import printable
from kaurysohn.render.ticks import log_axis
from kaurysohn.support.arrays import Floats

# Values that span more than this factor are drawn on a logarithmic axis.
_WIDE = 200


def formula_section(effects: Effects, formula: Formula) -> Section:
    schema = effects.model.schema
    text = [*formula_text.verdict(formula), *formula_text.findings_in_words(formula)]
    return Section(
        "The formula",
        [*text, "The text below is the whole model, and gives its predictions exactly."],
        mathematics=Markup(printable(formula.typeset(schema, MATHML))),
        code=printable(formula_text.equation(formula, schema)),
    )


def constants_section(table: TextTable) -> Section:
    text = (
        "A standard error is how far a constant would usually move if the rows were measured again."
    )
    return Section(f"Its {table.title.lower()}", [text], table=table)


def later_sections(
    effects: Effects, formula: Formula, measured: tuple[Floats, Floats] | None, inputs: int
) -> Iterator[Section]:
    """`measured` are some rows and their targets."""
    yield from fit_section(effects, formula, measured)
    if formula.constants:
        yield constants_section(formula_text.constants_table(formula, effects.model.schema))
    numbers = [j for j in effects.ranking if formula.reads(j) and len(formula.nodes(j))]
    if numbers[1:]:
        shown = numbers[:inputs]
        names = effects.model.schema.input_names
        drawn = {f"effect: {names[index]}": _curve(effects, formula, index) for index in shown}
        text = (
            "Each plot moves one input through its training range, with any others at usual values."
        )
        yield Section("Each input's effect", [text], drawn)
    if (
        len(rivals := [each for each in formula.findings.alternatives if each.held_out is not None])
        > 1
    ):
        figure, axes = panel("Size against error", "symbols", "held-out rmse")
        errors = np.array([each.held_out for each in rivals], float)
        errors = errors.clip(1e-16 * errors.max())
        axes.plot(
            [each.size for each in rivals],
            errors,
            "o-",
            color=SERIES[0],
            linewidth=1.6,
            markersize=4,
        )
        for each, error in zip(rivals, errors, strict=True):
            if each.chosen:
                axes.plot(each.size, error, "o", color=SERIES[1], markersize=9, fillstyle="none")
        if _is_wide(errors):
            log_axis(axes, "y")
        captioned(
            figure,
            "The circled formula is the model. Where the curve is level, more symbols gain little.",
        )
        yield Section(
            "Other formulas",
            [],
            {"size against error": figure},
            formula_text.alternatives_table(formula),
        )


def _is_wide(values: Floats) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > _WIDE * values.min())


def _curve(effects: Effects, formula: Formula, index: int) -> Figure:
    schema, ends = effects.model.schema, formula.ranges[index]
    points = (np.geomspace if _is_wide(ends) else np.linspace)(ends[0], ends[1], 400)
    rows = np.tile(formula.usual_row(effects.spreads), (len(points), 1))
    rows[:, index] = points
    figure, axes = panel(name := schema.inputs[index].name, name, schema.targets[0].name)
    values = formula.scores(rows)[:, 0]
    axes.plot(points, values, color=SERIES[0], linewidth=1.6)
    if _is_wide(ends):
        log_axis(axes, "x")
        if _is_wide(values[~np.isnan(values)]):
            log_axis(axes, "y")
    return captioned(figure, "The line is the formula.")
