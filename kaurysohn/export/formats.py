"""A model of any kind, in the format that was asked for."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from kaurysohn.errors import InputError, listing
from kaurysohn.export.c import rounding
from kaurysohn.export.c.fixed_point import FixedPoint, refuse_integers
from kaurysohn.export.c.floats import to_c
from kaurysohn.export.c.integers import integers_to_c, scale_facts, table_bytes
from kaurysohn.export.c.self_test import SelfTest
from kaurysohn.export.c.steps import step_to_c
from kaurysohn.export.fields import blank_codes
from kaurysohn.export.fmu import to_fmu
from kaurysohn.export.onnx import step_to_onnx, to_onnx
from kaurysohn.export.precision import Real, step_precision, sum_precision
from kaurysohn.export.source import to_latex, to_python
from kaurysohn.export.workbook import to_workbook
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.model import Model
from kaurysohn.support.notices import log


class Exported(NamedTuple):
    """`cost` tells what a lower precision costs. C has a `header`, and integers have `facts`."""

    content: bytes
    cost: str | None = None
    header: str = ""
    facts: Mapping[str, Any] = {}


def exported(
    model: Model | DynamicModel, to: str, prefix: str, precision: str, with_test: bool
) -> Exported:
    real: Real = np.float32 if precision == "single" else np.float64
    if prefix != "kau" and to not in ("c", "fmu"):
        log.warning(
            "--prefix changes nothing here: only C code and an FMU have names to start with it."
        )
    if to != "xlsx" and (names := [c.name for c in model.schema.columns if c.percent]):
        log.warning(f"Pass {listing(names, 5)} in percent, as in training: 12 for 12%.")
    if precision == "int16":
        return (
            _integers(model, prefix, with_test) if isinstance(model, Model) else refuse_integers()
        )
    if to in ("latex", "python"):
        if model.formula is None:
            raise InputError(
                f"Only a formula can be written with --to {to}. Export this model with --to c, or "
                "fit with --kind formula."
            )
        return Exported((to_latex if to == "latex" else to_python)(model, model.formula).encode())
    if isinstance(model, Model):
        return _sum(model, to, prefix, real, with_test)
    return _step(model, to, prefix, real, with_test)


def _integers(model: Model, prefix: str, with_test: bool) -> Exported:
    fixed = FixedPoint.of(model)
    self_test = SelfTest.of_integers(model, fixed) if with_test else None
    source, header = integers_to_c(fixed, model.schema, prefix, self_test)
    rounding.announce_differences(model)
    (errors, cost), size = rounding.measured(model, fixed), table_bytes(fixed)
    facts = scale_facts(fixed, model.schema)
    for output, error in zip(facts["outputs"], errors.tolist(), strict=True):
        output["largest_error"] = error
    cost += f" The tables take {size:,} bytes."
    return Exported(source.encode(), cost, header, {**facts, "table_bytes": size})


def _sum(model: Model, to: str, prefix: str, real: Real, with_test: bool) -> Exported:
    if to == "fmu":
        raise InputError(
            "Only a dynamic model can be an FMU. Export this one with --to c, or fit with "
            "--kind dynamic."
        )
    if to == "xlsx":
        return Exported(to_workbook(model))
    if model.kriging:
        log.warning("A kriging model holds its training rows, and so does this export.")
    cost = sum_precision(model) if real is np.float32 else None
    if to == "onnx":
        return Exported(to_onnx(model, real), cost)
    source, header = to_c(
        model, prefix, real, SelfTest.of_floats(model, real) if with_test else None
    )
    return Exported(source.encode(), cost, header)


def _step(model: DynamicModel, to: str, prefix: str, real: Real, with_test: bool) -> Exported:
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
        return Exported(to_fmu(model, prefix))
    cost = step_precision(model) if real is np.float32 else None
    if to == "onnx":
        return Exported(step_to_onnx(model, real), cost)
    self_test = SelfTest.of_steps(model, real) if with_test else None
    source, header = step_to_c(model, prefix, real, self_test)
    return Exported(source.encode(), cost, header)
