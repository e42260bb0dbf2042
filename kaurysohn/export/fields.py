"""The values that an exported model asks for."""

from dataclasses import replace

from kaurysohn.columns.schema import Input, Schema


def fields_of(schema: Schema) -> tuple[list[Input], list[int]]:
    """One field for each column and lag, and the field that each input reads.

    A date is one field, in days since 1970, from which the export computes its parts.
    """
    wanted = [replace(item, part=item.part and "time") for item in schema.inputs]
    places = {field: place for place, field in enumerate(dict.fromkeys(wanted))}
    return list(places), [places[field] for field in wanted]


def field_name(field: Input) -> str:
    return replace(field, part=None).name
