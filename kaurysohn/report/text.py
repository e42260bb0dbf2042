"""Keeping users' text as text in each place that would otherwise act on it."""

import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_MARKDOWN = re.compile(r"([\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_]))")
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NUMBER = re.compile(r"\s*[-+]?[\d.,]+([eE][-+]?\d+)?%?\s*")


def printable(text: object) -> str:
    """Control characters, which could drive a terminal or break XML, are spelled out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], str(text))


def for_markdown(text: object) -> str:
    plain = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return _MARKDOWN.sub(r"\\\1", plain)


def for_plot(text: object, most: int = 32) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    plain = printable(text)
    if len(plain) > most:
        plain = f"{plain[: most * 2 // 3]}…{plain[1 - most // 3 :]}"
    return plain.replace("$", r"\$")


def for_spreadsheet(cell: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a cell as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky and cell not in ("+", "-") else cell
