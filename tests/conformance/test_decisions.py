"""Every kind of model can be optimised, differentiated, inverted and split into shares."""

import numpy as np
import pytest
from kinds import CLASSES, every

from kaurysohn import optimize
from kaurysohn.model.sensitivity import sensitivity

# One loss for each link will do.
LINKS = ("squared", "gamma", *CLASSES)


def output(case, X):
    """The prediction, or the last class's probability."""
    return case.answers(case.fitted(), X)[:, -1]


@every(lambda case: case.task in LINKS)
def test_no_random_setting_within_the_limits_beats_the_best(case):
    X, _ = case.table()
    goal = f"y={CLASSES[case.task][-1]}" if case.classifies else "y"
    found = optimize(case.fitted(), maximize=goal, where="a + b^2 <= 0.4", fix={"idle": 0.1})
    others = case.table(4000, seed=1)[0].assign(idle=0.1).query("a + b**2 <= 0.4")
    others = others[others.a.between(X.a.min(), X.a.max()) & others.b.between(X.b.min(), X.b.max())]
    values, rivals = output(case, found[X.columns]), output(case, others)
    assert values[0] >= rivals.max() - 0.002 * np.ptp(rivals)
    assert (np.diff(values) <= 0).all()
    assert ((found.a + found.b**2 <= 0.4 + 1e-9) & (found.idle == 0.1)).all()
    assert found.site.isin(X.site).all()
    column = f"probability_{CLASSES[case.task][-1]}" if case.classifies else "y"
    assert found[column].to_numpy() == pytest.approx(values)


@every(lambda case: case.task in LINKS)
def test_slopes_add_up_to_the_change_of_the_prediction(case):
    X = case.table()[0].dropna().iloc[[0] * 200].assign(a=np.linspace(-0.8, 0.8, 200))
    slopes, values = case.fitted().gradient(X).reshape(200, -1, 4)[:, -1], output(case, X)
    rise = np.trapezoid(slopes[:, 0], X.a)
    assert rise == pytest.approx(values[-1] - values[0], abs=0.1 * np.ptp(values) + 0.03)


@every(lambda case: case.task in LINKS)
def test_the_total_index_is_half_the_mean_squared_change_of_a_swap(case):
    X, other = case.table(4000, seed=1)[0], case.table(4000, seed=2)[0]
    values = output(case, X)
    expected = np.mean((output(case, X.assign(a=other.a)) - values) ** 2) / 2 / values.var()
    model = case.fitted()._model
    found = sensitivity(model, 256).inputs.loc[model.schema.score_names[-1]]
    assert found.total["a"] == pytest.approx(expected, abs=0.08)
    assert found["first"].sum() < 1.05


@every(lambda case: case.task in ("squared", "gamma"))
def test_a_solved_input_gives_the_reading_back(case):
    model, X = case.fitted(), case.table(30, seed=1)[0].dropna().query("abs(a) < 0.8")
    readings = model.predict(X)
    solved = model.solve(X.drop(columns="a"), readings, "a")
    is_solved = ~np.isnan(solved)
    # Where a curve is level, a reading has many answers.
    assert is_solved.mean() > 0.5
    assert np.abs(solved - X.a)[is_solved].max() < 0.1
    assert np.median(np.abs(model.predict(X.assign(a=solved)) - readings)[is_solved]) < 1e-9
