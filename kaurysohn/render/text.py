"""Keeping users' text as text in each place that would otherwise act on it."""

import re
from collections.abc import Iterator

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MARKDOWN = re.compile(r"([\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_]))")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the end of a row, TeX would read these as its arguments.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
)
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
# A word with the separators after it. A capital starts one too, as in camelCase.
_WORDS = re.compile(r".+?(?:[ _/,-]+|(?<=[a-z])(?=[A-Z])|$)")
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?%?\s*")


def printable(text: object) -> str:
    """Control characters, which could drive a terminal or break XML, are spelled out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def for_markdown(text: object) -> str:
    plain = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN.sub(r"\\\1", plain)


def for_latex(text: object) -> str:
    # TeX would join two hyphens into a dash.
    return printable(text).translate(_LATEX).replace("--", "-{}-")


def for_plot(text: object, width: int = 32, most_lines: int = 3) -> str:
    """Wrapped between words. Only text too long for `most_lines` loses its middle lines.

    Matplotlib reads text between dollar signs as mathematics, so they are escaped.
    """
    lines = [""]
    for piece in _unbroken(printable(text), width):
        if lines[-1] and len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    if len(lines) > most_lines:
        lines[most_lines - 1 :] = ["… " + lines[-1]]
    return "\n".join(map(str.rstrip, lines)).replace("$", r"\$")


def _unbroken(text: str, width: int) -> Iterator[str]:
    """Names stay whole where they fit, and words may overhang. A long code breaks anywhere."""
    for name in re.findall(r"\S+\s*", text):
        for word in _WORDS.findall(name) if len(name.rstrip()) > width else [name]:
            step = width if len(word.rstrip()) > 1.4 * width else len(word)
            yield from (word[start : start + step] for start in range(0, len(word), step))


def for_spreadsheet(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky and cell not in ("+", "-") else cell
