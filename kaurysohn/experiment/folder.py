"""A run's folder: what was asked, and each fit as it ends, so that the run can be resumed."""

import itertools
import json
import re
import shutil
import zipfile
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from kaurysohn.errors import InputError, listing
from kaurysohn.experiment.assignments import Assignment, Outcome
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.request import Request
from kaurysohn.model.metrics import Tally
from kaurysohn.support import atomic
from kaurysohn.support.version import __version__

MANIFEST = "run.json"
RESULTS = "results.json"
_FORMAT = {"format": "kaurysohn-run", "version": 1}


@dataclass(frozen=True)
class RunFolder:
    path: Path
    manifest: dict[str, Any]

    @classmethod
    def create(
        cls, parent: Path, request: Request, plan: Plan, checksum: str, engine: str
    ) -> "RunFolder":
        """A new folder. Making it is the test that its name is free, so runs cannot collide."""
        stem = re.sub(r"[^\w-]+", "_", plan.name).strip("_-")[:50] or "run"
        stem += datetime.now().strftime("-%Y%m%d-%H%M%S")
        parent.mkdir(parents=True, exist_ok=True)
        for attempt in itertools.count(1):
            path = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                path.mkdir()
                break
            except FileExistsError:
                continue
        manifest = _FORMAT | {"request": asdict(request)} | _identity(plan, checksum, engine)
        atomic.write_text(path / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        return cls(path, manifest)

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        """The run in `path`, or the only run, or the only unfinished run, under it."""
        if not (path / MANIFEST).is_file():
            runs = sorted(found.parent for found in path.glob(f"*/{MANIFEST}"))
            runs = [run for run in runs if not (run / RESULTS).exists()] or runs
            if len(runs) != 1:
                advice = f"Name one of {listing(run.name for run in runs)}." if runs else ""
                raise InputError(f"{path} is not a run's folder: it has no {MANIFEST}. {advice}")
            path = runs[0]
        try:
            manifest = json.loads((path / MANIFEST).read_bytes())
            Request(**manifest["request"])
            readable = manifest.items() >= _FORMAT.items() and manifest.keys() >= _IDENTITY.keys()
        except (ValueError, KeyError, TypeError):
            readable = False
        if not readable:
            raise InputError(f"{path / MANIFEST} is damaged or from a newer release. Start anew.")
        return cls(path, manifest)

    @property
    def request(self) -> Request:
        return Request(**self.manifest["request"])

    def check_unchanged(self, plan: Plan, checksum: str, engine: str) -> None:
        if self.finished and self.manifest["kaurysohn"] != __version__:
            # Another release may resolve the same config differently, and no fits are to be mixed.
            return
        for key, value in _identity(plan, checksum, engine).items():
            if self.manifest[key] != value:
                was = f" from {self.manifest[key]}" if key in ("engine", "kaurysohn") else ""
                raise InputError(
                    f"{self.path} cannot be resumed: {_IDENTITY[key]} has changed{was} since it "
                    "began. Restore it, or start a new run without --resume."
                )

    @property
    def finished(self) -> bool:
        return (self.path / RESULTS).is_file()

    def record(self, assignment: Assignment, outcomes: list[Outcome]) -> None:
        for place, outcome in zip(assignment.splits, outcomes, strict=True):
            facts = vars(outcome).copy()
            arrays = {name: facts.pop(name) for name in ("rows", "answers")}
            with atomic.writing(self._file(assignment.number, place), binary=True) as stream:
                np.savez(stream, facts=json.dumps(facts, default=np.ndarray.tolist), **arrays)

    def outcome(self, number: int, place: tuple[int, int]) -> Outcome:
        with open(self._file(number, place), "rb") as stream, np.load(stream) as arrays:
            facts = json.loads(str(arrays["facts"]))
            # These hold lists for arrays, until they are joined.
            tallies = [Tally(*fields) for fields in facts.pop("tallies", ())]
            return Outcome(arrays["rows"], arrays["answers"], **facts, tallies=tallies)

    def has(self, assignment: Assignment) -> bool:
        try:
            for place in assignment.splits:
                self.outcome(assignment.number, place)
        except (FileNotFoundError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
            return False
        return True

    def tidy(self) -> None:
        """Once the results are written, they hold all that the recorded fits did."""
        shutil.rmtree(self.path / "fits", ignore_errors=True)
        for leftover in self.path.glob(f".*{atomic.PARTIAL_SUFFIX}"):
            leftover.unlink()

    def _file(self, number: int, place: tuple[int, int]) -> Path:
        return self.path / "fits" / f"{number}-{place[0]}-{place[1]}.npz"


_IDENTITY = {
    "config": "the config",
    "data_sha256": "the data",
    "engine": "the engine",
    "kaurysohn": "the release of kaurysohn",
}


def _identity(plan: Plan, checksum: str, engine: str) -> dict[str, Any]:
    # Fits are filed by the candidate's place, so the order of the models is part of the config.
    config = {"resolved": plan.resolved, "candidates": [item.name for item in plan.candidates]}
    return dict(zip(_IDENTITY, (config, checksum, engine, __version__), strict=True))
