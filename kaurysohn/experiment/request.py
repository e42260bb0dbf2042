"""From what was typed on the command line to a plan: the source, then flags laid over it."""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from kaurysohn.data.encodings import detect_encoding
from kaurysohn.data.files import is_many_files
from kaurysohn.data.source import STANDARD_INPUT
from kaurysohn.errors import InputError, quote, suggest
from kaurysohn.experiment.config import FOLDED, Reference
from kaurysohn.experiment.plan import NO_OUTSIDERS, Outsiders, Plan, make_plan
from kaurysohn.experiment.yaml_text import Document, parse_yaml
from kaurysohn.support import limits
from kaurysohn.support.bundled import bundled
from kaurysohn.support.notices import log
from kaurysohn.support.options import Path as KeyPath
from kaurysohn.support.options import choices, dotted

_COMPARED = ("linear", "urysohn", "compact", "default", "boosting")
_SHARED_FLAGS = ("increasing", "decreasing", "loss", "quantile")
_DYNAMIC_FLAGS = ("delay", "sample_time")
# With the kinds that take each.
_SIZE_FLAGS = {"parameters": ("compact", "dynamic"), "tolerance": ("compact",)}
_FORMULA_FLAGS = ("start", "errors", "bounds", "derived", "units")
_MODEL_FLAGS = ("kind", "formula", *_FORMULA_FLAGS, *_SHARED_FLAGS, *_DYNAMIC_FLAGS, *_SIZE_FLAGS)
_FILE_KEYS = ("file", "path", "test_file")
# The keys that lead to a value in a config, and its new value.
Change = tuple[tuple[str, ...], Any]


@dataclass(frozen=True)
class Request:
    """Plain values only, so that a run can store its request and be resumed from it.

    `flags` maps dotted keys to values, and `settings` holds 'dotted.key=YAML' texts.
    `more_kinds` are added to a comparison once its table is known to suit them. A config that
    was given in Python as a dict is the `content`.
    """

    source: str
    flags: dict[str, Any] = field(default_factory=dict)
    settings: list[str] = field(default_factory=list)
    cross_validate: bool = False
    compare: bool = False
    folder: str = "."
    more_kinds: list[str] = field(default_factory=list)
    content: dict[str, Any] | None = None


def built_in_names() -> list[str]:
    return sorted(path.stem for path in bundled("configs").glob("*.yaml"))


def config_path(source: str, folder: Path = Path()) -> Path | None:
    """The config that `source` names, or None if it names a table."""
    path = folder / source
    if source in built_in_names() and not path.is_file():
        return bundled("configs") / f"{source}.yaml"
    if source != STANDARD_INPUT and not (path.exists() or is_many_files(path)):
        siblings = [str(Path(source).parent / near.name) for near in path.parent.glob("*")]
        raise InputError(
            f"There is no file or built-in experiment {quote(source, 300)}. "
            f"{suggest(source, built_in_names() + siblings[:1000])}"
        )
    return path if path.suffix.lower() in (".yaml", ".yml") else None


def plan_for(request: Request, outsiders: Outsiders = NO_OUTSIDERS) -> Plan:
    folder = Path(request.folder)
    path = config_path(request.source, folder) if request.content is None else None
    if request.content is not None:
        name, document = request.source, Document("", copy.deepcopy(request.content))
    elif path is None:
        piped = request.source == STANDARD_INPUT
        named = (
            part.split(".")[0] for part in reversed((folder / request.source).absolute().parts)
        )
        name = "stdin" if piped else next((n for n in named if n and "*" not in n), "table")
        document = Document("", {"data": {"file": request.source}, "models": {"default": {}}})
    else:
        name, document = path.stem, _read(path)
    content = document.content
    _anchor_files(content, folder if path is None else path.parent)
    as_written = copy.deepcopy(content)
    changed = _apply(request, content)
    _anchor_files(content, folder)
    if path is None and request.content is None and not _block(content, "data").get("target"):
        raise InputError("A table needs --target COL: the column to predict.")

    def place(keys: KeyPath) -> str:
        typed = any(keys[: len(flag)] == flag for flag in changed)
        if typed or path is None:
            return f"Setting {dotted(keys)}"
        known = next(keys[:n] for n in range(len(keys), -1, -1) if keys[:n] in document.lines)
        return f"{document.source}, line {document.lines[known]}: {dotted(keys)}".rstrip(": ")

    plan = make_plan(content, name, place, outsiders)
    return _with_published_protocols(plan, as_written) if plan.config.published else plan


def _with_published_protocols(plan: Plan, as_written: dict[str, Any]) -> Plan:
    """Published figures belong to the data and the protocol that the config itself states."""
    _apply(Request(plan.name), as_written)
    try:
        original = make_plan(as_written, plan.name, dotted, plan.outsiders)
    except InputError:
        # It needs the command line to be whole, so that is what it means.
        return plan
    protocols = {candidate.family: candidate.protocol for candidate in original.candidates}
    has_same_data = original.resolved["data"] == plan.resolved["data"]
    candidates = []
    for candidate in plan.candidates:
        published = protocols.get(candidate.family, original.config.protocol)
        is_same = has_same_data and published.splitting == candidate.protocol.splitting
        candidates.append(replace(candidate, published_protocol=None if is_same else published))
    return replace(plan, candidates=tuple(candidates))


def _read(path: Path) -> Document:
    limits.check(path.stat().st_size, limits.CONFIG_BYTES, f"Bytes in {path}", "Is it a config?")
    try:
        text = path.read_text(encoding=detect_encoding(path, str(path), is_config=True))
    except UnicodeError:
        raise InputError(f"{path} is not readable text. Save it as UTF-8.") from None
    document = parse_yaml(text.rstrip("\x1a"), str(path))
    if not isinstance(document.content, dict):
        raise InputError(f"{path} needs the blocks 'data' and 'models'. `kau init` writes them.")
    return document


def _block(parent: dict[str, Any], key: str) -> dict[str, Any]:
    """A block to change in place. One of the wrong type is left for validation to report."""
    if parent.get(key) is None:
        parent[key] = {}
    return parent[key] if isinstance(parent[key], dict) else {}


def _anchor_files(content: dict[str, Any], folder: Path) -> None:
    data = _block(content, "data")
    for key in _FILE_KEYS:
        if isinstance(data.get(key), str) and data[key] != STANDARD_INPUT:
            data[key] = str((folder / Path(data[key]).expanduser()).absolute())


def _apply(request: Request, content: dict[str, Any]) -> list[KeyPath]:
    """Change the config in place, and give the keys that the command line set."""
    protocol = _block(content, "protocol")
    content.setdefault("models", {"default": {}})
    models = _block(content, "models")
    if request.compare:
        if "formula" in request.flags or request.flags.get("kind") in (
            "formula",
            "kriging",
            "quadratic",
        ):
            # That model takes the default tree's name, and is to be compared with that tree.
            models.setdefault("tree", {})
        models.setdefault("compact", {"kind": "compact"})
        models |= {name: {} for name in _COMPARED if name not in models}
        models |= {kind: {"kind": kind} for kind in request.more_kinds}
        content["models"] = models = {name: models[name] for name in _COMPARED} | models
    dropped = ["repeats"] if "protocol.repeats" in request.flags else []
    if request.cross_validate:
        dropped += ["kind", "restarts"]
        if protocol.get("kind", "kfold") not in (*FOLDED, "test_file"):
            kind = "forward" if _has_dynamic(content) else "kfold"
            protocol.update(kind=kind, selection=0, restarts=1)
            protocol.pop("test", None)
    for name in models:
        for key in dropped:
            _block(_block(models, name), "protocol").pop(key, None)
    changes = [*_flag_changes(request.flags, models), *map(_parse_setting, request.settings)]
    for keys, value in changes:
        _set(content, keys, value)
    if request.settings:
        changes += _restore_flags(request.flags, content)
    data = _block(content, "data")
    for key, kind in (("group", "grouped"), ("test_file", "test_file")):
        if data.get(key):
            _block(content, "protocol").setdefault("kind", kind)
    protocol = _block(content, "protocol")
    if protocol.get("kind") == "grouped" and data.get("series") and not data.get("group"):
        data["group"] = data["series"]
    if "kind" not in protocol and _has_dynamic(content):
        protocol.update({"kind": "forward", "folds": 3} | protocol)
    if "kind" not in protocol and data.get("time") and not data.get("lags"):
        protocol["kind"] = "forward"
    return [keys for keys, _ in changes]


def _flag_changes(flags: dict[str, Any], models: dict[str, Any]) -> Iterator[Change]:
    chosen = next(iter(models)) if len(models) == 1 else "default"
    for key, value in sorted(flags.items(), key=lambda flag: flag[0] not in ("kind", "formula")):
        if key == "effort":
            names = [name for name in models if _searches(name, models)] or [chosen]
            yield from ((("models", name, "solver", key), value) for name in names)
            continue
        if key not in _MODEL_FLAGS:
            yield tuple(key.split(".")), value
            continue
        # What the user knows of the columns holds for every model that can use it.
        names = [name for name in models if _is_ours(name, models)] if key in _SHARED_FLAGS else []
        if key in _DYNAMIC_FLAGS:
            names = [name for name in models if _block(models, name).get("kind") == "dynamic"]
        if key in _SIZE_FLAGS:
            names = [n for n in models if _block(models, n).get("kind") in _SIZE_FLAGS[key]]
        if key in _FORMULA_FLAGS:
            names = [name for name in models if _is_formula(_block(models, name))]
        yield from ((("models", name, key), value) for name in names or [chosen])


def _restore_flags(flags: dict[str, Any], content: dict[str, Any]) -> list[Change]:
    """A flag still holds in a block that --set has replaced, unless that states the same key."""
    lost = []
    for keys, value in list(_flag_changes(flags, _block(content, "models"))):
        stated: Any = content
        for key in keys:
            stated = stated.get(key) if isinstance(stated, dict) else None
        if stated is None:
            lost.append((keys, value))
            _set(content, keys, value)
        elif stated != value and str(stated) != str(value):
            flag = keys[-1].replace("_", "-")
            log.warning(
                f"--set gives {dotted(keys)} another value than --{flag}. That of --set holds."
            )
    return lost


def _is_ours(name: str, models: dict[str, Any]) -> bool:
    block = _block(models, name)
    return "estimator" not in block and block.get("kind", name) not in choices(Reference, "kind")


def _is_formula(block: dict[str, Any]) -> bool:
    return block.get("kind") == "formula" or "formula" in block


def _searches(name: str, models: dict[str, Any]) -> bool:
    block = _block(models, name)
    solver = block.get("solver")
    is_descent = (solver.get("name") if isinstance(solver, dict) else solver) == "descent"
    is_single = block.get("kind", name) in ("linear", "urysohn")
    return _is_ours(name, models) and not (is_descent or is_single)


def _has_dynamic(content: dict[str, Any]) -> bool:
    blocks = _block(content, "models").values()
    return any(isinstance(block, dict) and block.get("kind") == "dynamic" for block in blocks)


def _parse_setting(text: str) -> Change:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {quote(text)}: write dotted.key=value, such as protocol.folds=5.")
    return tuple(key.strip().split(".")), parse_yaml(value, f"--set {key}").content


def _set(content: dict[str, Any], keys: tuple[str, ...], value: Any) -> None:
    models = _block(content, "models")
    if keys[0] == "models" and len(keys) > 1:
        name, creates = keys[1], len(keys) == 2 and value is not None
        if name not in models and not creates:
            raise InputError(f"--set {dotted(keys)}: no such model. {suggest(name, models)}")
        if len(keys) == 2 and value is None:
            del models[name]
        if len(keys) == 2 or isinstance(value, list):
            _forget_published(content, name)
        if name not in models and not creates:
            return
    parent = content
    for key in keys[:-1]:
        # `solver: descent` and `nodes: 5` are short for blocks.
        short_for = {"solver": "name", "nodes": "default"}.get(key)
        if not isinstance(parent.get(key), dict):
            parent[key] = {short_for: parent[key]} if short_for and parent.get(key) else {}
        parent = parent[key]
    if keys[0] == "models" and isinstance(parent.get(keys[-1]), list):
        _forget_published(content, keys[1])
    parent[keys[-1]] = value


def _forget_published(content: dict[str, Any], family: str) -> None:
    """A model that was replaced, or whose sweep changed, no longer has these names."""
    published = _block(content, "published")
    for name in [name for name in published if name.split("[")[0] == family]:
        del published[name]
