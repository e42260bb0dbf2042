"""Compact models within a budget, and within a largest error."""

import json
from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, kau, refused, write
from plants import excitation, noisy, rrse, simulator, wiener
from sklearn.metrics import max_error

from kaurysohn import InputError, UrysohnTreeClassifier, UrysohnTreeRegressor, load


def bridge(rows, seed):
    rng = np.random.default_rng(seed)
    force, heat = rng.uniform(0, 100, rows), rng.uniform(0, 1, rows)
    return pd.DataFrame({"volts": force * (1 - 0.2 * heat) + 5 * heat, "heat": heat, "y": force})


def fitted(table, **arguments):
    model = UrysohnTreeRegressor(kind="compact", random_state=0, **arguments)
    return model.fit(table.drop(columns="y"), table.y)


def errors(model, table):
    return np.abs(model.predict(table.drop(columns="y")) - table.y)


@pytest.mark.parametrize("rows", [50, 1200])
def test_a_tolerance_is_met_by_a_small_model_and_holds_for_nearly_all_new_rows(rows):
    table, new = bridge(rows, 0), bridge(3000, 1)
    flags = ("--target", "y", "--kind", "compact", "--tolerance", 0.8, "--json", "-o", "m.json")
    done = kau("fit", write(table), *flags)
    facts, model = json.loads(done.stdout), load("m.json")
    assert "0.8 is met" in done.stderr
    assert facts["held_out"]["metric"] == "max_error"
    assert facts["held_out"]["model"] <= 0.8 < facts["held_out"]["linear"]
    assert facts["parameters"] < 150
    assert errors(model, table).max() <= 0.8
    inside = new[((new >= table.min()) & (new <= table.max())).all(axis=1)]
    assert (errors(model, inside) > 0.8).mean() < 0.03
    scores = json.loads(kau("score", "m.json", write(new, "new.csv"), "--json").stdout)
    assert scores["metrics"]["max_error"] == pytest.approx(max_error(new.y, model.predict(new)))


def test_the_worst_rows_count_most_and_a_miss_is_told(caplog):
    """The line nearest to x² in the largest error misses by 1/8. Least squares miss by 1/6."""
    table = pd.DataFrame({"x": np.linspace(0, 1, 1500)}).assign(y=lambda rows: rows.x**2)
    model = fitted(table, tolerance=0.01, parameters=4, solver=QUICK)
    assert errors(model, table).max() == pytest.approx(1 / 8, rel=0.08)
    assert "was not reached" in caplog.text
    assert "--parameters" in caplog.text


def test_noise_is_named_as_the_cause_of_a_miss(caplog):
    table = bridge(600, 0)
    table["y"] += np.random.default_rng(1).normal(size=600)
    assert fitted(table, tolerance=0.5, solver=QUICK).n_parameters_ < 200
    assert "look for noise" in caplog.text


def test_a_tolerance_needs_a_compact_model_of_a_quantity():
    table = write(bridge(30, 0))
    flags = ("fit", table, "--target", "y", "-o", "m.json")
    assert "kind 'compact'" in refused(*flags, "--tolerance", 1)
    assert "'compact' and 'dynamic'" in " ".join(refused(*flags, "--parameters", 50).split())
    assert "loss" in refused(*flags, "--kind", "compact", "--tolerance", 1, "--loss", "huber")
    with pytest.raises(InputError, match="for a quantity"):
        UrysohnTreeClassifier(kind="compact", tolerance=1).fit(np.eye(20), [0, 1] * 10)


def test_on_a_grid_the_smaller_sizes_are_estimated_well_and_the_lines_are_named(caplog):
    axes = np.linspace(0, 1, 13), np.linspace(0, 1, 13), np.linspace(0, 1, 5)
    table = pd.DataFrame(product(*axes), columns=[*"abc"]).eval("y = sin(4*a) * exp(b) / (1 + c)")
    estimate = fitted(table, parameters=300)._model.held_out.trade_off[1]
    assert "grid of 13 × 13 × 5" in caplog.text
    actual = np.sqrt(np.mean(errors(fitted(table, parameters=estimate.budget), table) ** 2))
    assert estimate.parameters <= estimate.budget == 100
    assert 0.5 < estimate.error / actual < 2
    caplog.clear()
    fitted(table.sample(500, random_state=0), parameters=20, solver=QUICK)
    assert "grid" not in caplog.text


@pytest.mark.parametrize("budget", [6, 70])
def test_a_dynamic_model_keeps_its_budget(budget):
    u, new = excitation(600, 0), excitation(600, 1)
    model = simulator(u, noisy(wiener(u)), addends=None, parameters=budget, effort=0.2)
    assert model.n_parameters_ <= budget
    assert rrse(model.predict(new)[50:], wiener(new)[50:]) < (0.1 if budget > 6 else 0.7)
    with pytest.raises(InputError, match="least budget is 6"):
        simulator(u, wiener(u), parameters=5)
