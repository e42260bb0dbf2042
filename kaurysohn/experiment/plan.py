"""A checked config as a list of candidates: its models, with sweeps spelled out."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from kaurysohn.columns.loss import SQUARED
from kaurysohn.data.footprint import Demand
from kaurysohn.data.generators import TRUE_MOMENTS
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.experiment.candidates import Candidate, Place, expand
from kaurysohn.experiment.config import Config, Persistence, Reference
from kaurysohn.experiment.rival_classes import Rival
from kaurysohn.model.metrics import DISTRIBUTION
from kaurysohn.support import limits
from kaurysohn.support.options import Path, validate
from kaurysohn.train.common.design import Design

BASELINE = "baseline"
_GENERATOR_KEYS = ("generator", "rows", "target")


class Outsiders(NamedTuple):
    """What only the user may bring in, and no file: `trusted` packages, and `estimators`."""

    trusted: Collection[str] = ()
    estimators: Mapping[str, Any] = {}


NO_OUTSIDERS = Outsiders()


@dataclass(frozen=True)
class Plan:
    """`resolved` is the config with its defaults filled in, and `stated` the keys that were set."""

    name: str
    config: Config
    candidates: tuple[Candidate, ...]
    resolved: dict[str, Any]
    stated: dict[str, Any]
    outsiders: Outsiders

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


def make_plan(content: Any, name: str, place: Place, outsiders: Outsiders = NO_OUTSIDERS) -> Plan:
    config = validate(Config, content, place)
    candidates: list[Candidate] = []
    resolved = config.model_dump(mode="json")
    for family, block in config.models.items():

        def here(path: Path, family: str = family) -> str:
            return place(("models", family, *path))

        expanded = expand(family, block or {}, config.protocol, here, outsiders.trusted)
        members, resolved["models"][family] = expanded
        candidates += members
        limits.check(len(candidates), limits.CANDIDATES, "Candidates", "Sweep fewer values.")
    for family, estimator in outsiders.estimators.items():
        if family in config.models:
            raise InputError(f"The config has a model {quote(family)} too. Rename one of them.")
        candidates.append(Candidate(family, family, Rival(estimator), config.protocol))
        resolved["models"][family] = {"object": " ".join(repr(estimator).split())}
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
    has_rival = any(isinstance(candidate.method, Rival) for candidate in candidates)
    if BASELINE not in config.models and not has_rival:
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
    if asked := [metric for metric in DISTRIBUTION if metric in config.named_metrics]:
        if dynamic:
            raise InputError(f"The metric '{asked[0]}' is not for dynamic models. Use 'rmse'.")
        truth = _true_moments(config)
        candidates = [replace(c, scores_distributions=True, true_moments=truth) for c in candidates]
    return Plan(config.name or name, config, _with_losses(candidates), resolved, stated, outsiders)


def _true_moments(config: Config) -> Callable[..., Any] | None:
    """They are known only for a generator's own target, and from all of its inputs."""
    data = config.data
    is_as_generated = data.target == ("y",) and data.model_fields_set <= {*_GENERATOR_KEYS}
    return TRUE_MOMENTS.get(data.generator or "") if is_as_generated else None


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
