"""What is wanted of a model's answers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaurysohn.columns.levels import match_levels
from kaurysohn.columns.notation import as_text
from kaurysohn.columns.schema import Target, match_name
from kaurysohn.decide import constants
from kaurysohn.decide.factor import as_number
from kaurysohn.decide.request import Request
from kaurysohn.errors import InputError, listing, quote, shell_word, suggest
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log


class Goal(NamedTuple):
    """`answer` is a column of the answers. `sign` is 1 to raise, -1 to lower, 0 to match."""

    label: str
    target: int
    answer: int
    sign: int
    value: float = 0.0

    def costs(self, answers: Floats) -> Floats:
        """Lower is better."""
        values = answers[..., self.answer]
        return -self.sign * values if self.sign else np.abs(values - self.value)


def goals_of(request: Request, targets: Sequence[Target]) -> list[Goal]:
    goals = [_goal(text, targets, "maximize", 1) for text in request.maximize]
    goals += [_goal(text, targets, "minimize", -1) for text in request.minimize]
    for text, given in request.match.items():
        if not np.isfinite(value := as_number(given)):
            raise InputError(f"match: {quote(text)} needs a number, and not {quote(given)}.")
        goals.append(_goal(text, targets, "match", 0)._replace(value=value))
    if len(goals) > constants.MOST_GOALS:
        raise InputError(
            f"There are {len(goals)} goals, and at most {constants.MOST_GOALS} can be traded off. "
            "Turn the others into limits, with --where."
        )
    if len({goal.answer for goal in goals}) < len(goals):
        raise InputError("A target has two goals. Keep one for each.")
    return goals


def _goal(text: str, targets: Sequence[Target], key: str, sign: int) -> Goal:
    """The text is a target's name, or `name=class` for the probability of a class."""
    names = [target.name for target in targets]
    splits = [(text[:at], text[at + 1 :]) for at, letter in enumerate(text) if letter == "="]
    for given, label in [(text, None), *splits]:
        if (name := match_name(given.strip(), names)) is None:
            continue
        target = targets[number := names.index(name)]
        start = sum(each.answer_count for each in targets[:number])
        if target.classes:
            place = _class_number(target, label, key)
            return Goal(
                f"probability of {name} = {target.classes[place]}", number, start + place, sign
            )
        if label is None:
            return Goal(name, number, start, sign)
    raise InputError(f"{key}: there is no target {quote(text)}. {suggest(text, names)}")


def _class_number(target: Target, label: str | None, key: str) -> int:
    classes = list(map(as_text, target.classes or ()))
    if label is None and len(classes) == 2:
        log.info(f"{quote(target.name)} stands for the probability of {quote(classes[1])}.")
        return 1
    [place] = match_levels([(label or "").strip()], classes)
    if np.isnan(place):
        raise InputError(
            f"{key}: name one of the classes {listing(classes)} of {quote(target.name)}, as in "
            f"{shell_word(f'{target.name}={classes[0]}')}."
        )
    return int(place)
