"""A model of any kind, in the format that was asked for."""

import numpy as np

from kaurysohn.errors import InputError, listing
from kaurysohn.export.c import step_to_c, to_c
from kaurysohn.export.fields import blank_codes
from kaurysohn.export.fmu import to_fmu
from kaurysohn.export.onnx import step_to_onnx, to_onnx
from kaurysohn.export.precision import Real, step_precision, sum_precision
from kaurysohn.export.source import to_latex, to_python
from kaurysohn.export.workbook import to_workbook
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.model import Model
from kaurysohn.support.notices import log


def exported(
    model: Model | DynamicModel, to: str, prefix: str, is_single: bool
) -> tuple[bytes, str | None]:
    """The file's content, and what single precision costs if that was asked for."""
    real: Real = np.float32 if is_single else np.float64
    if prefix != "kau" and to not in ("c", "fmu"):
        log.warning(
            "--prefix changes nothing here: only C code and an FMU have names to start with it."
        )
    if to != "xlsx" and (names := [c.name for c in model.schema.columns if c.percent]):
        log.warning(f"Pass {listing(names, 5)} in percent, as in training: 12 for 12%.")
    if isinstance(model, Model) and model.kriging and to in ("c", "onnx"):
        log.warning("A kriging model holds its training rows, and so does this export.")
    if to in ("latex", "python"):
        if model.formula is None:
            raise InputError(
                f"Only a formula can be written with --to {to}. Export this model with --to c, or "
                "fit with --kind formula."
            )
        return (to_latex if to == "latex" else to_python)(model, model.formula).encode(), None
    if isinstance(model, Model):
        if to == "fmu":
            raise InputError(
                "Only a dynamic model can be an FMU. Export this one with --to c, or fit with "
                "--kind dynamic."
            )
        cost = sum_precision(model) if is_single else None
        if to == "xlsx":
            return to_workbook(model), cost
        return to_c(model, prefix, real).encode() if to == "c" else to_onnx(model, real), cost
    if to == "xlsx":
        raise InputError(
            "A dynamic model cannot be a workbook. Export it with --to c, onnx or fmu."
        )
    if codes := blank_codes(model.schema):
        log.warning(
            f"In training, {codes[0]:g} meant a blank. A dynamic model's export takes no blank "
            "input, and would take that for a value. Replace it before each step."
        )
    if to == "fmu":
        return to_fmu(model, prefix), None
    cost = step_precision(model) if is_single else None
    return step_to_c(model, prefix, real).encode() if to == "c" else step_to_onnx(model, real), cost
