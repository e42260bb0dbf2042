"""One experiment from request to results, anew or resumed."""

import json
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaurysohn.data.loading import Loaded, load_and_announce
from kaurysohn.errors import InputError, shell_word
from kaurysohn.experiment import cluster, runner
from kaurysohn.experiment.assignments import Assignment
from kaurysohn.experiment.folder import RESULTS, RunFolder
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.request import Request
from kaurysohn.support.engines import Engine, resolve_engine
from kaurysohn.support.notices import log

# From a label and a number of pieces of work, a function that takes a piece and its share done.
ProgressBar = Callable[[str, int], AbstractContextManager[Callable[[Hashable, float], None]]]


@dataclass(frozen=True)
class Venue:
    """Where a run's fits are done, shown and written. None of it changes a number."""

    out: Path
    engine: str
    threads: int
    scheduler: str | None
    progress_bar: ProgressBar
    write_results: Callable[[Plan, Loaded, RunFolder], None]


def execute(
    request: Request, plan: Plan, venue: Venue, folder: RunFolder | None = None
) -> dict[str, Any]:
    """Run the plan, or what `folder` lacks of it, and give the results with their `folder`."""
    is_kept = folder and venue.engine == "auto"
    engine = resolve_engine(folder.manifest["engine"] if folder and is_kept else venue.engine)
    with cluster.connect(venue.scheduler) if venue.scheduler else nullcontext() as client:
        loaded = load_and_announce(plan.config.data, plan.config.protocol.seed, plan.dynamic)
        runner.check_plan(plan, loaded, engine)
        if folder is None:
            folder = RunFolder.create(venue.out, request, plan, loaded.checksum(), engine)
        else:
            folder.check_unchanged(plan, loaded.checksum(), engine)
        try:
            if not folder.finished:
                _fit(plan, loaded, folder, engine, venue, client)
                venue.write_results(plan, loaded, folder)
        except BaseException:
            again = f"kau run --resume {shell_word(folder.path)}"
            log.warning(f"Stopped. Finished fits are kept; go on with: {again}")
            raise
    folder.tidy()
    try:
        results = json.loads((folder.path / RESULTS).read_bytes())
    except ValueError:
        raise InputError(
            f"{folder.path / RESULTS} is damaged. Remove it, and resume again."
        ) from None
    # Release 1.1 told of a free run only in the protocol's text.
    results.setdefault("simulated", "free run" in results["protocol"])
    return dict(results) | {"folder": str(folder.path)}


def _fit(
    plan: Plan, loaded: Loaded, folder: RunFolder, engine: Engine, venue: Venue, client: Any
) -> None:
    everything = runner.make_assignments(plan, loaded, engine)
    assignments = [assignment for assignment in everything if not folder.has(assignment)]
    if len(assignments) < len(everything):
        done = len(everything) - len(assignments)
        log.info(f"Resuming: {done:,} of {len(everything):,} fits are done.")
    with venue.progress_bar(plan.name, len(assignments)) as report:

        def progress(assignment: Assignment, share: float) -> None:
            report((assignment.number, assignment.splits[0]), share)

        if client is None:
            runner.run_locally(assignments, loaded, folder, engine, venue.threads, progress)
        else:
            cluster.run_on_cluster(client, assignments, loaded, folder, engine, progress)
