"""The best settings, of models whose optimum is known."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import HOSTILE, SAMPLES, kau, refused, sales, write
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from kaurysohn import InputError, UrysohnFormulaRegressor, UrysohnTreeRegressor, load, optimize
from kaurysohn.decide.factor import Factor
from kaurysohn.decide.feasible import Feasible
from kaurysohn.decide.limits import limits_of
from kaurysohn.decide.space import Space


def square(rows=60, inputs="ab", seed=0):
    """Rows that reach both ends of each range, which is from 0 to 1."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame({name: rng.permutation(np.linspace(0, 1, rows)) for name in inputs})


def exact(text, X=None, noise=0.0):
    """A model of `k` times this text."""
    X = square() if X is None else X
    y = X.eval(text.replace("^", "**")) + np.random.default_rng(0).normal(0, noise, len(X))
    return UrysohnFormulaRegressor(formula=f"k*({text})", start={"k": 1}).fit(X, y.rename("y"))


@cache
def hill():
    return exact("2 - (a - 0.3)^2 - 4*(b - 0.6)^2", noise=0.01)


@cache
def blend():
    """Strength peaks at equal resin and filler, and resin is dear."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame([*np.eye(3), *rng.dirichlet([1] * 3, 50)], columns=["resin", "filler", "oil"])
    X["mixer"] = rng.choice(["slow", "fast"], len(X))
    y = {"strength": 30 * X.resin * X.filler + (X.mixer == "fast"), "cost": 1 + 8 * X.resin + X.oil}
    y["tack"] = 5 * X.oil
    return UrysohnTreeRegressor(kind="kriging", effort=0.3, random_state=0).fit(X, pd.DataFrame(y))


def test_a_peak_with_its_interval_and_the_ranges_that_are_as_good(caplog):
    model = hill()
    caplog.clear()
    found = optimize(model, maximize="y")
    assert list(found.columns) == ["a", "b", "y", "lower", "upper"]
    assert found.iloc[:, :2].to_numpy().tolist() == [[0.3, 0.6]]
    assert np.ravel(model.predict_interval(found[["a", "b"]])) == pytest.approx(found.iloc[0, 3:])
    reach = model.held_out_["model"] ** 0.5
    windows = found.attrs["as_good_within"]
    assert windows["a"] == pytest.approx((0.3 - reach, 0.3 + reach), abs=0.005)
    assert windows["b"] == pytest.approx((0.6 - reach / 2, 0.6 + reach / 2), abs=0.005)
    assert not caplog.text
    assert found.equals(optimize(model, maximize="y"))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"minimize": "y"}, (1, 0)),
        ({"where": "a + b = 0.4"}, (0, 0.4)),
        ({"where": "0.1 ≤ a/b ≤ 0.25"}, (0.152, 0.609)),
        ({"where": "a^2 + 4*b^2 = 0.3825"}, (0.15, 0.3)),
        ({"where": ["y <= 1.95", "a >= 0.3"], "fix": {"b": 0.6}}, (0.524, 0.6)),
        ({"match": {"y": 1.84}, "fix": {"b": 0.6}}, (0.7, 0.6)),
        ({"ranges": {"a": (0.5, None), "B": [0.1, 0.4, 0.9]}}, (0.5, 0.4)),
        ({"ranges": {"a": [0.1, 0.2, 0.3]}, "where": "a < 0.3"}, (0.2, 0.6)),
        ({"fix": {"a": 0.9, "b": 0.1}}, (0.9, 0.1)),
    ],
)
def test_goals_and_limits(arguments, expected):
    goal = {} if {"minimize", "match"} & set(arguments) else {"maximize": "y"}
    found = optimize(hill(), **goal, **arguments)
    assert found.iloc[0, :2].tolist() == pytest.approx(expected, abs=0.005)


def test_a_linear_programme_is_solved_as_scipy_solves_it():
    rng, names = np.random.default_rng(1), [*"abcdefgh"]
    gains, matrix = rng.uniform(0.5, 2, 8).round(2), rng.uniform(0.1, 1, (4, 8)).round(2)
    goal, *sides = (" + ".join(map("{}*{}".format, line, names)) for line in [gains, *matrix])
    where = [f"{side} <= 1.5" for side in sides[1:]] + [f"{sides[0]} = 1.2"]
    found = optimize(exact(goal, square(inputs=names)), maximize="y", where=where)
    expected = linprog(-gains, matrix[1:], [1.5] * 3, matrix[:1], [1.2], bounds=(0, 1))
    assert found.y[0] == pytest.approx(-expected.fun, rel=1e-3)


def test_a_narrow_peak_beats_a_broad_one_which_is_the_alternative():
    text = "exp(-300*((a - 0.8)^2 + (b - 0.2)^2)) + 0.98*exp(-30*((a - 0.2)^2 + (b - 0.7)^2))"
    found = optimize(exact(text, square(200, "abc"), noise=0.05), maximize="y")
    # The idle input makes no alternative, and stands at its median.
    expected = np.array([[0.8, 0.2, 0.5], [0.2, 0.7, 0.5]])
    assert found.iloc[:, :3].to_numpy() == pytest.approx(expected, abs=0.02)


def test_a_mixture_stays_one_under_a_limit_on_another_target():
    found = optimize(blend(), maximize="strength", where="cost <= 4")
    assert found.iloc[0, :4].tolist() == pytest.approx([0.375, 0.625, 0, "fast"], abs=0.005)
    assert found.iloc[:, :3].sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-9)
    slow = optimize(blend(), maximize="strength", where=["cost = 3", "[mixer=slow] = 1"])
    assert slow.iloc[0, :4].tolist() == pytest.approx([0.25, 0.75, 0, "slow"], abs=0.005)


def test_whole_numbers_stay_whole_and_still_add_up(caplog):
    caplog.set_level("INFO")
    X = pd.DataFrame(np.random.default_rng(0).multinomial(30, [1 / 3] * 3, 60), columns=[*"abc"])
    model = exact("100 - (a - 12.4)^2 - (b - 7.7)^2", X)
    assert optimize(model, maximize="y").iloc[0, :3].tolist() == [12, 8, 10]
    assert "Kept to whole numbers" in caplog.text
    steps = dict.fromkeys("abc", np.arange(50, 150) / 10)
    assert optimize(model, maximize="y", ranges=steps).iloc[0, :3].tolist() == [12.4, 7.7, 9.9]


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(2, 7), st.booleans())
def test_any_setting_is_moved_onto_a_sum_within_its_bounds(seed, count, is_whole):
    rng = np.random.default_rng(seed)
    ends = np.cumsum(rng.integers(1, 30, (count, 2)), axis=1).astype(float)
    space = Space(tuple(Factor(f"x{j}", e, 0, is_whole=is_whole) for j, e in enumerate(ends)))
    total = rng.integers(*ends.sum(axis=0))
    limits = limits_of([f"{' + '.join(space.names)} = {total}"], space, [])
    moved = Feasible.of(space, limits).repaired(space.sample(64, rng))
    assert moved.sum(axis=1) == pytest.approx(total)
    assert ((moved >= ends[:, 0]) & (moved <= ends[:, 1])).all()
    assert not (is_whole and (moved % 1).any())


def test_the_front_of_two_goals_is_the_known_one_and_is_drawn():
    blend().save("m.json")
    done = kau(
        "optimize", "m.json", "--maximize", "strength", "--minimize", "cost", "--plot", "f.svg"
    )
    front = pd.read_csv(io.StringIO(done.stdout))
    resin = (front.cost - 1) / 8
    assert front.strength.to_numpy() == pytest.approx(1 + 30 * resin * (1 - resin), abs=0.05)
    assert (resin.iloc[0], resin.iloc[-1]) == pytest.approx((0.5, 0), abs=0.01)
    assert (np.diff(resin) > -0.12).all() and (np.diff(resin) < 0).all()  # noqa: PT018
    assert "best cost" in done.stderr
    assert "<svg" in Path("f.svg").read_text()


def test_no_point_of_a_front_of_three_goals_is_beaten_by_a_random_setting():
    front = optimize(blend(), maximize=["strength", "tack"], minimize="cost")
    shares = np.random.default_rng(0).dirichlet([0.5] * 3, 3000)
    rivals = blend().predict(pd.DataFrame(shares, columns=front.columns[:3]).assign(mixer="fast"))
    leads = (rivals[:, None] - front[["strength", "cost", "tack"]].to_numpy()) * [1, -1, 1]
    assert len(front) > 30
    assert leads.min(axis=2).max() < 0.05


def test_an_edge_a_far_setting_and_a_missed_value_are_named(caplog):
    X = square(200).query("a + b < 1.1")
    model = exact("a + b", X)
    optimize(model, match={"y": 5}, ranges={"a": (0, 3)})
    for words in (
        "edge of the training range in 'a', 'b'",
        "far from any",
        "'y' = 5",
        "kept within",
    ):
        assert words in caplog.text
    optimize(
        load(SAMPLES / "model-v4.json"),
        maximize=load(SAMPLES / "model-v4.json")._model.schema.targets[0].name,
    )
    assert "does not record where its rows lay" in caplog.text


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"where": ["b >= 0.1", "a >= 0.9", "a + b <= 0.5", "a <= 2"]},
         "limits 'a >= 0.9' and 'a . b <= 0.5' together"),
        ({"where": ["a <= 0.5", "y >= 3"]}, "the limit 'y >= 3'"),
        ({"where": "__import__('os') <= 1"}, "no such function"),
        ({"where": "aa <= 1"}, "no column 'aa'. Did you mean 'a'"),
        ({"where": "a"}, "Compare two sides"),
        ({"where": "1 <= 2"}, "two numbers"),
        ({"ranges": {"a": (2, 3)}}, "outside what is known"),
        ({"ranges": {"a": (0.6, 0.4)}}, "lower end first"),
        ({"fix": {"a": "warm"}}, "finite number"),
        ({"fix": {"a": 1}, "ranges": {"a": (0, 1)}}, "both a range"),
        ({"minimize": "y"}, "two goals"),
        ({"minimize": "a"}, "no target 'a'"),
    ],
)  # fmt: skip
def test_what_cannot_be_done_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        optimize(hill(), maximize="y", **arguments)


def test_a_date_is_held_and_names_stay_text():
    table = sales(120).rename(columns={"area": "a<=b", "price": HOSTILE[0]})
    table["city"] = table.city.replace("Zürich", "=1+1")
    kau("fit", write(table), "--target", HOSTILE[0], "--kind", "urysohn", "-o", "m.json")
    goal = "optimize", "m.json", "--maximize", HOSTILE[0]
    done = kau(*goal, "--where", "a<=b <= 900", "--range", "age=10:30:5", "-o", "best.csv")
    best = pd.read_csv("best.csv").iloc[0]
    assert (best.city, best.sold) == ("'=1+1", str(table.sold.max().date()))
    assert (best["a<=b"] <= 900, best.age % 5) == (True, 0)
    assert "is a date" in done.stderr
    assert HOSTILE[0] in done.stdout
    assert ",2021-03-04," in kau(*goal, "--fix", "sold=2021-03-04", "--fix", "a<=b=50").stdout
    assert "also an input" in refused(*goal, "-o", "m.json")
    assert "Did you mean 'Oslo'" in refused(*goal, "--fix", "city=Olso")
    assert "[city=" in refused(*goal, "--where", "city = 1")
    assert "LOW:HIGH:STEP" in refused(*goal, "--range", "age=1:5:0")
    assert "not for dynamic" in refused("optimize", SAMPLES / "model-v4-dynamic.json")


def test_a_probability_can_be_limited_and_lags_are_held_steady():
    X = square(300)
    write(
        X.assign(ok=np.where(X.a + np.random.default_rng(0).normal(0, 0.1, 300) < 0.5, "yes", "no"))
    )
    flags = "--kind", "linear", "--set", "data.lags={a: 2}"
    kau("fit", "table.csv", "--target", "ok", *flags, "-o", "m.json")
    found = optimize(load("m.json"), minimize="ok", where="[ok=no] <= 0.2")
    assert (found.probability_yes[0], found.ok[0]) == (pytest.approx(0.8, abs=1e-3), "yes")
    assert 0.3 < found.a[0] < 0.5
