"""What was inferred about a table, in words."""

from kaurysohn.columns.schema import Schema
from kaurysohn.errors import listing, quote
from kaurysohn.support.notices import log

# The config key that lists the columns of each type.
TYPE_KEYS = {"number": "numeric", "symbol": "symbolic", "date": "dates", "ignored": "ignore"}


def announce(schema: Schema) -> None:
    for line in (_describe_task(schema), *_describe_columns(schema)):
        log.info(line)


def _describe_task(schema: Schema) -> str:
    tasks = []
    for target in schema.targets:
        classes = target.classes or ()
        task = f"classification, {len(classes)} classes: {listing(classes, 6)}"
        tasks.append(f"{listing([target.name])} ({task if classes else 'regression'})")
    return f"Target: {'; '.join(tasks)}. Override with --task."


def _describe_columns(schema: Schema) -> list[str]:
    roles = {"Time": schema.time, "Series": schema.series}
    roles["Exposure"] = schema.exposure
    lines = [f"{role}: {quote(name)}." for role, name in roles.items() if name]
    for kind, key in TYPE_KEYS.items():
        taken = roles.values() if kind == "ignored" else ()
        columns = (column for column in schema.columns if column.name not in taken)
        if names := [column.name for column in columns if column.type == kind]:
            heading = "Left out" if kind == "ignored" else key.capitalize()
            lines.append(f"{heading}: {listing(names, 12)}.")
    return lines
