"""A model of a table as C, in floats. Only a formula and kriging need a library."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate, chain, zip_longest
from typing import Any

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.columns.schema import Schema
from kaurysohn.export.c.self_test import SelfTest
from kaurysohn.export.c.text import Code, code, level_tables, output_tables
from kaurysohn.export.fields import blank_codes, exposure_field, field_name, fields_of
from kaurysohn.export.precision import Real, log_bound
from kaurysohn.model.conditions import Conditions, Leaves
from kaurysohn.model.expression.nodes import Call, Constant, Expression, Leaf, Variable, fold, walk
from kaurysohn.model.kriging import inputs, kernel
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import CLIP_MARGIN, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.support.arrays import Floats

# Those of a formula that templates/formula.c defines.
_OWN_FUNCTIONS = {"min", "max", "sign"}


class _Source:
    """The operations in C. A value is the name of an array in the function that predicts.

    Each of the `blocks` is a template with what it needs, and `steps` are that function's lines.
    """

    def __init__(self, schema: Schema, prefix: str, real: Real) -> None:
        self._levels, self._prefix, self._real = schema.level_counts, prefix, real
        self._scores = len(schema.score_names)
        self.blocks: list[dict[str, Any]] = []
        self.arrays: dict[str, int] = {}
        self.steps: list[str] = []

    def _call(self, template: str, name: str, given: str, size: int = 0, **values: Any) -> str:
        """It fills `size` answers, or else scores. A name that is used again gets a number."""
        count = sum(block["name"] == name for block in self.blocks)
        suffix = f"_{count}" * bool(count)
        self.blocks.append(values | {"template": template, "name": name, "n": suffix})
        self.arrays[array := name + suffix] = size
        self.steps.append(f"{self._prefix}_{array}({given}, {array});")
        return array

    def _read(self, place: str) -> str:
        return f"{self._prefix.upper()}_AT({self._prefix}_{place})"

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> str:
        if sparsity is None:
            densities = [_densities(layer, self._real) for layer in layers]
            return self._call("layers.c", "scores", "x", layers=layers, densities=densities)
        tables = _sparse_tables(layers, sparsity, self._levels)
        return self._call("sparse.c", "scores", "x", layers=layers, tables=tables)

    def compare(self, conditions: Conditions) -> str:
        every, least = conditions.all, float(np.finfo(self._real).min)
        among = [test.answers(np.arange(self._levels[test.input], dtype=float)) for test in every]
        return self._call(
            "conditions.c", "answers", "x", len(every),
            inputs=conditions.inputs.tolist(),
            thresholds=[max(test.above, least) for test in every],
            blanks=[int(test.blank) for test in every],
            among_starts=list(accumulate(map(len, among), initial=0)),
            among=np.concatenate(among).astype(int).tolist(),
        )  # fmt: skip

    def select(self, answers: str, leaves: Leaves) -> str:
        return self._call(
            "leaves.c", "add_rules", answers,
            depths=leaves.is_tested.sum(axis=0).tolist(),
            tests=leaves.tests.T[leaves.is_tested.T].tolist(),
            table=leaves.values.ravel().tolist(),
        )  # fmt: skip

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> str:
        suffix, places = "f" * (self._real is np.float32), list(constants)

        def leaf(node: Leaf) -> str:
            if isinstance(node, Constant):
                return self._read(f"constants[{places.index(node.name)}]")
            if isinstance(node, Variable) and (levels := self._levels[node.index]):
                number = f"x[{node.index}]"
                return f"({number} >= 0 && {number} < {levels} ? {number} : NAN)"
            return (
                f"x[{node.index}]"
                if isinstance(node, Variable)
                else f"{self._real(node)!s}{suffix}"
            )

        def apply(function: str, *arguments: str) -> str:
            if function == "pi":
                return leaf(np.pi)
            if function in ("+", "-", "*", "/", "neg"):
                return (
                    f"({f' {function} '.join(arguments)})"
                    if arguments[1:]
                    else f"(-{arguments[0]})"
                )
            name = {"**": "pow", "abs": "fabs"}.get(function, function) + suffix
            name = f"{self._prefix}_{function}" if function in _OWN_FUNCTIONS else name
            return f"{name}({', '.join(arguments)})"

        used = {node.function for node in walk(expression) if isinstance(node, Call)}
        return self._call(
            "formula.c", "formula", "x", value=fold(expression, leaf, apply), constants=constants,
            choices=sorted(used & _OWN_FUNCTIONS),
        )  # fmt: skip

    def krige(self, processes: Sequence[Process]) -> str:
        sites = processes[0].sites
        counts = {
            "level_counts": list(self._levels),
            "slot_starts": list(accumulate(map(len, sites.scaling.slot_marks), initial=0)),
            "row_slots": sites.scaling.slots(sites.x).ravel().tolist(),
        }
        return self._call(
            "kriging.c", "kriging", "x", numbers=_kriging_tables(processes), counts=counts,
            rows=len(sites.x), inputs=len(self._levels), reach=inputs.REACH,
            slot_distance=inputs.SLOT_DISTANCE, bumps=len(kernel.BUMP_CENTRES),
            bump_width=kernel.BUMP_WIDTH, bump_reach=kernel.BUMP_REACH,
        )  # fmt: skip

    def intercept(self, values: Floats) -> str:
        return "intercept"

    def add(self, first: str, second: str) -> str:
        term = self._read("intercept[i]") if second == "intercept" else f"{second}[i]"
        self.steps.append(f"for (int i = 0; i < {self._scores}; i++) {first}[i] += {term};")
        return first


def _densities(layer: Layer, real: Real) -> list[float]:
    """For each row of its values, one over the distance to the next node."""
    gaps = np.diff(layer.all_nodes, append=0)
    return list(1 / np.where(gaps > 0, gaps, np.inf).clip(np.finfo(real).tiny))


def _sparse_tables(
    layers: Sequence[Layer], sparsity: Sparsity, level_counts: Sequence[int]
) -> dict[str, list[Any]]:
    """The arrays that templates/sparse.c describes."""
    tables: dict[str, list[Any]] = defaultdict(list)
    all_nodes = chain(*(layer.nodes for layer in layers))
    for nodes, functions, levels in zip_longest(all_nodes, chain(*sparsity), level_counts):
        tables["node_counts"].append(len(nodes) if functions else 0)
        tables["function_counts"].append(len(functions))
        tables["nodes"] += list(nodes) if functions and not levels else []
        for operator, function in functions.items():
            tables["targets"].append(operator)
            tables["sizes"].append(len(function.values))
            tables["has_blank"].append(int(has_blank := function.blank is not None))
            groups = function.groups
            tables["marks"] += list(
                nodes.searchsorted(function.nodes) if groups is None else groups
            )
            tables["values"] += [*function.values, *[function.blank] * has_blank]
            tables["slopes"] += [] if levels else list(function.slopes)
    return tables


def _kriging_tables(processes: Sequence[Process]) -> dict[str, list[float]]:
    """The arrays of numbers that templates/kriging.c reads."""
    scaling = processes[0].sites.scaling
    count = len(scaling.lows)
    tables = defaultdict(list, bump_centres=kernel.BUMP_CENTRES.tolist())
    tables |= {name: getattr(scaling, name).tolist() for name in ("lows", "spans", "fills")}
    for process in processes:
        offset, slopes, heights = process.effects()
        slot_effects = [
            marks @ slopes[count:][scaling.mark_inputs == index]
            for index, marks in enumerate(scaling.slot_marks)
        ]
        own: dict[str, Any] = {
            "offsets": offset,
            "slopes": slopes[:count],
            "heights": heights,
            "slot_effects": np.concatenate(slot_effects),
            "row_values": process.embedding.coordinates[:, :count],
            "weights": process.weights,
        }
        own |= {n: getattr(process.kernel, n) for n in ("lengths", "bends", "smooth", "rough")}
        own |= {f"target_{name}s": value for name, value in process.transform._asdict().items()}
        for name, values in own.items():
            tables[name] += np.ravel(values).tolist()
    return tables


def to_c(model: Model, prefix: str, real: Real, self_test: SelfTest | None = None) -> Code:
    schema, source = model.schema, _Source(model.schema, prefix, real)
    fields, sources = fields_of(schema)
    return code(
        "model",
        prefix,
        real,
        source=source,
        result=model.written(source),
        link=model.link,
        has_domain=model.has_domain,
        has_curves=bool(model.curves),
        log_bound=log_bound(real),
        margin=CLIP_MARGIN,
        input_names=[field_name(field) for field in fields],
        sources=sources,
        exposure=exposure_field(schema),
        codes=blank_codes(schema, real),
        is_number=[int(not (item.levels or item.part)) for item in schema.inputs],
        symbolic=[int(bool(item.levels)) for item in schema.inputs],
        cycles=[
            (i, CYCLES[item.part]) for i, item in enumerate(schema.inputs) if item.part in CYCLES
        ],
        intercept=model.intercept.tolist(),
        self_test=self_test,
        **level_tables(fields),
        **output_tables(schema),
    )
