"""An expression typeset as LaTeX or MathML, in the order in which it is written.

SymPy would first rearrange it, and work its constants into new ones.
"""

import html
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Level, Variable, fold
from kaurysohn.model.expression.text import number_text

_SUM, _SIGN, _PRODUCT, _FRACTION, _POWER, _ATOM = range(6)
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho"
_LETTERS = dict(
    zip(
        f"{_GREEK} sigma tau upsilon phi chi psi omega".split(),
        "αβγδεζηθικλμνξοπρστυφχψω",
        strict=True,
    )
)
del _LETTERS["omicron"]
_INDEXED = re.compile(r"([A-Za-z]+)(?:_?([0-9]+)|_([A-Za-z0-9]+))?")
_LATEX_ESCAPES = {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}


# LaTeX has no command for the Greek letters that look like Latin ones.
_LOOKALIKES = str.maketrans("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo")
_COMMANDS = {letter: name for name, letter in _LETTERS.items()} | {"ς": "varsigma"}
_COMMANDS |= {letter.upper(): name.title() for name, letter in _LETTERS.items()}


def _for_latex(text: str) -> str:
    """pdfLaTeX takes no Greek letter, subscript or superscript as a character."""
    text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    text = re.sub(r"[\\^~#$%&_{}]", lambda m: _LATEX_ESCAPES.get(m[0], "\\" + m[0]), text)
    return "".join(
        rf"\ensuremath{{\{_COMMANDS[letter]}}}" if letter in _COMMANDS else letter
        for letter in text
    )


class Markup(NamedTuple):
    """Templates, in which $1 and $2 stand for the parts."""

    escape: Callable[[str], str]
    greek: Callable[[str], str]
    letter: str
    word: str
    number: str
    function: str
    operator: Callable[[str], str]
    row: str
    subscript: str
    power: str
    fraction: str
    root: str
    brackets: str
    bars: str


_LATEX_SIGNS = {"*": r" \, ", "×": r" \times ", ",": ", ", "neg": "-"}
_MATHML_SIGNS = {"*": '<mspace width="0.25em"/>', "-": "<mo>−</mo>", "neg": "<mo>−</mo>"}
LATEX = Markup(
    escape=_for_latex,
    greek=lambda name: f"\\{name}",
    letter="$1",
    word=r"\text{$1}",
    number="$1",
    function=r"\operatorname{$1}",
    operator=lambda sign: _LATEX_SIGNS.get(sign, f" {sign} "),
    row="$1",
    subscript="$1_{$2}",
    power="$1^{$2}",
    fraction=r"\frac{$1}{$2}",
    root=r"\sqrt{$1}",
    brackets=r"\left($1\right)",
    bars=r"\left|$1\right|",
)
MATHML = Markup(
    escape=html.escape,
    greek=_LETTERS.__getitem__,
    letter="<mi>$1</mi>",
    word="<mtext>$1</mtext>",
    number="<mn>$1</mn>",
    function="<mi>$1</mi>",
    operator=lambda sign: _MATHML_SIGNS.get(sign, f"<mo>{sign}</mo>"),
    row="<mrow>$1</mrow>",
    subscript="<msub>$1$2</msub>",
    power="<msup>$1$2</msup>",
    fraction="<mfrac>$1$2</mfrac>",
    root="<msqrt>$1</msqrt>",
    brackets="<mrow><mo>(</mo>$1<mo>)</mo></mrow>",
    bars="<mrow><mo>|</mo>$1<mo>|</mo></mrow>",
)


class _Piece(NamedTuple):
    """A product needs a sign before a piece that `is_numeral` at its start."""

    text: str
    rank: int
    is_numeral: bool = False


def _filled(template: str, *parts: str) -> str:
    return re.sub(r"\$(\d)", lambda place: parts[int(place[1]) - 1], template)


def typeset(target: str, expression: Expression, inputs: Sequence[str], markup: Markup) -> str:
    """The equation of the target. Users' names are escaped."""
    setter = _Setter(inputs, markup)
    return setter.row(
        setter.name(target), markup.operator("="), fold(expression, setter.leaf, setter.apply).text
    )


class _Setter:
    def __init__(self, inputs: Sequence[str], markup: Markup) -> None:
        self._inputs, self._markup = inputs, markup

    def row(self, *parts: str) -> str:
        return _filled(self._markup.row, "".join(parts))

    def name(self, name: str) -> str:
        """A letter or a Greek one's name may have an index. Other names are set as words."""
        first = unicodedata.normalize("NFKC", name[:1])
        is_greek = first in _LETTERS.values() and not name[1:2].isalpha()
        markup = self._markup
        found = _INDEXED.fullmatch(_COMMANDS[first] + name[1:] if is_greek else name)
        if not (found and (len(found[1]) == 1 or found[1] in _LETTERS)):
            return _filled(markup.word, markup.escape(" ".join(name.split())))
        letter = _filled(markup.letter, markup.greek(found[1]) if found[1][1:] else found[1])
        index = found[2] or found[3]
        return (
            _filled(
                markup.subscript, letter, _filled(markup.number if found[2] else markup.word, index)
            )
            if index
            else letter
        )

    def leaf(self, node: Leaf) -> _Piece:
        if isinstance(node, Level):
            return _Piece(self.name(f"[{self._inputs[node.index]} = {node.name}]"), _ATOM)
        if isinstance(node, Variable | Constant):
            name = self.name(self._inputs[node.index] if isinstance(node, Variable) else node.name)
            return _Piece(name, _ATOM)
        if node < 0:
            return self.apply("neg", self.leaf(-node))
        markup, (digits, _, tens) = self._markup, number_text(node).partition("e")
        if not tens:
            return _Piece(_filled(markup.number, digits), _ATOM, True)
        scale = self.apply("**", self.leaf(10.0), self.leaf(float(tens)))
        return self.apply("*", self.leaf(float(digits)), scale)

    def _within(self, piece: _Piece, least: int) -> str:
        return piece.text if piece.rank >= least else _filled(self._markup.brackets, piece.text)

    def apply(self, function: str, *parts: _Piece) -> _Piece:
        markup = self._markup
        if function == "pi":
            return _Piece(self.name("pi"), _ATOM)
        first, last = parts[0], parts[-1]
        if function in ("+", "-"):
            right = self._within(last, _PRODUCT)
            return _Piece(self.row(first.text, markup.operator(function), right), _SUM)
        if function == "neg":
            return _Piece(self.row(markup.operator("neg"), self._within(first, _PRODUCT)), _SIGN)
        if function == "*":
            sign = markup.operator("×" if last.is_numeral and last.rank >= _PRODUCT else "*")
            text = self.row(self._within(first, _SIGN), sign, self._within(last, _PRODUCT))
            return _Piece(text, _SIGN if first.rank == _SIGN else _PRODUCT, first.is_numeral)
        if function == "/":
            return _Piece(
                _filled(markup.fraction, first.text, last.text), _FRACTION, first.is_numeral
            )
        if function == "**":
            return _Piece(
                _filled(markup.power, self._within(first, _ATOM), last.text),
                _POWER,
                first.is_numeral,
            )
        if function in ("sqrt", "abs"):
            template, rank = (markup.root, _POWER) if function == "sqrt" else (markup.bars, _ATOM)
            return _Piece(_filled(template, first.text), rank)
        listed = _filled(markup.brackets, markup.operator(",").join(part.text for part in parts))
        return _Piece(
            self.row(_filled(markup.function, "ln" if function == "log" else function), listed),
            _ATOM,
        )
