import numpy as np
import pandas as pd
import pytest
from helpers import smooth

from kaurysohn import FitError, UrysohnTreeRegressor
from kaurysohn.train.newton import compiled as compiled

DESCENT = {"name": "descent", "epochs": 4}


def test_three_layers_learn_what_a_sum_cannot():
    x, y = smooth(1500)
    solver = {"name": "descent", "epochs": 60, "root_alpha": 0.05}
    deep = UrysohnTreeRegressor(hidden=[6], addends=4, nodes=6, solver=solver, random_state=0)
    assert UrysohnTreeRegressor(kind="urysohn").fit(x, y).score(*smooth(seed=1)) < 0.87
    assert deep.fit(x, y).score(*smooth(seed=1)) > 0.97


def test_descent_has_2m_plus_1_addends_and_nodes_as_asked():
    x, y = smooth(201)
    frame = pd.DataFrame(x**3, columns=["a", "b", "c"])
    asked = {"nodes": {"default": 3, "a": 5}, "positions": {"c": [-1, 0.2, 1]}, "solver": DESCENT}
    even = UrysohnTreeRegressor(**asked).fit(frame, y)
    by_rank = UrysohnTreeRegressor(**asked, spacing="quantile").fit(frame, y)
    assert even.n_addends_ == 7
    span = np.linspace(frame.a.min(), frame.a.max(), 5)
    np.testing.assert_allclose(even.get_function("a").index[:-1], span)
    np.testing.assert_allclose(by_rank.get_function("b").index[:-1], frame.b.quantile([0, 0.5, 1]))
    assert list(even.get_function("c").index[:-1]) == [-1, 0.2, 1]


def test_a_diverged_deep_tree_gets_advice_that_works():
    wild = {"name": "descent", "mu": 1, "alpha": 1.9, "root_alpha": 1.9, "delta": 1e-9}
    model = UrysohnTreeRegressor(solver=wild, hidden=[4], random_state=0)
    with pytest.raises(FitError, match="remove 'hidden' and use the solver 'newton'"):
        model.fit(*smooth())
    assert (
        model.set_params(hidden=None, solver="newton", addends=32).fit(*smooth()).score(*smooth())
        > 0.9
    )


def test_divergence_names_the_epoch_and_the_remedy(engine):
    wild = {"name": "descent", "mu": 1, "alpha": 1.9, "root_alpha": 1.9, "delta": 1e-9}
    with pytest.raises(FitError, match=r"diverged in epoch \d+\. Lower solver\.mu"):
        UrysohnTreeRegressor(solver=wild, engine=engine, random_state=0).fit(*smooth())
