"""All the files of a finished run."""

from functools import partial

from kaurysohn.data.loading import Loaded
from kaurysohn.experiment.folder import RESULTS, RunFolder
from kaurysohn.experiment.plan import BASELINE, Plan
from kaurysohn.experiment.summary import predictions_of, summarise
from kaurysohn.report import files
from kaurysohn.report.paper import paper_table
from kaurysohn.support import atomic


def write_results(plan: Plan, loaded: Loaded, folder: RunFolder) -> None:
    # Matplotlib is slow to import, and a run that fails or is only shown needs none of it.
    from kaurysohn.report import page

    results, path = summarise(plan, loaded, folder), folder.path
    names = [name for name in results["models"] if name != BASELINE]
    predictions = (frame for name in names for frame in predictions_of(plan, name, folder))
    files.write_predictions(predictions, loaded.data, path / "predictions.csv")
    files.write_folds(results, path / "folds.csv")
    atomic.write_text(path / "summary.md", files.markdown(results))
    files.write_table(paper_table(results), path / "table")
    of_model = partial(predictions_of, plan, folder=folder)
    page.write_report(results, plan.stated, loaded.data, of_model, path / "report.html")
    # Last, because this file is what marks a run as finished.
    files.write_json(results, path / RESULTS)
