"""C in 16-bit integers."""

import ctypes
import json
import re
import subprocess
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import HOSTILE, LINK_ALONE, SAMPLES, kau, needs_gcc, refused
from hypothesis import given, settings
from hypothesis import strategies as st

from kaurysohn import UrysohnTreeRegressor, load
from kaurysohn.export.c.fixed_point import FixedPoint
from kaurysohn.export.c.scales import Scale
from kaurysohn.model.function import Function
from kaurysohn.model.parts.sparse import Addend, SparseAddends

INTEGERS = ("--to", "c", "--precision", "int16", "-o", "m.c")
EXTREMES = [-32768, -32767, -1, 0, 1, 2, 32767]
SWEEP = """
#include <stdio.h>
#include "m.c"
int main(void) {
    int16_t input[KAU_INPUTS], output[KAU_OUTPUTS];
    while (fread(input, sizeof input, 1, stdin)) {
        kau_predict(input, output);
        fwrite(output, sizeof output, 1, stdout);
    }
}
"""


def exported(X, y, **arguments):
    model = UrysohnTreeRegressor(**{"kind": "linear"} | arguments).fit(X, y)
    model.save("m.json")
    return kau("export", "m.json", *INTEGERS, "--json")


def wild_model(rng):
    """Steps, tiny and huge values, blanks, and outer functions that end too early or too late."""

    def function(low, high):
        shares = np.unique([0, 1, *rng.random(rng.integers(0, 25)) ** rng.choice([1, 8])])
        values = rng.normal(size=len(shares)) * 10.0 ** rng.integers(-3, 2)
        return Function(low + (high - low) * shares, values, None, rng.choice([None, 0.5]))

    X = pd.DataFrame({"a": [0.5, 2, 9], "b": [-30000, 1, 30000], "c": ["p", "q", "r"]})
    addends = []
    for number in range(rng.integers(1, 5)):
        symbol = Function(np.arange(3.0), rng.normal(size=2), np.array([0, 1, 0]), 0.3)
        inner = {0: function(0.5, 9), 1: function(-30000, 30000), 2: symbol}
        outer = {0: replace(function(-(reach := rng.choice([0.1, 99])), reach), blank=None)}
        addends.append(Addend(inner, outer) if number else Addend(inner, {}, 0))
    model = UrysohnTreeRegressor(kind="linear").fit(X, [1, 2, 3])._model
    return replace(model, parts=(SparseAddends(tuple(addends), (0, 0, 3), 1),), coefficients=())


@settings(max_examples=10)
@given(st.integers(0, 9999))
def test_no_sum_wraps_around(seed):
    rng = np.random.default_rng(seed)
    fixed = FixedPoint.of(wild_model(rng))
    every = np.arange(-32768, 32768)
    words = {source.name: np.unique(source.words(every)) for source in fixed.inputs}
    words |= {source.name: np.arange(1, 65536) for source, _ in fixed.addends}
    for total in [total for _, total in fixed.addends] + fixed.targets[0].scores:
        at_first = total.words({name: each[:1] for name, each in words.items()}, 1)[0]
        least = greatest = at_first
        for term in total.terms:
            values = term.at(words[term.source.name])
            # A term moves the sum from one valid word to another, which fixes its sign.
            changes = (at_first + values - values[0]) % 65536 - at_first
            least, greatest = least + changes.min(), greatest + changes.max()
        assert 1 <= least <= greatest <= 65535


@given(st.integers(0, 9999))
def test_one_layer_is_within_two_steps_for_each_function(seed):
    rng = np.random.default_rng(seed)
    model = wild_model(rng)
    model = replace(model, parts=(model.parts[0].with_addends([0]),))
    fixed = FixedPoint.of(model)
    integers = rng.integers(-32767, 32768, (2000, 3)) // [1, 1, 12000]
    x = np.column_stack([s.scale.values(c) for s, c in zip(fixed.inputs, integers.T, strict=True)])
    x[(x[:, 2] < 0) | (x[:, 2] > 2), 2] = np.nan
    # Outside its range, an input is held at the last integer inside it.
    ends = fixed.inputs[0].scale.values(np.array(fixed.inputs[0][2:4]) - 32768)
    x[:, 0] = x[:, 0].clip(*ends)
    errors = fixed.outputs[0].steps(model.scores(x)) - fixed.predict(integers)
    assert np.abs(errors).max() <= 6


@needs_gcc
@pytest.mark.parametrize("link", ["identity", "log"])
def test_every_value_of_every_input_passes_the_sanitisers(link):
    model = replace(wild_model(np.random.default_rng(3)), link=link)
    estimator = UrysohnTreeRegressor()
    estimator._adopt(
        replace(model, loss=model.loss._replace(name="gamma")) if link == "log" else model
    )
    estimator.save("m.json")
    kau("export", "m.json", *INTEGERS)
    Path("main.c").write_text(SWEEP)
    checks = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    subprocess.run(["gcc", "-std=c99", *checks, "main.c", "-o", "sweep"], check=True)
    every = np.arange(-32768, 32768)
    rows = np.vstack([*product(EXTREMES, repeat=3), np.column_stack([every, every[::-1], every])])
    done = subprocess.run(
        ["./sweep"], input=rows.astype(np.int16).tobytes(), capture_output=True, check=True,
        env={"ASAN_OPTIONS": "detect_leaks=0"},
    )  # fmt: skip
    expected = FixedPoint.of(load("m.json")._model).predict(rows)
    np.testing.assert_array_equal(np.frombuffer(done.stdout, np.int16), expected[:, 0])


@needs_gcc
def test_counts_pass_unchanged_and_names_stay_text(tmp_path):
    counts = np.arange(0, 4096, 15)
    X = pd.DataFrame({HOSTILE[5]: counts, "part": np.resize(HOSTILE, len(counts))})
    facts = json.loads(exported(X, 0.25 * counts - 40).stdout)
    (first, second), [output] = facts["inputs"], facts["outputs"]
    assert first == {"name": HOSTILE[5], "offset": 0, "scale": 1, "least": 0, "greatest": 4095}
    subprocess.run([*LINK_ALONE, "-Wconversion", "m.c", "-o", "m.so"], check=True)
    library, answer = ctypes.CDLL(tmp_path / "m.so"), np.zeros(1, np.int16)
    library.kau_level.restype = ctypes.c_int16
    assert [library.kau_level(1, text.encode()) for text in second["levels"]] == [*range(7)]
    assert {library.kau_level(1, text) for text in (b"", b"[red", b"[red]]")} == {-1}
    for count, expected in ((1000, 210), (-5, -40), (32767, 983.75)):
        library.kau_predict(np.array([count, 0], np.int16).ctypes, answer.ctypes)
        assert output["offset"] + output["scale"] * answer[0] == pytest.approx(expected, abs=0.1)
    code = re.sub(r'"[^"]*"|/\*.*?\*/', "", Path("m.c").read_text(), flags=re.DOTALL)
    assert not re.search(r"float|double|/|%[^AB2CD]", code)
    assert facts["table_bytes"] == 2 * (4 + 8)


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e9), st.booleans())
def test_an_inputs_scale_holds_its_range_with_room_to_spare(low, width, is_whole):
    low, high = (round(low), round(low + width)) if is_whole else (low, low + width)
    scale = Scale.of_input(low, high, is_whole)
    ends = scale.steps(np.array([low, high], float))
    assert np.abs(ends).max() <= (32767 if is_whole and scale.scale == 1 else 25_001)
    assert is_whole or width < 1e-8 * abs(high) or np.ptp(ends) > 24_000


def test_it_warns_only_if_rounding_matters():
    rng = np.random.default_rng(0)
    x, noise = rng.random((300, 1)), rng.normal(size=300)
    assert "Rounding matters" not in exported(x, x[:, 0] + 0.01 * noise).stderr
    assert "Rounding matters" in exported(x, x[:, 0] + 1e-7 * noise).stderr
    text = kau("export", "m.json", *INTEGERS).stdout
    assert re.search(r"largest error is .* own held-out rmse .* 8 bytes", " ".join(text.split()))


def test_what_integers_cannot_do_is_refused_with_advice():
    assert "--kind compact" in refused("export", SAMPLES / "model-v5-dynamic.json", *INTEGERS)
    flags = ("--to", "onnx", "--precision", "int16", "-o", "m.onnx")
    assert "--to c" in refused("export", SAMPLES / "model-v3-compact.json", *flags)
    X = pd.DataFrame({"day": pd.date_range("2020-01-01", periods=100)})
    UrysohnTreeRegressor(kind="urysohn").fit(X, X.day.dt.day_of_week).save("m.json")
    assert "numeric column" in refused("export", "m.json", *INTEGERS)
    assert not Path("m.c").exists()
