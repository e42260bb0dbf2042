"""A rule in words: its commonest cases, and what each adds."""

import numpy as np

from kaurysohn.columns.schema import Input
from kaurysohn.errors import listing
from kaurysohn.model.conditions import Condition
from kaurysohn.model.effects import Effects
from kaurysohn.model.model import Model
from kaurysohn.render.page import Section
from kaurysohn.render.table import TextTable

_MOST_CASES = 10
_MOST_SCORES = 4
_NAMED_LEVELS = 4


def rule_section(title: str, effects: Effects, addend: int) -> Section:
    """A case is all the leaves that add the same. It is told by the answers that they share."""
    model, reached = effects.model, effects.layer_inputs[1][:, addend].round().astype(np.int64)
    values, case_of = np.unique(model.layers[1].block(addend), axis=0, return_inverse=True)
    case_of = case_of.ravel()
    shares = np.bincount(case_of[reached], None, len(values)) / len(reached)
    shown = np.argsort(-shares, kind="stable")[: min(_MOST_CASES, np.count_nonzero(shares))]
    rows = []
    for case in shown:
        leaves, known = np.flatnonzero(case_of == case), []
        for place, condition in enumerate(model.conditions(addend)):
            if len(answers := np.unique(leaves >> place & 1)) == 1:
                known.append((condition, bool(answers[0])))
        added = [f"{value:+.4g}" for value in values[case, :_MOST_SCORES]]
        rows.append([_in_words(known, model) or "any other", f"{shares[case]:.1%}", *added])
    header = ["where", "rows", *(f"adds to {name}" for name in model.score_names[:_MOST_SCORES])]
    rest = f"Rarer cases, with {1 - shares[shown].sum():.1%} of the rows, are left out."
    notes = [rest] if np.count_nonzero(shares) > len(shown) else []
    return Section(title, table=TextTable("", header, rows, notes), level=3)


def _in_words(known: list[tuple[Condition, bool]], model: Model) -> str:
    parts = []
    for index in dict.fromkeys(condition.input for condition, _ in known):
        item = model.schema.inputs[index]
        answers = [pair for pair in known if pair[0].input == index]
        words = _levels(item, answers) if item.levels else _range(item, answers)
        takes_blanks = all(condition.blank == answer for condition, answer in answers)
        if words and takes_blanks and model.spreads[index].blank_share:
            words = f"({words}, or blank)"
        parts.append(words or f"{item.name} is blank")
    return " and ".join(parts)


def _levels(item: Input, known: list[tuple[Condition, bool]]) -> str:
    kept = [
        level
        for number, level in enumerate(item.levels or ())
        if all((number in (condition.among or ())) == answer for condition, answer in known)
    ]
    words = f"{item.name} is {'one of ' * (len(kept) > 1)}{listing(kept, _NAMED_LEVELS)}"
    return words if kept else ""


def _range(item: Input, known: list[tuple[Condition, bool]]) -> str:
    low = max((condition.above for condition, answer in known if answer), default=-np.inf)
    high = min((condition.above for condition, answer in known if not answer), default=np.inf)
    if low >= high:
        return ""
    if high == np.inf:
        return f"{item.name} > {low:.6g}" if low > -np.inf else f"{item.name} is given"
    return f"{low:.6g} < " * (low > -np.inf) + f"{item.name} ≤ {high:.6g}"
