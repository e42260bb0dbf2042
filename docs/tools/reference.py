"""The parts of the reference that are written from the code: every flag, and the Python API."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

import kaurysohn
from kaurysohn.cli.app import app
from kaurysohn.model.dynamic.simulator import Simulator

_API = (
    "UrysohnTreeRegressor", "UrysohnTreeClassifier", "UrysohnFormulaRegressor",
    "UrysohnDynamicRegressor", "Simulator", "load", "figures", "optimize", "suggest",
    "run", "InputError", "FitError",
)  # fmt: skip
_SWITCHES = ("--help", "--version")


def generated(name: str, text: str) -> str:
    """A page, with what stands between its markers written anew."""
    write = {"commands.md": _flags, "python.md": _api}.get(name)
    if write is None:
        return text
    before, _, rest = text.partition("<!-- generated -->\n")
    return f"{before}<!-- generated -->\n{''.join(write())}{rest[rest.index('<!-- end -->') :]}"


def _commands(group: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    for name, command in group.commands.items():
        is_group = hasattr(command, "commands")
        yield from _commands(command, f"{name} ") if is_group else [(path + name, command)]


def _flags() -> Iterator[str]:
    """Under the headings of `--help`. A flag that several commands share stands once."""
    panels: dict[str, dict[tuple[str, str], list[str]]] = {}
    for name, command in _commands(typer.main.get_command(app)):
        for flag in command.params:
            if flag.param_type_name == "option" and flag.opts[0] not in _SWITCHES:
                spelling = " ".join(
                    [", ".join(flag.opts + flag.secondary_opts), flag.metavar or ""]
                )
                panel = panels.setdefault(flag.rich_help_panel or "Other flags", {})
                panel.setdefault((spelling.strip(), flag.help or ""), []).append(name)
    for title in sorted(panels, key=lambda title: title == "Other flags"):
        yield f"\n### {title}\n\n| Flag | Meaning | Commands |\n| --- | --- | --- |\n"
        for (spelling, meaning), names in panels[title].items():
            cells = f"`{spelling}`", meaning, ", ".join(names)
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"


def _api() -> Iterator[str]:
    described: set[object] = set()
    for name in _API:
        item = Simulator if name == "Simulator" else getattr(kaurysohn, name)
        yield f"\n## `{name}`\n\n"
        if inspect.isfunction(item):
            yield f"`{name}{_arguments(item)}`\n\n"
        yield _as_markdown(inspect.getdoc(item) or "")
        methods = [
            (key, method)
            for key, method in inspect.getmembers(item, inspect.isfunction)
            if key[0] != "_" and method.__module__.startswith("kaurysohn")
        ]
        if methods:
            yield "\n**Methods**\n\n"
        for key, method in methods:
            text = " ".join((inspect.getdoc(method) or "").split())
            yield f"- `{key}{_arguments(method)}`: {'As above.' if method in described else text}\n"
            described.add(method)


def _arguments(function: Any) -> str:
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain))


def _as_markdown(numpydoc: str) -> str:
    text, *sections = re.split(r"\n\n(\w+)\n-+\n", numpydoc)
    for title, body in zip(sections[::2], sections[1::2], strict=True):
        text += f"\n\n**{title}**\n\n"
        if title == "Examples":
            text += f"```pycon\n{body}\n```"
            continue
        text += "| Name | Type | Meaning |\n| --- | --- | --- |"
        for head, meaning in re.findall(r"^(\S.*)((?:\n    .*)+)", body, re.MULTILINE):
            names, _, kind = head.rpartition(" : ")
            names = re.sub(r"\w+", r"`\g<0>`", names)
            text += f"\n| {names} | {kind} | {' '.join(meaning.split())} |"
    return text + "\n"
