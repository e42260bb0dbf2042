"""Fitting a given formula: its best constants, under the kind of error that was asked for."""

from dataclasses import replace

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Constant, Expression, constant_names, substituted, walk
from kaurysohn.model.uncertainty.covariance import ErrorKind
from kaurysohn.support.arrays import Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.formula import constants, notices
from kaurysohn.train.formula.covariance import Covariance
from kaurysohn.train.formula.errors import first_weights, likeliest_growth, noise_of, reweighted
from kaurysohn.train.formula.given import Given
from kaurysohn.train.formula.least_squares import (
    UNBOUNDED,
    Observations,
    Solution,
    Values,
    linear_constants,
    units_of,
)
from kaurysohn.train.formula.starts import from_anywhere, from_start


class GivenFit:
    """The minimum is sought on the `sample` of the `rows`, and then refined on all of them."""

    def __init__(
        self, given: Given, problem: Problem, rows: Observations, sample: Ints, effort: float,
        control: Control,
    ) -> None:  # fmt: skip
        self._given, self._problem, self._effort, self._control = given, problem, effort, control
        self._rows, self._sample = rows, rows.take(np.sort(sample))
        self.notices: list[str] = []

    def solution(self, errors: ErrorKind | None, chooses: bool) -> Solution:
        """With no kind of `errors` they are absolute, unless it `chooses` a likelier kind."""
        noise = noise_of(errors or "absolute", self._rows)
        found = self._minimum(first_weights(self._sample, noise))
        if replace(found, rows=self._rows).loss == np.inf:
            places = self._problem.data.table_rows[self._problem.rows.index]
            raise InputError(notices.undefined(found.expression, found.values, self._rows, places))
        _check_range(found)
        if errors is None and not found.is_exact and len(found.rows) > len(found.values) + 1:
            other, lead = likeliest_growth(found)
            if chooses and lead > constants.GROWTH_CHOSEN:
                found, noise = other, other.noise
            elif lead > constants.GROWTH_NOTICED:
                self.notices.append(notices.growing_noise(other.noise.errors))
        return reweighted(found, self._rows, noise)

    def _minimum(self, rows: Observations) -> Solution:
        given, names = self._given, constant_names(self._given.expression)
        values = {name: given.start.get(name, 1.0) for name in names}
        start = Solution(given.expression, values, rows, given.bounds)
        if len(given.start) < len(names):
            return self._searched(start)
        found = from_start(start)
        if names and _is_stuck(found):
            other = self._searched(start)
            if other.loss < constants.CLEARLY_LOWER * found.loss:
                self.notices.append(notices.OTHER_START)
                return other
        return found

    def _searched(self, start: Solution) -> Solution:
        """Random draws would seldom suit every level at once, so levels first share constants."""
        given = self._given
        members = {name for each in given.by_level for name in each.members}
        if members <= set(linear_constants(start.expression)):
            return self._from_anywhere(start, self._effort)
        firsts = {each.name: next(iter(each.members)) for each in given.by_level}
        form = substituted(given.form, {name: Constant(first) for name, first in firsts.items()})
        values = {name: start.values[name] for name in constant_names(form)}
        values = self._from_anywhere(
            replace(start, expression=form, values=values), self._effort
        ).values
        values |= {
            name: values[firsts[each.name]] for each in given.by_level for name in each.members
        }
        # A level can have narrower bounds than the first.
        values = {
            n: float(np.clip(values[n], *given.bounds.get(n, UNBOUNDED))) for n in start.values
        }
        shared = replace(start, values=values)
        apart = replace(shared, values=shared.values | self._level_by_level(shared))
        return min(map(from_start, (shared, apart)), key=lambda solution: solution.loss)

    def _level_by_level(self, shared: Solution) -> Values:
        """Each level's constants, fitted to its own rows with all other constants held."""
        by_level, rows, found = self._given.by_level, shared.rows, Values()
        held: dict[str, Expression] = {**shared.values}
        held |= {each.name: shared.values[next(iter(each.members))] for each in by_level}
        for level in dict.fromkeys(level for each in by_level for level in each.members.values()):
            own = {
                each.name: name
                for each in by_level
                for name in each.members
                if each.members[name] == level
            }
            form = substituted(self._given.form, held | {key: Constant(own[key]) for key in own})
            places = np.flatnonzero(rows.x[:, level.index] == level.number)
            if len(places) > len(own):
                values = {name: shared.values[name] for name in own.values()}
                alone = replace(shared, expression=form, values=values, rows=rows.take(places))
                found |= self._from_anywhere(alone, self._effort / 4).values
        return found

    def _from_anywhere(self, start: Solution, effort: float) -> Solution:
        return from_anywhere(start, self._given.start, effort, self._problem.rng, self._control)


def _is_stuck(solution: Solution) -> bool:
    """Whether a fit explains little, or has ended where some constant has no effect."""
    if solution.loss > constants.STUCK:
        return True
    return bool(Covariance.of(solution.expression, solution.values, solution.rows).is_unknown.any())


def _check_range(solution: Solution) -> None:
    """A constant near the end of the range of floats may have stopped short of the minimum."""
    values, rows = solution.values, solution.rows
    decades = np.abs(np.log10(units_of(values)))
    if not (decades > constants.EXTREME_DECADES).any():
        return
    free = [name for name in values if name not in solution.bounds]
    units = units_of({name: values[name] for name in free})
    errors, jacobian = rows.linearised(solution.expression, values, free, units)
    gain = np.sum((jacobian @ np.linalg.lstsq(jacobian, errors)[0]) ** 2)
    # Its slopes overflow before its values do.
    largest = max(
        np.abs(evaluate(part, rows.x, values)).max() for part in walk(solution.expression)
    )
    if largest > constants.OVERFLOWING or gain > max(
        constants.UNFINISHED * solution.loss / len(rows), rows.rounding_loss
    ):
        raise InputError(notices.beyond_floats([*values][int(decades.argmax())]))
