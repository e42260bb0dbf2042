"""A checked config as a list of candidates: its models, with sweeps spelled out."""

import copy
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from kaurysohn.columns.loss import SQUARED, Loss
from kaurysohn.data.footprint import Demand
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.experiment.config import Config, ModelProtocol, Persistence, Protocol, Reference
from kaurysohn.support import limits
from kaurysohn.support.options import Path, choices, dotted, validate
from kaurysohn.train.common.design import Design

BASELINE = "baseline"
Place = Callable[[Path], str]


@dataclass(frozen=True)
class Nested:
    """Choose among these designs inside each training set."""

    designs: dict[str, Design]


@dataclass(frozen=True)
class Candidate:
    """`family` is the model's name in the config; `swept` the values that this one took.

    `losses` are all that it is scored by, and the first decides.
    """

    name: str
    family: str
    method: Design | Reference | Persistence | Nested
    protocol: Protocol
    swept: dict[str, str] = field(default_factory=dict)
    losses: tuple[Loss, ...] = ()

    @property
    def splits(self) -> list[tuple[int, int]]:
        """Every (repeat, fold)."""
        repeats, folds = range(self.protocol.repeats), range(self.protocol.fold_count)
        return list(itertools.product(repeats, folds))


@dataclass(frozen=True)
class Plan:
    """`resolved` is the config with its defaults filled in, and `stated` the keys that were set."""

    name: str
    config: Config
    candidates: tuple[Candidate, ...]
    resolved: dict[str, Any]
    stated: dict[str, Any]

    @property
    def dynamic(self) -> bool:
        return any(map(_is_dynamic, self.candidates))

    @property
    def demand(self) -> Demand:
        designs = [each.method for each in self.candidates if isinstance(each.method, Design)]
        extra_columns = max((design.extra_columns for design in designs), default=0)
        # A fit has a copy of its training rows.
        return Demand(2, extra_columns, any(design.is_forest for design in designs))


def _is_dynamic(candidate: Candidate) -> bool:
    return isinstance(candidate.method, Design) and candidate.method.has_state


def _fits_only_quantities(candidate: Candidate) -> bool:
    design = candidate.method
    return isinstance(design, Design) and (design.takes_sigma or design.objective != SQUARED)


def make_plan(content: Any, name: str, place: Place) -> Plan:
    config = validate(Config, content, place)
    candidates: list[Candidate] = []
    resolved = config.model_dump(mode="json")
    for family, block in config.models.items():

        def here(path: Path, family: str = family) -> str:
            return place(("models", family, *path))

        members, resolved["models"][family] = _expand(family, block or {}, config.protocol, here)
        candidates += members
        limits.check(len(candidates), limits.CANDIDATES, "Candidates", "Sweep fewer values.")
    if config.protocol.nested and not any(member.swept for member in candidates):
        raise InputError(f"{place(('protocol', 'nested'))}: there is no sweep to choose from.")
    dynamic = [c.method for c in candidates if isinstance(c.method, Design) and _is_dynamic(c)]
    if dynamic and all(design.addends != 0 for design in dynamic):
        linear = "linear_dynamic" if "linear" in config.models else "linear"
        known = dynamic[0].model_dump(include={"delay", "sample_time", "parameters"})
        design = Design.model_validate({"kind": "dynamic", "addends": 0} | known)
        candidates.append(Candidate(linear, linear, design, config.protocol))
    if config.protocol.warm_up is not None and not dynamic:
        raise InputError(f"{place(('protocol', 'warm_up'))}: only a dynamic model has a warm-up.")
    if config.protocol.ahead:
        if not dynamic:
            raise InputError(
                f"{place(('protocol', 'ahead'))}: only a dynamic model predicts ahead."
            )
        stays = "persistence" + "_" * ("persistence" in config.models)
        candidates.append(Candidate(stays, stays, Persistence(), config.protocol))
    if BASELINE not in config.models:
        baseline = Reference(kind="baseline")
        candidates.append(Candidate(BASELINE, BASELINE, baseline, config.protocol))
    names = [candidate.name for candidate in candidates]
    if len(set(names)) < len(names):
        raise InputError(f"{place(('models',))}: a name or a swept value stands twice. Keep one.")
    for published in config.published:
        if published not in names:
            raise InputError(
                f"{place(('published', published))}: there is no model {quote(published)}. "
                f"{suggest(published, names)}"
            )
    protocols = [candidate.protocol for candidate in candidates]
    fits = sum(item.repeats * item.fold_count * item.restarts for item in protocols)
    limits.check(fits, limits.FITS, "Fits", "Use fewer folds, repeats, restarts or candidates.")
    stated = _stated(content, resolved)
    if any(map(_fits_only_quantities, candidates)):
        config = config.model_copy(update={"data": config.data.wanting_quantities()})
    return Plan(config.name or name, config, _with_losses(candidates), resolved, stated)


def _with_losses(candidates: list[Candidate]) -> tuple[Candidate, ...]:
    """Every model is scored by every model's loss, but by a quantile of its own if it has one."""
    objectives = [c.method.objective if isinstance(c.method, Design) else None for c in candidates]
    losses = {loss.name: loss for loss in sorted(filter(None, objectives), key=SQUARED.__ne__)}
    return tuple(
        replace(candidate, losses=tuple((losses | {loss.name: loss} if loss else losses).values()))
        for candidate, loss in zip(candidates, objectives, strict=True)
    )


def _stated(given: Any, resolved: Any) -> Any:
    """What was given, with the types that checking it gave."""
    if not isinstance(resolved, dict):
        return resolved
    if not isinstance(given, dict):
        return {} if given is None else given
    return {
        key: _stated(value, resolved.get(key, value))
        for key, value in given.items()
        if key != "protocol" or value
    }


def _expand(
    family: str, block: dict[str, Any], shared: Protocol, place: Place
) -> tuple[list[Candidate], dict[str, Any]]:
    """A model's candidates, and its block with every default filled in."""
    block = dict(block)
    stated = block.pop("protocol", None) or {}
    overrides = validate(ModelProtocol, stated, lambda path: place(("protocol", *path)))
    changes = overrides.model_dump(exclude_none=True)
    unsplit = {"selection": 0, "restarts": 1} if overrides.kind == "train" else {}
    merged = shared.model_dump() | unsplit | changes
    protocol = validate(Protocol, merged, lambda _: place(("protocol",)))
    # Trees with these names stay trees, as configs from before those kinds expect.
    is_old_tree = family in ("dynamic", "formula", "kriging", "quadratic") or (
        family == "compact" and "parameters" not in block
    )
    if not is_old_tree and family in choices(Design, "kind") + choices(Reference, "kind"):
        block.setdefault("kind", family)
    if block.get("kind") in choices(Reference, "kind"):
        reference = validate(Reference, block, place)
        resolved = reference.model_dump() | {"protocol": changes}
        return [Candidate(family, family, reference, protocol)], resolved

    sweeps = dict(_sweeps(block, ()))
    if empty := [path for path, values in sweeps.items() if not values]:
        raise InputError(f"{place(empty[0])}: a sweep needs at least one value.")
    count = math.prod(map(len, sweeps.values()))
    limits.check(count, limits.CANDIDATES, f"{place(())}: candidates", "Sweep fewer values.")
    members, designs = [], {}
    for values in itertools.product(*sweeps.values()):
        chosen = dict(zip(sweeps, values, strict=True))
        swept = {dotted(path): _brief(value) for path, value in chosen.items()}
        name = family + (f"[{','.join(map('='.join, swept.items()))}]" if swept else "")
        designs[name] = validate(Design, _with_values(block, chosen), place)
        members.append(Candidate(name, family, designs[name], protocol, swept))
    if sweeps and protocol.nested:
        members.append(Candidate(f"{family}[nested]", family, Nested(designs), protocol))
    # Defaults can depend on a swept value, so a sweep's block stays as it was written.
    resolved = block if sweeps else designs[family].model_dump(mode="json")
    return members, resolved | {"protocol": changes}


def _sweeps(block: dict[str, Any], path: Path) -> Iterator[tuple[Path, list[Any]]]:
    for key, value in block.items():
        here = (*path, key)
        has_lists = path in (("positions",), ("bounds",))
        takes_a_list = has_lists or here in (("hidden",), ("increasing",), ("decreasing",))
        is_sweep = isinstance(value, list) and (
            not takes_a_list or (value and isinstance(value[0], list))
        )
        if isinstance(value, dict):
            yield from _sweeps(value, here)
        elif is_sweep:
            yield here, value


def _with_values(block: dict[str, Any], chosen: dict[Path, Any]) -> dict[str, Any]:
    result = copy.deepcopy(block)
    for path, value in chosen.items():
        parent: Any = result
        for key in path[:-1]:
            parent = parent[key]
        parent[path[-1]] = value
    return result


def _brief(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + " ".join(f"{key}:{_brief(item)}" for key, item in value.items()) + "}"
    return "(" + " ".join(map(_brief, value)) + ")" if isinstance(value, list) else str(value)
