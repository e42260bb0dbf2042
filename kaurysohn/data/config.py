"""A config's `data` block: the table, its columns' roles, and how to read its file."""

import codecs
from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from kaurysohn.data.generators import GENERATORS
from kaurysohn.errors import quote, suggest
from kaurysohn.support import limits
from kaurysohn.support.options import Options

WHITESPACE = "whitespace"
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, " ": WHITESPACE}
Lag = Annotated[int, Field(ge=0, le=limits.LAG)]
# One text is short for a list of it.
Texts = Annotated[tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]


class ReadOptions(Options):
    """Whatever is left unsaid is guessed."""

    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int | None = Field(default=None, ge=0, le=10**9)
    skip_footer: int | None = Field(default=None, ge=0, le=10**9)
    sheet: str | None = None
    names: Texts = ()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    missing: Texts = ()
    not_missing: Texts = ()

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        given = _DELIMITER_NAMES.get(given or "", given)
        if given not in (None, WHITESPACE) and (len(given or "") != 1 or given in tuple('"\r\n')):
            raise ValueError("a delimiter is one character, 'tab' or 'whitespace'")
        return given

    @field_validator("names")
    @classmethod
    def _split_names(cls, given: tuple[str, ...]) -> tuple[str, ...]:
        """One text holds several names. In a list of them, a name may have a comma of its own."""
        return tuple(name.strip() for name in (given[0].split(",") if len(given) == 1 else given))

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, given: str | None) -> str | None:
        try:
            return given and "".encode(given).decode(given) + codecs.lookup(given).name
        except (LookupError, UnicodeError):
            raise ValueError(
                f"{given!r} is no text encoding. Try utf-8, utf-16 or cp1252"
            ) from None


class Data(Options):
    file: str | None = None
    dataset: str | None = None
    generator: str | None = None
    rows: int | None = Field(default=None, ge=1, le=limits.GENERATED_ROWS)
    test_file: str | None = None
    target: Texts = Field(min_length=1)
    task: Literal["auto", "regression", "classification"] = "auto"
    positive: str | None = None
    ignore: Texts = ()
    symbolic: Texts = ()
    numeric: Texts = ()
    dates: Texts = ()
    weight: str | None = None
    exposure: str | None = None
    sigma: str | None = None
    group: str | None = None
    time: str | None = None
    series: str | None = None
    span: tuple[Annotated[int, Field(ge=0)], int] | None = None
    lags: dict[str, Annotated[int, Field(ge=1, le=limits.COLUMNS)] | tuple[Lag, ...]] = Field(
        default_factory=dict
    )
    read: ReadOptions = ReadOptions()
    _wants_quantities: bool = False

    def wanting_quantities(self) -> Self:
        """For a model that can fit nothing else. Targets that are numbers are then no classes."""
        other = self.model_copy()
        other._wants_quantities = True
        return other

    @property
    def asked_task(self) -> str:
        """`task`, or 'quantities' where only words are to be taken for classes."""
        wants = self._wants_quantities or self.exposure or self.sigma
        return "quantities" if wants and self.task == "auto" else self.task

    @model_validator(mode="before")
    @classmethod
    def _path_is_file(cls, given: Any) -> Any:
        """A folder or a pattern is no file, so the key has a second name."""
        if not isinstance(given, dict) or "path" not in given:
            return given
        if given.get("file") is not None:
            raise ValueError("'path' is another name for 'file'. Give only one of them")
        return {key: given[key] for key in given if key != "path"} | {"file": given["path"]}

    @property
    def named_columns(self) -> list[str]:
        """Names that the header is likely to hold."""
        roles = self.time, self.series, self.exposure, self.sigma
        lists = self.target, self.symbolic, self.numeric, self.ignore, self.dates
        return [*chain(*lists), *filter(None, roles)]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.dataset, self.generator)) != 1:
            raise ValueError("give exactly one of 'file', 'dataset' and 'generator'")
        if self.generator is not None and self.generator not in GENERATORS:
            advice = suggest(self.generator, GENERATORS)
            raise ValueError(f"there is no generator {quote(self.generator)}. {advice}")
        if (self.rows is None) != (self.generator is None):
            raise ValueError("'generator' and 'rows' go together")
        if self.lags and self.group and not self.series:
            raise ValueError("lags would reach from one group into the next: give 'series' too")
        if self.span and self.span[0] >= self.span[1]:
            raise ValueError("'span' is the first row, from 0, and then a later row to stop before")
        return self
