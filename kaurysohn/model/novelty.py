"""Noticing rows that are unlike any that a model was trained on."""

import numpy as np

from kaurysohn.errors import quote
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

# Values count as far outside once they are this share of the training range beyond its ends.
_MARGIN = 0.1
# Any long table has a few of those.
_NOTABLE_SHARE = 0.02
_OF_CURVES = (
    "Values far outside the training range get the prediction of its nearest end",
    "Blanks, where training had none, get the input's mean effect",
)
_OF_A_FORMULA = (
    "The formula is carried far outside the training range, where no row vouches for it",
    "A row with a blank input gets a blank prediction",
)


class Novelty:
    """Counts over the chunks of one table, and then says what the model fell back on."""

    def __init__(self, model: Model) -> None:
        self._model, self._rows, self._undefined = model, 0, 0
        low, high = model.training_ranges.T
        self._low, self._high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        self._outside, self._blank = np.zeros((2, len(low)), dtype=np.int64)

    def note(self, x: Floats) -> None:
        self._rows += len(x)
        self._outside += np.count_nonzero((x < self._low) | (x > self._high), axis=0)
        self._blank += np.count_nonzero(np.isnan(x), axis=0)
        if formula := self._model.formula:
            is_given = ~np.isnan(x[:, formula.inputs]).any(axis=1)
            self._undefined += int(np.isnan(formula.scores(x)[is_given]).sum())

    def report(self) -> None:
        outside, blank = {}, {}
        inputs, nodes = self._model.schema.inputs, self._model.nodes
        for index in np.flatnonzero(self._outside + self._blank).tolist():
            item = inputs[index]
            if item.levels or item.part not in (None, "time") or not self._model.reads(index):
                continue
            if self._outside[index] > _NOTABLE_SHARE * self._rows and len(nodes[index]) > 1:
                outside[item.column] = self._outside[index]
            # The first rows have no history, whatever the table.
            if self._blank[index] > item.lag and not self._model.spreads[index].blank_share:
                blank[item.column] = self._blank[index] - item.lag
        far, unknown = _OF_A_FORMULA if self._model.formula else _OF_CURVES
        for text, counts in ((far, outside), (unknown, blank)):
            if counts:
                log.warning(f"{text}: {self._counted(counts)}.")
        if self._undefined:
            log.warning(
                f"{self._undefined:,} of {self._rows:,} rows lie outside the formula's domain, as "
                "with the root of a negative number or a division by zero. Their predictions are "
                "blank."
            )

    def _counted(self, counts: dict[str, int]) -> str:
        shown = [f"{quote(name)} in {count:,}" for name, count in list(counts.items())[:5]]
        more = f", and {len(counts) - 5:,} more column(s)" if len(counts) > 5 else ""
        return f"{', '.join(shown)} of {self._rows:,} rows{more}"


def announce_novelty(model: Model, x: Floats) -> None:
    novelty = Novelty(model)
    novelty.note(x)
    novelty.report()
