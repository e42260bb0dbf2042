"""The protocols: which rows train, which choose among restarts, and which are scored."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

from kaurysohn.columns.dataset import Dataset
from kaurysohn.columns.timeline import SERIES_SPAN, warm_rows
from kaurysohn.data.loading import Loaded
from kaurysohn.errors import InputError, listing, quote, shell_word
from kaurysohn.experiment.config import FOLDED, Protocol
from kaurysohn.experiment.long_splits import Sampled, selections
from kaurysohn.support.arrays import Ints
from kaurysohn.support.notices import log
from kaurysohn.support.seeds import Purpose, seed_for, small_seed
from kaurysohn.train.common.advice import drifting_date
from kaurysohn.train.common.drift import announce_drift


@dataclass(frozen=True)
class Split:
    """`warm` are the rows before each run of `test` whose targets set a dynamic model's state."""

    train: Ints
    test: Ints
    selection: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    warm: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))


def make_splits(loaded: Loaded, protocol: Protocol, repeat: int) -> list[Split]:
    """One split for each fold. They depend on the seed and the repeat, never on the model."""
    splits = _cold_splits(loaded, protocol, repeat)
    return [_warmed(split, loaded.data, protocol) for split in splits] if loaded.dynamic else splits


def _warmed(split: Split, data: Dataset, protocol: Protocol) -> Split:
    """No model is scored on a warm-up, so that all are scored on the same rows."""
    is_warm = warm_rows(data.origin[split.test], protocol.warm_up, protocol.ahead)
    if is_warm.all():
        raise InputError(
            "The warm-up takes up all the rows to score. Shorten it, or use fewer folds."
        )
    return replace(split, test=split.test[~is_warm], warm=split.test[is_warm])


def _in_each_series(data: Dataset, split: Callable[[Dataset], list[Split]]) -> list[Split]:
    """Stretches of time: fold k is made of fold k of every series."""
    _, starts = np.unique(data.origin // SERIES_SPAN, return_index=True)
    each = [
        [
            (start + part.train, start + part.test, start + part.selection)
            for part in split(data.take(np.arange(start, end)))
        ]
        for start, end in pairwise([*starts, len(data)])
    ]
    folds = zip(*each, strict=True)
    return [Split(*map(np.concatenate, zip(*fold, strict=True))) for fold in folds]


def _cold_splits(loaded: Loaded, protocol: Protocol, repeat: int) -> list[Split]:
    data, kind = loaded.data, protocol.kind
    _check_protocol(loaded, protocol)
    rows = np.arange(loaded.test_start or len(data))
    seed = small_seed(seed_for(protocol.seed, Purpose.SPLIT, repeat))
    if kind == "train":
        return [Split(rows, rows)]
    if kind == "test_file":
        return [Split(rows, np.arange(len(rows), len(data)))]
    if isinstance(loaded, Sampled):
        pairs = selections(loaded, protocol, repeat)
        return [
            Split(*(np.flatnonzero(side.mask(loaded.records)) for side in pair)) for pair in pairs
        ]
    if kind in FOLDED:
        splits = _folds(data, kind, protocol.folds, seed, loaded.copies, loaded.dynamic)
    elif kind == "ordered":
        splits = _in_each_series(data, lambda series: [_in_parts(series, protocol, seed)])
    else:
        splits = _over_originals(
            data, loaded.copies, lambda kept: [_in_parts(kept, protocol, seed)]
        )
    splits = [_without_leaks(split, loaded.copies) for split in splits]
    for split in splits:
        unchosen = protocol.selection and not len(split.selection)
        if unchosen or not (len(split.train) and len(split.test)):
            raise InputError(
                f"{len(rows)} rows are too few for this protocol: a part would be empty. Add "
                "rows, shorten the lags, remove copied rows, or change the protocol."
            )
    return splits


def _in_parts(data: Dataset, protocol: Protocol, seed: int) -> Split:
    order = np.arange(len(data)) if protocol.kind == "ordered" else _spread_classes(data, seed)
    test = round(protocol.test * len(data))
    train = len(data) - test - round(protocol.selection * len(data))
    parts = np.split(order, [train, len(data) - test])
    return Split(np.sort(parts[0]), np.sort(parts[2]), np.sort(parts[1]))


def _over_originals(
    data: Dataset, copies: Ints | None, split: Callable[[Dataset], list[Split]]
) -> list[Split]:
    """Split one of each set of copies, and let the others follow it."""
    if copies is None:
        return split(data)
    _, originals, inverse = np.unique(copies, True, True)
    return [
        Split(*(np.flatnonzero(np.isin(inverse, part)) for part in (s.train, s.test, s.selection)))
        for s in split(data.take(originals))
    ]


def _without_leaks(split: Split, copies: Ints | None) -> Split:
    """Where time or groups fix the split, a copy of a scored row is not trained on."""
    if copies is None:
        return split
    selection = split.selection[~np.isin(copies[split.selection], copies[split.test])]
    scored = copies[np.concatenate([split.test, selection])]
    return Split(split.train[~np.isin(copies[split.train], scored)], split.test, selection)


def inner_splits(
    data: Dataset, protocol: Protocol, repeat: int, fold: int, copies: Ints | None = None
) -> list[Split]:
    """Folds of one training set, for nested selection, that respect groups, time and copies."""
    kind = "forward" if protocol.kind in ("forward", "ordered") else "kfold"
    seed = small_seed(seed_for(protocol.seed, Purpose.SPLIT, repeat, fold))
    kind = kind if data.groups is None else "grouped"
    splits = _folds(data, kind, protocol.inner_folds, seed, copies)
    return [_without_leaks(split, copies) for split in splits]


def _check_protocol(loaded: Loaded, protocol: Protocol) -> None:
    data, kind = loaded.data, protocol.kind
    if kind != "train" and (kind == "test_file") != (loaded.test_start is not None):
        raise InputError("data.test_file and the protocol kind 'test_file' go together.")
    if kind not in ("train", "test_file") and (kind == "grouped") != (data.groups is not None):
        raise InputError("data.group and the protocol kind 'grouped' go together.")
    if loaded.dynamic and (protocol.nested or protocol.selection):
        raise InputError(
            "A dynamic model chooses its own size and start. Drop 'nested' and 'selection'."
        )
    if kind == "holdout" and (data.schema.longest_lag or loaded.dynamic):
        raise InputError(
            "A random holdout would put rows that follow each other on both sides. Use the "
            "protocol kind 'ordered', 'forward' or 'kfold'."
        )


def announce_protocol(protocol: Protocol, loaded: Loaded) -> None:
    """What the user may not have meant: keys that do nothing, and random splits of a drift."""
    takes = {"folds": protocol.kind in FOLDED, "inner_folds": protocol.nested}
    takes["test"] = protocol.kind in ("holdout", "ordered")
    changed = protocol.model_dump(exclude_defaults=True)
    if idle := [key for key in takes if key in changed and not takes[key]]:
        log.warning(f"protocol: {listing(idle)} changes nothing in this protocol.")
    is_random = protocol.kind in ("kfold", "holdout") and not _has_memory(loaded)
    if is_random:
        announce_drift(loaded.data)
    if is_random and (name := drifting_date(loaded.data)):
        remedy = "set protocol.kind to forward"
        if "kind" not in protocol.model_fields_set:
            remedy = f"give --time {shell_word(name)}"
        log.warning(
            f"Rows that are close in {quote(name)} have like targets, and a random split puts such "
            f"rows on both sides. The scores are then too good for later dates. To score "
            f"forecasts, {remedy}."
        )


def _folds(
    data: Dataset, kind: str, folds: int, seed: int, copies: Ints | None, dynamic: bool = False
) -> list[Split]:
    in_blocks = dynamic or bool(data.schema.longest_lag)
    has_series = np.ptp(data.origin // SERIES_SPAN) > 0
    if has_series and (kind == "forward" or (kind == "kfold" and in_blocks)):
        return _in_each_series(data, lambda one: _folds(one, kind, folds, seed, None, dynamic))
    if kind == "kfold" and copies is not None:
        return _over_originals(data, copies, lambda kept: _folds(kept, kind, folds, seed, None))
    rows = np.arange(len(data))
    units, word = (len(rows), "rows") if data.groups is None else (len(set(data.groups)), "groups")
    most = units - (kind == "forward")
    if folds > most:
        advice = f"Use at most {most} folds" if most > 1 else "Cross-validation needs more"
        raise InputError(f"There are more folds ({folds}) than {units} {word} allow. {advice}.")
    if kind == "grouped":
        pairs = GroupKFold(folds, shuffle=True, random_state=seed).split(rows, groups=data.groups)
    elif kind == "forward":
        pairs = TimeSeriesSplit(folds).split(rows)
    elif in_blocks:
        return [Split(_purged(data, train, test), test) for train, test in KFold(folds).split(rows)]
    elif data.schema.classifies:
        pairs = _stratified(data, folds, seed)
    else:
        pairs = KFold(folds, shuffle=True, random_state=seed).split(rows)
    return [Split(train, test) for train, test in pairs]


def _stratified(data: Dataset, folds: int, seed: int) -> list[tuple[Ints, Ints]]:
    """Rows are dealt out class by class. Unlike scikit-learn's, this takes classes of any size."""
    shuffled = np.random.default_rng(seed).permutation(len(data))
    fold_of = np.empty(len(data), dtype=np.int64)
    fold_of[np.lexsort((shuffled, *data.y.T))] = np.arange(len(data)) % folds
    return [(np.flatnonzero(fold_of != k), np.flatnonzero(fold_of == k)) for k in range(folds)]


def _purged(data: Dataset, train: Ints, test: Ints) -> Ints:
    """Without the rows whose window of lags reaches back into the test block."""
    since_test = data.origin[train] - data.origin[test[-1]]
    return train[(since_test < 0) | (since_test > data.schema.longest_lag)]


def _spread_classes(data: Dataset, seed: int) -> Ints:
    """A random order in which any stretch holds each class in proportion."""
    order = np.random.default_rng(seed).permutation(len(data))
    if not data.schema.classifies:
        return order
    classes, progress = data.y[order, 0], np.empty(len(data))
    for label in np.unique(classes):
        members = classes == label
        progress[members] = (np.arange(members.sum()) + 0.5) / members.sum()
    return order[np.argsort(progress, kind="stable")]


def pools_folds(protocol: Protocol, loaded: Loaded) -> bool:
    """Random folds are samples of one population. Groups and stretches of time are not."""
    return protocol.kind not in FOLDED or (protocol.kind == "kfold" and not _has_memory(loaded))


def _has_memory(loaded: Loaded) -> bool:
    return loaded.dynamic or bool(loaded.data.schema.longest_lag)


def describe(protocol: Protocol, loaded: Loaded) -> str:
    data = loaded.data
    kind, folds = protocol.kind, f"{protocol.folds}-fold cross-validation"
    shares = [1 - protocol.test - protocol.selection, protocol.selection, protocol.test]
    names = zip(shares, ("train", "selection", "test"), strict=True)
    parts = " / ".join(f"{share:.0%} {name}" for share, name in names if share)
    flavour = "stratified " if data.schema.classifies and not isinstance(loaded, Sampled) else ""
    text = {
        "kfold": ("contiguous " if _has_memory(loaded) else flavour) + folds,
        "grouped": f"grouped {folds}",
        "forward": f"{protocol.folds} forward-chaining folds",
        "holdout": f"random split, {parts}",
        "ordered": f"ordered split, {parts}",
        "test_file": "separate test file",
        "train": "scored on the training rows",
    }[kind]
    text += f", best of {protocol.restarts} restarts" if protocol.restarts > 1 else ""
    text += f", {protocol.repeats} repeats" if protocol.repeats > 1 else ""
    how = f"{protocol.ahead:,} row(s) ahead" if protocol.ahead else "free run"
    text += f", {how} after a warm-up" if loaded.dynamic else ""
    return text + (", one-step-ahead" if data.schema.uses_past_targets else "")
