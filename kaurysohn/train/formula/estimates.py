"""The constants and derived quantities of a fitted formula, with their intervals and units."""

import numpy as np

from kaurysohn.errors import quote
from kaurysohn.model.estimate import FittedConstant
from kaurysohn.model.expression.nodes import Constant, Expression
from kaurysohn.train.formula import notices
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.profile import profiled
from kaurysohn.train.formula.task import Found, Task

Estimates = tuple[FittedConstant, ...]


def estimates_of(
    task: Task, found: Found, kept: Solution, covariance: Covariance
) -> tuple[Estimates, Estimates]:
    """Of the constants, and of the derived quantities. The `kept` values may be rounded."""
    derived = task.given.derived if task.given else {}
    units = _units_of(task, kept, derived)

    def estimate(name: str, quantity: Expression) -> FittedConstant:
        value, gradient = found.best.value_of(quantity), covariance.gradient(quantity)
        if found.terms:
            result = covariance.coefficient(name, value, gradient)
        else:
            result = covariance.estimate(name, value, gradient)
            if not kept.is_exact:
                result = profiled(result, quantity, found.best, covariance)
        labels = {"unit": units.get(name), "term": found.terms.get(name)}
        return result.model_copy(update={"value": kept.value_of(quantity), **labels})

    of_constants = tuple(estimate(name, Constant(name)) for name in _in_order(task, found.best))
    of_derived = []
    for name, quantity in derived.items():
        if np.isfinite(found.best.value_of(quantity)):
            of_derived.append(estimate(name, quantity))
        else:
            task.notices.append(f"{quote(name)} has no value at these constants, and is left out.")
    return of_constants, tuple(of_derived)


def _in_order(task: Task, solution: Solution) -> list[str]:
    """The constants as they are written, with levels as they first come in the table."""
    names, data = list(solution.values), task.problem.data
    for each in task.given.by_level if task.given else []:
        first_rows = {
            name: data.table_rows[data.x[:, level.index] == level.number].min(initial=2**62)
            for name, level in each.members.items()
        }
        start = names.index(next(iter(first_rows)))
        names[start : start + len(first_rows)] = sorted(first_rows, key=first_rows.__getitem__)
    return names


def _units_of(task: Task, solution: Solution, derived: dict[str, Expression]) -> dict[str, str]:
    if not task.units:
        return {}
    balance = task.units.balance(solution.expression, solution.values, derived)
    if balance.faults:
        task.notices.append(notices.UNBALANCED)
    if balance.needs_conversion:
        task.notices.append(notices.UNCONVERTED)
    return balance.units
