import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, bands, sales, smooth
from sklearn.base import clone
from sklearn.metrics import log_loss, r2_score, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load

SOLVERS = ["newton", "descent"]


@parametrize_with_checks(
    [
        task(solver=s, n_jobs=1)
        for task in (UrysohnTreeRegressor, UrysohnTreeClassifier)
        for s in SOLVERS
    ]
)
@pytest.mark.filterwarnings("ignore")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_pipeline_grid_search_clone_and_pickle():
    x, y = smooth()
    pipeline = make_pipeline(StandardScaler(), UrysohnTreeRegressor(random_state=0))
    grid = {"urysohntreeregressor__kind": ["linear", "tree"]}
    search = GridSearchCV(pipeline, grid, cv=2).fit(x, y)
    assert search.best_params_ == {"urysohntreeregressor__kind": "tree"}
    again = pickle.loads(pickle.dumps(clone(search.best_estimator_).fit(x, y)))
    np.testing.assert_array_equal(again.predict(x), search.predict(x))


@pytest.fixture(scope="module")
def trained():
    frame = sales(600)
    y = frame.pop("price")
    return UrysohnTreeRegressor(random_state=0).fit(frame, y), frame


def test_a_raw_frame_is_learned_blanks_included(trained):
    model, _ = trained
    fresh = sales(seed=1)
    assert model.score(fresh, fresh.price) > 0.995
    gap = model.predict(fresh.assign(age=np.nan)) - model.predict(fresh.assign(age=30))
    assert gap.mean() == pytest.approx(500, rel=0.15)


def test_columns_match_by_name(trained):
    model, frame = trained
    shuffled = frame[frame.columns[::-1]].rename(columns=str.upper).assign(extra=1)
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(frame))
    with pytest.raises(InputError, match="lacks the columns 'area', 'city'"):
        model.predict(frame.drop(columns=["area", "city"]))


def test_the_rule_for_what_training_never_saw(trained):
    model, frame = trained

    def predict(**changes):
        return model.predict(frame.head(20).assign(**changes))

    np.testing.assert_array_equal(predict(city="Atlantis"), predict(city=None))
    np.testing.assert_array_equal(predict(city=" ZU\u0308RICH"), predict(city="Zürich"))
    np.testing.assert_array_equal(predict(area=1e300), predict(area=frame.area.max()))
    np.testing.assert_array_equal(predict(area=-np.inf), predict(area=frame.area.min()))
    area = model.get_function("area")
    mean = np.interp(frame.area, area.index[:-1], area.to_numpy()[:-1]).mean()
    assert area.iloc[-1] == pytest.approx(mean, abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_several_targets(solver):
    x, y = smooth(800)
    goals = np.column_stack([y, 1e4 * x[:, 2]])
    regressor = UrysohnTreeRegressor(solver=solver, random_state=0).fit(x, goals)
    assert min(r2_score(goals, regressor.predict(x), multioutput="raw_values")) > 0.75
    labels = np.column_stack([np.where(y > 0, "up", "down"), bands(2000 + 2000 * x[:, 2])])
    classifier = UrysohnTreeClassifier(solver=solver, random_state=0).fit(x, labels)
    assert [shares.shape[1] for shares in classifier.predict_proba(x)] == [2, 3]
    assert (classifier.predict(x) == labels).mean(axis=0).min() > 0.85


@pytest.mark.parametrize("kind", ["tree", "urysohn"])
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("classify", [False, True])
def test_partial_fit_keeps_learning_also_after_loading(solver, kind, classify):
    def batch(rows, seed):
        x, y = smooth(rows, seed)
        y = y if kind == "tree" else np.sin(3 * x[:, 0]) + np.cos(4 * x[:, 1]) + x[:, 2]
        return x, (y > 0.2 if classify else y)

    task = UrysohnTreeClassifier if classify else UrysohnTreeRegressor
    task(solver=solver, kind=kind, random_state=0).partial_fit(*batch(30, 0)).save("m.json")
    model = load("m.json").set_params(random_state=0)
    before = 1 - model.score(*batch(1000, 999))
    for seed in range(1, 41):
        model.partial_fit(*batch(200, seed))
    assert 1 - model.score(*batch(1000, 999)) < 0.6 * before


def test_partial_fit_learns_a_class_that_the_first_batch_lacked():
    x, y = smooth(3000)
    labels = np.digitize(y, [-0.4, 0.4])
    model = UrysohnTreeClassifier(random_state=0)
    model.partial_fit(x[labels < 2][:100], labels[labels < 2][:100], classes=[0, 1, 2])
    for _ in range(3):
        model.partial_fit(x, labels)
    assert model.score(x, labels) > 0.9
    with pytest.raises(InputError, match="class '7'"):
        model.partial_fit(x[:1], [7])


@pytest.mark.parametrize("solver", SOLVERS)
def test_weights_decide_between_rows_that_disagree(solver):
    x, y = smooth()
    both, goals = np.vstack([x, x + 1e-3]), np.r_[y, y + 1]
    model = UrysohnTreeRegressor(solver=solver, random_state=0)
    shift = model.fit(both, goals, np.repeat([1, 9], len(y))).predict(x) - y
    assert shift.mean() == pytest.approx(0.9, abs=0.12)


def test_zero_weight_is_absence_and_negative_weight_is_refused():
    frame = sales()
    y, kept = frame.pop("price"), (frame.city != "Oslo").to_numpy()
    model = UrysohnTreeRegressor(solver=QUICK, random_state=0)
    weighted = clone(model).fit(frame, y, kept * 1.0).predict(frame)
    np.testing.assert_array_equal(weighted, clone(model).fit(frame[kept], y[kept]).predict(frame))
    with pytest.raises(InputError, match=r"Negative.*row 0"):
        model.fit(frame, y, -np.ones(len(y)))
    with pytest.raises(InputError, match="zero"):
        model.fit(frame, y, np.zeros(len(y)))


def test_intervals_cover_as_promised():
    def noisy(rows, seed):
        x, y = smooth(rows, seed)
        return x, y + np.random.default_rng(seed + 10).normal(0, 0.3, rows)

    model, (x, y) = UrysohnTreeRegressor(random_state=0).fit(*noisy(2000, 0)), noisy(5000, 1)
    for level in (0.5, 0.9):
        lower, upper = model.predict_interval(x, level)
        assert ((lower <= y) & (y <= upper)).mean() == pytest.approx(level, abs=0.03)
    with pytest.raises(InputError, match="support intervals up to"):
        model.predict_interval(x, 0.99999)
    with pytest.raises(InputError, match="no held-out residuals"):
        UrysohnTreeRegressor(solver="descent").fit(x[:50], y[:50]).predict_interval(x)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", ["tree", "urysohn", "linear"])
class TestAwkwardTables:
    @pytest.fixture
    def model(self, solver, kind):
        return UrysohnTreeRegressor(solver=solver, kind=kind, random_state=0)

    @pytest.mark.parametrize("rows", [1, 2, 5])
    def test_a_few_rows(self, model, rows):
        x, y = smooth(rows)
        assert np.abs(model.fit(x, y).predict(x) - y).max() <= np.ptp(y) + 1e-9
        assert np.isfinite(model.predict(smooth()[0])).all()

    def test_a_constant_target(self, model):
        x, _ = smooth(40)
        np.testing.assert_array_equal(model.fit(x, np.full(40, 0.1)).predict(x + 1), 0.1)

    def test_constant_blank_and_duplicated_columns(self, model):
        x, _ = smooth()
        wide = np.column_stack([x, x[:, 0], np.full(len(x), 7.0), np.full(len(x), np.nan)])
        assert model.fit(wide, x[:, 0]).score(wide, x[:, 0]) > 0.97

    def test_scale_and_offset_do_not_change_the_normalised_error(self, model):
        (x, y), (test_x, test_y) = smooth(), smooth(seed=1)
        plain = 1 - clone(model).fit(x, y).score(test_x, test_y)
        scaled = 1 - model.fit(x * 1e9, 1e6 + 1e-3 * y).score(test_x * 1e9, 1e6 + 1e-3 * test_y)
        assert scaled == pytest.approx(plain, rel=0.05, abs=1e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_hundred_nodes_on_thirty_rows(solver):
    x, y = smooth(30)
    model = UrysohnTreeRegressor(nodes=100, solver=solver, random_state=0).fit(x, y)
    assert model.score(x, y) > (0.9 if solver == "newton" else 0)
    assert np.abs(model.predict(smooth(seed=1)[0])).max() < 5


def test_one_huge_outlier_in_an_input_costs_little():
    x, y = smooth()
    x[0, 0] = 1000
    assert UrysohnTreeRegressor(random_state=0).fit(x, y).score(*smooth(seed=1)) > 0.99


def test_one_huge_outlier_in_the_target_does_not_spread():
    x, y = smooth()
    y[0] = 1000
    test_x, test_y = smooth(seed=1)
    errors = UrysohnTreeRegressor(random_state=0).fit(x, y).predict(test_x) - test_y
    assert np.median(np.abs(errors)) < 1.1 * 1000 / len(y) + 1


@pytest.mark.parametrize("value", [np.inf, 1e300])
def test_an_infinite_or_huge_target_is_refused(value):
    x, y = smooth(30)
    with pytest.raises(ValueError, match=r"infinit"):
        UrysohnTreeRegressor().fit(x, np.r_[value, y[1:]])


def test_a_huge_input_is_refused_with_its_place():
    x, y = smooth(30)
    x[4, 1] = 1e300
    with pytest.raises(InputError, match="row 4, column 'x1'"):
        UrysohnTreeRegressor().fit(x, y)


def test_rare_and_separable_classes():
    (x, _), (test_x, _) = smooth(2000), smooth(4000, seed=1)
    rare = UrysohnTreeClassifier(random_state=0).fit(x, x[:, 0] > 0.98).predict_proba(test_x)
    assert roc_auc_score(test_x[:, 0] > 0.98, rare[:, 1]) > 0.99
    assert rare[:, 1].mean() == pytest.approx(0.01, abs=0.006)
    x[:, 0] += np.sign(x[:, 0])
    apart = UrysohnTreeClassifier(random_state=0).fit(x, x[:, 0] > 0).predict_proba(x)
    assert log_loss(x[:, 0] > 0, apart) < 0.001


@pytest.mark.parametrize("labels", [(2, 3), (10, 500), ("no", "yes"), (False, True)])
def test_labels_come_back_as_they_went_in(labels):
    x, y = smooth(200)
    goals = np.array(labels)[(y > 0).astype(int)]
    UrysohnTreeClassifier(random_state=0).fit(x, pd.Series(goals).convert_dtypes()).save("m.json")
    model = load("m.json")
    assert repr(tuple(model.classes_.tolist())) == repr(labels)
    assert model.score(x, goals) > 0.95


def test_symbolic_levels_that_look_like_numbers_are_not_interpolated():
    frame = pd.DataFrame({"code": np.tile([10, 500, 2, 3], 30)})
    model = UrysohnTreeRegressor(symbolic=["code"], random_state=0).fit(frame, frame.code % 7)
    assert list(model.get_function("code").index[:-1]) == ["2", "3", "10", "500"]
    seen, as_float, unseen, blank = model.predict(pd.DataFrame({"code": ["10", 10.0, 11, None]}))
    assert seen == as_float == pytest.approx(3, abs=0.05)
    assert unseen == blank != seen


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match=r"solver.*Did you mean 'descent'"):
        UrysohnTreeRegressor(solver="decent").fit(*smooth(30))
    with pytest.raises(InputError, match=r"addends: .*greater than or equal to 1"):
        UrysohnTreeRegressor(addends=0).fit(*smooth(30))
    with pytest.raises(InputError, match="duplicated"):
        UrysohnTreeRegressor().fit(pd.DataFrame(np.eye(2), columns=["a", "a"]), [1, 2])
