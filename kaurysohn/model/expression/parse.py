"""From a formula's text to an expression, by recursive descent. Nothing in it is ever run."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.model.expression.nodes import (
    FUNCTIONS,
    PI,
    Constant,
    Expression,
    Level,
    Variable,
    call,
)
from kaurysohn.support import limits

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d²³][^\W²³]*")
_QUOTED = re.compile(r"`((?:[^`]|``)*)`|\"([^\"]*)\"|'([^']*)'")
_WORD = r"(\s*`(?:[^`]|``)*`\s*|[^\]=`]*)"
_LEVEL = re.compile(rf"\[{_WORD}==?{_WORD}\]")
_SUBSCRIPTED = re.compile(rf"({_NAME.pattern})\[(`(?:[^`]|``)*`|[^\]`]*)\]")
_SYMBOL = re.compile(r"\*\*|[-+*/^(),=²³−×·÷]")
_SPELLINGS = {"^": "**", "−": "-", "×": "*", "·": "*", "÷": "/", "π": "pi", "ln": "log"}
_SPELLINGS |= {"arcsin": "asin", "arccos": "acos", "arctan": "atan", "Abs": "abs"}
_ADVICE = {
    "[": "Use round brackets",
    "{": "Use round brackets",
    "|": "Write abs(x) for |x|",
    "√": "Write sqrt(x)",
    ".": "Write a function without a prefix, such as exp(x)",
    **dict.fromkeys("`\"'", "Close the quotes"),
}


Levels = Sequence[Sequence[str] | None]


class _Token(NamedTuple):
    """Its `kind` is number, name, column, level, subscripted or end, or else the symbol."""

    kind: str
    text: str
    start: int


def parse(
    text: str, inputs: Sequence[str], target: str | None = None, levels: Levels = ()
) -> Expression:
    """A name that is not one of the `inputs` is a constant. The text may begin with `target =`.

    A constant's name may end in square brackets, as `top[state]` does. `levels` are each input's.
    """
    limits.check(len(text), limits.FORMULA_CHARACTERS, "Characters in the formula", "Shorten it.")
    return _Parser(text, inputs, target, levels).whole()


class _Parser:
    def __init__(
        self, text: str, inputs: Sequence[str], target: str | None, levels: Levels
    ) -> None:
        self._text, self._target, self._levels = text, target, dict(enumerate(levels))
        self._inputs = {_normal(name): index for index, name in enumerate(inputs)}
        self._inputs |= {name: index for index, name in enumerate(inputs)}
        names = [*inputs, *filter(None, [target])]
        # A name with spaces or brackets needs no quotes, unless it begins like something else.
        unusual = (name for name in names if _NAME.match(name) and not _NAME.fullmatch(name))
        self._unusual = sorted((name for name in unusual if name in text), key=len, reverse=True)
        self._tokens, self._place, self._nesting = self._split(), 0, 0
        self._depths: dict[int, int] = {}

    def _fail(self, start: int, problem: str) -> NoReturn:
        rest = self._text[start:]
        where = f"character {start + 1}, at {quote(rest, 20)}" if rest else "at its end"
        raise InputError(f"The formula, {where}: {problem}")

    def _split(self) -> list[_Token]:
        text, start, tokens = self._text, 0, []
        while start < len(text):
            if text[start].isspace():
                start += 1
                continue
            token, start = self._token_at(start)
            tokens.append(token)
        return [*tokens, _Token("end", "", len(text))]

    def _token_at(self, start: int) -> tuple[_Token, int]:
        """And where it ends."""
        text = self._text
        for name in self._unusual:
            end = start + len(name)
            if text.startswith(name, start) and not re.fullmatch(r"\w\w", text[end - 1 : end + 1]):
                first = re.split(r"\s*[-+*/^]", name)[0]
                if first != name and first in self._inputs:
                    self._fail(
                        start,
                        f"this could be arithmetic, or a column. For the column, write `{name}`. "
                        "Otherwise add brackets or spaces.",
                    )
                return _Token("column", name, start), end
        if found := _QUOTED.match(text, start):
            name = found[found.lastindex or 0]
            return _Token(
                "column", name.replace("``", "`") if found[1] else name, start
            ), found.end()
        if (found := _SUBSCRIPTED.match(text, start)) and is_plain(found[1]):
            return _Token("subscripted", found[0], start), found.end()
        patterns = {"number": _NUMBER, "name": _NAME, "level": _LEVEL, "": _SYMBOL}
        for kind, pattern in patterns.items():
            if found := pattern.match(text, start):
                return _Token(
                    kind or _SPELLINGS.get(found[0], found[0]), found[0], start
                ), found.end()
        advice = _ADVICE.get(
            text[start], "If it is part of a column's name, put that in `backticks`"
        )
        self._fail(start, f"{quote(text[start])} has no meaning here. {advice}.")

    @property
    def _next(self) -> _Token:
        return self._tokens[self._place]

    def _take(self, *kinds: str) -> _Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._place += 1
        return token

    def _call(self, token: _Token, function: str, *arguments: Expression) -> Expression:
        depth = 1 + max(self._depths.get(id(argument), 0) for argument in arguments)
        if depth > limits.FORMULA_DEPTH:
            self._fail(
                token.start, f"over {limits.FORMULA_DEPTH} operations stand in a row. Shorten it."
            )
        self._depths[id(node := call(function, *arguments))] = depth
        return node

    def whole(self) -> Expression:
        if [token.kind for token in self._tokens[1:2]] == ["="]:
            if self._next.text not in ("y", self._target):
                self._fail(0, "only the target can stand before '='. Give the right side alone.")
            self._place = 2
        expression = self._sum()
        if self._next.kind != "end":
            self._stray()
        return expression

    def _stray(self, opening: _Token | None = None) -> NoReturn:
        token = self._next
        if token.kind == "end" and opening:
            self._fail(opening.start, "this bracket is never closed. Add a ')'.")
        advice = {
            ")": "this bracket closes nothing. Remove it, or add a '('.",
            ",": (
                "a comma only parts a function's arguments. Write decimals with a point, as in 1.5."
            ),
            "=": "only the target can stand before '='. Give the right side alone.",
        }
        missing = "an operator is missing before this. Write * for a product, as in 2*x."
        self._fail(token.start, advice.get(token.kind, missing))

    def _chain(self, operand: Callable[[], Expression], *kinds: str) -> Expression:
        left = operand()
        while token := self._take(*kinds):
            left = self._call(token, token.kind, left, operand())
        return left

    def _sum(self) -> Expression:
        return self._chain(lambda: self._chain(self._signed, "*", "/"), "+", "-")

    def _signed(self) -> Expression:
        if (nesting := self._nesting + 1) > limits.FORMULA_NESTING:
            self._fail(
                self._next.start, f"it is nested over {limits.FORMULA_NESTING} deep. Simplify it."
            )
        self._nesting = nesting
        if sign := self._take("-", "+"):
            node = self._signed()
            node = self._call(sign, "neg", node) if sign.kind == "-" else node
        else:
            node = self._atom()
            if raised := self._take("²", "³"):
                node = self._call(raised, "**", node, 2.0 + (raised.kind == "³"))
            if raised := self._take("**"):
                node = self._call(raised, "**", node, self._signed())
        self._nesting -= 1
        return node

    def _atom(self) -> Expression:
        if token := self._take("number"):
            if not math.isfinite(value := float(token.text)):
                self._fail(token.start, "this number is too large. Rescale the columns.")
            return value
        if token := self._take("subscripted"):
            return Constant(token.text)
        if token := self._take("level"):
            return self._level(token)
        if opening := self._take("("):
            node = self._sum()
            return node if self._take(")") else self._stray(opening)
        if not (token := self._take("name", "column")):
            self._fail(
                self._next.start,
                "a number, a name or a '(' must come here. Add one, or remove the operator "
                "before it.",
            )
        index = self._inputs.get(token.text, self._inputs.get(_normal(token.text)))
        word = _SPELLINGS.get(token.text, token.text) if token.kind == "name" else ""
        if self._next.kind == "(" and (
            word in FUNCTIONS or (word and index is None and word != "pi")
        ):
            return self._function(token, word)
        if index is not None:
            return Variable(index)
        if token.text == self._target:
            self._fail(
                token.start,
                "this is the target, which the formula is to predict. Use other columns.",
            )
        if not word:
            self._fail(token.start, f"there is no such input. {suggest(token.text, self._inputs)}")
        if word in FUNCTIONS:
            self._fail(
                token.start,
                "this function needs brackets, as in "
                f"{word}({', '.join('xy'[: FUNCTIONS[word]])}).",
            )
        return PI if word == "pi" else Constant(token.text)

    def _level(self, token: _Token) -> Level:
        [(column, level)] = _LEVEL.findall(token.text)
        column, level = unquoted(column), unquoted(level)
        index = self._inputs.get(column, -1)
        if not (levels := self._levels.get(index)):
            self._fail(
                token.start,
                f"{quote(column)} is not a symbolic input. If it is a column, read it as one with "
                "--symbolic (in Python, symbolic=).",
            )
        if level not in levels:
            self._fail(token.start, f"there is no level {quote(level)}. {suggest(level, levels)}")
        return Level(index, levels.index(level), level)

    def _function(self, token: _Token, word: str) -> Expression:
        if word not in FUNCTIONS:
            for name in self._inputs:
                if _normal(name).casefold().split("(")[0].strip() == word.casefold() != name:
                    self._fail(
                        token.start,
                        f"there is no such function or column. Did you mean {quote(name)}?",
                    )
            product = f"For a product, write {token.text}*(...). " * (len(word) < 3)
            self._fail(
                token.start, f"there is no such function. {product}{suggest(word, FUNCTIONS)}"
            )
        opening, arguments = self._take("("), [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        if not self._take(")"):
            self._stray(opening)
        if len(arguments) != FUNCTIONS[word]:
            self._fail(
                token.start,
                f"{word} takes {FUNCTIONS[word]} argument(s), not {len(arguments)}. Write "
                "decimals with a point.",
            )
        return self._call(token, word, *arguments)


def unquoted(word: str) -> str:
    """A column or a level that stands in square brackets, without any quotes around it."""
    if not (found := _QUOTED.fullmatch(word := word.strip())):
        return word
    return found[1].replace("``", "`") if found.lastindex == 1 else found[found.lastindex or 0]


def _normal(name: str) -> str:
    """Keyboards give two characters for µ and for Ω, and accents in two forms."""
    return unicodedata.normalize("NFKC", name)


def is_plain(name: str) -> bool:
    """Whether a column of this name is written without quotes."""
    return bool(_NAME.fullmatch(name)) and _SPELLINGS.get(name, name) not in (*FUNCTIONS, "pi")
