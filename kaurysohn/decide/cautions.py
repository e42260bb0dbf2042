"""What a search for the best settings assumed, and where its answer should be doubted."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kaurysohn.decide import constants
from kaurysohn.decide.factor import as_number, is_span
from kaurysohn.decide.request import Request
from kaurysohn.decide.search import Search
from kaurysohn.decide.space import Space
from kaurysohn.errors import listing, quote
from kaurysohn.model.model import Model
from kaurysohn.model.novelty import MARGIN, Novelty
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

_NAMED_ROWS = 8


def announce_assumptions(model: Model, space: Space, request: Request) -> None:
    schema, trained = model.schema, Space.of(model)
    for constant_sum in model.known_region.sums:
        log.info(f"As in every training row, {constant_sum.text(schema.input_names)}.")
    if model.region is None and len(space.free) > 1:
        log.warning(
            "This model does not record where its rows lay, beyond their ranges. If some inputs "
            "must add up, say so with --where, or fit the model again."
        )
    for name, given in request.ranges.items():
        factor = trained.factors[trained.place(name, "range")]
        reach = MARGIN * (factor.high - factor.low)
        low, high = map(as_number, given) if is_span(given) and not factor.levels else (np.nan,) * 2
        if low < factor.low - reach or high > factor.high + reach:
            log.warning(
                f"{quote(factor.name)} is kept within its training range, from {factor.low:g} to "
                f"{factor.high:g}. To look beyond that, run experiments there: see kau suggest."
            )
    space.announce_whole_numbers()
    for factor in space.factors:
        if factor.date and not factor.is_listed:
            log.info(
                f"{quote(factor.name)} is a date, and is held at the last one of the training "
                "rows. Choose another with --fix."
            )
    if schema.longest_lag:
        log.info("Each setting is taken to be held steady, so that all its lags have its value.")
    if schema.exposure:
        log.info(f"The predictions are for one unit of {quote(schema.exposure)}.")


def announce_doubts(
    search: Search, settings: Floats, windows: Mapping[str, Any], error: float | None
) -> None:
    """`error` is that of the only goal, if there is only one."""
    model, space = search.model, search.space
    x = space.inputs(settings, model.schema.inputs)
    novelty = Novelty(model)
    novelty.note(x)
    novelty.report()
    if len(far := np.flatnonzero(model.known_region.is_far(x)) + 1):
        rows = ", ".join(map(str, far[:_NAMED_ROWS])) + " and more" * (len(far) > _NAMED_ROWS)
        log.warning(
            f"The setting in row(s) {rows} lies far from any training row, so its prediction and "
            "its interval may not hold. Confirm it by a run."
        )
    held_out = model.held_out
    if held_out and held_out.model >= held_out.constant:
        log.warning("This model predicts no better than a constant, so its best setting is chance.")
    if error is None:
        if len(x) == 1:
            log.info("The goals do not conflict: one setting is the best for all of them.")
        return
    if edges := _edges(search, settings[0], windows):
        log.warning(
            f"The best setting lies at the edge of the training range in {listing(edges)}. A "
            "better one may lie beyond it."
        )
    [goal] = search.goals
    if (
        not goal.sign
        and goal.costs(model.answers(x))[0] > error + constants.CONVERGED * search.scales[0]
    ):
        log.warning(
            f"No setting was found to give {quote(goal.label)} = {goal.value:g}. "
            "This is the nearest."
        )


def _edges(search: Search, best: Floats, windows: Mapping[str, Any]) -> list[str]:
    """The numeric factors that stand at an end, and whose other end would not do as well."""
    trained, names = Space.of(search.model).factors, []
    for place in search.space.free:
        factor, own = trained[place], search.space.factors[place]
        gap = min(best[place] - factor.low, factor.high - best[place])
        is_switch = factor.levels or (factor.is_whole and factor.high - factor.low == 1)
        is_idle = windows[factor.name] == (own.low, own.high)
        if 0 <= gap <= constants.EDGE * (factor.high - factor.low) and not (is_switch or is_idle):
            names.append(factor.name)
    return names
