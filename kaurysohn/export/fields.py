"""The values that an exported model asks for."""

from dataclasses import replace

import numpy as np

from kaurysohn.columns.numbers import parse_number
from kaurysohn.columns.schema import Input, Schema


def fields_of(schema: Schema) -> tuple[list[Input], list[int]]:
    """One field for each column and lag, and the field that each input reads.

    A date is one field, in days since 1970, from which the export computes its parts. Any
    exposure comes last, unless it is also an input.
    """
    wanted = [replace(item, part=item.part and "time") for item in schema.inputs]
    exposure = [Input(schema.exposure)] if schema.exposure else []
    places = {field: place for place, field in enumerate(dict.fromkeys(wanted + exposure))}
    return list(places), [places[field] for field in wanted]


def field_name(field: Input) -> str:
    return replace(field, part=None).name


def exposure_field(schema: Schema) -> int | None:
    return fields_of(schema)[0].index(Input(schema.exposure)) if schema.exposure else None


def blank_codes(schema: Schema, real: type = np.float64) -> list[float]:
    """The numbers that mean a blank, such as the -999 of `--missing -999`, if `real` holds them."""
    codes = (parse_number(text, ".") for text in schema.missing)
    return [code for code in codes if abs(code) <= float(np.finfo(real).max)]
