"""One experiment from request to files: what `kau run` and `kau cv` both do."""

import json
import shlex
from contextlib import nullcontext
from typing import Any

from kaurysohn import atomic
from kaurysohn.cli.flags import Fitting, Study
from kaurysohn.engines import Engine, resolve_engine
from kaurysohn.errors import InputError
from kaurysohn.experiment import cluster, runner
from kaurysohn.experiment.folder import RESULTS, RunFolder
from kaurysohn.experiment.loading import Loaded, load_data
from kaurysohn.experiment.plan import BASELINE, Plan
from kaurysohn.experiment.request import Request
from kaurysohn.experiment.summary import predictions_of, summarise
from kaurysohn.experiment.tasks import Task
from kaurysohn.notices import log
from kaurysohn.report import files, starter, terminal
from kaurysohn.report.tables import failure_text


def load_and_describe(plan: Plan) -> Loaded:
    loaded = load_data(plan.config.data, plan.config.protocol.seed)
    if plan.config.data.file:
        for line in (starter.describe_task(loaded.data), *starter.describe_columns(loaded.data)):
            log.info(line)
    return loaded


def conduct(
    request: Request, plan: Plan, fitting: Fitting, study: Study, folder: RunFolder | None = None
) -> dict[str, Any]:
    """Run the plan, or what `folder` lacks of it, and give the results with their `folder`."""
    engine = resolve_engine(
        folder.manifest["engine"] if folder and fitting.engine == "auto" else fitting.engine
    )
    with cluster.connect(study.scheduler) if study.scheduler else nullcontext() as client:
        loaded = load_and_describe(plan)
        runner.check_plan(plan, loaded)
        if folder is None:
            folder = RunFolder.create(study.out, request, plan, loaded.checksum(), engine)
        else:
            folder.check_unchanged(plan, loaded.checksum(), engine)
        try:
            if not folder.finished:
                _fit(plan, loaded, folder, engine, fitting.threads(), client)
                _write_results(plan, loaded, folder)
        except BaseException:
            again = f"kau run --resume {shlex.quote(str(folder.path))}"
            log.warning(f"Stopped. Finished fits are kept; go on with: {again}")
            raise
    folder.tidy()
    try:
        results = json.loads((folder.path / RESULTS).read_bytes())
    except ValueError:
        raise InputError(
            f"{folder.path / RESULTS} is damaged. Remove it, and resume again."
        ) from None
    return dict(results) | {"folder": str(folder.path)}


def _fit(
    plan: Plan, loaded: Loaded, folder: RunFolder, engine: Engine, jobs: int, client: Any
) -> None:
    everything = runner.make_tasks(plan, loaded, engine)
    tasks = [task for task in everything if not folder.has(task)]
    if len(tasks) < len(everything):
        log.info(
            f"Resuming: {len(everything) - len(tasks):,} of {len(everything):,} fits are done."
        )
    with terminal.progress_bar(plan.name, len(tasks)) as report:

        def progress(task: Task, share: float) -> None:
            report((task.number, task.splits[0]), share)

        if client is None:
            runner.run_locally(tasks, loaded, folder, engine, jobs, progress)
        else:
            cluster.run_on_cluster(client, tasks, loaded, folder, engine, progress)


def _write_results(plan: Plan, loaded: Loaded, folder: RunFolder) -> None:
    from kaurysohn.report import run_page

    results, path = summarise(plan, loaded, folder), folder.path
    names = [name for name in results["models"] if name != BASELINE]
    predictions = (own for name in names for own in predictions_of(plan, name, folder))
    files.write_predictions(predictions, loaded.data, path / "predictions.csv")
    files.write_folds(results, path / "folds.csv")
    atomic.write_text(path / "summary.md", files.markdown(results))
    run_page.write_report(
        results, loaded.data, lambda name: predictions_of(plan, name, folder), path / "report.html"
    )
    # Last, because this file is what marks a run as finished.
    files.write_json(results, path / RESULTS)


def show(results: dict[str, Any], as_json: bool) -> bool:
    """Print the results, and tell whether every fit succeeded."""
    (terminal.print_json if as_json else terminal.print_results)(results)
    log.info(f"Written to {results['folder']}; open report.html there.")
    failed = {
        name: model["failures"] for name, model in results["models"].items() if model["failures"]
    }
    for name, (first, *_) in failed.items():
        terminal.say(f"Error: {failure_text(name, first)}", "red")
    return not failed
