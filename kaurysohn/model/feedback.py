"""A model whose inputs are its target's past, run on its own predictions where that is unknown."""

import numpy as np

from kaurysohn.columns.levels import match_levels
from kaurysohn.columns.notation import as_text
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints, Mask
from kaurysohn.support.notices import log


class Feedback:
    """Takes a table's rows in time order, in as many chunks as need be.

    With `always`, it feeds back every prediction that it has made, and so runs free.
    """

    def __init__(self, model: Model, engine: str, always: bool = False) -> None:
        self._model, self._engine, self._always = model, engine, always
        schema = model.schema
        pairs = zip(schema.targets, schema.answer_slices, strict=True)
        targets = {target.name: (target, part) for target, part in pairs}
        self._lags = [
            (place, item, *targets[item.column])
            for place, item in enumerate(schema.inputs)
            if item.column in targets
        ]
        self._levels = {
            item.column: match_levels(list(map(as_text, target.classes)), item.levels)
            for _, item, target, _ in self._lags
            if target.classes and item.levels
        }
        self._origin = np.zeros(0, dtype=np.int64)
        self._answers = np.zeros((0, schema.answer_slices[-1].stop))
        self._fed = self._rows = 0

    def answers(self, x: Floats, origin: Ints) -> tuple[Floats, Mask]:
        """Fills `x` in. Also tells which rows had the target's true past, as intervals assume."""
        earlier = len(self._origin)
        origins = np.concatenate([self._origin, origin])
        answers = np.vstack([self._answers, self._model.answers(x, self._engine)])
        sources = np.full((len(x), len(self._lags)), -1)
        for rows, (place, item, _, _) in zip(sources.T, self._lags, strict=True):
            found = np.searchsorted(origins, origin - item.lag)
            wanted = (origins[found] == origin - item.lag) & (self._always | np.isnan(x[:, place]))
            rows[wanted] = found[wanted]
        is_measured = np.asarray(~np.isnan(x[:, [lag[0] for lag in self._lags]]).any(axis=1))
        for row in np.flatnonzero((sources >= 0).any(axis=1)):
            for source, (place, item, _, part) in zip(sources[row], self._lags, strict=True):
                if source >= 0:
                    answer, levels = answers[source, part], self._levels.get(item.column)
                    x[row, place] = answer[0] if levels is None else levels[answer.argmax()]
            answers[earlier + row] = self._model.answers(x[row : row + 1], self._engine)[0]
            self._fed += 1
        self._rows += len(x)
        kept = len(origins) - min(self._model.schema.longest_lag, len(origins))
        self._origin, self._answers = origins[kept:], answers[kept:]
        return answers[earlier:], is_measured

    def report(self) -> None:
        if self._fed:
            log.warning(
                f"{self._fed:,} of {self._rows:,} rows are forecasts: the model's own predictions "
                "stand in for the target's blank past. They have no interval."
            )
