"""A model as an ONNX graph of standard operators."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kaurysohn.columns.dates import CYCLES
from kaurysohn.columns.schema import Input, Target
from kaurysohn.errors import import_extra
from kaurysohn.export.fields import blank_codes, exposure_field, field_name, fields_of
from kaurysohn.export.onnx_arithmetic import Arithmetic
from kaurysohn.export.onnx_kriging import KrigingGraph
from kaurysohn.export.precision import Real, input_bound, log_bound
from kaurysohn.model.conditions import Conditions, Leaves
from kaurysohn.model.dynamic.model import DynamicModel
from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Variable, fold
from kaurysohn.model.kriging.process import Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import CLIP_MARGIN, Link, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.support.arrays import Floats, Ints
from kaurysohn.support.limits import STATE_BOUND
from kaurysohn.support.version import __version__

_OPSETS = {"": 17, "ai.onnx.ml": 3}
_IR_VERSION = 8


class _Graph:
    """Builds nodes from names of values; any other argument becomes a constant."""

    def __init__(self, taken: set[str], real: Real) -> None:
        self.real = real
        self.onnx = import_extra("onnx", "onnx")
        self.nodes: list[Any] = []
        self.constants: list[Any] = []
        self.outputs: list[Any] = []
        self._taken = taken

    def free_name(self, wanted: str) -> str:
        """Inputs carry the user's column names, so other names give way."""
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def op(self, kind: str, *arguments: Any, name: str = "", **attributes: Any) -> str:
        inputs = [given if isinstance(given, str) else self.constant(given) for given in arguments]
        name = self.free_name(name or f"{kind}_{len(self.nodes)}")
        self.nodes.append(self.onnx.helper.make_node(kind, inputs, [name], **attributes))
        return name

    def constant(self, value: Any) -> str:
        array = np.asarray(value)
        return self.exactly(array.astype(self.real) if array.dtype == float else array)

    def exactly(self, array: Any) -> str:
        """A constant that keeps its own type."""
        name = self.free_name(f"constant_{len(self.constants)}")
        self.constants.append(self.onnx.numpy_helper.from_array(array, name))
        return name

    def cast(self, value: str, dtype: Any) -> str:
        return self.op("Cast", value, to=self.type_of(dtype))

    def type_of(self, dtype: Any) -> int:
        """`float` stands for the graph's own precision."""
        dtype = self.real if dtype is float else dtype
        return int(self.onnx.helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def describe(self, name: str, dtype: Any, *width: int) -> Any:
        return self.onnx.helper.make_tensor_value_info(name, self.type_of(dtype), ["rows", *width])

    def output(self, name: str, value: str, dtype: Any, *width: int) -> None:
        self.outputs.append(self.describe(self.op("Identity", value, name=name), dtype, *width))

    def serialised(self, inputs: list[Any], facts: dict[str, Any]) -> bytes:
        helper = self.onnx.helper
        proto = helper.make_model(
            helper.make_graph(self.nodes, "kaurysohn", inputs, self.outputs, self.constants),
            opset_imports=[helper.make_opsetid(*pair) for pair in _OPSETS.items()],
            ir_version=_IR_VERSION,
            producer_name="kaurysohn",
            producer_version=__version__,
        )
        helper.set_model_props(proto, {key: json.dumps(value) for key, value in facts.items()})
        return bytes(proto.SerializeToString())


def to_onnx(model: Model, real: Real) -> bytes:
    schema = model.schema
    fields, sources = fields_of(schema)
    names = [field_name(field) or "_" for field in fields]
    graph = _Graph(set(names), real)
    codes, pairs = blank_codes(schema, real), zip(schema.inputs, sources, strict=True)
    x = [_input(graph, item, names[at], codes) for item, at in pairs]
    exposure = None if (place := exposure_field(schema)) is None else names[place]
    scores = model.written(_Operations(graph, schema.inputs, x))
    for target, part in zip(schema.targets, schema.score_slices, strict=True):
        target_scores = graph.op("Slice", scores, [part.start], [part.stop], [1])
        suffix = f"_{target.name}" if schema.targets[1:] else ""
        _answers(graph, target_scores, target, model.link, suffix, exposure)

    dtypes = [object if field.levels else float for field in fields]
    inputs = list(map(graph.describe, names, dtypes))
    classes = {target.name: target.classes for target in schema.targets}
    return graph.serialised(inputs, {"targets": classes})


def step_to_onnx(model: DynamicModel, real: Real) -> bytes:
    """One step of any number of runs, one in each row."""
    system, names = model.as_one, [item.column or "_" for item in model.schema.inputs]
    graph = _Graph(set(names), real)
    state = graph.free_name("state")
    items, columns = model.schema.inputs, []
    for item, name in zip(items, names, strict=True):
        column = graph.op("Unsqueeze", _input(graph, item, name, []) if item.levels else name, [1])
        if item.levels:
            column = graph.cast(graph.op("Equal", column, np.arange(1, len(item.levels))), float)
        columns.append(column)
    bound = input_bound(real)
    held = graph.op("Clip", graph.op("Concat", *columns, axis=1), -bound, bound)
    given = graph.op("Concat", state, held, axis=1)

    def affine(matrix: Floats) -> str:
        return graph.op("Add", graph.op("MatMul", given, matrix[:, :-1].T), matrix[:, -1])

    result = affine(system.linear)
    if system.addends:
        sums, count = affine(system.inner), system.nodes.shape[1]
        inner = np.hstack([system.nodes[:, 1:-1], np.full((system.addends, 1), np.inf)])
        left = _left_nodes(graph, sums, inner, np.arange(system.addends) * (count - 1))
        slopes = np.diff(system.values) / np.diff(system.nodes)
        tables = system.nodes[:, :-1], system.values[:, :-1], slopes
        node, value, slope = (graph.op("Gather", table.ravel(), left) for table in tables)
        bent = graph.op("Add", value, graph.op("Mul", slope, graph.op("Sub", sums, node)))
        result = graph.op("Add", result, graph.op("MatMul", bent, system.mixing.T))
    for place, target in enumerate(model.schema.targets, system.states):
        suffix = f"_{target.name}" if system.outputs > 1 else ""
        graph.output(f"prediction{suffix}", graph.op("Gather", result, place, axis=1), float)
    following = graph.op("Slice", result, [0], [system.states], [1])
    following = graph.op("Clip", following, -STATE_BOUND, STATE_BOUND)
    graph.output("next_state", following, float, system.states)
    inputs = list(map(graph.describe, names, [object if item.levels else float for item in items]))
    inputs.append(graph.describe(state, float, system.states))
    facts: dict[str, Any] = {"settling": model.settling, "integrators": model.integrator_states}
    facts |= {"sample_time": model.sample_time} if model.sample_time else {}
    return graph.serialised(inputs, facts)


def _input(graph: _Graph, item: Input, given: str, codes: list[float]) -> str:
    """[rows, 1] for a number. For a symbol [rows]: its level's number, or the next for a blank."""
    if levels := item.levels:
        table: Any = {"keys_strings": levels, "values_int64s": list(range(len(levels)))}
        table |= {"domain": "ai.onnx.ml", "default_int64": len(levels)}
        return graph.op("LabelEncoder", given, **table)
    for code in () if item.part else codes:
        given = graph.op("Where", graph.op("Equal", given, code), np.nan, given)
    if cycle := CYCLES.get(item.part or ""):
        shifted = graph.op("Add", given, cycle.shift)
        turns = _floor(graph, graph.op("Div", shifted, cycle.period))
        given = graph.op("Sub", shifted, graph.op("Mul", turns, cycle.period))
        given = graph.op("Mul", given, cycle.scale)
        given = _floor(graph, given) if cycle.whole else given
    return graph.op("Unsqueeze", given, [1])


class _Operations:
    """A value is the name of a tensor [rows, any]. `x` are those of the model's inputs."""

    def __init__(self, graph: _Graph, inputs: Sequence[Input], x: list[str]) -> None:
        self._graph, self._op, self._inputs, self._x = graph, graph.op, inputs, x

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> str:
        sums = self._op("Sum", *(self._terms(layers[0], j) for j in range(len(self._x))))
        for layer in layers[1:]:
            sums = _outer_layer(self._graph, layer, sums)
        return sums

    def _terms(self, first: Layer, index: int) -> str:
        """[rows, operators]: what one input adds."""
        op, nodes, block, column = self._op, first.nodes[index], first.block(index), self._x[index]
        if self._inputs[index].levels:
            return op("Gather", block, column)
        blank = op("Not", op("Equal", column, column))
        filled = op("Where", blank, nodes[0], column)
        terms = _outer_layer(self._graph, Layer((nodes,), block[:-1]), filled)
        return op("Where", blank, block[-1], terms)

    def compare(self, conditions: Conditions) -> str:
        op, answers = self._op, []
        for index, (places, thresholds, if_blank) in conditions.by_input.items():
            column = self._x[index]
            if levels := self._inputs[index].levels:
                slots = np.append(np.arange(len(levels)), np.nan)
                table = np.transpose([test.answers(slots) for test in conditions.all[places]])
                answers.append(op("Gather", table.astype(np.int32), column))
            else:
                above = self._graph.cast(op("Greater", column, thresholds.T), np.int32)
                is_known = op("Equal", column, column)
                answers.append(op("Where", is_known, above, if_blank.T.astype(np.int32)))
        return op("Concat", *answers, axis=1)

    def select(self, answers: str, leaves: Leaves) -> str:
        op, is_tested = self._op, leaves.is_tested
        tested = op("Gather", answers, leaves.tests * is_tested, axis=1)
        bits = (is_tested << np.arange(len(is_tested))[:, None]).astype(np.int32)
        numbers = op("ReduceSum", op("Mul", tested, bits), [1], keepdims=0)
        values = op("Gather", leaves.values, op("Add", numbers, leaves.starts.astype(np.int32)))
        return op("ReduceSum", values, [1], keepdims=0)

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> str:
        def leaf(node: Leaf) -> Any:
            if isinstance(node, Variable) and (levels := self._inputs[node.index].levels):
                numbers = np.append(np.arange(len(levels)), np.nan)[:, None]
                return self._op("Gather", numbers, self._x[node.index])
            if isinstance(node, Variable):
                return self._x[node.index]
            return constants[node.name] if isinstance(node, Constant) else node

        op, arithmetic = self._op, Arithmetic(self._op, self._graph.cast)
        # A formula that reads no input still needs one value for each row.
        rows = op("Concat", op("Shape", self._x[0], end=1), [1], axis=0)
        return op("Expand", arithmetic.finite(fold(expression, leaf, arithmetic.apply)), rows)

    def krige(self, processes: Sequence[Process]) -> str:
        graph = KrigingGraph(self._op, processes[0].sites.scaling, self._x)
        return self._op("Concat", *map(graph.mean, processes), axis=1)

    def intercept(self, values: Floats) -> str:
        return self._graph.constant(values)

    def add(self, first: str, second: str) -> str:
        return self._op("Add", first, second)


def _floor(graph: _Graph, value: str) -> str:
    """Older runtimes have no Floor for doubles, but all have Round."""
    nearest = graph.op("Round", value)
    return graph.op("Sub", nearest, graph.cast(graph.op("Greater", nearest, value), float))


def _left_nodes(graph: _Graph, x: str, inner: Floats, first: Ints) -> str:
    """The segment that `x` lies in is the number of `inner` nodes that it has reached."""
    reached = graph.op("GreaterOrEqual", graph.op("Unsqueeze", x, [2]), inner)
    segment = graph.op("ReduceSum", graph.cast(reached, np.int64), [2], keepdims=0)
    return graph.op("Add", segment, first)


def _outer_layer(graph: _Graph, layer: Layer, given: str) -> str:
    """[rows, operators] from [rows, inputs] with no blanks."""
    first, last = layer.starts[:-1], layer.starts[1:] - 1
    x = graph.op("Min", graph.op("Max", given, layer.all_nodes[first]), layer.all_nodes[last])
    inner = np.full((len(first), max(1, int((last - first).max()) - 1)), np.inf)
    for row, nodes in zip(inner, layer.nodes, strict=True):
        row[: len(nodes[1:-1])] = nodes[1:-1]
    left = _left_nodes(graph, x, inner, first)
    gaps, rises = np.diff(layer.all_nodes, append=0), np.diff(layer.values, axis=0, append=0)
    gaps[last], rises[last] = 1, 0
    past = graph.op("Sub", x, graph.op("Gather", layer.all_nodes, left))
    offset = graph.op("Unsqueeze", graph.op("Div", past, graph.op("Gather", gaps, left)), [2])
    rise = graph.op("Mul", graph.op("Gather", rises, left), offset)
    terms = graph.op("Add", graph.op("Gather", layer.values, left), rise)
    return graph.op("ReduceSum", terms, [1], keepdims=0)


def _answers(
    graph: _Graph, scores: str, target: Target, link: Link, suffix: str, exposure: str | None
) -> None:
    if link == "log":
        bound = log_bound(graph.real)
        scores = graph.op("Exp", graph.op("Clip", scores, -bound, bound))
    if target.classes is None:
        value = graph.op("Squeeze", scores, [1])
        value = graph.op("Mul", value, exposure) if exposure else value
        graph.output(f"prediction{suffix}", value, float)
        return
    if len(target.classes) == 2:
        other = graph.op("Mul", scores, 0.0) if link == "logit" else graph.op("Sub", 1.0, scores)
        scores = graph.op("Concat", other, scores, axis=1)
    if link == "logit":
        shares = graph.op("Softmax", scores, axis=1)
    else:
        clipped = graph.op("Clip", scores, CLIP_MARGIN, 1 - CLIP_MARGIN)
        shares = graph.op("Div", clipped, graph.op("ReduceSum", clipped, [1]))
    labels = np.array(target.classes)
    labels = labels.astype(object) if labels.dtype.kind == "U" else labels
    likeliest = graph.op("ArgMax", shares, axis=1, keepdims=0)
    chosen = graph.op("Gather", graph.exactly(labels), likeliest)
    graph.output(f"prediction{suffix}", chosen, labels.dtype)
    graph.output(f"probabilities{suffix}", shares, float, len(labels))
