"""Fitting a given formula: its best constants, under the kind of error that was asked for."""

from dataclasses import replace

import numpy as np

from kaurysohn.errors import InputError
from kaurysohn.model.expression.arithmetic import evaluate
from kaurysohn.model.expression.nodes import Constant, Expression, constant_names, substituted, walk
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
from kaurysohn.train.formula.task import Task


class GivenFit:
    """The minimum is sought on a sample of the task's rows, and then refined on all of them."""

    def __init__(self, task: Task, given: Given) -> None:
        self._task, self._given = task, given

    def solution(self) -> Solution:
        """Unless a kind of errors was named, they are absolute. With "auto", the likelier kind."""
        task, problem = self._task, self._task.problem
        named = None if task.errors == "auto" else task.errors
        noise = noise_of(named or "absolute", task.rows)
        sample = task.rows.take(np.sort(task.validator.sample))
        found = self._minimum(first_weights(sample, noise))
        if replace(found, rows=task.rows).loss == np.inf:
            places = problem.data.table_rows[problem.rows.index]
            raise InputError(notices.undefined(found.expression, found.values, task.rows, places))
        _check_range(found)
        if not named and not found.is_exact and len(found.rows) > len(found.values) + 1:
            other, lead = likeliest_growth(found)
            if task.errors == "auto" and lead > constants.GROWTH_CHOSEN:
                found, noise = other, other.noise
            elif lead > constants.GROWTH_NOTICED:
                task.notices.append(notices.growing_noise(other.noise.errors))
        return reweighted(found, task.rows, noise)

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
                self._task.notices.append(notices.OTHER_START)
                return other
        return found

    def _searched(self, start: Solution) -> Solution:
        """Random draws would seldom suit every level at once, so levels first share constants."""
        given = self._given
        members = {name for each in given.by_level for name in each.members}
        if members <= set(linear_constants(start.expression)):
            return self._from_anywhere(start)
        shared = replace(start, values=self._shared_values(start))
        apart = replace(shared, values=shared.values | self._level_by_level(shared))
        return min(map(from_start, (shared, apart)), key=lambda solution: solution.loss)

    def _shared_values(self, start: Solution) -> Values:
        """The values of a fit in which every level has the constants of the first."""
        given = self._given
        firsts = {each.name: next(iter(each.members)) for each in given.by_level}
        form = substituted(given.form, {name: Constant(first) for name, first in firsts.items()})
        values = {name: start.values[name] for name in constant_names(form)}
        found = dict(self._from_anywhere(replace(start, expression=form, values=values)).values)
        for each in given.by_level:
            found |= dict.fromkeys(each.members, found[firsts[each.name]])
        # A level can have narrower bounds than the first.
        return {
            name: float(np.clip(found[name], *given.bounds.get(name, UNBOUNDED)))
            for name in start.values
        }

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
                found |= self._from_anywhere(alone, share=0.25).values
        return found

    def _from_anywhere(self, start: Solution, share: float = 1.0) -> Solution:
        task = self._task
        effort = share * task.design.effort
        return from_anywhere(start, self._given.start, effort, task.problem.rng, task.control)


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
    idle_gain = max(constants.UNFINISHED * solution.loss / len(rows), rows.rounding_loss)
    if largest > constants.OVERFLOWING or gain > idle_gain:
        raise InputError(notices.beyond_floats([*values][int(decades.argmax())]))
