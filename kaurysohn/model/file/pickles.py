"""Estimators that releases 1.0 and 1.1 pickled with the classes of their models inside.

Such a pickle asks for the names in `_OLD_NAMES`. Importing this module supplies each that no longer
exists, so a class that they name may move, if its entry here follows it.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from kaurysohn.columns.loss import Loss
from kaurysohn.columns.schema import Column, Input, Schema, Target
from kaurysohn.model.conditions import Condition
from kaurysohn.model.dynamic.growth import Growth
from kaurysohn.model.dynamic.model import DynamicModel, Member
from kaurysohn.model.dynamic.system import System
from kaurysohn.model.function import Function
from kaurysohn.model.layer import Layer
from kaurysohn.model.model import Model
from kaurysohn.model.parts.layers import Layers
from kaurysohn.model.parts.rules import ObliviousTree, Rules
from kaurysohn.model.parts.sparse import Addend, SparseAddends
from kaurysohn.model.spread import Spread
from kaurysohn.model.uncertainty.residuals import Residuals, Widths


class _Fields:
    """Holds the fields of a class that is gone."""


def _with_rules(smooth: _Fields, rules: tuple[_Fields, ...]) -> _Fields:
    vars(smooth)["rules"] = rules
    return smooth


_OLD_NAMES: dict[str, dict[str, Any]] = {
    "columns.loss": {"Loss": Loss},
    "columns.schema": {"Column": Column, "Input": Input, "Schema": Schema, "Target": Target},
    "model.compact": {"Addend": Addend, "CompactTree": _Fields},
    "model.dynamic": {"DynamicModel": DynamicModel, "Member": Member},
    "model.function": {"Function": Function},
    "model.intervals": {"Residuals": Residuals, "Widths": Widths},
    "model.layer": {"Layer": Layer},
    "model.model": {"Model": Model, "Residuals": Residuals},
    "model.ruled": {"RuledTree": _with_rules},
    "model.rules": {"Question": Condition, "Rule": _Fields},
    "model.spread": {"Spread": Spread},
    "model.system": {"System": System},
    "model.tree": {"Tree": _Fields},
}


def upgraded(unpickled: Any) -> Any:
    """Those releases' models had one `tree` where today's have a constant and parts.

    Their dynamic models had one `delay` for all inputs, and intervals of one width.
    """
    fields = dict(vars(unpickled))
    if "delay" in fields:
        fields.pop("as_one", None)
        delays = (fields.pop("delay"),) * len(unpickled.schema.inputs)
        return DynamicModel(delays=delays, growth=Growth.level(fields.pop("residuals")), **fields)
    if "tree" not in fields:
        return unpickled
    tree = fields.pop("tree")
    parts: list[Any] = [Layers(tree.layers)]
    if hasattr(tree, "addends"):
        parts = [SparseAddends(tree.addends, tree.levels, len(tree.intercept))]
    if rules := getattr(tree, "rules", ()):
        parts.append(Rules(tuple(ObliviousTree(rule.questions, rule.values) for rule in rules)))
    fields["uncertainty"] = fields.pop("residuals", None)
    return Model(intercept=tree.intercept, parts=tuple(parts), **fields)


def _supply(name: str, members: dict[str, Any]) -> None:
    try:
        module = importlib.import_module(name)
    except ModuleNotFoundError:
        module = sys.modules[name] = ModuleType(name)
    vars(module).update(members | vars(module))


for _name, _members in _OLD_NAMES.items():
    _supply(f"kaurysohn.{_name}", _members)
