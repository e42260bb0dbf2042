"""Running the search for a formula on a task's rows, and again for each fold of a few rows."""

from dataclasses import replace

import numpy as np
from scipy import stats

from kaurysohn.errors import listing
from kaurysohn.model.effects import Effects
from kaurysohn.model.uncertainty.covariance import Noise
from kaurysohn.support.arrays import Ints
from kaurysohn.train.common.control import Control
from kaurysohn.train.formula import constants
from kaurysohn.train.formula.errors import noise_of, reweighted
from kaurysohn.train.formula.least_squares import Solution
from kaurysohn.train.formula.poles import Poles
from kaurysohn.train.formula.task import Found, Task
from kaurysohn.train.formula.validation import Teach, constants_refit


def fit_searched(task: Task, teach: Teach) -> Found:
    """On few rows the search is run again for each fold, since it could fit their noise."""
    validator, effort = task.validator, task.design.effort
    varying = [index for index in task.inputs if np.ptp(task.rows.x[:, index])]
    inputs = varying or task.inputs[:1]
    if len(inputs) > constants.MOST_INPUTS:
        inputs = _strongest(task, inputs, teach)
    first_share = 1 if validator.hides else 0.5
    progress = task.control.part(0, first_share)
    best, *others = _search(task, validator.sample, validator.searched, inputs, effort, progress)
    if task.design.errors == "counts":
        best = reweighted(best, task.rows, noise_of("counts", task.rows))
    else:
        best = best.refined(projects=False)
    if validator.hides:
        return Found(best, constants_refit(best), others)
    shares = iter(np.linspace(first_share, 1, validator.fold_count))

    def search_again(places: Ints) -> Solution:
        share = next(shares)
        quiet = replace(task.control.part(share, share), on_status=None)
        searched = np.arange(len(places))[: constants.SEARCHED_ROWS]
        return _search(task, places, searched, inputs, effort / validator.fold_count, quiet)[0]

    return Found(best, search_again, others)


def _search(
    task: Task, places: Ints, searched: Ints, inputs: list[int], effort: float, control: Control
) -> list[Solution]:
    """From the best. Their constants are fitted to the rows at these places."""
    # Importing this needs Numba.
    from kaurysohn.train.formula.search.finalists import FormulaSearch

    rows, rng = task.rows.take(places), task.problem.rng
    search = FormulaSearch(rows, inputs, task.taken_names, task.units, Poles(rows, inputs, rng))
    solutions = []
    for each in search.finalists(searched, task.errors, effort, rng, control):
        all_rows = replace(task.rows, softness=each.softness)
        noise = Noise("relative" if each.softness else "absolute", each.softness)
        solutions.append(Solution(each.expression, each.values, all_rows, noise=noise))
    if len(places) < len(task.validator.sample):
        return solutions
    # A row beyond the sample can lie outside a formula's domain. A constant has none.
    first = next(place for place, each in enumerate(solutions) if each.loss < np.inf)
    return solutions[first:]


def _strongest(task: Task, inputs: list[int], teach: Teach) -> list[int]:
    """By their importance in a tree of the target's ranks, which a wide range cannot sway."""
    seen = task.problem.rows.index[task.validator.sample[task.validator.searched]]
    table = task.problem.data.take(seen)
    tree = teach(replace(table, y=stats.rankdata(table.y, axis=0))).model
    ranking = [index for index in Effects(tree, table.x).ranking if index in inputs]
    others = [table.schema.inputs[index].name for index in ranking[constants.MOST_INPUTS :]]
    task.notices.append(
        f"The search takes {constants.MOST_INPUTS} inputs, and so left out those that matter "
        f"least to a tree: {listing(others, 5)}. To choose for yourself, ignore some columns."
    )
    return sorted(ranking[: constants.MOST_INPUTS])
