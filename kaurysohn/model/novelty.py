"""Noticing rows that are unlike any that a model was trained on."""

import numpy as np

from kaurysohn.errors import quote
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log

# Values count as far outside once they are this share of the training range beyond its ends, and
# as in a gap once they are this share of the gap from both its ends.
MARGIN = 0.1
# Any long table has a few of those. They are all named only where an interval would mislead.
_NOTABLE_SHARE = 0.02
_NAMED_ROWS = 3
_IN_A_GAP = "Values in a gap between the training rows, where no row vouches for the prediction"
_OF_CURVES = (
    "Values far outside the training range get the prediction of its nearest end",
    "Blanks, where training had none, get the input's mean effect",
)
_FALLBACKS = {
    "formula": (
        "The formula is carried far outside the training range, where no row vouches for it",
        "A row with a blank input gets a blank prediction",
    ),
    "kriging": (
        "Kriging is carried far outside the training range, where its intervals widen",
        "Blanks, where training had none, get about the input's mean effect",
    ),
}


class Novelty:
    """Counts over the chunks of one table, and then says what the model fell back on."""

    def __init__(self, model: Model, with_intervals: bool = False) -> None:
        self._model, self._rows, self._undefined = model, 0, 0
        # Only a posterior knows where the rows end.
        self._doubts_intervals = with_intervals and not model.kriging
        low, high = model.training_ranges.T
        self._low, self._high = low - MARGIN * (high - low), high + MARGIN * (high - low)
        self._outside, self._in_gap, self._blank = np.zeros((3, len(low)), dtype=np.int64)
        self._first_far: list[int] = []
        self._is_read = np.array(
            [
                not item.levels and item.part in (None, "time") and model.reads(index)
                for index, item in enumerate(model.schema.inputs)
            ]
        )
        self._varies = self._is_read & [len(nodes) > 1 for nodes in model.nodes]

    def note(self, x: Floats) -> None:
        outside, in_gap = ((x < self._low) | (x > self._high)) & self._varies, self._gaps(x)
        self._outside += np.count_nonzero(outside, axis=0)
        self._in_gap += np.count_nonzero(in_gap, axis=0)
        self._blank += np.count_nonzero(np.isnan(x), axis=0) * self._is_read
        if self._doubts_intervals and len(self._first_far) < _NAMED_ROWS:
            far = np.flatnonzero((outside | in_gap).any(axis=1))[:_NAMED_ROWS]
            self._first_far += (far + self._rows + 1).tolist()
        self._rows += len(x)
        if formula := self._model.formula:
            is_given = ~np.isnan(x[:, formula.inputs]).any(axis=1)
            self._undefined += int(np.isnan(formula.scores(x)[is_given]).sum())

    def _gaps(self, x: Floats) -> Mask:
        found = np.zeros(x.shape, dtype=bool)
        for index in np.flatnonzero(self._varies):
            for low, high in self._model.spreads[index].gaps:
                margin = MARGIN * (high - low)
                found[:, index] |= (x[:, index] > low + margin) & (x[:, index] < high - margin)
        return found

    def report(self) -> None:
        model, least = self._model, 0 if self._doubts_intervals else _NOTABLE_SHARE * self._rows
        # The first rows have no history, whatever the table.
        blanks = self._blank - [item.lag for item in model.schema.inputs]
        blanks *= [not spread.blank_share for spread in model.spreads]
        far, unknown = _FALLBACKS.get(model.parts[0].kind, _OF_CURVES)
        if any(spread.ends for spread in model.spreads):
            far = far.replace("its nearest end", "a value just past its nearest end")
        self._announce(far, self._outside * (self._outside > least))
        self._announce(_IN_A_GAP, self._in_gap * (self._in_gap > least))
        if self._first_far:
            rows = ", ".join(f"{row:,}" for row in self._first_far[:_NAMED_ROWS])
            doubt = (
                "assume that the formula is right there"
                if model.formula
                else "are no wider than others"
            )
            log.warning(
                f"The intervals of such rows {doubt}, and may not hold. Counted from 1, the first "
                f"such rows are: {rows}."
            )
        self._announce(unknown, blanks)
        if self._undefined:
            log.warning(
                f"{self._undefined:,} of {self._rows:,} rows lie outside the formula's domain, as "
                "with the root of a negative number or a division by zero. Their predictions are "
                "blank."
            )

    def _announce(self, text: str, by_input: Ints | Floats) -> None:
        pairs = zip(self._model.schema.inputs, by_input, strict=True)
        counts = {item.column: count for item, count in pairs if count > 0}
        shown = [f"{quote(name)} in {count:,}" for name, count in list(counts.items())[:5]]
        more = f", and {len(counts) - 5:,} more column(s)" if len(counts) > 5 else ""
        if counts:
            log.warning(f"{text}: {', '.join(shown)} of {self._rows:,} rows{more}.")


def announce_novelty(model: Model, x: Floats, with_intervals: bool = False) -> None:
    novelty = Novelty(model, with_intervals)
    novelty.note(x)
    novelty.report()
