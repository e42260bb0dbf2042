"""A model and its intervals as plain data, which `model.js` evaluates."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from kaurysohn.model.conditions import Conditions, Leaves
from kaurysohn.model.expression.levels import in_level_numbers
from kaurysohn.model.expression.nodes import Constant, Expression, Leaf, Variable, fold
from kaurysohn.model.kriging import inputs, kernel
from kaurysohn.model.kriging.process import JITTER, Process
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import CLIP_MARGIN, LOG_BOUND, Model
from kaurysohn.model.parts.part import Sparsity
from kaurysohn.model.uncertainty.covariance import POWERS, ConstantsCovariance
from kaurysohn.model.uncertainty.posterior import Posterior
from kaurysohn.model.uncertainty.protocol import Uncertainty, tail_levels
from kaurysohn.model.uncertainty.residuals import NEARLY, Residuals
from kaurysohn.support.arrays import Floats

Node = dict[str, Any]
_STEPS = 2**24 - 1


def _packed(values: Floats) -> Node:
    """A long table, to seven digits of its range. As text it would be five times as large."""
    low, step = float(values.min()), float(np.ptp(values)) / _STEPS
    counts = ((values.ravel() - low) / (step or 1)).round().astype("<u4")
    three_bytes = counts.view(np.uint8).reshape(-1, 4)[:, :3]
    return {"low": low, "step": step, "packed": base64.b64encode(three_bytes.tobytes()).decode()}


def _plain(values: Floats) -> list[list[float | None]]:
    """JSON has no NaN."""
    return [[None if np.isnan(value) else value for value in row] for row in values.tolist()]


def _tree(expression: Expression) -> Any:
    def leaf(node: Leaf) -> Any:
        if isinstance(node, Constant):
            return ["constant", node.name]
        return ["input", node.index] if isinstance(node, Variable) else node

    return fold(expression, leaf, lambda *call: list(call))


def _process(process: Process) -> Node:
    own = process.kernel
    node = {name: getattr(own, name).tolist() for name in ("lengths", "bends", "additive")}
    node |= {name: getattr(own, name) for name in ("constant", "linear", "smooth", "rough")}
    node |= {name: getattr(process, name) for name in ("centre", "noise", "group_noise")}
    node |= {"weights": process.weights.tolist(), "shift": process.mean_shift}
    return node | {"transform": process.transform._asdict()}


class _Nodes:
    """The operations as nodes of a tree. Each names its `operation`."""

    def look_up(self, layers: Sequence[Layer], sparsity: Sparsity | None = None) -> Node:
        return {"operation": "lookUp", "layers": list(map(self._layer, layers))}

    def _layer(self, layer: Layer) -> Node:
        # The outer functions of a forest share their nodes.
        distinct = {nodes.tobytes(): nodes.tolist() for nodes in layer.nodes}
        places = {key: place for place, key in enumerate(distinct)}
        return {
            "nodes": list(distinct.values()),
            "nodesOf": [places[nodes.tobytes()] for nodes in layer.nodes],
            "starts": layer.starts.tolist(),
            # Targets have their own units, so each operator has its own scale.
            "operators": list(map(_packed, layer.values.T)),
        }

    def compare(self, conditions: Conditions) -> Node:
        least = float(np.finfo(float).min)
        tests = [
            [test.input, max(float(test.above), least), test.among, bool(test.blank)]
            for test in conditions.all
        ]
        return {"operation": "compare", "conditions": tests}

    def select(self, answers: Node, leaves: Leaves) -> Node:
        tests = [
            each[is_used].tolist()
            for each, is_used in zip(leaves.tests.T, leaves.is_tested.T, strict=True)
        ]
        scores = list(map(_packed, leaves.values.T))
        return {"operation": "select", "answers": answers, "tests": tests, "scores": scores}

    def calculate(self, expression: Expression, constants: Mapping[str, float]) -> Node:
        return {
            "operation": "calculate",
            "tree": _tree(expression),
            "constants": [*constants.items()],
        }

    def krige(self, processes: Sequence[Process]) -> Node:
        return {
            "operation": "krige",
            "sites": _sites(processes[0]),
            "processes": [*map(_process, processes)],
        }

    def intercept(self, values: Floats) -> Node:
        return {"operation": "intercept", "values": values.tolist()}

    def add(self, first: Node, second: Node) -> Node:
        return {"operation": "add", "first": first, "second": second}


def _sites(process: Process) -> Node:
    sites, scaling = process.sites, process.sites.scaling
    return {
        "x": _plain(sites.x),
        "precisions": sites.precisions.tolist(),
        "groups": None if sites.groups is None else sites.groups.tolist(),
        "levels": scaling.level_counts,
        **{name: getattr(scaling, name).tolist() for name in ("lows", "spans", "fills")},
        "reach": inputs.REACH,
        "slotDistance": inputs.SLOT_DISTANCE,
        "bumps": [kernel.BUMP_CENTRES.tolist(), kernel.BUMP_WIDTH, kernel.BUMP_REACH],
        "jitter": JITTER,
    }


def _residuals(residuals: Residuals, level: float) -> Node:
    widths = [
        {
            **{name: getattr(each, name).tolist() for name in ("nodes", "below", "above")},
            "factors": [
                [index, factor.nodes.tolist(), factor.values.tolist(), factor.blank or 0.0]
                for index, factor in each.factors.items()
            ],
            "isPositive": bool(each.is_positive),
            "nearlyZero": NEARLY if each.has_zeros else None,
        }
        for each in residuals.widths
    ]
    return {"sizes": residuals.size(level).tolist(), "widths": widths}


def _posterior(posterior: Posterior, level: float) -> Node:
    targets = [
        {"process": _process(process), "scale": scale, "alternatives": [*map(_process, others)]}
        for process, (others, scale) in zip(
            posterior.processes, posterior.calibrations, strict=True
        )
    ]
    multiple = float(posterior.multiples(tail_levels(level))[1])
    sites = _sites(posterior.processes[0])
    return {
        "sites": sites,
        "targets": targets,
        "multiple": multiple,
        "exposure": posterior.usual_exposure,
    }


def _covariance(covariance: ConstantsCovariance, level: float) -> Node:
    return {
        "tree": _tree(in_level_numbers(covariance.expression)),
        "constants": [*covariance.values.items()],
        "scales": [*covariance.scales.items()],
        "factor": covariance.factor.tolist(),
        "multiple": float(covariance.multiples(tail_levels(level)).max()),
        "noise": [covariance.deviation, covariance.noise.floor, POWERS[covariance.noise.errors]],
        "isPositive": bool(covariance.is_positive),
        "residuals": covariance.residuals and _residuals(covariance.residuals, level),
    }


def _interval(uncertainty: Uncertainty, level: float) -> Node:
    writers: dict[str, Any] = {
        "residuals": _residuals,
        "posterior": _posterior,
        "covariance": _covariance,
    }
    return {"kind": uncertainty.key, **writers[uncertainty.key](uncertainty, level)}


def program(model: Model, level: float | None) -> Node:
    """With intervals of this `level`, if there is one."""
    return {
        "scores": model.written(_Nodes()),
        "link": model.link,
        "scoreCounts": [target.score_count for target in model.schema.targets],
        "logBound": LOG_BOUND,
        "clipMargin": CLIP_MARGIN,
        "interval": level and model.uncertainty and _interval(model.uncertainty, level),
    }
