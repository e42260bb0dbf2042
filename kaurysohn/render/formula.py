"""A fitted formula in words and tables, for the terminal and for its page."""

import math
from collections.abc import Sequence

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import listing
from kaurysohn.model.estimate import LACK_OF_FIT, FittedConstant, Significance, constants_facts
from kaurysohn.model.expression.text import column_text, number_text
from kaurysohn.model.parts.formula import Formula, SurfaceFindings
from kaurysohn.render.table import TextTable

_SIGNIFICANT = 0.05
_GROWTH = {"relative": "in proportion to the prediction", "counts": "as the root of the prediction"}


def equation(formula: Formula, schema: Schema) -> str:
    return f"{column_text(schema.targets[0].name)} = {formula.text(schema)}"


def findings_in_words(formula: Formula) -> list[str]:
    """How it was fitted, and what its tests found."""
    findings, text = formula.findings, []
    if findings.errors in _GROWTH and not findings.exact:
        text.append(f"It was fitted with errors that grow {_GROWTH[findings.errors]}.")
    if findings.chi_squared is not None:
        text.append(
            f"Chi-squared is {findings.chi_squared:.4g}, for {findings.degrees_of_freedom} "
            "degrees of freedom. The two are about equal if the formula and sigma are right."
        )
    text += map(_test_in_words, findings.tests or [])
    if findings.surface:
        text += _surface_in_words(findings.surface)
    if findings.aicc is not None and not findings.searched:
        text.append(
            f"AICc is {findings.aicc:.1f}. Of formulas for the same rows, the lowest is the best."
        )
    return text


def verdict(formula: Formula) -> list[str]:
    """Where no tree could be compared, other tests say more than that there are few rows."""
    findings = formula.findings
    is_untested = findings.over_tree is None and not (findings.searched or findings.exact)
    return [] if is_untested and (findings.tests or findings.surface) else [findings.verdict()]


def _test_in_words(test: Significance) -> str:
    figures = f"chi-squared({test.freedom}) = {test.statistic * test.freedom:.3g}"
    if test.error_freedom is not None:
        figures = f"F({test.freedom}, {round(test.error_freedom, 1):g}) = {test.statistic:.3g}"
    figures += f", p = {test.p_value:.2g}"
    is_clear = test.p_value < _SIGNIFICANT
    if test.name == LACK_OF_FIT:
        if is_clear:
            return f"The replicates show a lack of fit ({figures}): the formula misses something."
        return f"The replicates show no lack of fit ({figures})."
    verdict = "differ" if is_clear else "do not clearly differ"
    return (
        f"The levels of {test.name} {verdict}, by a test against one shared constant ({figures})."
    )


def _surface_in_words(surface: SurfaceFindings) -> list[str]:
    text = []
    if surface.left_out:
        text.append(f"Not clearly there, and so left out: {listing(surface.left_out, 12)}.")
    if point := surface.stationary:
        place = ", ".join(f"{name} = {value:.5g}" for name, value in point.at.items())
        text.append(f"The surface has a {point.kind} of {point.value:.5g} at {place}.")
        if not point.inside:
            text.append("That lies outside the range of the runs, so no run vouches for it.")
    return text


def constants_table(formula: Formula, schema: Schema) -> TextTable:
    if formula.findings.surface:
        note = (
            "Each number is coded to run from -1 to 1 over its range, and the effects of levels "
            "add up to zero. The intervals do not allow for the choice of the terms."
        )
        return _table("Effects", "term", formula.constants, [note])
    notes = [
        f"These are the constants of {formula.form(schema)}. Their intervals assume that this "
        "form is right."
    ]
    constants = formula.constants + formula.derived
    if profiled := [constant.name for constant in constants if constant.profile]:
        notes.append(
            f"Profile-likelihood intervals, which can be lopsided: {listing(profiled, 8)}."
        )
    return _table("Constants", "constant", constants, notes)


def coefficients_table(coefficients: Sequence[FittedConstant], link: str) -> TextTable:
    of = {"log": "logarithm of the prediction", "logit": "log-odds"}.get(link, "prediction")
    note = (
        f"Each is the change in the {of} for one unit of an input, or for a level against the one "
        "that is not listed. They lack the penalty that shrinks the model's own slopes."
    )
    return _table("Coefficients", "term", coefficients, [note])


def _table(
    title: str, first: str, constants: Sequence[FittedConstant], notes: list[str]
) -> TextTable:
    rows = [
        [
            c.label,
            _value(c),
            *_uncertainty(c),
            "" if c.p_value is None else f"{c.p_value:.2g}",
            c.unit or "",
        ]
        for c in constants
    ]
    header = [first, "value", "standard error", "95% interval", "p", "unit"]
    return TextTable(title, header, rows, notes).without_empty_columns()


def _digits(value: float, error: float | None) -> int:
    """Those down to the second of the error."""
    if not (error and value):
        return 12
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2, 2), 12)


def _value(constant: FittedConstant) -> str:
    return _short(constant.value, max(_digits(constant.value, constant.standard_error) + 1, 6))


def _uncertainty(constant: FittedConstant) -> list[str]:
    if (error := constant.standard_error) is None:
        return ["not known", "not known"]
    # An end that lies far out is known only roughly.
    low, high = (
        _short(end, _digits(end, max(error, abs(end - constant.value) / 5)))
        if math.isfinite(end)
        else "no limit"
        for end in constant.ends
    )
    return [_short(error, 2), f"{low} to {high}"]


def _short(value: float, digits: int) -> str:
    return number_text(float(f"{value:.{digits}g}"))


def alternatives_table(formula: Formula) -> TextTable:
    rows = [
        [
            str(each.size),
            "" if each.held_out is None else f"{each.held_out:.4g}",
            "chosen" * each.chosen,
            each.formula,
        ]
        for each in formula.findings.alternatives
    ]
    notes = [
        "The size counts symbols. A larger formula is chosen only if it gains more than chance "
        "would give."
    ]
    if not formula.findings.form_held_out:
        notes.append(
            "With so few rows, all of them chose these forms, so the errors in this table are "
            "optimistic. The model's own held-out error allows for the search."
        )
    return TextTable(
        "Size against error", ["size", "held-out rmse", "pick", "formula"], rows, notes
    )


def facts(formula: Formula, schema: Schema) -> dict[str, object]:
    """For JSON."""
    findings = formula.findings.model_dump(exclude={"searched", "form_held_out"})
    return {
        "formula": formula.text(schema),
        "constants": constants_facts(formula.constants + formula.derived),
        "formulas": findings.pop("alternatives"),
        **findings,
    }
