"""A table of runs, and any list of candidates, as settings and results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kaurysohn.columns.encode import level_numbers
from kaurysohn.columns.infer import TypedColumn, read_column, refuse_huge
from kaurysohn.columns.levels import match_levels
from kaurysohn.columns.notation import Notation, as_text, is_blank_word
from kaurysohn.columns.schema import ColumnType, Target, find_columns, match_name
from kaurysohn.columns.targets import read_targets
from kaurysohn.decide.factor import Factor, as_number, is_span, listed
from kaurysohn.decide.limits import names_in
from kaurysohn.decide.request import Request
from kaurysohn.decide.space import Space
from kaurysohn.errors import InputError, listing, quote, shell_word, suggest
from kaurysohn.support.arrays import Floats, Mask
from kaurysohn.support.notices import few_of_each, log

# What a suggestion has beside its setting. Users paste its rows into their table.
_OWN_COLUMNS = ("prediction", "lower", "upper", "reason")
_LEAST_COUNTED = 5


class Cells(NamedTuple):
    frame: pd.DataFrame
    notation: Notation

    def column(self, name: str) -> str | None:
        return match_name(name, list(self.frame.columns))

    def is_blank(self, name: str) -> Mask:
        cells = self.notation.cells(self.frame[name])
        return np.array([is_blank_word(text) for text in cells.texts], dtype=bool)[cells.codes]


class Roles(NamedTuple):
    """Columns that the user has named as targets without a goal, as symbolic, or as no inputs."""

    target: Sequence[str] = ()
    symbolic: Sequence[str] = ()
    ignore: Sequence[str] = ()


class Runs(NamedTuple):
    """`y` is [runs, targets], and is NaN where a result is still to come."""

    space: Space
    targets: tuple[Target, ...]
    x: Floats
    y: Floats
    candidates: Floats | None


def read_runs(runs: Cells, candidates: Cells | None, request: Request, roles: Roles) -> Runs:
    stated = [*request.ranges, *request.fix]
    wanted = [*request.maximize, *request.minimize, *request.match]
    if runs.frame.empty:
        # A table without rows need not name its columns yet.
        others = list(candidates.frame.columns) if candidates and not runs.frame.shape[1] else []
        named = [
            name
            for text in roles.target
            for name in ([text] if runs.column(text) else text.split(","))
        ]
        new = [n for n in dict.fromkeys([*others, *stated, *wanted, *named]) if not runs.column(n)]
        runs = runs._replace(frame=pd.DataFrame(columns=[*runs.frame.columns, *new], dtype=object))
    names = list(runs.frame.columns)
    results = find_columns(wanted, names, "goal") + find_columns(roles.target, names, "target")
    if not results and len(runs.frame):
        raise InputError(
            f"There is no goal. Give one, such as --maximize {shell_word(names[-1])}, or give "
            "--target to learn the most about a column."
        )
    set_by_user = {_known(name, names) for name in stated}
    ignored = find_columns(roles.ignore, names, "ignore")
    others = [name for name in names if name not in (*results, *ignored, *_pasted(runs))]
    unset = _not_settings(runs, candidates, [n for n in others if n not in set_by_user], results)
    limited = names_in(request.where, names)
    results = list(dict.fromkeys(results + [name for name in unset if name in limited]))
    for name, reason in unset.items():
        role = "read as a target" if name in limited else "left out"
        log.warning(f"Column {quote(name)} is {role}: {reason}.")

    symbolic = find_columns(roles.symbolic, names, "symbolic")
    tables, read = [runs, *filter(None, [candidates])], []
    with few_of_each():
        for name in (name for name in others if name not in unset):
            column = _Column(name, tables, request, name in symbolic, name in set_by_user)
            read += [column] if column.is_usable() else []
    if not read:
        raise InputError(
            f"{runs.notation.source or 'The table'} has no column left to set. Give each input a "
            "column, or a range with --range COL=LOW:HIGH."
        )
    space = Space(tuple(column.factor() for column in read))
    x, *pool = (np.column_stack(each) for each in zip(*(c.values for c in read), strict=True))
    targets = tuple(map(Target, results))
    y: Floats = np.zeros((len(x), len(results)))
    if len(x):
        y = read_targets(runs.frame, results, "regression", runs.notation)[1]
    return Runs(space.narrowed(request, may_widen=True), targets, x, y, pool[0] if pool else None)


def _known(name: str, names: list[str]) -> str:
    if (found := match_name(name, names)) is None:
        raise InputError(f"The runs have no column {quote(name)}. {suggest(name, names)}")
    return found


def _pasted(runs: Cells) -> list[str]:
    names = list(runs.frame.columns)
    found = {own: [name for name in names if name.split("_")[0] == own] for own in _OWN_COLUMNS}
    return [name for each in found.values() for name in each] if all(found.values()) else []


def _not_settings(
    runs: Cells, candidates: Cells | None, names: list[str], results: list[str]
) -> dict[str, str]:
    """Columns that are only known after a run, each with the sign of that."""
    is_under_way = np.all([runs.is_blank(name) for name in results], axis=0)
    found = {}
    for name in names:
        if candidates and not candidates.column(name):
            found[name] = "the candidates lack it"
        elif np.any(is_under_way) and results and runs.is_blank(name)[is_under_way].all():
            found[name] = "it is blank in every run that is under way"
    return found


class _Column:
    """One input in each of the tables. `values` has its numbers in each."""

    def __init__(
        self, name: str, tables: list[Cells], request: Request, is_symbolic: bool, is_stated: bool
    ) -> None:
        self._name, self._tables, self._is_stated = name, tables, is_stated or is_symbolic
        given = {**request.ranges, **{key: [value] for key, value in request.fix.items()}}
        self._given: Any = next((given[key] for key in given if match_name(key, [name])), [])
        self._is_span = is_span(self._given)
        stated = [] if self._is_span else listed(self._given)
        has_words = any(np.isnan(as_number(each)) or isinstance(each, bool) for each in stated)
        self._typed = self._read("symbol" if is_symbolic else "number" if self._is_span else None)
        types = {typed.type for typed in self._typed if not np.isnan(typed.values).all()}
        self._levels: tuple[str, ...] | None = None
        self.values = [typed.values for typed in self._typed]
        if is_symbolic or "symbol" in types or (has_words and not types):
            self._join_levels(list(map(as_text, stated)))

    def _read(self, declared: ColumnType | None) -> list[TypedColumn]:
        found = []
        for table in self._tables:
            if (name := table.column(self._name)) is None:
                raise InputError(f"The candidates lack the column {quote(self._name)}. Add it.")
            if table.frame.empty or table.is_blank(name).all():
                found.append(TypedColumn("number", np.full(len(table.frame), np.nan)))
            else:
                found.append(read_column(table.frame, name, table.notation, declared))
                refuse_huge(found[-1].values, table.frame[name], table.notation)
        return found

    def _join_levels(self, stated: list[str]) -> None:
        levels: list[str] = []
        for own in [*(typed.levels or () for typed in self._read("symbol")), stated]:
            is_new = np.isnan(match_levels(own, levels))
            levels += dict.fromkeys(np.array(own, dtype=object)[is_new])
        self._levels = tuple(levels)
        self.values = [
            level_numbers(table.frame[table.column(self._name)], levels, table.notation).values
            for table in self._tables
        ]

    def is_usable(self) -> bool:
        """The candidates, if there are any, show better than a few runs what a column holds."""
        values, typed = self.values[-1], self._typed[-1]
        doubt = "dates" if any(each.type == "date" for each in self._typed) else typed.doubt
        if len(values) >= _LEAST_COUNTED and len(self._tables[-1].frame.columns) > 2:
            are_all_different = len(np.unique(values)) == len(values)
            counts_rows = are_all_different if self._levels else (np.diff(values) == 1).all()
            doubt = doubt or ("the runs' names or numbers" if counts_rows else None)
        if doubt and (doubt == "dates" or not self._is_stated):
            remedy = " If it is an input, give it a range or its levels, with --range."
            log.warning(
                f"Column {quote(self._name)} is left out: it looks like {doubt}."
                + remedy * (doubt != "dates")
            )
            return False
        if self._is_stated or not np.isnan(np.concatenate(self.values)).all():
            return True
        log.warning(
            f"Column {quote(self._name)} is left out: it has no value yet. If it is an input, give "
            f"--range {shell_word(f'{self._name}=LOW:HIGH')}, or list its levels there."
        )
        return False

    def factor(self) -> Factor:
        if self._levels:
            numbers = np.arange(len(self._levels), dtype=float)
            return Factor(self._name, numbers, 0.0, is_listed=True, levels=self._levels)
        known = np.unique(np.concatenate(self.values))
        known = known[~np.isnan(known)]
        if not len(known) and self._is_span and None in list(self._given):
            raise InputError(f"range: {quote(self._name)} has no value yet, so give both its ends.")
        factor = Factor(self._name, np.unique(known[[0, -1]]) if len(known) else np.zeros(1), 0.0)
        return replace(factor, is_whole=len(known) > 1 and not (known % 1).any())


def announce_inputs(runs: Runs, request: Request) -> None:
    space = runs.space
    log.info(
        f"Inputs: {listing(space.names, 20)}. Name a further result with --target, or leave a "
        "column out with --ignore."
    )
    if runs.candidates is not None:
        return
    stated = {space.place(name, "range") for name in (*request.ranges, *request.fix)}
    if guessed := [
        name
        for place, name in enumerate(space.names)
        if place not in stated and not space.is_symbolic[place]
    ]:
        log.info(
            f"Kept within the values of the runs so far: {listing(guessed)}. --range widens them."
        )
    space.announce_whole_numbers()
