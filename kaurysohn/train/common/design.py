"""What to fit: a model's shape and its solver. docs/reference/config.md explains each key."""

import re
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from kaurysohn.columns.loss import Loss, LossName
from kaurysohn.errors import quote, suggest
from kaurysohn.support import limits
from kaurysohn.support.options import Options

NodeCount = Annotated[int, Field(ge=2, le=limits.NODES)]
Width = Annotated[int, Field(ge=1, le=limits.ADDENDS)]
Epochs = Annotated[int, Field(ge=1, le=10**7)]
Step = Annotated[float, Field(gt=0, lt=2)]
# In a config's list, these are still text.
_NO_LIMIT = ("", "~", "null", "none", "inf")
End = Annotated[
    float | None,
    BeforeValidator(lambda end: None if str(end).lower().lstrip("+-.") in _NO_LIMIT else end),
]


class Descent(Options):
    name: Literal["descent"] = "descent"
    epochs: Epochs = 100
    alpha: Step = 0.2
    root_alpha: Step = 0.02
    mu: float = Field(default=0.5, gt=0, le=1)
    delta: float = Field(default=0.1, gt=0)
    tolerance: float = Field(default=1e-4, ge=0)
    patience: int | None = Field(default=None, ge=1, le=10**12)
    shuffle: bool = True


class Newton(Options):
    name: Literal["newton"] = "newton"
    trees: int | None = Field(default=None, ge=1, le=1024)
    epochs: Epochs | None = None
    step: float = Field(default=1.0, gt=0, le=4)
    rules: bool | None = None
    smoothing: float = Field(default=1.0, ge=0, le=1e6)
    effort: float = Field(default=1.0, gt=0, le=100)
    replicas: int | None = Field(default=None, ge=1, le=1024)


class Marquardt(Options):
    name: Literal["marquardt"] = "marquardt"
    effort: float = Field(default=1.0, gt=0, le=1000)


Solver = Descent | Newton | Marquardt
SOLVERS: dict[str, type[Solver]] = {"descent": Descent, "newton": Newton, "marquardt": Marquardt}


class Design(Options):
    kind: Literal[
        "tree", "compact", "kriging", "quadratic", "urysohn", "linear", "dynamic", "formula"
    ] = "tree"
    parameters: int | None = Field(default=None, ge=1, le=limits.COMPACT_PARAMETERS)
    tolerance: float | None = Field(default=None, gt=0, le=limits.MAGNITUDE)
    states: int | None = Field(default=None, ge=1, le=limits.STATES)
    delay: dict[str, Annotated[int, Field(ge=0, le=limits.LAG)]] = Field(default_factory=dict)
    sample_time: float | None = Field(default=None, ge=1e-30, le=1e30)
    formula: str | None = None
    start: dict[str, float] = Field(default_factory=dict)
    errors: Literal["absolute", "relative", "counts", "auto"] | None = None
    bounds: dict[str, tuple[End, End]] = Field(default_factory=dict)
    derived: dict[str, Annotated[str, BeforeValidator(str)]] = Field(
        default_factory=dict, max_length=limits.FORMULA_CONSTANTS
    )
    units: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    addends: int | None = Field(default=None, ge=0, le=limits.ADDENDS)
    hidden: tuple[Width, ...] = Field(default=(), max_length=limits.LAYERS - 2)
    nodes: NodeCount | dict[str, NodeCount] | None = None
    outer_nodes: NodeCount | None = None
    spacing: Literal["even", "quantile"] | None = None
    positions: dict[str, tuple[float, ...]] = Field(default_factory=dict)
    intercept: bool = True
    loss: LossName = "squared"
    quantile: float | None = Field(default=None, gt=0, lt=1)
    increasing: tuple[str, ...] = ()
    decreasing: tuple[str, ...] = ()
    solver: Solver = Newton()

    @model_validator(mode="before")
    @classmethod
    def _name_the_solver(cls, given: Any) -> Any:
        """These kinds have one solver, so its name may be left out. A formula implies its kind."""
        if isinstance(given, dict) and given.get("formula") is not None:
            given = {"kind": "formula"} | given
        if not isinstance(given, dict) or given.get("kind") not in _MARQUARDT_KINDS:
            return given
        solver = given.get("solver") or {}
        if not isinstance(solver, dict):
            return given
        return given | {"solver": {"name": "marquardt"} | solver}

    @field_validator("solver", mode="before")
    @classmethod
    def _choose_solver(cls, given: Any) -> Any:
        if not isinstance(given, str | dict):
            return given
        settings = {"name": given} if isinstance(given, str) else given
        name = str(settings.get("name", "newton"))
        if name not in SOLVERS:
            raise ValueError(f"there is no solver {quote(name)}. {suggest(name, SOLVERS)}")
        for key in settings if name == "newton" else ():
            if key in Descent.model_fields and key not in Newton.model_fields:
                raise ValueError(f"{quote(key)} is a key of the solver 'descent': set its name")
        if name == "descent" and "effort" in settings:
            raise ValueError("the solver 'descent' has no 'effort'. Give it more 'epochs'")
        return SOLVERS[name].model_validate(settings)

    @field_validator("formula")
    @classmethod
    def _check_formula(cls, text: str | None) -> str | None:
        if text is not None and not text.strip():
            raise ValueError(
                "this is empty. Write one such as a*exp(-b*t), or leave it out to search"
            )
        return text

    @field_validator("bounds")
    @classmethod
    def _check_bounds(cls, bounds: dict[str, tuple[End, End]]) -> Any:
        for name, (low, high) in bounds.items():
            if low is not None and high is not None and low >= high:
                raise ValueError(
                    f"{quote(name)} needs a lower bound below its upper one. To fix a constant, "
                    "write it as a number"
                )
        return bounds

    @field_validator("addends")
    @classmethod
    def _check_addends(cls, count: int | None, info: ValidationInfo) -> int | None:
        if count == 0 and info.data.get("kind") != "dynamic":
            raise ValueError("this must be greater than or equal to 1, except in a dynamic model")
        return count

    @field_validator("increasing", "decreasing", mode="before")
    @classmethod
    def _list_columns(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str | int) else () if given is None else given
        if not isinstance(given, list):
            return given
        return [str(name) if type(name) is int else name for name in given]

    @field_validator("positions")
    @classmethod
    def _check_positions(cls, positions: dict[str, tuple[float, ...]]) -> Any:
        for name, nodes in positions.items():
            rising = all(left < right for left, right in pairwise(nodes))
            if not (rising and 2 <= len(nodes) <= limits.NODES):
                raise ValueError(f"{quote(name)} needs two or more strictly rising positions")
            if max(map(abs, nodes)) > limits.MAGNITUDE:
                raise ValueError(f"the positions of {quote(name)} pass {limits.MAGNITUDE:g}")
        return positions

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if self.kind in ("compact", "kriging", "quadratic"):
            if isinstance(self.solver, Descent):
                raise ValueError(f"the kind '{self.kind}' takes the solver 'marquardt' or 'newton'")
        elif (self.kind in _MARQUARDT_KINDS) != isinstance(self.solver, Marquardt):
            kind = "formula" if self.is_closed_form else "dynamic"
            raise ValueError(f"the kind '{kind}' and the solver 'marquardt' go together")
        for key in ("start", "bounds", "derived") if self.searches else ():
            if getattr(self, key):
                raise ValueError(
                    f"'{key}' is for the constants of a given formula. Give 'formula' too"
                )
        if self.tolerance and self.kind != "compact":
            raise ValueError("'tolerance' needs the kind 'compact'")
        if self.has_state and self.parameters and (self.states or self.addends or self.outer_nodes):
            raise ValueError("give either 'parameters', or 'states', 'addends' and 'outer_nodes'")
        if self.parameters and self.kind not in ("compact", "dynamic"):
            raise ValueError(
                f"a model of the kind '{self.kind}' takes no 'parameters'. Only the kinds "
                "'compact' and 'dynamic' have such a budget"
            )
        for key in _IDLE_KEYS[self.kind]:
            if getattr(self, key):
                raise ValueError(f"a model of the kind '{self.kind}' takes no '{key}'")
        if not self.intercept and (self.kind != "linear" or isinstance(self.solver, Descent)):
            raise ValueError("'intercept: false' needs the kind 'linear' and the solver 'newton'")
        if (self.increasing or self.decreasing) and isinstance(self.solver, Descent):
            raise ValueError("'increasing' and 'decreasing' need the solver 'newton'")
        if self.hidden and isinstance(self.solver, Newton):
            raise ValueError("'hidden' layers need the solver 'descent'")
        return self

    @model_validator(mode="after")
    def _check_loss(self) -> Self:
        if self.loss != "squared" and not self.takes_any_loss:
            raise ValueError(
                "the solver 'descent', kriging, dynamic models, formulas and 'intercept: false' "
                "have only the loss 'squared'"
            )
        if self.tolerance and self.loss != "squared":
            raise ValueError("'tolerance' aims at the largest error, so it takes no other 'loss'")
        if self.quantile is not None and self.loss != "quantile":
            raise ValueError("'quantile' needs the loss 'quantile'")
        return self

    @property
    def has_state(self) -> bool:
        """Whether its models simulate a recording, in the order of time."""
        return self.kind == "dynamic"

    @property
    def is_closed_form(self) -> bool:
        return self.kind in ("formula", "quadratic")

    @property
    def searches(self) -> bool:
        """Whether the form of its formula is to be searched for."""
        return self.kind == "formula" and self.formula is None

    @property
    def has_outer_functions(self) -> bool:
        """Whether it has the layers of the paper's tree."""
        return self.kind == "tree"

    @property
    def is_forest(self) -> bool:
        """Whether it is a mean of trees, which alone can learn from a table block by block."""
        return self.has_outer_functions and isinstance(self.solver, Newton)

    @property
    def takes_sigma(self) -> bool:
        """Whether it has a model of the noise, which the user's measurement errors can inform."""
        return self.kind in ("formula", "kriging", "quadratic")

    @property
    def takes_any_loss(self) -> bool:
        is_squared = self.has_state or self.takes_sigma or isinstance(self.solver, Descent)
        return self.intercept and not is_squared

    @property
    def objective(self) -> Loss:
        return Loss(self.loss, self.quantile or 0.5)

    @property
    def states_its_shape(self) -> bool:
        return any(getattr(self, key) for key in (*_TREE_KEYS, *_NODE_KEYS))

    @property
    def idle_solver_keys(self) -> list[str]:
        """Those that were changed, but mean nothing to this model. Configs may have them."""
        solver, keys = self.solver, []
        if self.kind in ("linear", "urysohn"):
            keys = ["trees", "epochs", "step", "rules", "effort"]
            keys += ["smoothing"] * (not self.intercept)
            keys = ["root_alpha", "mu", "delta"] if isinstance(solver, Descent) else keys
        elif self.kind in ("kriging", "quadratic"):
            keys = ["trees", "epochs", "step", "rules", "smoothing"]
            keys += ["effort"] * self.is_closed_form
        elif self.has_outer_functions and isinstance(solver, Newton):
            keys = ["effort"] if solver.trees and solver.epochs and not solver.rules else []
        return [key for key in keys if key in solver.model_dump(exclude_defaults=True)]

    @property
    def effort(self) -> float:
        return 1.0 if isinstance(self.solver, Descent) else self.solver.effort

    @property
    def budget(self) -> int:
        return self.parameters or limits.USUAL_BUDGET

    @property
    def extra_columns(self) -> int:
        """A fit takes as much memory as so many more columns: a formula's, for its slopes."""
        if self.kind == "quadratic":
            return 3 * limits.SURFACE_COLUMNS
        return 3 * len(set(re.findall(r"[^\W\d]\w*", self.formula or "")))

    @property
    def usual_nodes(self) -> int | None:
        """The node count of an input that has none of its own."""
        if self.kind == "linear":
            return 2
        return self.nodes.get("default") if isinstance(self.nodes, dict) else self.nodes


_TREE_KEYS = ("addends", "hidden", "outer_nodes")
_NODE_KEYS = ("nodes", "spacing", "positions")
_DYNAMIC_KEYS = ("states", "delay", "sample_time")
_FORMULA_KEYS = ("formula", "start", "errors", "bounds", "derived", "units")
_OF_CURVES = ("hidden", "increasing", "decreasing", *_NODE_KEYS)
_MARQUARDT_KINDS = ("dynamic", "formula")
_IDLE_KEYS = {
    "tree": (*_DYNAMIC_KEYS, *_FORMULA_KEYS),
    "compact": (*_DYNAMIC_KEYS, *_FORMULA_KEYS, *_TREE_KEYS, *_NODE_KEYS),
    "urysohn": (*_DYNAMIC_KEYS, *_FORMULA_KEYS, *_TREE_KEYS),
    "linear": (*_DYNAMIC_KEYS, *_FORMULA_KEYS, *_TREE_KEYS, *_NODE_KEYS),
    "dynamic": (*_FORMULA_KEYS, *_OF_CURVES),
    "kriging": (*_DYNAMIC_KEYS, *_FORMULA_KEYS, *_OF_CURVES, *_TREE_KEYS),
    "quadratic": (*_DYNAMIC_KEYS, *_FORMULA_KEYS, *_OF_CURVES, *_TREE_KEYS),
    "formula": (*_DYNAMIC_KEYS, *_OF_CURVES, *_TREE_KEYS),
}
