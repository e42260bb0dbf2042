"""Columns with many levels, whose combinations matter. The default model gets pair effects."""

import copy
import ctypes
import json
import pickle
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from helpers import LINK_ALONE, kau, needs_gcc, predicted, write
from kinds import Case, every
from sklearn.ensemble import HistGradientBoostingRegressor

from kaurysohn import load

TASKS = ("squared", "poisson", "absolute", "two classes", "three classes")
trees = every(lambda case: case.kind == "tree" and case.task in TASKS and case.validates)


def shops(case, rows, seed, is_paired=True, count=40):
    """Each shop has its own level for each kind of goods. Also gives that signal."""
    rng, effects = np.random.default_rng(seed), np.random.default_rng(9).normal(size=(count, 25))
    shop, goods = rng.integers(count, size=rows), rng.integers(25, size=rows)
    X = pd.DataFrame({"shop": shop, "goods": goods}).map("n{}".format)
    X["size"] = rng.uniform(-1, 1, rows).round(3)
    signal = X["size"].to_numpy() + effects[shop, goods if is_paired else 0]
    return X, case.draw(signal, rng), signal


@cache
def fitted(case):
    # The absolute loss sees only the errors' signs, and takes pairs only where they gain more.
    rows, count = (6000, 150) if case.task == "absolute" else (3000, 40)
    return case.fit(*shops(case, rows, 0, count=count)[:2])


def kinds_of_parts(model):
    model.save("parts.json")
    return [part["kind"] for part in json.loads(Path("parts.json").read_text()).get("parts", [])]


def new_rows(case):
    new = shops(case, 40, 1)[0]
    new.loc[1:2, "shop"], new.loc[2:3, "goods"] = ["Atlantis", None], [None, "new"]
    return new


def test_the_default_beats_boosting_and_needs_the_pairs_for_it():
    case = Case("tree", "squared")
    (X, y, _), (new, _, truth) = shops(case, 3000, 0), shops(case, 4000, 1)
    symbols = {"shop": "category", "goods": "category"}
    boosting = HistGradientBoostingRegressor(random_state=0).fit(X.astype(symbols), y)
    models = fitted(case), copy.deepcopy(fitted(case)).drop_addends([256]), boosting
    ours, *others = (np.std(model.predict(new.astype(symbols)) - truth) for model in models)
    assert ours < 0.97 * min(others)


def test_levels_that_act_alone_get_no_pair_effects():
    case = Case("tree", "squared")
    assert "pairs" not in kinds_of_parts(case.fit(*shops(case, 3000, 0, is_paired=False)[:2]))


@needs_gcc
@trees
def test_the_command_python_the_file_a_pickle_c_and_onnx_agree(case):
    model, new = fitted(case), new_rows(case)
    assert "pairs" in kinds_of_parts(model)
    expected = case.answers(model, new)
    for other in (load("parts.json"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(case.answers(other, new), expected)
    answers = predicted("parts.json", write(new), "--engine", "numpy")
    answers = answers.filter(like="probability" if case.classifies else "prediction")
    np.testing.assert_array_equal(answers, expected)

    kau("export", "parts.json", "--to", "onnx", "-o", "m.onnx")
    feed = {name: column.fillna("").to_numpy() for name, column in new.items()}
    answers = onnxruntime.InferenceSession("m.onnx").run(None, feed)[-1]
    np.testing.assert_allclose(answers.reshape(expected.shape), expected, rtol=1e-9)

    for precision, tolerance in (("double", 1e-9), ("single", 1e-3)):
        kau("export", "parts.json", "--to", "c", "--precision", precision, "-o", "m.c")
        subprocess.run([*LINK_ALONE, "m.c", "-o", f"{precision}.so"], check=True)
        library = ctypes.CDLL(Path(f"{precision}.so").absolute())
        library.kau_level.restype = real = getattr(ctypes, f"c_{precision}", ctypes.c_float)
        for (*levels, size), wanted in zip(zip(*feed.values(), strict=True), expected, strict=True):
            numbers = [library.kau_level(j, level.encode()) for j, level in enumerate(levels)]
            output = (real * len(wanted))()
            library.kau_predict((real * 3)(*numbers, size), output)
            np.testing.assert_allclose(output, wanted, rtol=tolerance)


def test_contributions_add_up_and_edits_and_partial_fit_keep_the_pairs():
    case = Case("tree", "squared")
    model, new = copy.deepcopy(fitted(case)), new_rows(case)
    before = model.predict(new)
    np.testing.assert_allclose(model.contributions(new).sum(axis=1), before)
    outer = model.get_function(256, layer=-1)
    model.set_function(256, outer + 2, layer=-1)
    np.testing.assert_allclose(model.predict(new), before + 2)
    model.set_function("size", model.get_function("size", 256) + 1, 256)
    np.testing.assert_allclose(model.contributions(new).sum(axis=1), model.predict(new))
    assert "pairs" in kinds_of_parts(model.partial_fit(*shops(case, 300, 2)[:2]))
    assert "pairs" not in kinds_of_parts(model.drop_addends([256]))


def test_the_page_lists_real_cells():
    case = Case("tree", "squared")
    fitted(case).save("m.json")
    kau("explain", "m.json", write(shops(case, 3000, 0)[0]), "--addends", 3, "-o", "m.html")
    page = Path("m.html").read_text(encoding="utf-8").split("Addend 256, a pair effect")[1]
    cells = [cell.split(">")[1].split("<")[0] for cell in page.split("<td")[1:4]]
    row = pd.DataFrame({"shop": cells[:1], "goods": cells[1:2], "size": 0.0})
    added = fitted(case).predict(row) - load("m.json").drop_addends([256]).predict(row)
    assert float(cells[2]) == pytest.approx(added[0], rel=1e-3)
    assert abs(added[0]) > 0.1
