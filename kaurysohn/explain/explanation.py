"""A model explained from the top down, as a page or as Matplotlib figures."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from kaurysohn.columns.dtypes import plain_frame
from kaurysohn.columns.notation import Notation
from kaurysohn.data.config import ReadOptions
from kaurysohn.data.sample import Sample, read_sample, start_of_recording
from kaurysohn.errors import InputError
from kaurysohn.explain import plots
from kaurysohn.explain.certainty import certainty_section
from kaurysohn.explain.dynamic import dynamic_sections
from kaurysohn.explain.formula import constants_section, formula_section, later_sections
from kaurysohn.explain.opening import MOST_TARGETS, lead, measured_targets, quality
from kaurysohn.explain.pairs import pair_section
from kaurysohn.explain.profiler.section import profiler_section
from kaurysohn.explain.rules import rule_section
from kaurysohn.explain.variance import variance_section
from kaurysohn.explain.whole import Whole
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.effects import Effects
from kaurysohn.model.model import Model
from kaurysohn.model.parts.sparse import SparseAddends
from kaurysohn.render.canvas import SERIES, captioned, class_name
from kaurysohn.render.formula import coefficients_table
from kaurysohn.render.page import Section, write_page
from kaurysohn.support.arrays import Floats
from kaurysohn.support.limits import USUAL_BUDGET
from kaurysohn.support.notices import silenced

_USUAL_INPUTS = 12
_MOST_BARS = 25
_MOST_PAIRS = 8
_PAIRED_INPUTS = 10
_NOTABLE_SHARE = 0.001


def figures(
    estimator: Any, X: Any = None, y: Any = None, *, inputs: int = 12, addends: int = 4
) -> dict[str, Figure]:
    """Draw the figures of `kau explain` for a fitted estimator.

    Parameters
    ----------
    estimator : a fitted estimator of this package
        The model to explain.
    X : DataFrame or array, optional
        Rows to measure the effects on. Without them, rows are made up from the spread that each
        input had in training.
    y : array-like, optional
        The targets of those rows. With them, predictions are also drawn against measurements.
    inputs : int, default=12
        How many inputs are drawn.
    addends : int, default=4
        How many addends are drawn. Those of a compact model are all drawn, unless this is 0.

    Returns
    -------
    dict
        Matplotlib figures by name. A figure's `get_label()` says how to read it.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from kaurysohn import UrysohnTreeRegressor, figures
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = UrysohnTreeRegressor(kind="urysohn", random_state=0).fit(X, y)
    >>> figures(model, X, y)["effect: bmi"].savefig("bmi.png")
    """
    if inputs < 1 or addends < 0:
        raise InputError("`inputs` must be at least 1, and `addends` at least 0.")
    if X is None and y is not None:
        raise InputError("y needs the rows that it belongs to. Give X too.")
    sample = None if X is None else _sample_of(estimator, X, y)
    sections = _page(estimator._fitted_model(), sample, inputs, addends)[2]
    return {name: drawn for section in sections for name, drawn in section.every_figure().items()}


def _sample_of(estimator: Any, X: Any, y: Any) -> Sample:
    model, cells = estimator._fitted_model(), estimator._named(X)
    if y is not None:
        names, values = [t.name for t in model.schema.targets], pd.DataFrame(y).to_numpy()
        if values.shape != (len(cells), len(names)):
            raise InputError(f"y needs {len(names)} column(s), and one row for each row of X.")
        cells = plain_frame(cells.assign(**dict(zip(names, values.T.tolist(), strict=True))))
    if model.has_state:
        return start_of_recording(model.schema, cells, Notation())
    return Sample(estimator._encode(X), cells, Notation())


def write_explanation(
    model: Model | DynamicModel, table: Path | None, options: ReadOptions, path: Path, inputs: int,
    addends: int,
) -> None:  # fmt: skip
    sample = read_sample(model.schema, table, options, model.has_state) if table else None
    write_page(path, *_page(model, sample, inputs, addends, is_whole=True))


def _page(
    model: Model | DynamicModel, sample: Sample | None, inputs: int, addends: int,
    is_whole: bool = False,
) -> tuple[str, str, list[Section]]:  # fmt: skip
    """Its title, its first paragraph and its sections. Unless it `is_whole`, only figures count."""
    targets = ", ".join(target.name for target in model.schema.targets)
    first: list[Section] = []
    questions: list[Section] = []
    if isinstance(model, DynamicModel):
        title, read = f"Dynamic model of {targets}", model.schema.inputs
        sections = dynamic_sections(model, inputs, addends)
    else:
        effects = Effects(model, sample.x if sample else None)
        read = tuple(model.schema.inputs[index] for index in effects.ranking if model.reads(index))
        explanation = _Explanation(effects, inputs, addends)
        title, sections = f"Model of {targets}", explanation.sections()
        if model.coefficients:
            sections = chain(
                [constants_section(coefficients_table(model.coefficients, model.link))], sections
            )
        if formula := model.formula:
            title = f"{'Response surface' if formula.findings.surface else 'Formula'} for {targets}"
            first = [formula_section(effects, formula)]
            sections = later_sections(effects, formula, _measured_rates(model, sample), inputs)
            if len(read) > 1:
                sections = chain(sections, [explanation.importance()], explanation.interactions())
        if is_whole:
            questions = [profiler_section(effects, inputs)]
            questions += [variance_section(model, inputs)] if len(read) > 1 else []
    columns = list(dict.fromkeys(item.column for item in read))
    return title, lead(model, columns), [*first, quality(model, sample), *questions, *sections]


@silenced()
def _measured_rates(model: Model, sample: Sample | None) -> tuple[Floats, Floats] | None:
    """The rows, and their targets for one unit of exposure. `quality` gives any notice."""
    if not (sample and (measured := measured_targets(model, sample))):
        return None
    _, y, exposure = measured
    return sample.x, y[:, 0] / np.where(exposure, exposure, np.nan)


def _of(shown: int, total: int, what: str, flag: str = "") -> list[str]:
    if shown >= total:
        return []
    more = f" {flag} shows more." if flag else ""
    return [f"The leading {shown:,} of {total:,} {what} are shown; the others are left out.{more}"]


class _Explanation:
    def __init__(self, effects: Effects, inputs: int, addends: int) -> None:
        self.effects, self.inputs, self.addends = effects, inputs, addends
        self.model = model = effects.model
        self.schema, self.depth, (first, *others) = model.schema, len(model.widths), model.parts
        # Sparse addends alone are few enough to be drawn whole.
        self.whole = first if isinstance(first, SparseAddends) and not others else None
        self.names = [item.name for item in self.schema.inputs]

    def _kind(self) -> Section:
        model, effects = self.model, self.effects
        size = f"{len(self.names):,} inputs and {model.parameter_count:,} parameters"
        if effects.is_exact:
            text = (
                f"It is a single operator, which adds up one curve for each input. It has {size}."
            )
        elif model.kriging:
            text = (
                "It is a Gaussian process, also called kriging. It adds up one smooth term for "
                f"each training row, and so holds those rows. It has {size}."
            )
        elif self.whole:
            text = f"It is a compact tree, which adds up a few terms. It has {size}."
        else:
            text = (
                f"It is a tree of {self.depth} layers, with {size}. It adds up "
                f"{model.addend_count:,} terms, which are called addends.{self._rules()}"
            )
            if model.parameter_count > USUAL_BUDGET:
                text += (
                    " That is too many to read, so this page shows what they do together. A model "
                    "fitted with --kind compact is a little less accurate, and can be read whole."
                )
        text += " A parameter is a number that training chose."
        score = "The sum is called the score, and is the prediction itself."
        if self.schema.classifies:
            score = "The sum is called the score. A higher score makes its class more probable."
        elif model.loss.is_log:
            score = "The sum, or score, is the prediction's logarithm, so effects multiply."
        rows = (
            f"Effects are measured on {len(effects.x):,} rows of the given table."
            if effects.from_table
            else "No table was given, so effects are measured on made-up rows in which each input "
            "has its training spread but ignores the others. If inputs move together, give a table."
        )
        limit = "The page shows what the model does, which need not be cause and effect."
        return Section("What kind of model it is", [text, f"{score} {rows} {limit}"])

    def _rules(self) -> str:
        parts = [part for part in self.model.curves if part.addend_count and part.conditions(0)]
        if not parts:
            return " None of them is a rule, so the prediction changes smoothly with every number."
        count = sum(part.addend_count for part in parts)
        size = sum(part.parameter_count for part in parts) / self.model.parameter_count
        return (
            f" Of them, {count:,} are rules: small decision trees, which make the prediction jump "
            f"at their thresholds. Rules are {size:.0%} of the parameters, and give "
            f"{self.effects.share_of(parts):z.0%} of the variance of the sum."
        )

    def sections(self) -> Iterator[Section]:
        yield self._kind()
        if self.whole and self.addends:
            yield from Whole(self.effects, self.whole).sections(self.addends)
        yield self.importance()
        for index in range(min(len(self.schema.targets), MOST_TARGETS)):
            yield self._effects(index)
        if self.model.kriging and self.model.uncertainty:
            yield certainty_section(self.effects, self.inputs)
        yield from self.interactions()
        if self.model.addend_count and not self.whole and self.addends:
            yield from self._tree()

    def importance(self) -> Section:
        shown = self.effects.ranking[: max(_MOST_BARS, self.inputs)]
        text = ["An input matters if the score changes when it is swapped with another row's."]
        text += _of(len(shown), len(self.names), "inputs", "--inputs")
        if unused := [column.name for column in self.schema.columns if column.type == "ignored"]:
            text.append(f"Columns that the model does not read: {', '.join(unused[:20])}.")
        names, shares = [self.names[i] for i in shown], self.effects.importance[shown].tolist()
        figure = plots.bars("Importance", names, shares, "share of the squared change, %")
        captioned(figure, "The longer its bar, the more the model relies on that input.")
        return Section("Which inputs matter", text, {"importance": figure})

    def _is_idle(self, index: int) -> bool:
        is_flat_part = self.schema.inputs[index].part and len(self.model.nodes[index]) == 1
        return bool(is_flat_part) or not self.model.reads(index)

    def _outputs(self, index: int) -> tuple[dict[int, str], str]:
        """Which columns of a curve to draw for a target, and the axis label."""
        target, exact = self.schema.targets[index], self.effects.is_exact
        chances = self.effects.shows_probabilities
        part = (self.schema.answer_slices if chances else self.schema.score_slices)[index]
        if not target.classes:
            change = f"change in {self.model.score_names[part.start]}"
            return {part.start: target.name}, change if exact else target.name
        unit = "probability" if chances else "log-odds" if self.model.link == "logit" else "score"
        if len(target.classes) == 2:
            label = f"{unit} of {class_name(target.classes[1])}"
            return {part.stop - 1: str(target.classes[1])}, label
        return dict(enumerate(map(str, target.classes[: len(SERIES)]), part.start)), unit

    def _effects(self, index: int) -> Section:
        target, effects = self.schema.targets[index], self.effects
        outputs, label = self._outputs(index)
        if effects.is_exact:
            start = ", ".join(f"{self.model.intercept[column]:.6g}" for column in outputs)
            text = f"These curves are the model, exactly: it adds one value from each to {start}."
        else:
            text = "Each plot sets one input in every row, and leaves the others as they are."
            if len(outputs) == 1:
                text += " A wide band means that the effect differs from row to row."
            if target.classes and not effects.shows_probabilities:
                text += (
                    " The model is nearly always certain, so scores are drawn, not probabilities."
                )
        text += " Ticks along the bottom, and percentages beside levels, show where the data lie."
        # An unread input, or a part of a date that could not be used, shows nothing.
        used = [i for i in effects.ranking if not self._is_idle(i)] or effects.ranking
        shown = used[: self.inputs]
        notes = _of(len(shown), len(used), "inputs", "--inputs")
        notes += _of(len(SERIES), len(target.classes or ()), "classes")
        notes += _of(MOST_TARGETS, len(self.schema.targets), "targets")
        key = "effect" if len(self.schema.targets) == 1 else f"effect on {target.name}"
        curves = plots.effect_plots(effects, shown, outputs, label)
        drawn = {f"{key}: {self.names[i]}": curve for i, curve in zip(shown, curves, strict=True)}
        return Section(f"Each input's effect on {target.name}", [text, *notes], drawn)

    def interactions(self) -> Iterator[Section]:
        effects, share = self.effects, self.effects.additive_share
        title = "How inputs act together"
        if effects.is_exact:
            yield Section(title, ["The model is 100% additive: no input changes another's effect."])
            return
        text = [
            "The score is too even to tell how much is additive."
            if share is None
            else f"The model is {share:.1%} additive: the inputs' mean effects, added up, give "
            "that share of the variance of its score. The rest comes from interactions."
        ]
        strongest = effects.interactions(_PAIRED_INPUTS)[:_MOST_PAIRS]
        pairs = [pair for pair in strongest if pair[2] >= _NOTABLE_SHARE]
        if len(self.names) > _PAIRED_INPUTS:
            text.append(f"Only pairs among the {_PAIRED_INPUTS} leading inputs were tried.")
        if not pairs:
            text.append(f"No pair accounts for {_NOTABLE_SHARE:.1%} of the variance.")
            yield Section(title, text)
            return
        names = [f"{self.names[a]} with {self.names[b]}" for a, b, _ in pairs]
        sizes = [size for *_, size in pairs]
        chart = plots.bars("Strongest interactions", names, sizes, "size against the variance, %")
        captioned(chart, "A long bar means that one input's effect depends on the other's value.")
        yield Section(title, text, {"interactions": chart})
        outputs, label = self._outputs(0)
        output = next(iter(outputs))
        label = label if len(outputs) == 1 else f"{label} of {outputs[output]}"
        drawn = {
            f"interaction: {name}": plots.interaction_plot(effects, a, b, output, label)
            for name, (a, b, _) in zip(names[:3], pairs, strict=False)
        }
        yield Section("The leading pairs", figures=drawn, level=3)

    def _tree(self) -> Iterator[Section]:
        top = self.depth - 2
        for layer in range(top, -1, -1):
            shares = self.effects.operator_shares(layer)
            ranking = np.argsort(-shares, kind="stable").tolist()
            shown, charted = ranking[: self.addends], ranking[: max(12, self.addends)]
            if layer == top:
                title, plural = "The tree itself", "addends"
                text = (
                    "An addend sums one curve for each input, its inner functions, and passes that "
                    "sum through its outer function, on which grey marks the sums that occur. To "
                    "edit an addend, use the number that it has here."
                )
            else:
                title, plural = f"Layer {layer}", f"operators of layer {layer}"
                text = "Each operator sums its functions and is an input of the layer above."
            notes = _of(len(shown), len(ranking), plural, "--addends")
            if notes:
                notes.append(f"Those shown hold {shares[shown].sum():.0%} of the variance.")
            names = [self._operator_name(layer, k) for k in charted]
            label = "share of their variance, %"
            chart = plots.bars(plural.capitalize(), names, shares[charted].tolist(), label)
            captioned(chart, "The longer its bar, the more that one moves the score.")
            yield Section(title, [" ".join([text, *notes])], {plural: chart})
            sizes = self.effects.function_sizes(layer)
            for operator in shown:
                yield self._operator(layer, operator, sizes[:, operator], shares[operator])

    def _operator_name(self, layer: int, operator: int) -> str:
        is_addend = layer == self.depth - 2
        return f"addend {operator}" if is_addend else f"operator {layer}.{operator}"

    def _operator(self, layer: int, operator: int, sizes: Floats, share: float) -> Section:
        name, drawn = self._operator_name(layer, operator), {}
        if self.model.conditions(operator):
            return rule_section(f"{name.capitalize()}, a rule: {share:.1%}", self.effects, operator)
        if self.model.paired_inputs(operator):
            title = f"{name.capitalize()}, a pair effect: {share:.1%}"
            return pair_section(title, self.effects, operator)
        if layer == self.depth - 2:
            outputs = range(min(self.model.widths[-1], len(SERIES)))
            outer = plots.function_plot(
                self.effects, layer + 1, operator, outputs, "outer function"
            )
            drawn[f"{name}: outer"] = outer
        # By default an addend fills one row of the page.
        most = self.inputs if self.inputs > _USUAL_INPUTS else min(self.inputs, 5)
        shown = np.argsort(-sizes, kind="stable")[:most].tolist()
        for index in shown:
            source = self.names[index] if layer == 0 else self._operator_name(layer - 1, index)
            figure = plots.function_plot(self.effects, layer, index, [operator], source)
            drawn[f"{name}: inner {source}"] = figure
        notes = _of(len(shown), len(sizes), "inner functions", "--inputs")
        if layer == 0 and any(len(self.schema.inputs[i].levels or ()) > 7 for i in shown):
            notes.append("A symbolic input shows its 7 commonest levels.")
        text = [" ".join(notes)] if notes else []
        return Section(f"{name.capitalize()}: {share:.1%}", text, drawn, level=3, small=True)
