import numpy as np
import pytest
from plants import controlled, lag, noisy, simulator, steps

ROWS = np.arange(1200)
STEPS = steps(np.random.default_rng(0), 1200, 15, 2)


@pytest.mark.parametrize(
    ("u", "words"),
    [
        (np.sin(ROWS / 6), "two sines"),
        (np.sin(ROWS / 6) + 0.5 * np.sin(ROWS / 2.1) + 4, "two sines"),
        (noisy(1.0 * (ROWS > 200)), "only one step"),
        (STEPS[:, [0, 0]] * [1, -3], "move together"),
    ],
)
def test_an_input_that_excites_too_little_is_named(u, words, caplog):
    simulator(u, noisy(lag(np.c_[u][:, 0], 5)))
    assert words in caplog.text
    assert "Record again" in caplog.text


@pytest.mark.parametrize("pole", [0.9, 1.1])
def test_feedback_is_noticed(pole, caplog):
    simulator(*controlled(np.random.default_rng(0), pole))
    assert "tied by feedback" in caplog.text


def test_a_free_run_that_explains_little_is_noticed(caplog):
    hidden = lag(np.random.default_rng(1).normal(0, 8, 1200), 10)
    simulator(STEPS, lag(STEPS[:, 0], 5) + hidden)
    assert "A free run explains little of 'y'" in caplog.text


@pytest.mark.parametrize("seed", range(3))
def test_a_good_recording_raises_no_doubt(seed, caplog):
    rng = np.random.default_rng(seed)
    u = np.c_[steps(rng, 1200, 15), lag(rng.normal(size=1200), 3), np.sin(ROWS**2 / 4000)]
    y = lag(np.tanh(u[:, 0]) + u[:, 2], 5) + u[:, 1] + lag(rng.normal(0, 0.5, 1200), 20)
    simulator(u, y)
    assert [record.message for record in caplog.records if record.levelname == "WARNING"] == []
