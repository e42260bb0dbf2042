"""What all commands have in common: groups of flags, and errors as messages and exit codes."""

import dataclasses
import functools
import inspect
import logging
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

import typer

from kaurysohn.cli.flags import ColumnFlags, ReadFlags
from kaurysohn.errors import DISK_FULL, FitError, InputError
from kaurysohn.support.notices import log, silenced

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def command(function: Callable[..., None]) -> Callable[..., None]:
    """For Typer, spread each argument that is a dataclass into that class's flags."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(function).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(groups[parameter.name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
        with reporting_errors(lambda text: _with_config_keys(text, given.keys())):
            function(**given)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _with_config_keys(message: str, arguments: Collection[str]) -> str:
    """Advice names flags. A command that takes only configs has the same settings as keys."""
    if "reading" in arguments or "fitting" not in arguments:
        return message
    keys = {flag.name: f"data.read.{flag.name}" for flag in dataclasses.fields(ReadFlags)}
    keys |= {flag.name: f"data.{flag.name}" for flag in dataclasses.fields(ColumnFlags)}
    keys["loss"] = "loss:"

    def as_key(match: re.Match[str]) -> str:
        name = match[2].replace("-", "_")
        if name not in keys:
            return match[0]
        value = f": {'false' if match[1] else 'true'}" if name == "header" else ""
        return f"the config key {keys[name]}{value}"

    return re.sub(r"(?<= )--(no-)?([a-z-]+)", as_key, message)


def _say(message: str, style: str) -> None:
    # Most predictions have nothing to say, and need not wait for this import.
    from kaurysohn.render.terminal import say

    say(message, style)


class _Notices(logging.Handler):
    def __init__(self, reword: Callable[[str], str]) -> None:
        super().__init__()
        self._reword = reword

    def emit(self, record: logging.LogRecord) -> None:
        style = "yellow" if record.levelno >= logging.WARNING else "dim"
        _say(self._reword(record.getMessage()), style)


@contextmanager
def reporting_errors(reword: Callable[[str], str]) -> Iterator[None]:
    def stop(message: str, code: int) -> NoReturn:
        _say(f"Error: {reword(message)}", "red")
        raise typer.Exit(code)

    log.setLevel(logging.INFO)
    log.handlers, log.propagate = [_Notices(reword)], False
    try:
        yield
    except InputError as error:
        stop(str(error), BAD_INPUT)
    except FitError as error:
        stop(str(error), FAILED)
    except MemoryError:
        stop("Out of memory. Use fewer rows, a smaller model or fewer --jobs.", FAILED)
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        problem = f"{error.filename or 'A file'}: {error.strerror or error}."
        if error.errno in DISK_FULL:
            stop(f"{problem} Free some space and try again; no file is half-written.", FAILED)
        stop(f"{problem} Check the path and its permissions.", BAD_INPUT)
    except KeyboardInterrupt:
        raise typer.Exit(INTERRUPTED) from None


def check_output(output: Path | None, *inputs: Path | str | None) -> None:
    """Before any work is done, refuse an output that would destroy an input."""
    from kaurysohn.data.files import table_files

    if output is None or not output.exists():
        return
    if output.is_dir():
        raise InputError(f"{output} is a folder. Give -o the name of a file.")
    with silenced():
        files = [file.path for path in filter(None, inputs) for file in table_files(Path(path))]
    for path in files:
        # Standard input may be the file, through the shell.
        source = "/dev/stdin" if str(path) == "-" else path
        if output.is_file() and os.path.exists(source) and output.samefile(source):
            raise InputError(
                f"The output {output} is also an input, and would be lost. Give -o another name."
            )


def check_dynamic_flags(has_state: bool, **flags: float | None) -> None:
    for name in (name for name, value in flags.items() if value is not None and not has_state):
        what = {"warm_up": "has a warm-up", "ahead": "predicts ahead"}.get(name, "has a step")
        raise InputError(f"Only a dynamic model {what}. Drop --{name.replace('_', '-')}.")
