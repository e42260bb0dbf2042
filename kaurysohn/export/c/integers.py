"""A model in whole numbers as C, for processors that have no floating point."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from kaurysohn.columns.schema import Schema
from kaurysohn.export.c.fixed_point import DECAY_BITS, FixedPoint, Sum, Term, decay_table
from kaurysohn.export.c.scales import BLANK
from kaurysohn.export.c.self_test import SelfTest
from kaurysohn.export.c.text import Code, code, level_tables, output_tables
from kaurysohn.support.arrays import Ints

# A curve tries its segments in turn. Of more than these, the code first halves the choice.
_MOST_TRIED = 10


class _Writer:
    """Gathers the terms' tables into one, and writes the C that reads each."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self.table: list[int] = []

    def paragraphs(self, model: FixedPoint, scores: dict[str, Sum]) -> Iterator[list[str]]:
        """An addend's sum is used at once, so that few values are ever kept."""
        readers = defaultdict(list)
        for name, score in scores.items():
            for term in score.terms:
                readers[term.source].append((name, term))
        yield [f"unsigned {name} = {score.constant}u;" for name, score in scores.items()]
        yield [self._line(*pair) for source in model.inputs for pair in readers[source]]
        for source, total in model.addends:
            lines = [f"unsigned {source.name} = {total.constant}u;"]
            lines += [self._line(source.name, term) for term in total.terms]
            yield lines + [self._line(*pair) for pair in readers[source]]

    def _line(self, total: str, term: Term) -> str:
        start, prefix, word = len(self.table), self._prefix, f"(uint16_t){term.source.name}"
        self.table += term.table.ravel().tolist()
        if term.source.levels:
            return f"{total} += {prefix.upper()}_AT({prefix}_table[{start}u + {word}]);"
        segment = _first_segment(term.table, start, word, prefix)
        line = f"{total} = {prefix}_add({total}, {word}, {segment});"
        return f"{line} if (!{word}) {total} += {term.blank}u;" if term.blank else line


def _first_segment(segments: Ints, start: int, word: str, prefix: str) -> str:
    if len(segments) <= _MOST_TRIED:
        return f"{prefix}_table + {start}"
    half = len(segments) // 2
    below = _first_segment(segments[:half], start, word, prefix)
    above = _first_segment(segments[half:], start + segments[:half].size, word, prefix)
    return f"({word} <= {segments[half - 1, 0]}u ? {below} : {above})"


def table_bytes(model: FixedPoint) -> int:
    words = sum(term.table.size for term in model.terms)
    return 2 * (words + decay_table().size * (model.link in ("log", "logit")))


def scale_facts(model: FixedPoint, schema: Schema) -> dict[str, list[dict[str, Any]]]:
    """An input's `least` and `greatest` integer are those at which it is held."""
    inputs = []
    for item, source in zip(schema.inputs, model.inputs, strict=True):
        held = {"least": source.low + BLANK, "greatest": source.high + BLANK}
        more = {"levels": list(item.levels)} if item.levels else held
        inputs.append({"name": item.name} | source.scale._asdict() | more)
    names = zip(output_tables(schema)["output_names"], model.outputs, strict=True)
    outputs = [{"name": str(name)} | scale._asdict() for name, scale in names]
    return {"inputs": inputs, "outputs": outputs}


def integers_to_c(
    model: FixedPoint, schema: Schema, prefix: str, self_test: SelfTest | None = None
) -> Code:
    writer, read = _Writer(prefix), {term.source.name for term in model.terms}
    each = [
        {f"score{t}_{k}": s for k, s in enumerate(target.scores)}
        for t, target in enumerate(model.targets)
    ]
    paragraphs = list(writer.paragraphs(model, dict(chain(*(scores.items() for scores in each)))))
    targets = list(zip(model.targets, map(list, each), strict=True))
    used = [(place, source) for place, source in enumerate(model.inputs) if source.name in read]
    has_numbers = any(not term.source.levels for term in model.terms)
    return code(
        "integers", prefix, np.int16, link=model.link, inputs=used, paragraphs=paragraphs,
        targets=targets, table=writer.table, has_numbers=has_numbers,
        decay=decay_table().ravel().tolist(), decay_bits=DECAY_BITS,
        input_names=[item.name for item in schema.inputs], scales=scale_facts(model, schema),
        self_test=self_test, **level_tables(schema.inputs), **output_tables(schema),
    )  # fmt: skip
