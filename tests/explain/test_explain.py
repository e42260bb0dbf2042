import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, sales
from matplotlib.image import imread

from kaurysohn import UrysohnTreeClassifier, UrysohnTreeRegressor, figures
from kaurysohn.model.effects import Effects

X = pd.DataFrame(np.random.default_rng(0).uniform(-2, 2, (2000, 3)), columns=["x1", "x2", "x3"])
SUM = np.sin(X.x1) + X.x2**2


def drawn(figure):
    return figure.axes[0].lines[0].get_data()


@pytest.mark.parametrize("rows", [X, None], ids=["table", "no table"])
def test_both_shapes_come_back_and_the_idle_input_ranks_last(rows):
    model = UrysohnTreeRegressor(random_state=0).fit(X, SUM)
    made = figures(model, rows, addends=0)
    for name, shape in (("x1", np.sin), ("x2", np.square), ("x3", np.zeros_like)):
        x, y = drawn(made[f"effect: {name}"])
        assert np.ptp(x) > 3.8
        assert np.ptp(y - shape(x)) < 0.08
    variances = np.array([np.sin(X.x1).var(), (X.x2**2).var(), 0])
    np.testing.assert_allclose(model.feature_importances_, variances / variances.sum(), atol=0.03)
    assert made["importance"].axes[0].get_yticklabels()[-1].get_text() == "x3"
    assert Effects(model._model).additive_share > 0.995


@pytest.mark.parametrize(("rows", "inputs"), [(40, 6), (25, 4), (300, 20)])
def test_a_plain_sum_is_additive_however_short_its_table(rows, inputs):
    x = np.random.default_rng(0).uniform(size=(rows, inputs))
    model = UrysohnTreeRegressor(random_state=0).fit(x, x.sum(axis=1))
    assert Effects(model._model, x).additive_share > 0.9


def test_a_product_is_the_top_interaction_with_its_true_share():
    y = SUM + X.x1 * X.x2
    model = UrysohnTreeRegressor(random_state=0).fit(X, y)
    effects, share = Effects(model._model, X.to_numpy()), (X.x1 * X.x2).var() / y.var()
    (a, b, size), (*_, runner_up), _ = effects.interactions()
    assert {a, b} == {0, 1}
    assert size == pytest.approx(share, abs=0.06)
    assert runner_up < 0.001
    assert effects.additive_share == pytest.approx(1 - share, abs=0.03)


def test_the_curves_of_a_single_operator_are_the_model():
    model = UrysohnTreeRegressor(kind="urysohn", random_state=0).fit(X, SUM)
    made = figures(model)
    total = sum(np.interp(X[name], *drawn(made[f"effect: {name}"])) for name in X)
    np.testing.assert_allclose(total + model._model.intercept, model.predict(X), atol=1e-12)


def test_figures_show_the_functions_themselves_and_save_as_images():
    frame = sales().rename(columns={"area": r"$\oops$"})
    y = frame.pop("price")
    model = UrysohnTreeRegressor(solver=QUICK, random_state=0).fit(frame, y)
    made = figures(model, frame, addends=1)
    [name] = [name for name in made if name.endswith(": outer")]
    outer = model.get_function(int(name.split()[1].rstrip(":")), layer=-1)
    np.testing.assert_array_equal(drawn(made[name]), [outer.index, outer])
    levels = [
        label.get_text().split(" (")[0] for label in made["effect: city"].axes[0].get_yticklabels()
    ]
    assert levels == ["Oslo", "São Paulo", "Zürich"]
    made[r"effect: $\oops$"].savefig("a.svg")
    made["importance"].savefig("a.png")
    assert imread("a.png").std() > 0.05


@pytest.mark.parametrize(("noise", "unit"), [(2.0, "probability"), (0.0, "log-odds")])
def test_a_model_that_is_always_certain_is_drawn_in_log_odds(noise, unit):
    rows = X.round()
    labels = rows.x1 + 0.5 + noise * np.random.default_rng(1).normal(size=len(X)) > 0
    model = UrysohnTreeClassifier(random_state=0).fit(rows, labels)
    figure = figures(model, rows, addends=0)["effect: x1"]
    assert figure.axes[0].get_ylabel() == f"{unit} of class True"
    assert (drawn(figure)[1].min() < 0) == (unit == "log-odds")


@pytest.mark.parametrize("scale", [1, 1.7, 2.3, 3.1, 4.5, 7])
def test_the_shared_scale_has_enough_ticks_to_read(scale):
    frame = sales()
    model = UrysohnTreeRegressor(kind="linear").fit(frame[["area", "city"]], frame.price * scale)
    made = figures(model)
    for axis in (made["effect: area"].axes[0].yaxis, made["effect: city"].axes[0].xaxis):
        low, high = axis.get_view_interval()
        assert 4 <= sum(low <= tick <= high for tick in axis.get_ticklocs()) <= 8
