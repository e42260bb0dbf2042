"""The next runs of a campaign, from the table of its runs so far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.schema import Input, Schema, match_name
from kaurysohn.decide import constants
from kaurysohn.decide.acquisition import Acquisition
from kaurysohn.decide.design import spread_out
from kaurysohn.decide.goals import Goal, goals_of
from kaurysohn.decide.limits import Limit, limits_of, sum_limit
from kaurysohn.decide.pool import Pool
from kaurysohn.decide.request import Request
from kaurysohn.decide.runs import Cells, Roles, Runs, announce_inputs, read_runs
from kaurysohn.errors import InputError, quote
from kaurysohn.model.model import Model
from kaurysohn.model.predictions import add_column
from kaurysohn.model.sums import constant_sums
from kaurysohn.support import limits as sizes
from kaurysohn.support.arrays import Floats
from kaurysohn.support.blas import one_blas_thread
from kaurysohn.support.notices import log
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.problem import Problem
from kaurysohn.train.kriging.driver import fit_kriging
from kaurysohn.train.kriging.sites import check_width


@one_blas_thread()
def suggestions(
    table: Cells, candidates: Cells | None, request: Request, roles: Roles, count: int, seed: int
) -> pd.DataFrame:
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"count must be a whole number of at least 1, and not {quote(count)}.")
    sizes.check(count, constants.MOST_RUNS, "Runs to suggest", "Ask for fewer at a time.")
    if candidates and candidates.frame.empty:
        raise InputError("The list of candidates has no row. Give some, or leave the list out.")
    runs = read_runs(table, candidates, request, roles)
    announce_inputs(runs, request)
    space = runs.space
    goals = goals_of(request, runs.targets)
    limits = _mixtures(runs) + limits_of(request.where, space, runs.targets)
    on_targets = [limit for limit in limits if limit.reads_targets(space)]
    for limit in (limit for limit in on_targets if limit.is_equality):
        raise InputError(
            f"No run can be expected to meet the limit {limit.label} exactly. Give two ends, as in "
            "'3.9 <= cost <= 4.1', or use --match."
        )
    # Each batch has its own sample, so that later ones are not bound to the first one's settings.
    rng = np.random.default_rng([seed, len(runs.x)])
    stated = [space.place(name, "range") for name in (*request.ranges, *request.fix)]
    pool = Pool(runs, limits, stated, int(count), rng)
    count = min(count, len(pool.settings))
    if models := _models(runs, pool, seed):
        picks, reasons = _picked(runs, models, goals, on_targets, pool, count, rng)
    else:
        picks = [pool.take(place) for place in spread_out(space, pool.settings, runs.x, count, rng)]
        reasons = ["unexplored"] * count
    settings, rows = (np.array(each) for each in zip(*picks, strict=True))
    frame = space.frame(settings) if candidates is None else candidates.frame.iloc[rows]
    return _with_predictions(frame, table, runs, models, settings, reasons)


def _mixtures(runs: Runs) -> list[Limit]:
    """Other constant sums are left free: a new run should part what has moved together so far."""
    if runs.candidates is not None:
        return []
    numeric = np.flatnonzero(~runs.space.is_symbolic).tolist()
    sums = [each for each in constant_sums(runs.x, numeric) if each.is_mixture]
    for each in sums:
        log.info(f"As in every run so far, {each.text(runs.space.names)}.")
    return [sum_limit(each, runs.space.names, runs.space) for each in sums]


def _models(runs: Runs, pool: Pool, seed: int) -> list[Model]:
    """One for each target, or none if the results are too few."""
    inputs = tuple(Input(factor.name, factor.levels) for factor in runs.space.factors)
    for target, y in zip(runs.targets, runs.y.T, strict=True):
        is_done = ~np.isnan(y)
        if len(np.unique(runs.x[is_done], axis=0)) < constants.LEAST_RUNS or not np.ptp(y[is_done]):
            log.info(
                f"There are not yet {constants.LEAST_RUNS} runs whose {quote(target.name)} "
                "differs, so the new runs are spread out."
            )
            return []
    schema = Schema((), inputs, runs.targets)
    check_width(schema.level_counts)
    models = []
    for target, y in zip(runs.targets, runs.y.T, strict=True):
        done = np.flatnonzero(~np.isnan(y))
        data = Dataset(replace(schema, targets=(target,)), runs.x[done], y[done, None], done)
        problem = Problem(data, np.random.SeedSequence(seed))
        others = np.vstack([runs.x[np.isnan(y)], pool.allowed])
        fit = fit_kriging(problem, constants.EFFORT, Control("numpy"), candidates=others)
        models.append(fit.model)
    return models


def _picked(
    runs: Runs, models: list[Model], goals: list[Goal], limits: list[Limit], pool: Pool, count: int,
    rng: np.random.Generator,
) -> tuple[list[tuple[Floats, int]], list[str]]:  # fmt: skip
    processes = [process for m in models if m.kriging for process in m.kriging.processes]
    is_pending = np.isnan(runs.y)
    believed = (p.believing(runs.x[each]) for p, each in zip(processes, is_pending.T, strict=True))
    reference = rng.permutation(pool.allowed)[: constants.REFERENCE_SETTINGS]
    acquisition = first = Acquisition(tuple(believed), goals, limits, runs.x, reference)
    if under_way := int(is_pending.all(axis=1).sum()):
        log.info(f"{under_way:,} run(s) have no result yet, and are taken to be under way.")
    picks: list[tuple[Floats, int]] = []
    while len(picks) < count and (pick := pool.take_best(acquisition.worth)):
        picks.append(pick)
        acquisition = acquisition.believing(pick[0][None])
    if not picks:
        raise InputError("Every allowed setting is in the table already. Allow more of them.")
    if first.is_exhausted(picks[0][0]):
        log.warning(
            "Little more can be gained within these ranges and limits, as far as the model can "
            "tell. Stop here, or widen them."
        )
    reasons = ["promising" if first.is_promising(each) else "unexplored" for each, _ in picks]
    return picks, reasons


def _with_predictions(
    frame: pd.DataFrame, table: Cells, runs: Runs, models: list[Model], settings: Floats,
    reasons: list[str],
) -> pd.DataFrame:  # fmt: skip
    """The targets are blank, so that a prediction is never pasted into the table as a result."""
    columns: dict[str, object] = {name: frame[name].array for name in frame.columns}
    for target in runs.targets:
        columns[match_name(target.name, list(columns)) or target.name] = np.nan
    for number, target in enumerate(runs.targets):
        found = np.full((3, len(settings)), np.nan)
        if models:
            answers, scales = models[number].answers(settings), np.ones((len(settings), 1))
            ends = models[number].interval(constants.INTERVAL_LEVEL)(answers, settings, scales)
            found = np.vstack([answers.T, ends[..., 0]])
        for name, values in zip(("prediction", "lower", "upper"), found, strict=True):
            add_column(columns, name + f"_{target.name}" * bool(runs.targets[1:]), values)
    add_column(columns, "reason", reasons)
    return pd.DataFrame(columns, frame.index)
