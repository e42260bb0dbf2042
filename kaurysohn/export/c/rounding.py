"""What 16-bit integers cost, measured on made-up rows, and what a user must know to call them."""

import numpy as np

from kaurysohn.errors import quote
from kaurysohn.export.c.fixed_point import FixedPoint
from kaurysohn.export.c.scales import Scale
from kaurysohn.export.fields import blank_codes
from kaurysohn.export.precision import largest_errors, made_up_fields
from kaurysohn.model.model import Model
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import log

_ROWS = 20_000
# Of a probability, or of the range that holds most predictions.
_NOTICEABLE = 0.01
# Such a held-out error is in the target's units.
_IN_UNITS = ("rmse", "mae", "max_error")


def measured(model: Model, fixed: FixedPoint) -> tuple[Floats, str]:
    """Each output's largest error, which includes the rounding of the inputs; and that in words."""
    x = made_up_fields(model, _ROWS)
    is_counted = model.known_region.is_whole & [each.scale.scale == 1 for each in fixed.inputs]
    x[:, is_counted] = x[:, is_counted].round()
    exact, integers = model.answers(x, "numpy"), fixed.predict(fixed.integers(x))
    rounded = np.column_stack(list(map(Scale.values, fixed.outputs, integers.T)))
    errors = np.abs(rounded - exact).max(axis=0)
    _announce_large(model, errors, exact)
    text = (
        f"In 16-bit integers, the largest error is {largest_errors(model.schema, exact, rounded)}, "
        f"over {_ROWS:,} made-up rows across the training range."
    )
    if held_out := model.held_out:
        own = [f"{e.model:.3g} in {name}" for name, e in held_out.targets]
        own = own or [f"{held_out.model:.3g}"]
        text += f" The model's own held-out {held_out.metric} is {', '.join(own)}."
    return errors, text


def _announce_large(model: Model, errors: Floats, exact: Floats) -> None:
    schema, held_out = model.schema, model.held_out
    for number, (target, part) in enumerate(zip(schema.targets, schema.answer_slices, strict=True)):
        usual = 1.0 if target.classes else np.ptp(np.quantile(exact[:, part], [0.05, 0.95]))
        bound = _NOTICEABLE * usual or np.inf
        if held_out and held_out.metric in _IN_UNITS:
            own = held_out.targets[number][1] if held_out.targets else held_out.errors
            bound = min(bound, own.model)
        if errors[part].max() > bound:
            log.warning(
                f"Rounding matters for {quote(target.name)}: it can add {errors[part].max():.2g}, "
                "which is not small beside the model's own error or its usual predictions. If that "
                "is too much, export with --precision single. Far outliers in training make it "
                "worse, since the 16 bits must cover them."
            )


def announce_differences(model: Model) -> None:
    """From the export in floats."""
    if codes := blank_codes(model.schema):
        log.warning(
            f"In training, {codes[0]:g} meant a blank. In integers, pass -32768 for a blank: any "
            "other number is taken for a value."
        )
    if exposure := model.schema.exposure:
        log.warning(
            f"In integers, the output is a rate. Multiply it by {quote(exposure)} yourself."
        )
