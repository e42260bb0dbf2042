"""One model of a config as candidates: itself, or one for each value of its sweep."""

import copy
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.loss import Loss
from kaurysohn.errors import InputError, quote
from kaurysohn.experiment import rival_classes
from kaurysohn.experiment.config import ModelProtocol, Persistence, Protocol, Reference
from kaurysohn.experiment.rival_classes import Rival
from kaurysohn.support import limits
from kaurysohn.support.options import Path, choices, dotted, validate
from kaurysohn.train.common.design import Design

_LIST_PATHS: list[Path] = [
    (key,) for key in ("positions", "bounds", "hidden", "increasing", "decreasing")
]
Place = Callable[[Path], str]


@dataclass(frozen=True)
class Nested:
    """Choose among these designs inside each training set."""

    designs: dict[str, Design | Rival]


@dataclass(frozen=True)
class Candidate:
    """`family` is the model's name in the config; `swept` the values that this one took.

    `losses` are all that it is scored by, and the first decides. It has a `published_protocol`
    only if the command line has changed that protocol, or the data.
    """

    name: str
    family: str
    method: Design | Rival | Reference | Persistence | Nested
    protocol: Protocol
    swept: dict[str, str] = field(default_factory=dict)
    losses: tuple[Loss, ...] = ()
    scores_distributions: bool = False
    true_moments: Callable[..., Any] | None = None
    published_protocol: Protocol | None = None

    def scoring(self, data: Dataset) -> Dataset:
        """These rows, with all that this candidate is scored by."""
        return replace(
            data, losses=self.losses, scores_distributions=self.scores_distributions,
            true_moments=self.true_moments,
        )  # fmt: skip

    @property
    def splits(self) -> list[tuple[int, int]]:
        """Every (repeat, fold)."""
        repeats, folds = range(self.protocol.repeats), range(self.protocol.fold_count)
        return list(itertools.product(repeats, folds))


def expand(
    family: str, block: dict[str, Any], shared: Protocol, place: Place, trusted: Collection[str]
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
    kinds = choices(Design, "kind") + choices(Reference, "kind")
    if not is_old_tree and family in kinds and "estimator" not in block:
        block.setdefault("kind", family)
    if isinstance(kind := block.get("kind"), str) and kind not in kinds:
        raise InputError(
            f"{place(('kind',))}: there is no kind {quote(kind)}. The kinds are "
            f"{', '.join(kinds)}. In a config, 'estimator' names a model of another library."
        )
    if block.get("kind") in choices(Reference, "kind"):
        reference = validate(Reference, block, place)
        resolved = reference.model_dump() | {"protocol": changes}
        return [Candidate(family, family, reference, protocol)], resolved

    rival_class, list_paths = None, _LIST_PATHS
    if block.keys() & {"estimator", "with"}:
        rival_class = _rival_class(block, place, trusted)
        list_paths = [("with", key) for key in rival_classes.list_keys(rival_class)]
    sweeps = dict(_sweeps(block, (), list_paths))
    if empty := [path for path, values in sweeps.items() if not values]:
        raise InputError(f"{place(empty[0])}: a sweep needs at least one value.")
    count = math.prod(map(len, sweeps.values()))
    limits.check(count, limits.CANDIDATES, f"{place(())}: candidates", "Sweep fewer values.")
    members, designs = [], dict[str, Design | Rival]()
    for values in itertools.product(*sweeps.values()):
        chosen = dict(zip(sweeps, values, strict=True))
        swept = {dotted(key).removeprefix("with."): _brief(chosen[key]) for key in chosen}
        name = family + (f"[{','.join(map('='.join, swept.items()))}]" if swept else "")
        single = _with_values(block, chosen)
        if rival_class:
            with _at(place(("with",))):
                designs[name] = Rival(rival_classes.built(rival_class, single.get("with") or {}))
        else:
            designs[name] = validate(Design, single, place)
        members.append(Candidate(name, family, designs[name], protocol, swept))
    if sweeps and protocol.nested:
        members.append(Candidate(f"{family}[nested]", family, Nested(designs), protocol))
    # Defaults can depend on a swept value, so a sweep's block stays as it was written.
    design = designs.get(family)
    resolved = design.model_dump(mode="json") if isinstance(design, Design) else block
    return members, resolved | {"protocol": changes}


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _rival_class(block: dict[str, Any], place: Place, trusted: Collection[str]) -> type:
    """With every key of its block checked."""
    if "estimator" not in block:
        raise InputError(f"{place(('with',))}: this needs an 'estimator' beside it.")
    if strays := sorted(block.keys() - {"estimator", "with"}):
        raise InputError(f"{place((strays[0],))}: an estimator's arguments go under 'with'.")
    with _at(place(("estimator",))):
        kind = rival_classes.estimator_class(block["estimator"], trusted)
    if not isinstance(arguments := block.get("with") or {}, dict):
        raise InputError(f"{place(('with',))}: expected a block of 'key: value' lines.")
    for key, value in arguments.items():
        with _at(place(("with", key))):
            rival_classes.check_argument(kind, key, value)
    return kind


def _sweeps(
    block: dict[str, Any], path: Path, list_paths: Collection[Path]
) -> Iterator[tuple[Path, list[Any]]]:
    """At `list_paths` and just below them, a list is one value, and a list of lists is a sweep."""
    for key, value in block.items():
        here = (*path, key)
        takes_a_list = path in list_paths or here in list_paths
        is_sweep = isinstance(value, list) and (
            not takes_a_list or (value and isinstance(value[0], list | dict))
        )
        if isinstance(value, dict):
            yield from _sweeps(value, here, list_paths)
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
