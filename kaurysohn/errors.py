"""The failures that users are meant to read, and help for wording them."""

import difflib
import errno
import importlib
import os
import re
import shlex
from collections.abc import Iterable
from types import ModuleType

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class InputError(ValueError):
    """A file, table or setting cannot be used. The message says what, where and what to do."""


class FitError(RuntimeError):
    """A fit gave no usable model, as when the solver `descent` diverges."""


class CancelledError(Exception):
    """A fit was told to stop."""


def quote(text: object, limit: int = 60) -> str:
    """Users' text for a message: quoted, cut short, with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")


def shell_word(text: object) -> str:
    """Text as one argument of a command to type. cmd.exe keeps single quotes, so they come last."""
    text = str(text)
    if re.fullmatch(r"[\w./:=+-]+", text):
        return text
    if os.name == "nt":
        return '"' + text.replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def listing(names: Iterable[object], limit: int = 10) -> str:
    names = list(names)
    shown = ", ".join(quote(name) for name in names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def suggest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices nearest to a mistyped name."""
    folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name.casefold()[:200], folded, n=3, cutoff=0.55)
    if near:
        return f"Did you mean {' or '.join(quote(folded[match]) for match in near)}?"
    return f"Choose from {listing(folded.values(), 20)}."


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the package {module.split('.')[0]}. Install kaurysohn with its "
            f"'{extra}' extra: in the checkout, pip install \".[{extra}]\"."
        ) from error
