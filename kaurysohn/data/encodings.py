"""Which encoding a text file has."""

import codecs
import re
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from kaurysohn.data.source import first_bytes
from kaurysohn.errors import InputError
from kaurysohn.support.notices import log

_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_UNDECODED = re.compile("[\udc80-\udcff]")
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "cp950"]


def detect_encoding(
    path: Path, name: str, stated: str | None = None, is_config: bool = False
) -> str:
    remedy = "save it as UTF-8" if is_config else "give --encoding"
    start = first_bytes(path)
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated:
        return stated
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    if even or odd:
        raise InputError(
            f"{name} is not text: it has a NUL byte at offset {start.index(0)}. Remove such bytes, "
            f"or save it as {'YAML text' if is_config else 'CSV'}."
        )
    with open(path, "rb") as stream:
        if _is_utf8(stream, name, is_config):
            return "utf-8"
        stream.seek(0)
        encoding = _guess_code_page(stream)
    log.warning(f"{name} is not UTF-8 and is read as {encoding}. If that is wrong, {remedy}.")
    return encoding


def _is_utf8(stream: IO[bytes], name: str, is_config: bool) -> bool:
    """A file that is UTF-8 but for a few bytes is an error: any code page would garble it."""
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    good = bad = lines = first_bad_line = 0
    while True:
        block = stream.read(_BLOCK)
        text = decoder.decode(block, final=not block)
        if not text.isascii():
            if (found := _UNDECODED.search(text)) and not bad:
                first_bad_line = lines + text.count("\n", 0, found.start()) + 1
            undecoded = len(_UNDECODED.findall(text))
            good += len(text) - len(text.encode("ascii", "ignore")) - undecoded
            bad += undecoded
        lines += int(np.count_nonzero(np.frombuffer(block, np.uint8) == 10))
        if not block:
            break
    if 0 < bad < good / 4:
        raise InputError(
            f"{name}, line {first_bad_line}: this byte is not UTF-8, though the rest of the file "
            f"is. Retype {'that line' if is_config else 'the cell'}."
        )
    return not bad


def _guess_code_page(stream: IO[bytes]) -> str:
    from charset_normalizer import from_bytes

    words: dict[bytes, None] = {}
    separators = bytes.maketrans(b',;"', b"   ")
    while len(words) < 2000 and (block := stream.read(_BLOCK)):
        pieces = block.translate(separators).split()
        words.update(dict.fromkeys(word for word in pieces if not word.isascii()))
    sample = b" ".join(words)
    # Statistics mislead on a few accents among plain letters, where Western is the best bet.
    western = sample.decode("cp1252", errors="replace")
    foreign = sum(not letter.isascii() for letter in western)
    in_runs = sum(not (a.isascii() or b.isascii()) for a, b in pairwise(western))
    odd_inside = any(
        mark in word[1:-1] for word in western.split() if word[0].isalpha() for mark in "³¹¿¥£"
    )
    if "\ufffd" not in western and in_runs <= foreign / 3 and not odd_inside:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"
