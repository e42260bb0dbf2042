import pytest

from kaurysohn.report.reduction import reduction_table


def model(*errors):
    sizes = {"repeat": 1, "test_rows": 10, "training_rows": 90}
    folds = [sizes | {"metrics": {"rmse": error}} for error in errors]
    return {"status": "ok", "folds": folds, "metrics": {"rmse": {"mean": sum(errors) / 3}}}


@pytest.mark.parametrize(
    ("reduced", "found"),
    [((1, 1.1, 0.9), "lower"), ((3, 3.1, 2.9), "higher"), ((1, 2, 2.5), "unclear")],
)
def test_the_claim_is_judged_by_paired_differences(reduced, found):
    models = {"full": model(2, 2, 2), "reduced": model(*reduced), "full_training": model(1, 1, 1)}
    assert reduction_table({"models": models, "metric": "rmse"}) is None
    models["reduced_training"] = model(1.5, 1.6, 1.4)
    table = reduction_table({"models": models, "metric": "rmse"})
    assert [row[-2:] for row in table.rows] == [["higher", "higher"], ["lower", found]]
