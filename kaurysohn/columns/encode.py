"""A table's rows as the numbers that a trained model takes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from kaurysohn.columns.dates import date_part
from kaurysohn.columns.levels import DOUBTFUL_BLANKS, are_yes_or_no, match_levels
from kaurysohn.columns.notation import Notation, Parsed
from kaurysohn.columns.schema import Column, Input, Schema, match_name
from kaurysohn.errors import InputError, listing, quote, shell_word, suggest
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import few_of_each, log

_NAMED_COLUMNS = 3
_GARBLED = re.compile(r"\s*\d.*\d.*")
_GARBLED_SHARE = 0.04
_SUMMARY_WORD = re.compile(
    r"(?i)\b(sub|grand ?)?(tota|sum|mean|av(era)?g|median|gesamt|mittel|moyenne|all\b)"
)


def refuse_strays(
    parsed: Parsed, column: pd.Series, notation: Notation, expected: str, more_advice: str = ""
) -> Floats:
    if not parsed.stray.any():
        return parsed.values
    row, others = int(np.argmax(parsed.stray)), int(parsed.stray.sum()) - 1
    cell = str(column.iloc[row]).strip()
    advice = "Correct it."
    # Blanking would train on a row of totals, or lose a value that is only written oddly.
    if _SUMMARY_WORD.search(cell):
        advice, more_advice = "If the row sums up others, remove it.", ""
    elif not any(map(str.isdigit, cell)):
        flag = f"give --missing {shell_word(cell[:200])}"
        remedy = notation.advice(flag, "replace it with NaN")
        advice = f"Correct it or, if it means a blank, {remedy}."
    advice += notation.footer_advice(column.index[row])
    raise InputError(
        f"{notation.place(column, row)}: {quote(cell)} is not {expected}"
        + (f", nor are {others:,} more cells" if others else "")
        + f". {advice}{more_advice}"
    )


def readable_days(
    column: pd.Series, notation: Notation, trained: Column | None = None, more_advice: str = ""
) -> Floats:
    """A rare garbled date, as loggers write them, is a blank. More, or a word, are an error."""
    parsed = notation.days(column, trained)
    cells = column[parsed.stray].map(str)
    if not 0 < len(cells) <= _GARBLED_SHARE * len(column) or not all(
        map(_GARBLED.fullmatch, cells)
    ):
        return refuse_strays(parsed, column, notation, "a date", more_advice)
    log.warning(
        f"{notation.place(column, int(np.argmax(parsed.stray)))}: {quote(cells.iloc[0])} is not a "
        f"date, and is read as a blank. This holds for {len(cells):,} cell(s) in all."
    )
    return parsed.values


def level_numbers(column: pd.Series, levels: Sequence[str], notation: Notation) -> Parsed:
    """A blank and an unseen level are both NaN; the unseen ones are marked as stray."""
    cells = notation.cells(column, keep=levels)
    numbers = np.array(match_levels(cells.texts, levels))
    blanks = {"", *(DOUBTFUL_BLANKS if are_yes_or_no(levels) else ())}
    unseen = np.isnan(numbers) & np.array([text.casefold() not in blanks for text in cells.texts])
    return Parsed(numbers[cells.codes], unseen[cells.codes])


def match_columns(wanted: Sequence[str], names: Sequence[str], source: str) -> dict[str, str]:
    """The table's own name for each wanted column."""
    present, taken = set(names), set(wanted)
    free = [name for name in names if name not in taken]
    found = {name: name if name in present else match_name(name, free) for name in wanted}
    if missing := [name for name, match in found.items() if match is None]:
        advice = suggest(missing[0], free) if free else ""
        raise InputError(
            f"{source or 'The table'} lacks the column{'s' * (len(missing) > 1)} "
            f"{listing(missing, 8)}. Add or rename {'them' if missing[1:] else 'it'}; cells may "
            f"be blank. {advice if advice.startswith('Did') else ''}".strip()
        )
    return {name: match for name, match in found.items() if match is not None}


def stack_inputs(inputs: Sequence[Input], columns: Mapping[str, Floats]) -> Floats:
    """[rows, inputs]. What a lag would take from before the table's start is blank."""
    rows = len(columns[inputs[0].column])
    x = np.empty((rows, len(inputs)), order="F")
    for item, column in zip(inputs, x.T, strict=True):
        values = date_part(columns[item.column], item.part) if item.part else columns[item.column]
        column[: item.lag], column[item.lag :] = np.nan, values[: max(rows - item.lag, 0)]
    return x


class Encoder:
    """Encodes the chunks of one table, and then says what it had to take for blanks."""

    def __init__(self, schema: Schema, notation: Notation) -> None:
        self._schema, self._notation = schema, notation
        notation.missing = tuple(dict.fromkeys(notation.missing + schema.missing))
        self._rows = 0
        self._unseen: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    @few_of_each()
    def encode(self, frame: pd.DataFrame, history: int = 0) -> Floats:
        """[rows, inputs], NaN for a blank. The first `history` rows serve only as lags."""
        schema, notation = self._schema, self._notation
        needed = {item.column: item for item in schema.inputs if item.column not in schema.unread}
        names = match_columns(list(needed), list(frame.columns), notation.source)
        trained = {column.name: column for column in schema.columns}
        read: dict[str, Floats] = dict.fromkeys(schema.unread, np.full(len(frame), np.nan))
        for name, item in needed.items():
            column = frame[names[name]]
            if item.levels is not None:
                read[name], new = level_numbers(column, item.levels, notation)
                if new[history:].any():
                    self._unseen[name] += int(new[history:].sum())
                    self._examples.setdefault(name, quote(column.iloc[int(np.argmax(new))]))
            elif item.part:
                read[name] = readable_days(column, notation, trained[name])
            else:
                parsed = notation.numbers(frame, names[name], expected=True)
                read[name] = refuse_strays(parsed, column, notation, "a number")
        self._rows += len(frame) - history
        return stack_inputs(schema.inputs, read)[history:]

    def report(self) -> None:
        if found := [
            f"{quote(name)} in {count:,} of {self._rows:,} rows, such as {self._examples[name]}"
            for name, count in self._unseen.most_common(_NAMED_COLUMNS)
        ]:
            more = len(self._unseen) - len(found)
            found += [f"and {more:,} more column(s)"] * bool(more)
            log.warning(f"Levels not seen in training are read as blanks: {'; '.join(found)}.")
