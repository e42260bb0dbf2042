"""Every way to use a model gives the same answers for the same raw cells."""

import copy
import ctypes
import json
import pickle
import subprocess
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from helpers import LINK_ALONE, kau, needs_gcc, needs_libreoffice, predicted, write
from kinds import CASES, every
from workbooks import filled, recalculated

from kaurysohn import InputError, load

CODE = -999


def raw_table(case, rows, seed):
    """With percentages, a code for a blank, and any exposure that the task can have."""
    X, y = case.table(rows, seed)
    X = X.assign(a=(100 * X.a).map("{:.2f}%".format), idle=X.idle.mask(X.index % 9 == 0, CODE))
    if case.task == "poisson":
        X["years"] = 1.0 + X.index % 3
    return X, y


def new_rows(case):
    new = raw_table(case, 12, 1)[0]
    new.loc[1:2, "a"] = ["900%", None]
    new.loc[3:4, "b"] = [CODE, -1e30]
    new.loc[5:6, "site"] = ["Atlantis", None] if case.takes_symbols else [7, np.nan]
    return new


def fit_by_command(case, name="m"):
    X, y = raw_table(case, 250, 0)
    flags = ["--task", "classification" if case.classifies else "regression", "--missing", CODE]
    flags += ["--exposure", "years"] * ("years" in X) + [
        "--set",
        f"models.default={json.dumps(case.keys)}",
    ]
    printed = kau(
        "fit", write(X.assign(y=y)), "--target", "y", *flags, "--json", "-o", f"{name}.json"
    )
    answers = predicted(f"{name}.json", write(new_rows(case), "new.csv"))
    answers = answers.filter(like="probability" if case.classifies else "prediction")
    answers = answers.apply(pd.to_numeric).to_numpy()
    return json.loads(printed.stdout), answers


@needs_gcc
@every()
def test_the_command_python_the_file_a_pickle_c_and_onnx_agree(case):
    (printed, expected), new = fit_by_command(case), new_rows(case)
    X, y = raw_table(case, 250, 0)
    exposure = {"exposure": X.pop("years")} if "years" in X else {}
    fitted = case.fit(X.replace(CODE, np.nan), y, **exposure)
    np.testing.assert_allclose(case.answers(fitted, new.replace(CODE, np.nan)), expected, 1e-12)
    for model in (load("m.json"), pickle.loads(pickle.dumps(load("m.json")))):
        np.testing.assert_array_equal(case.answers(model, new), expected)
        assert model.held_out_ == printed["held_out"] == pytest.approx(fitted.held_out_)

    # C and ONNX parse no text, and the command says what to pass for a percentage.
    new["a"] = new.a.str.rstrip("%").astype(float)
    assert "12 for 12%" in kau("export", "m.json", "--to", "onnx", "-o", "m.onnx").stderr
    feed = {name: column.to_numpy(float) for name, column in new.drop(columns="site").items()}
    feed["site"] = (
        new.site.fillna("").to_numpy(object) if case.takes_symbols else new.site.to_numpy()
    )
    answers = onnxruntime.InferenceSession("m.onnx").run(None, feed)[-1]
    np.testing.assert_allclose(answers.reshape(expected.shape), expected, rtol=1e-9)

    kau("export", "m.json", "--to", "c", "--self-test", "-o", "m.c")
    subprocess.run([*LINK_ALONE, "m.c", "-o", "m.so", *["-lm"] * (not case.has_curves)], check=True)
    library = ctypes.CDLL(Path("m.so").absolute())
    assert library.kau_self_test() == 0
    library.kau_level.restype = ctypes.c_double
    if case.takes_symbols:
        new["site"] = [library.kau_level(3, site.encode()) for site in feed["site"]]
    for row, wanted in zip(new.to_numpy(), expected, strict=True):
        output = (ctypes.c_double * len(wanted))()
        library.kau_predict((ctypes.c_double * len(row))(*row), output)
        np.testing.assert_allclose(output, wanted, rtol=1e-9)
    check_integers(case, new.replace(CODE, np.nan), expected)


def check_integers(case, new, expected):
    flags = ("--to", "c", "--precision", "int16", "--self-test", "--json", "-o", "i.c")
    if case.kind not in ("linear", "urysohn", "compact"):
        assert "--kind compact" in kau("export", "m.json", *flags, code=2).stderr
        return
    done = kau("export", "m.json", *flags)
    assert "pass -32768 for a blank" in done.stderr
    if "years" in new:
        assert "is a rate" in done.stderr
        expected = expected / new.pop("years").to_numpy()[:, None]
    inputs, outputs = (pd.DataFrame(json.loads(done.stdout)[key]) for key in ("inputs", "outputs"))
    steps = ((new - inputs.offset.to_numpy()) / inputs.scale.to_numpy()).round()
    rows = np.ascontiguousarray(steps.clip(-32767, 32767).fillna(-32768), np.int16)
    subprocess.run([*LINK_ALONE, "-Wconversion", "i.c", "-o", "i.so"], check=True)
    library, answers = ctypes.CDLL(Path("i.so").absolute()), np.zeros(expected.shape, np.int16)
    assert library.kau_self_test() == 0
    for row, answer in zip(rows, answers, strict=True):
        library.kau_predict(row.ctypes, answer.ctypes)
    errors = np.abs(outputs.offset.to_numpy() + outputs.scale.to_numpy() * answers - expected)
    size = 1 if case.classifies else np.ptp(expected)
    assert outputs.largest_error.max() < 0.002 * size
    assert errors.max() <= 1.5 * outputs.largest_error.max()


@needs_libreoffice
def test_a_workbook_agrees_or_is_refused():
    """One test for all kinds, since LibreOffice is slow to start. Losses differ only by link."""
    books, expected = {}, {}
    for number, case in enumerate(CASES):
        if case.task not in ("squared", "poisson", "three classes"):
            continue
        answers, new = fit_by_command(case, name := f"m{number}")[1], new_rows(case)
        if load(f"{name}.json").n_parameters_ > 10_000 or case.kind == "kriging":
            refusal = kau("export", f"{name}.json", "--to", "xlsx", "-o", "m.xlsx", code=2).stderr
            assert "--kind compact" in refusal
            continue
        # A spreadsheet holds 12% as 0.12.
        books[name] = filled(name, new.assign(a=new.a.str.rstrip("%").astype(float) / 100))
        expected[name] = answers, "probability_" if case.classifies else "prediction"
    assert len(books) >= 9
    for name, sheet in recalculated(books).items():
        answers, columns = expected[name]
        found = sheet.filter(like=columns)[1:].replace("", np.nan)
        np.testing.assert_allclose(found.astype(float), answers, 1e-9)


@every(lambda case: case.has_curves)
def test_an_edit_that_changes_nothing_changes_nothing_later(case):
    (X, y), models = case.table(100, seed=2), [copy.deepcopy(case.fitted()) for _ in range(2)]
    edited, last = models[1], max(case.fitted().n_addends_ - 1, 0)
    for name in ("a", "site"):
        edited.set_function(name, edited.get_function(name, last), last)
    if edited.n_addends_:
        edited.set_function(last, edited.get_function(last, layer=-1), layer=-1).drop_addends([])
    for name, model in zip(("kept", "edited"), models, strict=True):
        try:
            model.partial_fit(X, y)
        except InputError:
            assert case.kind == "compact"
        model.save(name)
    assert Path("kept").read_text() == Path("edited").read_text()


@every(lambda case: case.has_curves and case.validates)
def test_an_edit_that_changes_something_forgets_the_held_out_error(case):
    model = copy.deepcopy(case.fitted())
    assert model.held_out_
    assert model.set_function("a", model.get_function("a") + 1).held_out_ is None


@every(lambda case: case.task == "two classes")
def test_the_positive_class_is_the_one_that_constraints_and_contributions_mean(case):
    X, y = case.table()
    model = case.estimator(pos_label="no", monotonic_cst={"a": -1})
    if not case.validates:
        with pytest.raises(InputError, match="need the solver 'newton'"):
            model.fit(X, y)
        return
    model.fit(X, y)
    model.save("m.json")
    along = pd.DataFrame({"a": np.linspace(-1, 1, 30), "b": 0, "idle": 0, "site": "west"})
    for each in (model, load("m.json"), pickle.loads(pickle.dumps(model))):
        assert list(each.classes_) == ["no", "yes"]
        no = each.predict_proba(along)[:, 0]
        assert np.diff(no).max() <= 1e-12
        assert np.ptp(no) > 0.4
        np.testing.assert_allclose(
            each.contributions(along).sum(axis=1), np.log(no / (1 - no)), atol=1e-6
        )
        assert list(each.predict(along)) == list(np.where(no > 0.5, "no", "yes"))
    np.testing.assert_array_equal(predicted("m.json", write(along)).probability_no, no)
