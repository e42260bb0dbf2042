import numpy as np
import pandas as pd
from helpers import SAMPLES
from hypothesis import given
from hypothesis import strategies as st

from kaurysohn import load
from kaurysohn.model.parts.pairs import PairEffects, table_addend


def test_the_sample_predicts_its_cells_and_shares_each_between_its_inputs():
    model = load(SAMPLES / "model-v4-pairs.json")
    shops, goods = ["north", "south", "north", None], ["bread", "milk", "milk", "milk"]
    rows = pd.DataFrame({"shop": shops, "goods": goods})
    assert model.predict(rows).tolist() == [11.5, 8, 10, 10]
    assert model.contributions(rows).iloc[1].tolist() == [-1, -1, 10]


@given(st.integers(0, 10**6), st.integers(1, 30))
def test_a_table_gives_each_cell_its_value_and_any_other_nothing(seed, count):
    rng, table = np.random.default_rng(seed), np.zeros((35, 2))
    every_cell, chosen = np.argwhere(np.ones((5, 7))), rng.choice(35, count, replace=False)
    table[chosen] = rng.normal(size=(count, 2))
    addend = table_addend((0, 1), every_cell[chosen], table[chosen], (4, 6))
    x = np.where(every_cell == [4, 6], np.nan, every_cell)
    np.testing.assert_array_equal(PairEffects((addend,), (4, 6), 2).scores(x), table)
