"""A fitted formula in words and tables, for the terminal and for its page."""

import math

from kaurysohn.columns.schema import Schema
from kaurysohn.model.expression.text import column_text, number_text
from kaurysohn.model.parts.formula import FittedConstant, Formula
from kaurysohn.render.table import TextTable


def equation(formula: Formula, schema: Schema) -> str:
    return f"{column_text(schema.targets[0].name)} = {formula.text(schema)}"


def findings_in_words(formula: Formula) -> list[str]:
    """How it was fitted. Its verdict stands apart."""
    findings, text = formula.findings, []
    if findings.searched and not findings.exact and findings.chi_squared is None:
        text.append(
            "It was fitted by relative errors, which suit the rows better than absolute ones."
            if findings.errors == "relative"
            else "It was fitted by absolute errors, because relative ones suit the rows no better."
        )
    if findings.chi_squared is not None:
        text.append(
            f"Chi-squared is {findings.chi_squared:.4g}, for {findings.degrees_of_freedom} "
            "degrees of freedom. The two are about equal if the formula and sigma are right."
        )
    return text


def constants_table(formula: Formula, schema: Schema) -> TextTable:
    rows = [
        [c.name, number_text(c.value), *_uncertainty(c), c.unit or ""] for c in formula.constants
    ]
    header = ["constant", "value", "standard error", "95% interval", "unit"]
    notes = [
        f"These are the constants of {formula.form(schema)}. Their intervals assume that this "
        "form is right."
    ]
    return TextTable("Constants", header, rows, notes).without_empty_columns()


def _uncertainty(constant: FittedConstant) -> list[str]:
    error, lower, upper = constant.standard_error, constant.lower, constant.upper
    if error is None or lower is None or upper is None:
        return ["not known", "not known"]
    ratio = max(abs(lower), abs(upper)) / error if error else math.inf
    digits = round(min(math.log10(max(ratio, 1)) + 2, 12))
    low, high = (_short(end, digits) for end in (lower, upper))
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
            "With so few rows, all of them chose the forms, and only the constants were "
            "cross-validated. So these errors are optimistic."
        )
    return TextTable(
        "Size against error", ["size", "held-out rmse", "pick", "formula"], rows, notes
    )


def facts(formula: Formula, schema: Schema) -> dict[str, object]:
    """For JSON."""
    findings = formula.findings.model_dump(exclude={"searched", "form_held_out"})
    return {
        "formula": formula.text(schema),
        "constants": {c.name: c.model_dump(exclude={"name"}) for c in formula.constants},
        "formulas": findings.pop("alternatives"),
        **findings,
    }
