"""What a user can say about a file. Whatever is left unsaid is guessed."""

import codecs
from typing import Any, Literal

from pydantic import Field, field_validator

from kaurysohn.options import Options

WHITESPACE = "whitespace"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, " ": WHITESPACE}


class ReadOptions(Options):
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = Field(default=None, ge=0, le=10**9)
    sheet: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    missing: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        given = _DELIMITER_NAMES.get(given or "", given)
        if given not in (None, WHITESPACE) and (len(given or "") != 1 or given in tuple('"\r\n')):
            raise ValueError("a delimiter is one character, 'tab' or 'whitespace'")
        return given

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            return given and "".encode(given).decode(given) + codecs.lookup(given).name
        except (LookupError, UnicodeError):
            raise ValueError(
                f"{given!r} is no text encoding. Try utf-8, utf-16 or cp1252"
            ) from None

    @field_validator("missing", "not_missing", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given
