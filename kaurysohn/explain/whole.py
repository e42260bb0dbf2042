"""A compact model, whole: which inputs feed which addend, and then its functions, largest first."""

import textwrap
from collections.abc import Iterator

import numpy as np

from kaurysohn.columns.schema import Input
from kaurysohn.explain import function_plots
from kaurysohn.model.effects import Effects
from kaurysohn.model.function import Function
from kaurysohn.model.monotone import WORDS
from kaurysohn.model.parts.sparse import Addend, SparseAddends
from kaurysohn.render.canvas import captioned
from kaurysohn.render.page import Section
from kaurysohn.render.text import printable

_NAMED_INPUTS = 5
_LEADING_SHARE = 0.9


class Whole:
    """Inputs stand in the table's order everywhere, so that two fits can be laid side by side."""

    def __init__(self, effects: Effects, part: SparseAddends) -> None:
        self._effects, self._part, self._schema = effects, part, effects.model.schema
        self.shares = effects.operator_shares(0)

    def sections(self, most: int) -> Iterator[Section]:
        """Up to `most` addends that carry nearly all the variance, and then the others, folded."""
        addends, order = self._part.addends, np.argsort(-self.shares, kind="stable").tolist()
        order = [number for number in order if addends[number].inner]
        count = min(int(np.cumsum(self.shares[order]).searchsorted(_LEADING_SHARE)) + 1, most)
        # Folding away a single addend would save little.
        count = len(order) if len(order) <= min(count + 1, most) else count
        leading, others = sorted(order[:count]), sorted(order[count:])
        yield self._overview(leading, bool(others))
        yield from (self._addend(number, addends[number]) for number in leading)
        if others:
            title = f"Show the other {len(others):,} addend{'s' * (len(others) > 1)}, with "
            title += f"{self.shares[others].sum():.1%} of the variance"
            folded = [self._addend(number, addends[number]) for number in others]
            yield Section("", folded={title: folded})

    def _overview(self, leading: list[int], is_folded: bool) -> Section:
        model, part, names = self._effects.model, self._part, self._effects.model.score_names
        text = [
            "The score is a constant plus a few terms, which are called addends. Main effects are "
            "curves that are added as they are. Any other addend is an interaction: it sums one "
            "curve for each of its inputs, and passes that sum through one more curve, its outer "
            "function."
        ]
        if is_folded:
            carry = "carry" if leading[1:] else "carries"
            text.append(
                f"Of its {len(part.addends):,} addends, the leading {len(leading):,} "
                f"{carry} {self.shares[leading].sum():.0%} of the addends' variance. "
                "The others are smaller, and are folded away below."
            )
        text.append(
            "A dot marks each point at which a curve bends. A curve is faint where few training "
            "rows support it, so do not trust its wiggles there."
        )
        if self._schema.classifies:
            text.append("A score is the log-odds of its class, up to what all classes share.")
        pairs = zip(self._schema.inputs, model.directions, strict=False)
        if constraints := [f"{WORDS[sign]} in {item.name}" for item, sign in pairs if sign]:
            text.append(f"It was fitted to be {', '.join(constraints)}.")
        used = [index for index in range(len(self._schema.inputs)) if model.reads(index)]
        if idle := [item.name for j, item in enumerate(self._schema.inputs) if j not in used]:
            more = f", and {len(idle) - 20:,} more" if len(idle) > 20 else ""
            text.append(f"Inputs that it does without: {', '.join(idle[:20])}{more}.")
        lines = []
        for score, name in enumerate(names):
            terms = [
                f"addend {number}"
                for number, addend in enumerate(part.addends)
                if addend.inner and score in addend.outer_functions()
            ]
            left = f"score of ({name})" if self._schema.classifies else name
            line = " + ".join([f"{printable(left)} = {model.intercept[score]:.6g}", *terms])
            filled = textwrap.fill(line.replace("addend ", "addend\0"), 100, subsequent_indent="  ")
            lines.append(filled.replace("\0", " "))
        figures = {}
        if used:
            sizes = self._effects.function_sizes(0)[used]
            feeds = np.array([[index in addend.inner for addend in part.addends] for index in used])
            labels = [self._schema.inputs[index].name for index in used]
            mains = [addend.adds_to is not None for addend in part.addends]
            figures["wiring"] = function_plots.wiring(labels, feeds, sizes, self.shares, mains)
        is_wide = any(figure.get_figwidth() > 7 for figure in figures.values())
        return Section("The whole model", text, figures, code="\n".join(lines), wide=is_wide)

    def _addend(self, number: int, addend: Addend) -> Section:
        inputs, names, effects = self._schema.inputs, self._effects.model.score_names, self._effects
        limits, figures, tables = function_plots.shared_limits(addend.inner.values()), {}, []
        rows = effects.model.rows
        for index, function in sorted(addend.inner.items()):
            item = inputs[index]
            figure = function_plots.inner_plot(item, effects.spreads[index], function, limits, rows)
            where = "the addend's sum" if addend.outer else "the score"
            how = "Each bar is what its levels add" if item.levels else "The height is added"
            figures[f"addend {number}: inner {item.name}"] = captioned(figure, f"{how} to {where}.")
            tables.append(_as_text(item.name, function, item))
        for score, function in sorted(addend.outer.items()):
            key = f"addend {number}: outer" + (f" {names[score]}" if len(names) > 1 else "")
            sums = effects.layer_inputs[1][:, number]
            figures[key] = function_plots.outer_plot(names[score], function, sums, rows)
            tables.append(_as_text(f"from their sum to {names[score]}", function, None))
        if addend.adds_to is not None:
            title = f"main effects on {names[addend.adds_to]}"
        else:
            named = [inputs[index].name for index in sorted(addend.inner)]
            title = f"{len(named)} inputs together" if named[_NAMED_INPUTS:] else ", ".join(named)
        return Section(
            f"Addend {number}: {title} ({self.shares[number]:.1%})", [], figures,
            folded={"Its nodes and values": "\n\n".join(tables)}, level=3, small=True,
        )  # fmt: skip


def _as_text(title: str, function: Function, item: Input | None) -> str:
    if item and item.levels and function.groups is not None:
        levels = np.array(item.levels, dtype=object)
        keys = [", ".join(levels[function.groups == k]) for k in range(len(function.values))]
    elif item and item.part == "time":
        keys = [str(np.datetime64(round(day * 1440), "m")) for day in function.nodes]
    else:
        keys = [f"{node:.9g}" for node in function.nodes]
    pairs = [*zip(keys, function.values, strict=True), ("(blank)", function.blank)]
    lines = [f"{value:>13.6g}  at {printable(key)}" for key, value in pairs if value is not None]
    return "\n".join([printable(title), *lines])
