"""What was inferred about a table, in words."""

from kaurysohn.columns.dataset import Dataset
from kaurysohn.errors import listing, quote
from kaurysohn.support.notices import log

# The config key that lists the columns of each type.
TYPE_KEYS = {"number": "numeric", "symbol": "symbolic", "date": "dates", "ignored": "ignore"}


def announce(data: Dataset) -> None:
    for line in (_describe_task(data), *_describe_columns(data)):
        log.info(line)


def _describe_task(data: Dataset) -> str:
    tasks = []
    for target in data.schema.targets:
        classes = target.classes or ()
        task = f"classification, {len(classes)} classes: {listing(classes, 6)}"
        tasks.append(f"{listing([target.name])} ({task if classes else 'regression'})")
    return f"Target: {'; '.join(tasks)}. Override with --task."


def _describe_columns(data: Dataset) -> list[str]:
    roles = {"Time": data.schema.time, "Series": data.schema.series}
    roles["Exposure"] = data.schema.exposure
    lines = [f"{role}: {quote(name)}." for role, name in roles.items() if name]
    for kind, key in TYPE_KEYS.items():
        taken = roles.values() if kind == "ignored" else ()
        columns = (column for column in data.schema.columns if column.name not in taken)
        if names := [column.name for column in columns if column.type == kind]:
            heading = "Left out" if kind == "ignored" else key.capitalize()
            lines.append(f"{heading}: {listing(names, 12)}.")
    return lines
