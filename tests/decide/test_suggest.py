"""The next runs."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import kau, refused, write
from scipy.spatial.distance import pdist

from kaurysohn import InputError, UrysohnTreeRegressor, suggest
from kaurysohn.decide.acquisition import Acquisition
from kaurysohn.decide.goals import Goal
from kaurysohn.train.kriging.sites import _even_bends

UNIT = {"a": (0, 1), "b": (0, 1)}


def hill(X):
    return 2 - (X.a - 0.3) ** 2 - 4 * (X.b - 0.6) ** 2


def random_runs(count, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).random((count, 2)), columns=["a", "b"])


def campaign(measure, counts, **arguments):
    """As a user would: each batch is pasted whole under the others."""
    runs = pd.DataFrame()
    for count in counts:
        new = suggest(runs, count=count, **arguments)
        runs = (
            pd.concat([runs, new.assign(**measure(new))], ignore_index=True)
            if len(runs)
            else new.assign(**measure(new))
        )
    return runs


def test_a_first_design_is_spread_within_the_ranges_the_levels_and_the_limits():
    ranges = {"heat": (100, 200), "time": (1, 9), "speed": [10, 20, 40], "solvent": ["=A1", "oil"]}
    design = suggest(pd.DataFrame(), count=12, ranges=ranges, maximize="y")
    assert list(design.columns) == [*ranges, "y", "prediction", "lower", "upper", "reason"]
    assert design.solvent.value_counts().between(5, 7).all()
    assert design.speed.value_counts().reindex([10, 20, 40]).between(3, 5).all()
    assert np.histogram(design.heat, 4, (100, 200))[0].min() >= 2
    units = (design[["heat", "time"]] - [100, 1]) / [100, 8]
    by_chance = [pdist(random_runs(12, seed)).min() for seed in range(20)]
    assert pdist(units).min() > max(by_chance)
    shares = dict.fromkeys("abc", (0.1, 0.8))
    mixed = suggest(pd.DataFrame(), count=8, ranges=shares, where=["a + b + c = 1", "a*b <= 0.15"])
    assert mixed[[*"abc"]].sum(axis=1).to_numpy() == pytest.approx(1)
    assert ((mixed.a * mixed.b <= 0.15) & (mixed[[*"abc"]] >= 0.1).all(axis=1)).all()
    assert pdist(mixed[[*"abc"]]).min() > 0.12


def test_a_campaign_finds_the_peak_and_says_when_little_is_left(caplog):
    runs = campaign(lambda X: {"y": hill(X)}, [6, 3, 3], maximize="y", ranges=UNIT)
    assert "Little more" not in caplog.text
    for _ in range(3):
        new = suggest(runs, maximize="y", ranges=UNIT, count=3)
        runs = pd.concat([runs, new.assign(y=hill(new))])
    assert runs.y.max() > 1.999
    assert "Little more" in caplog.text
    assert set(runs.reason[:6]) == {"unexplored"}
    assert "promising" in set(runs.reason)
    assert runs.y[6:].between(runs.lower[6:], runs.upper[6:]).mean() > 0.7


def test_a_limit_on_another_target_and_a_value_to_match():
    def measure(X):
        return {"y": hill(X), "cost": X.a + X.b}

    runs = campaign(
        measure, [8, 3, 3], maximize="y", target="cost", where="cost <= 0.5", ranges=UNIT
    )
    best = runs[8:].query("cost <= 0.505").nlargest(1, "y").iloc[0]
    assert (best.a, best.b) == pytest.approx((0, 0.5), abs=0.04)
    matched = suggest(runs[["a", "b", "y"]], match={"y": 1.5}, count=2)
    assert hill(matched).iloc[0] == pytest.approx(1.5, abs=0.03)


def test_two_goals_get_runs_along_their_front():
    def measure(X):
        return {
            "near": (X.a - 0.2) ** 2 + (X.b - 0.5) ** 2,
            "far": (X.a - 0.8) ** 2 + (X.b - 0.5) ** 2,
        }

    runs = campaign(measure, [12, 6], minimize=["near", "far"], ranges=UNIT)[12:]
    assert (runs.b - 0.5).abs().max() < 0.12
    assert np.diff([0.2, *np.sort(runs.a), 0.8]).max() < 0.25


@pytest.mark.parametrize("signs", [(1,), (0,), (1, -1), (-1, 0, 1)])
def test_the_expected_gain_is_that_of_a_simulation(signs):
    rng, X = np.random.default_rng(0), random_runs(8)
    fit = UrysohnTreeRegressor(kind="kriging", effort=0.2, random_state=0)
    processes = fit.fit(X, rng.normal(size=(8, len(signs))))._model.kriging.processes
    goals = [Goal("", n, n, sign, 0.3) for n, sign in enumerate(signs)]
    acquisition = Acquisition(processes, goals, [], X.to_numpy(), X.to_numpy())
    new = np.array([[1.5, 1.4]])
    draws = np.transpose(
        [rng.normal(p.latent(new), p.variances(new) ** 0.5, 400_000) for p in processes]
    )
    merits, results = acquisition._merits(draws), acquisition._results[0]
    # Each draw is paired with a point of a box. It has gained that point if no run had it.
    floor, top = results.min(axis=0) - 0.1, merits.max(axis=0)
    points = rng.uniform(floor, top, merits.shape)
    is_gained = (merits > points).all(axis=1) & ~(results[:, None] > points).all(axis=2).any(axis=0)
    assert acquisition.worth(new)[0] == pytest.approx(
        is_gained.mean() * np.prod(top - floor), rel=0.1
    )


def test_with_no_goal_it_goes_where_nothing_is_known():
    runs = random_runs(20).assign(a=lambda X: 0.5 * X.a, c=0.5)
    new = suggest(
        runs.assign(y=np.sin(6 * runs.a) + runs.b), target="y", ranges=UNIT | {"c": (0, 1)}, count=4
    )
    assert (new.a > 0.55).sum() >= 2
    assert np.ptp(new.c) > 0.1
    assert new.a.max() > 0.85
    assert set(new.reason) == {"unexplored"}


def test_runs_under_way_are_neither_repeated_nor_crowded():
    runs = random_runs(8).assign(y=hill)
    first = suggest(runs, maximize="y", count=3)
    assert first.equals(suggest(runs, maximize="y", count=3))
    second = suggest(pd.concat([runs, first]), maximize="y", count=3)
    assert pdist(pd.concat([first, second])[["a", "b"]]).min() > 0.01


def test_candidates_keep_their_index_and_cells_and_may_bring_new_levels(caplog):
    runs = random_runs(10).assign(y=hill, catalyst="old", note=[f"day {n}" for n in range(10)])
    pool = random_runs(40, seed=1).assign(catalyst=["old", "new"] * 20, jar=range(40))
    pool = pd.concat([pool, runs[["a", "b", "catalyst"]], pool]).set_axis(range(100, 190))
    new = suggest(
        runs, maximize="y", candidates=pool, count=60, where="a <= 0.8", ranges={"b": (0.1, 1)}
    )
    assert sorted(new.index) == pool[:40].query("a <= 0.8 and b >= 0.1").index.tolist()
    assert new[pool.columns].equals(pool.loc[new.index])
    assert hill(new).iloc[0] > hill(new).quantile(0.8)
    assert "'note' is left out: the candidates lack it" in caplog.text
    assert f"Only {len(new)} allowed" in caplog.text


def test_a_table_of_a_mixture_with_run_numbers_gets_more_of_the_mixture():
    shares = np.random.default_rng(0).multinomial(100, [0.3, 0.3, 0.4], 9)
    table = pd.DataFrame(shares, columns=[*"abc"]).assign(run=range(1, 10), y=shares[:, 0] ** 0.5)
    before = Path(write(table, sep=";", decimal=",")).read_bytes()
    done = kau("suggest", "table.csv", "--maximize", "y", "--count", 3)
    new = pd.read_csv(io.StringIO(done.stdout))
    assert list(new.columns[:4]) == [*"abcy"]
    assert (new.a + new.b + new.c).tolist() == [100] * 3
    assert new.a.dtype.kind == "i"
    assert all(words in done.stderr for words in ("'run' is left out", "a + b + c = 100"))
    assert "also an input" in refused("suggest", "table.csv", "--maximize", "y", "-o", "table.csv")
    assert Path("table.csv").read_bytes() == before


def test_a_table_with_only_a_header_and_text_that_stays_text():
    Path("runs.csv").write_text("heat,solvent,notes,yield\n")
    flags = "--range", "heat=20:80:20", "--range", "solvent==1+1,oil", "--count", 8
    done = kau("suggest", "runs.csv", "--maximize", "yield", *flags)
    new = pd.read_csv(io.StringIO(done.stdout))
    assert sorted(zip(new.heat, new.solvent, strict=True)) == [
        (heat, solvent) for heat in (20, 40, 60, 80) for solvent in ("'=1+1", "oil")
    ]
    assert "'notes' is left out" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"maximize": None}, "no goal"),
        ({"maximize": "z"}, "no column 'z'"),
        ({"count": 0}, "at least 1"),
        ({"where": ["a >= 0.1", "a + b >= 3"]}, "the limit 'a . b >= 3'"),
        ({"where": "y = 1"}, "Give two ends"),
        ({"ranges": {"c": (0, 1)}}, "no column 'c'"),
        ({"candidates": random_runs(6)}, "in the table already"),
        ({"candidates": random_runs(6)[:0]}, "no row"),
        ({"candidates": random_runs(6, 1), "fix": {"a": 2}}, "No candidate"),
    ],
)
def test_what_cannot_be_done_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        suggest(random_runs(6).assign(y=hill), **{"maximize": "y"} | arguments)


def test_a_large_batch_on_one_input_is_whole_and_has_no_repeat():
    runs = pd.DataFrame({"a": [0.0, 0.3, 0.65, 1.0], "y": [0, 2, 3, 1]})
    assert suggest(runs, maximize="y", count=60).a.nunique() == 60


def test_an_empty_file_starts_a_campaign():
    Path("runs.csv").touch()
    text = kau("suggest", "runs.csv", "--maximize", "y", "--range", "a=0:1", "--count", 3).stdout
    assert text.startswith("a,y,")
    assert len(text.splitlines()) == 4


def test_the_scale_of_listed_doses_is_taken_from_their_steps():
    doses = np.geomspace(1, 100, 9)
    units = np.column_stack([(doses - 1) / 99, np.linspace(0, 1, 9)])
    assert _even_bends(units) == pytest.approx([np.log(100), 0], abs=0.1)
