"""The commands that the manual shows, and their real output.

A `console` block has commands, which start with a dollar sign, and what they print. A code block
after the comment `<!-- file: NAME -->` is a file that the reader is told to save.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n```\w+|```console)\n(.*?)^```", re.DOTALL | re.M)
# With its sign, its exponent and its separators, but not as a part of a name such as x1.
_NUMBER = re.compile(r"[-+]?(?<![\w.])\d[\d,]*\.?\d*(?:e[-+]?\d+)?")


def commands_in(text: str) -> list[tuple[str, str]]:
    """Each command, with the output that is shown for it."""
    blocks = [block for name, block in _BLOCK.findall(text) if not name]
    entries = [entry for block in blocks for entry in re.split(r"^\$ ", block, flags=re.M)[1:]]
    return [(command, output) for command, _, output in (e.partition("\n") for e in entries)]


def with_real_output(text: str, folder: Path) -> str:
    """Follow a page as its reader would, in an empty folder that stands for a clone."""
    for name in ("configs", "datasets", "examples"):
        shutil.copytree(ROOT / name, folder / name)

    def followed(block: re.Match[str]) -> str:
        if block[1]:
            (folder / block[1]).write_text(block[2], encoding="utf-8")
            return block[0]
        commands = (command for command, _ in commands_in(block[0]))
        return f"```console\n{''.join(_transcript(command, folder) for command in commands)}```"

    return _BLOCK.sub(followed, text)


def _transcript(command: str, folder: Path) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", command], cwd=folder, stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT, env=os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1"},
        encoding="utf-8",
    )  # fmt: skip
    if done.returncode:
        raise RuntimeError(f"This command failed: {command}\n{done.stdout}")
    lines = [line.rstrip() for line in done.stdout.splitlines() if "Compiling the" not in line]
    if command.startswith("kau fit"):
        # Only a slow machine prints a line of progress.
        lines = [line for line in lines if not line.startswith("default: ")]
    return "".join(f"{line}\n" for line in (f"$ {command}", *lines))


def have_one_shape(shown: str, printed: str) -> bool:
    """Whether two outputs have the same words, whatever their numbers."""
    words = [re.findall(r"[^\W\d]\w*|\n", _NUMBER.sub(" ", text)) for text in (shown, printed)]
    return words[0] == words[1]
