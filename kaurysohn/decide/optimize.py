"""The best settings of a model, with what their user needs to know of them."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.decide import constants
from kaurysohn.decide.cautions import announce_assumptions, announce_doubts
from kaurysohn.decide.feasible import refuse_conflict
from kaurysohn.decide.goals import Goal, goals_of
from kaurysohn.decide.limits import Limit, limits_of, sum_limit
from kaurysohn.decide.pareto import pareto_front
from kaurysohn.decide.request import Request
from kaurysohn.decide.search import Rated, Search
from kaurysohn.decide.space import Space
from kaurysohn.errors import InputError, shell_word
from kaurysohn.model.model import Model
from kaurysohn.model.predictions import add_column, answer_columns
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

# By factor, the two ends of a number's stretch, or a list of levels.
Windows = dict[str, Any]


class Optimum(NamedTuple):
    """`values` and `costs` are [rows, goals]. In the `windows`, one goal is within its `error`."""

    frame: pd.DataFrame
    goals: list[Goal]
    values: Floats
    costs: Floats
    windows: Windows
    error: float | None


def optimum(model: Model, request: Request, seed: int) -> Optimum:
    schema = model.schema
    if schema.uses_past_targets:
        raise InputError(
            "This model reads earlier values of its target, so a setting alone does not tell its "
            "prediction. Fit it without those lags."
        )
    if not (goals := goals_of(request, schema.targets)):
        raise InputError(
            f"There is no goal. Give one, such as --maximize {shell_word(schema.targets[0].name)}, "
            "or --minimize or --match."
        )
    space = Space.of(model).narrowed(request, may_widen=False)
    limits = [sum_limit(each, schema.input_names, space) for each in model.known_region.sums]
    limits += limits_of(request.where, space, schema.targets)
    announce_assumptions(model, space, request)
    search = Search(model, space, goals, limits, np.random.default_rng(seed))
    tried = search.explored()
    best = search.polished(tried.best().settings[0])
    if best.violations[0]:
        if not limits:
            raise InputError("The formula has no value within the ranges. Give other ones.")
        can_be_met = partial(_can_be_met, search)
        raise refuse_conflict(limits, can_be_met, "setting within the ranges")
    windows, error = {}, None
    if goals[1:]:
        starts = (tried.joined(best, search.explored(n)).best(n) for n in range(1, len(goals)))
        others = (search.polished(start.settings[0], n) for n, start in enumerate(starts, 1))
        found = pareto_front(search, best.joined(*others))
    else:
        error = _error(search, best.settings)
        found = _with_alternatives(search, tried, search.plainest(best), error / search.scales[0])
        windows = _windows(search, found.take(slice(1)), error / search.scales[0])
    announce_doubts(search, found.settings, windows, error)
    values = search.answers(found.settings)[:, [goal.answer for goal in goals]]
    return Optimum(_frame(search, found.settings), goals, values, found.costs, windows, error)


def _can_be_met(like: Search, limits: Sequence[Limit]) -> bool:
    search = Search(like.model, like.space, like.goals, limits, like.rng)
    if not search.sample.violations.all():
        return True
    return not search.polished(search.explored().best().settings[0]).violations[0]


def _error(search: Search, best: Floats) -> float:
    """The held-out error, if that is in the goal's own units. Else it is told from an interval."""
    model, [goal] = search.model, search.goals
    if (held_out := model.held_out) and held_out.metric in ("rmse", "mae"):
        return held_out.targets[goal.target][1].model if held_out.targets else held_out.model
    if model.uncertainty and not model.schema.classifies:
        x = search.space.inputs(best, model.schema.inputs)
        # This share of normal errors lies within one standard deviation.
        ends = model.interval(0.68)(model.answers(x), x, np.ones((1, 1)))
        return float(np.ptp(ends[:, 0, goal.target]) / 2)
    log.info(
        f"This model does not know the error of its {goal.label}. {constants.UNKNOWN_ERROR:.0%} of "
        "the range of its predictions stands in for that."
    )
    values = search.answers(np.vstack([best, search.sample.settings]))[:, goal.answer]
    return float(constants.UNKNOWN_ERROR * (np.nanmax(values) - np.nanmin(values)))


def _with_alternatives(search: Search, tried: Rated, best: Rated, error: float) -> Rated:
    """Each is the best that is clearly apart from the earlier ones, in a factor that matters."""
    space, found = search.space, best
    windows = _stretches(search, best, error)
    matters = [place for place, (values, is_whole) in windows.items() if not is_whole]

    def apart(rated: Rated) -> Rated:
        units, violations = space.units(rated.settings), rated.violations
        for other in space.units(found.settings):
            distances = space.differences(units, other)[:, matters].max(axis=1, initial=0)
            violations = violations + (constants.CLEARLY_DIFFERENT - distances).clip(0)
        return rated._replace(violations=violations)

    for _ in range(constants.ALTERNATIVES if matters else 0):
        start = apart(tried).best().settings[0]
        other = search.polished(start, rate=lambda settings: apart(search.rate(settings)))
        if other.violations[0] or other.costs[0, 0] > best.costs[0, 0] + error:
            break
        found = found.joined(search.plainest(other))
    costs = found.costs[:, 0]
    return found.take(costs <= costs.min() + error).ranked()


def _stretches(search: Search, best: Rated, error: float) -> dict[int, tuple[Floats, bool]]:
    """For each free factor, the values that will do if it alone moves, and whether all do."""
    setting, factors, lines = best.settings[0], search.space.factors, {}
    for place in search.space.free:
        grid = factors[place].at(np.linspace(0, 1, constants.WINDOW_POINTS))
        lines[place] = np.union1d(
            factors[place].knots if factors[place].levels else grid, setting[place]
        )
    if not lines:
        return {}
    settings, places = search.feasible.equalities.lines(setting, lines)
    rated, found = search.rate(settings), {}
    # A limit on a target that the best just meets must not shut in a factor that hardly moves it.
    will_do = search.feasible.holds(settings) & (rated.violations <= constants.TARGET_TOLERANCE)
    will_do &= rated.costs[:, 0] <= best.costs[0, 0] + error
    for place, values in lines.items():
        is_good = will_do[places == place] | (values == setting[place])
        if not factors[place].levels:
            stretch = np.cumsum(~is_good)
            is_good &= stretch == stretch[values.searchsorted(setting[place])]
        found[place] = values[is_good], bool(is_good.all())
    return found


def _windows(search: Search, best: Rated, error: float) -> Windows:
    windows: Windows = {}
    for place, (values, _) in _stretches(search, best, error).items():
        factor = search.space.factors[place]
        cells = factor.cells(values).tolist()
        windows[factor.name] = cells if factor.levels else (cells[0], cells[-1])
    return windows


def _frame(search: Search, settings: Floats) -> pd.DataFrame:
    model, targets = search.model, search.model.schema.targets
    x = search.space.inputs(settings, model.schema.inputs)
    answers, ends = model.answers(x), None
    if not model.schema.classifies:
        try:
            ends = model.interval(constants.INTERVAL_LEVEL)(answers, x, np.ones((len(x), 1)))
        except InputError as error:
            log.warning(f"The predictions have no intervals. {error}")
    columns: dict[str, object] = dict(search.space.frame(settings).items())
    predicted = answer_columns(model.schema, answers, ends)
    for target in targets:
        columns[target.name] = predicted.pop("prediction" + f"_{target.name}" * bool(targets[1:]))
    for name, values in predicted.items():
        add_column(columns, name, values)
    return pd.DataFrame(columns)
