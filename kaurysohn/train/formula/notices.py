"""What a user must be told about a fitted formula."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from kaurysohn.errors import listing, quote
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Expression
from kaurysohn.model.parts.formula import Findings
from kaurysohn.support.arrays import Ints
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Observations, Values

_MOST_OF_A_KIND = 5

POLE = (
    "Between the training rows, the formula has a pole, rises far past every target, or has no "
    "value. Do not trust a prediction near such a place."
)
UNBALANCED = (
    "The formula's units do not balance: it adds unlike quantities, or takes a function such as "
    "log of a quantity that has a unit. So it holds only in the units of this table."
)
UNCONVERTED = (
    "The formula mixes units of one kind without converting them, as in adding metres to "
    "kilometres, or takes a function of degrees or percent. Nothing is converted for you: write "
    "the factor into the formula, as in sin(angle*pi/180)."
)
OTHER_START = "The starting values led to a poor fit, so others were searched for, and did better."


def growing_noise(errors: str) -> str:
    return (
        "The errors grow with the prediction, but least squares takes them to be alike. So the "
        f'intervals may not hold. Fit with --errors {errors} (in Python, errors="{errors}").'
    )


def beyond_floats(name: str) -> str:
    return (
        f"The constant {quote(name)} would have to be larger or smaller than a float can hold. "
        "Count the input from a value near its own, as in a*exp(b*(year - 2000)), or fit the "
        f"constant's logarithm, as in exp(c + b*year)."
    )


def aliased(aliases: dict[str, list[str]]) -> Iterator[str]:
    for term, others in list(aliases.items())[:_MOST_OF_A_KIND]:
        yield (
            f"These runs cannot tell {quote(term)} from {listing(others, 4)}, so its effect is "
            "counted in there. Such terms are said to be aliased."
        )
    if rest := list(aliases)[_MOST_OF_A_KIND:]:
        yield f"These terms are aliased too: {listing(rest, 8)}."


def undefined(expression: Expression, values: Values, rows: Observations, places: Ints) -> str:
    lacking = np.flatnonzero(np.isnan(evaluate(expression, rows.x, values)))
    where = (
        f"{len(lacking):,} row(s), such as data row {places[lacking].min() + 1:,},"
        if len(lacking)
        else "some rows,"
    )
    return (
        f"The formula has no finite value in {where} for any constants that were tried. Look for a "
        "division by zero, an overflow, or the logarithm or root of a negative number. Remove such "
        "rows, or give starting values with --start (in Python, start=)."
    )


def doubts(findings: Findings, covariance: Covariance) -> Iterator[str]:
    for names in covariance.confounded()[:_MOST_OF_A_KIND]:
        if names[1:]:
            yield (
                f"The constants {listing(names)} cannot be told apart: a change in one is made up "
                "for by the others. Trust only their combined effect, or write one as a number."
            )
        else:
            yield (
                f"The constant {quote(names[0])} has no effect on these rows, so its value means "
                "nothing."
            )
    if names := covariance.of_one_group():
        yield (
            f"Only one group tells {listing(names, 5)}, so the error there cannot allow for "
            "differences between groups, and takes that group's rows to be independent."
        )
    if covariance.values and not covariance.freedom and findings.chi_squared is None:
        yield (
            "There are only as many rows as constants, so nothing tests the formula, and there "
            "are no standard errors."
        )
    if findings.chi_squared is not None and covariance.freedom:
        chance = stats.chi2.sf(findings.chi_squared, covariance.freedom)
        if min(chance, 1 - chance) < constants.IMPLAUSIBLE:
            cause = (
                "the formula misses something, or sigma is too small"
                if chance < 0.5
                else "sigma is too large"
            )
            yield (
                f"Chi-squared is {findings.chi_squared:.4g} for {covariance.freedom:,} degrees "
                f"of freedom, so {cause}. The standard errors take sigma as it was given."
            )
    if findings.approximation:
        yield findings.verdict()
