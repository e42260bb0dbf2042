"""YAML as nested dicts, lists and texts, with the line of every key.

Scalars stay text, and the config's own types convert them. So `1e-3` can be a number and `no`
or `007` a column's name, which YAML's rules would get wrong.
"""

from dataclasses import dataclass, field
from typing import Any

import yaml

from kaurysohn.errors import InputError, quote
from kaurysohn.support import limits
from kaurysohn.support.options import Path

_NULLS = ("", "~", "null", "Null", "NULL")


@dataclass
class Document:
    source: str
    content: Any = None
    lines: dict[Path, int] = field(default_factory=dict)


def parse_yaml(text: str, source: str) -> Document:
    document = Document(source)
    try:
        _check_size(text, source)
        if (root := yaml.compose(text, yaml.SafeLoader)) is not None:
            document.content = _convert(root, (), document)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        raise InputError(
            f"{source}, line {mark.line + 1 if mark else 1}: this is not valid YAML "
            f"({error.problem}). Indent with spaces, and quote text that holds : # [ ] {{ }} or ,."
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{source} is not YAML text: {str(error).splitlines()[0]}.") from None
    return document


def _check_size(text: str, source: str) -> None:
    """Events come one at a time, so a bomb is refused before anything recurses or expands."""
    depth = aliases = 0
    for event in yaml.parse(text, yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        aliases += isinstance(event, yaml.AliasEvent)
        limits.check(depth, limits.CONFIG_DEPTH, f"Nesting in {source}", "Check the brackets.")
        limits.check(aliases, limits.CONFIG_ALIASES, f"Aliases in {source}", "Use a sweep.")


def _convert(
    node: yaml.Node, path: Path, document: Document, budget: list[int] | None = None
) -> Any:
    budget = [0] if budget is None else budget
    budget[0] += 1
    advice = "Its aliases may refer to each other."
    limits.check(budget[0], limits.CONFIG_VALUES, f"Values in {document.source}", advice)
    limits.check(len(path), limits.CONFIG_DEPTH, f"Nesting in {document.source}", advice)
    document.lines.setdefault(path, node.start_mark.line + 1)
    if isinstance(node, yaml.ScalarNode):
        in_list = bool(path) and isinstance(path[-1], int)
        return None if node.style is None and node.value in _NULLS and not in_list else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*path, i), document, budget) for i, item in enumerate(node.value)]
    entries: dict[str, Any] = {}
    for key, value in node.value:
        place = f"{document.source}, line {key.start_mark.line + 1}"
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{place}: a key must be plain text. Put it in quotes.")
        if key.value in entries:
            raise InputError(
                f"{place}: duplicate key {quote(key.value)}, first given on line "
                f"{document.lines[(*path, key.value)]}. Keep one."
            )
        document.lines[(*path, key.value)] = key.start_mark.line + 1
        entries[key.value] = _convert(value, (*path, key.value), document, budget)
    merged = entries.pop("<<", [])
    for base in merged if isinstance(merged, list) else [merged]:
        if not isinstance(base, dict):
            raise InputError(f"{document.source}: '<<' needs an alias of a block of keys.")
        entries = base | entries
    return entries
