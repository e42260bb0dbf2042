"""Reading target columns, and telling regression from classification."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import level_numbers, match_columns, refuse_strays
from kaurysohn.columns.infer import read_column, refuse_huge
from kaurysohn.columns.levels import DOUBTFUL_BLANKS, are_truth_values, match_levels
from kaurysohn.columns.notation import Notation, as_text, is_blank_word
from kaurysohn.columns.schema import Label, Target
from kaurysohn.columns.sentinels import hint_at_codes
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.support import limits
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

MOST_CLASS_CODES = 10
_BARE_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})([.,]\d+)?")


def read_targets(
    frame: pd.DataFrame, names: Sequence[str], task: str, notation: Notation
) -> tuple[tuple[Target, ...], Floats]:
    """The targets, and [rows, targets] of their values or class numbers, NaN where blank.

    The task is inferred if it is 'auto', or if it is 'quantities', where numbers are no classes.
    """
    if task in ("auto", "quantities"):
        tasks = {_infer_task(frame, name, notation, task == "auto") for name in names}
        if len(tasks) > 1:
            raise InputError(
                "Some targets look like classes and others like quantities. One model does one "
                "task: choose it with --task, or fit them apart."
            )
        task = tasks.pop()
    read = _quantity if task == "regression" else _classes
    targets, values = zip(*(read(frame, name, notation) for name in names), strict=True)
    return targets, np.column_stack(values)


def encode_targets(
    targets: Sequence[Target], frame: pd.DataFrame, notation: Notation
) -> tuple[tuple[Target, ...], Floats]:
    """Read known targets from another table. Classes new to it are appended to the targets."""
    names = match_columns([t.name for t in targets], list(frame.columns), notation.source)
    widened, values = [], []
    for target in targets:
        name = names[target.name]
        if target.classes is None:
            values.append(_quantity(frame, name, notation)[1])
        else:
            known = [as_text(label) for label in target.classes]
            unseen = frame[name][level_numbers(frame[name], known, notation).stray]
            new = sorted(set(map(as_text, unseen)))
            new = [label for label in new if label.casefold() not in DOUBTFUL_BLANKS]
            _check_class_count(len(known) + len(new), name)
            if new:
                log.warning(f"The model cannot answer {quote(new[0])}: it never saw that class.")
            values.append(level_numbers(frame[name], known + new, notation).values)
            target = replace(target, classes=(*target.classes, *new))
        widened.append(target)
    return tuple(widened), np.column_stack(values)


def _infer_task(frame: pd.DataFrame, name: str, notation: Notation, may_be_codes: bool) -> str:
    typed = read_column(frame, name, notation, is_target=True)
    if typed.type == "date" or (typed.type == "symbol" and typed.doubt):
        raise InputError(
            f"The target {quote(name)} holds {typed.doubt or 'dates'}, not numbers or classes. "
            "Choose another column, or force classes with --task classification."
        )
    if typed.type == "symbol":
        return "classification"
    if not may_be_codes:
        return "regression"
    distinct, counts = np.unique(typed.values[~np.isnan(typed.values)], return_counts=True)
    if len(distinct) == 2 and (counts.sum() > 3 or distinct.tolist() == [0, 1]):
        return "classification"
    numbered = 2 < len(distinct) <= MOST_CLASS_CODES and distinct[0] in (0, 1)
    if numbered and (np.diff(distinct) == 1).all() and counts.mean() >= 5:
        return "classification"
    return "regression"


def _quantity(frame: pd.DataFrame, name: str, notation: Notation) -> tuple[Target, Floats]:
    values = refuse_strays(notation.numbers(frame, name, True), frame[name], notation, "a number")
    refuse_huge(values, frame[name], notation)
    hint_at_codes(values, name, notation)
    return Target(name), values


def _classes(frame: pd.DataFrame, name: str, notation: Notation) -> tuple[Target, Floats]:
    numbers = notation.numbers(frame, name)
    texts = notation.cells(frame[name]).counts()
    labels: list[Label]
    if frame[name].dtype != bool and not numbers.stray.any() and _are_bare(texts):
        refuse_huge(numbers.values, frame[name], notation)
        blank = np.isnan(numbers.values)
        distinct = np.unique(numbers.values[~blank])
        labels = distinct.tolist() if (distinct % 1).any() else list(map(int, distinct))
        codes = np.where(blank, np.nan, np.searchsorted(distinct, numbers.values))
    else:
        levels = list(read_column(frame, name, notation, "symbol").levels or ())
        # scikit-learn's metrics expect plain sorted order; 'no' stays before 'YES' all the same.
        levels = levels if are_truth_values(levels) else sorted(levels)
        labels, codes = list(levels), level_numbers(frame[name], levels, notation).values
        for label in levels:
            if label.casefold() in DOUBTFUL_BLANKS:
                log.warning(
                    f"{quote(label)} is read as a class of {quote(name)}. If it marks rows with "
                    f"no target, give --missing {shell_word(label)}."
                )
    _check_class_count(len(labels), name)
    return Target(name, tuple(labels)), codes


def _are_bare(texts: Iterable[str]) -> bool:
    """Labels such as '007', '$5' or '+1' would not come back as written if stored as numbers."""
    return all(is_blank_word(text) or _BARE_NUMBER.fullmatch(text) for text in texts)


def _check_class_count(count: int, name: str) -> None:
    advice = "If it is a quantity, give --task regression."
    limits.check(count, limits.CLASSES, f"Classes of the target {quote(name)}", advice)


def with_positive(
    targets: tuple[Target, ...], y: Floats, label: object, key: str
) -> tuple[tuple[Target, ...], Floats]:
    """With `label` as each target's second class, which is the one that a score speaks of."""
    ordered, y = [], y.copy()
    for target, codes in zip(targets, y.T, strict=True):
        classes, name = target.classes or (), quote(target.name)
        if len(classes) != 2:
            found = f"has {len(classes)} classes" if classes else "is a quantity"
            raise InputError(f"{key} is for a target of two classes, and {name} {found}. Drop it.")
        [place] = match_levels([as_text(label)], list(map(as_text, classes)))
        if np.isnan(place):
            raise InputError(
                f"{key}: {name} has no class {quote(label)}. Choose from {listing(classes)}."
            )
        if place == 0:
            classes, codes[:] = classes[::-1], 1 - codes
        ordered.append(Target(target.name, classes, classes[1]))
    return tuple(ordered), y
