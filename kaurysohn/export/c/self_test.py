"""Rows with their expected outputs, by which an exported file can check its build."""

from typing import NamedTuple, Self

import numpy as np

from kaurysohn.export.c.fixed_point import FixedPoint
from kaurysohn.export.c.scales import BLANK, LARGEST
from kaurysohn.export.fields import exposure_field, fields_of
from kaurysohn.export.precision import Real, answers_in, made_up_fields, run_in
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.dynamic.signals import signal_sources, signals_of
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats, Ints

_ROWS = 16
# Some made-up rows are outside a formula's domain.
_DRAWN = 1000
# Compilers may round in another order. The shares are of an output's range, and of its size.
_SLACK = {np.float32: (1e-3, 1e-5), np.float64: (1e-7, 1e-10)}


class SelfTest(NamedTuple):
    """[rows, inputs], [rows, outputs], and how far each output may be off."""

    inputs: Floats | Ints
    outputs: Floats | Ints
    slack: Floats

    @property
    def known_inputs(self) -> list[float]:
        """With 0 for a blank, since C99 can spell a NaN only with a header."""
        return list(np.nan_to_num(self.inputs).ravel())

    @property
    def blanks(self) -> list[int]:
        is_blank = np.isnan(self.inputs).ravel()
        return is_blank.astype(int).tolist() if is_blank.any() else []

    @classmethod
    def of_floats(cls, model: Model, real: Real) -> Self:
        (fields, sources), given = fields_of(model.schema), made_up_fields(model, _DRAWN)
        inputs = np.ones((_DRAWN, len(fields)), dtype=real)
        inputs[:, sources] = given
        outputs = answers_in(real, model, inputs[:, sources])
        if (exposure := exposure_field(model.schema)) is not None:
            outputs = outputs * inputs[:, [exposure]]
        rows = np.flatnonzero(np.isfinite(outputs).all(axis=1))[:_ROWS]
        return cls(inputs[rows], outputs[rows], _slack(outputs[rows], real))

    @classmethod
    def of_steps(cls, model: DynamicModel, real: Real) -> Self:
        """One run from rest. Each row is held until the longest dead time has passed."""
        rng, (sources, levels) = np.random.default_rng(0), signal_sources(model.schema.inputs)
        low, mean, high = model.input_ranges.T
        drawn = np.where(levels, levels, (mean + rng.uniform(low, high, (_ROWS, len(low)))) / 2)
        inputs = drawn[:, np.unique(sources, return_index=True)[1]].astype(real).astype(float)
        hold = max(model.delays) + 1
        late = model.late(signals_of(model.schema.inputs, np.repeat(inputs, hold, axis=0)))
        outputs = run_in(real, model.system, late, model.rest_state(late[0], "auto"))
        return cls(inputs, outputs[hold - 1 :: hold], _slack(outputs, real))

    @classmethod
    def of_integers(cls, model: Model, fixed: FixedPoint) -> Self:
        """With a row of blanks, and one at each end of 16 bits."""
        inputs = fixed.integers(made_up_fields(model, _ROWS))
        inputs[-3:] = np.array([[BLANK], [-LARGEST], [LARGEST]])
        return cls(inputs, fixed.predict(inputs), np.zeros(len(fixed.outputs)))


def _slack(outputs: Floats, real: Real) -> Floats:
    of_range, of_size = _SLACK[real]
    return np.asarray(of_range * np.ptp(outputs, axis=0) + of_size * np.abs(outputs).max(axis=0))
