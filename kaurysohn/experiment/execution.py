"""One experiment from request to results, anew or resumed."""

import json
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from kaurysohn.data.footprint import working_bytes
from kaurysohn.data.loading import Loaded
from kaurysohn.data.long.opening import Resources, open_rows
from kaurysohn.errors import InputError, shell_word
from kaurysohn.experiment import cluster, runner
from kaurysohn.experiment.assignments import Assignment
from kaurysohn.experiment.folder import RESULTS, RunFolder
from kaurysohn.experiment.long_runner import run_streamed
from kaurysohn.experiment.long_splits import Sampled, sampled
from kaurysohn.experiment.plan import Plan
from kaurysohn.experiment.request import Request, plan_for
from kaurysohn.experiment.resources import resources_for
from kaurysohn.support.engines import Engine, resolve_engine
from kaurysohn.support.notices import log
from kaurysohn.support.options import validate
from kaurysohn.support.pools.cache import Checkpoint
from kaurysohn.train.common.control import Control
from kaurysohn.train.common.design import Design
from kaurysohn.train.fit import check_design

# Up to so many rows, `--compare` adds kriging.
_COMPARED_ROWS = 1000


class Report(Protocol):
    def __call__(self, piece: Hashable, share: float) -> None:
        """A piece of work, and the share of it that is done."""

    def status(self, text: str) -> None: ...


# From a label and a number of pieces of work.
ProgressBar = Callable[[str, int], AbstractContextManager[Report]]


@dataclass(frozen=True)
class Venue:
    """Where a run's fits are done, shown and written. None of it changes a number."""

    out: Path
    engine: str
    threads: int
    scheduler: str | None
    memory: str | None
    progress_bar: ProgressBar
    write_results: Callable[[Plan, Loaded, RunFolder], None]


def execute(
    request: Request, plan: Plan, venue: Venue, folder: RunFolder | None = None
) -> dict[str, Any]:
    """Run the plan, or what `folder` lacks of it, and give the results with their `folder`."""
    is_kept = folder and venue.engine == "auto"
    engine = resolve_engine(folder.manifest["engine"] if folder and is_kept else venue.engine)
    data, using = plan.config.data, (venue.memory, venue.threads, engine, venue.scheduler)
    with resources_for(("run", plan.resolved), data, *using) as resources:
        with venue.progress_bar(plan.name, 1) as report:
            resources, seed = replace(resources, status=report.status), plan.config.protocol.seed
            opened = open_rows(data, seed, plan.dynamic, resources, plan.demand)
            loaded = opened if isinstance(opened, Loaded) else sampled(opened, data)
        if request.compare and folder is None and (kinds := _more_kinds(plan, loaded, engine)):
            plan = plan_for(request := replace(request, more_kinds=kinds), plan.outsiders)
        runner.check_plan(plan, loaded, engine)
        if folder is None:
            folder = RunFolder.create(venue.out, request, plan, loaded.checksum(), engine)
        else:
            folder.check_unchanged(plan, loaded.checksum(), engine)
        try:
            if not folder.finished:
                _fit(plan, loaded, folder, engine, venue, resources)
                venue.write_results(plan, loaded, folder)
        except BaseException:
            again = f"kau run --resume {shell_word(folder.path)}"
            again += "".join(f" --allow-import {shell_word(n)}" for n in plan.outsiders.trusted)
            # The command could not bring back objects of the user's program.
            if not plan.outsiders.estimators:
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


def _more_kinds(plan: Plan, loaded: Loaded, engine: Engine) -> list[str]:
    """These take neither another loss nor a constraint, and are meant for short tables."""
    designs = [each.method for each in plan.candidates if isinstance(each.method, Design)]
    is_plain = all(d.loss == "squared" and not (d.increasing or d.decreasing) for d in designs)
    if plan.dynamic or not is_plain or loaded.rows > _COMPARED_ROWS:
        return []
    taken, kinds = [*plan.config.models, *(design.kind for design in designs)], []
    # A surface would leave out the rows that have a blank.
    for kind in ["quadratic"] * bool(np.isfinite(loaded.data.x).all()) + ["kriging"]:
        with suppress(InputError):
            check_design(validate(Design, {"kind": kind}), loaded.data, engine)
            kinds += [kind] * (kind not in taken)
    return kinds


def _fit(
    plan: Plan,
    loaded: Loaded,
    folder: RunFolder,
    engine: Engine,
    venue: Venue,
    resources: Resources,
) -> None:
    everything = runner.make_assignments(plan, loaded, engine)
    assignments = [assignment for assignment in everything if not folder.has(assignment)]
    if len(assignments) < len(everything):
        done = len(everything) - len(assignments)
        log.info(f"Resuming: {done:,} of {len(everything):,} fits are done.")
    with venue.progress_bar(plan.name, len(assignments)) as report:

        def progress(assignment: Assignment, share: float) -> None:
            report((assignment.number, assignment.splits[0]), share)

        if isinstance(loaded, Sampled):
            checkpoint = Checkpoint(resources.cache)
            control = Control(engine, venue.threads, on_status=report.status, checkpoint=checkpoint)
            run_streamed(assignments, loaded, folder, control, progress)
        elif (client := resources.client) is None:
            rows, columns = loaded.data.x.shape
            scores = len(loaded.data.schema.score_names)
            each = working_bytes(rows, columns + plan.demand.extra_columns, scores)
            threads = min(venue.threads, resources.room // each or 1)
            runner.run_locally(assignments, loaded, folder, engine, threads, progress)
        else:
            cluster.run_on_cluster(client, assignments, loaded, folder, engine, progress)
