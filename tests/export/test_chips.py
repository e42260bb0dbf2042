"""Exported C on simulated chips, and as a part of a larger program."""

import json
import re
import subprocess
from dataclasses import replace
from pathlib import Path

import chips
import numpy as np
import pytest
from helpers import ROOT, SAMPLES, STRICT, kau, needs_chips, needs_gcc, refused
from kinds import Case
from plants import model_of, random_system, with_noise_model

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.model.file.writer import save_model

SELF_TEST = "long measured(void) { return kau_self_test(); }"
WARNINGS = ("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror", "-c", "m.c")
LINKS = [
    Case("compact", "squared"),
    Case("urysohn", "poisson"),
    Case("compact", "three classes"),
    Case("urysohn", "two classes", "descent"),
]


def source(model, precision, *flags):
    kau("export", model, "--to", "c", "--precision", precision, "-o", "m.c", *flags)
    return Path("m.c").read_text()


@needs_chips
@pytest.mark.parametrize("case", LINKS, ids=str)
def test_integers_are_the_same_to_the_bit_on_each_chip_and_need_little_ram(case):
    case.fitted().save("m.json")
    text = source("m.json", "int16", "--self-test")
    for compiler in (chips.AVR, chips.CORTEX):
        chips.output_of(*compiler, *WARNINGS)
    assert not chips.output_of("arm-none-eabi-nm", "--undefined-only", "m.o")
    assert chips.on_avr(text + SELF_TEST).result == chips.on_cortex(text + SELF_TEST).result == 0
    call = "int16_t x[4], y[3]; long measured(void) { kau_predict(x, y); return y[0]; }"
    assert chips.on_avr(text + call).ram < 64 + 14


@needs_chips
@pytest.mark.parametrize("name", ["v1", "v3-compact", "v3-rules", "v5-formula", "v5-dynamic"])
def test_floats_are_read_from_flash_on_an_avr(name):
    text = source(SAMPLES / f"model-{name}.json", "single", "--self-test")
    assert chips.on_avr(text + SELF_TEST).result == 0
    # Without their names, no table is left in the section that is copied to RAM.
    chips.output_of("avr-gcc", "-mmcu=atmega328p", "-std=c99", "-fdata-sections", "-c", "m.c")
    lines = chips.output_of("avr-objdump", "--section-headers", "m.o").splitlines()
    assert all("_names" in line for line in lines if " .rodata.kau" in line or " .data.kau" in line)
    assert any(".progmem" in line for line in lines)


@needs_chips
def test_a_linear_model_comes_to_rest_in_about_one_step_and_members_are_blocks():
    rng = np.random.default_rng(0)
    model = model_of([random_system(rng, 4, addends=0) for _ in range(8)], delay=1)
    save_model(replace(with_noise_model(model, rng, False), settling=20_000), Path("m.json"))
    text = source("m.json", "single") + "kau_state state; float x[2] = {1, 2}, y[2];"
    reset, step = (
        chips.on_avr(f"{text} long measured(void) {{ {call}; return 0; }}")
        for call in ("kau_reset(&state, x)", "kau_step(&state, x, y)")
    )
    assert reset.cycles < 4 * step.cycles
    # One dense matrix would have 34 * 35 numbers.
    assert step.flash < 4 * 34 * 35


@needs_gcc
@pytest.mark.parametrize("precision", ["int16", "single"])
def test_two_models_link_into_one_program_and_a_faulty_build_fails_its_test(precision):
    flags = ("--to", "c", "--header", "--self-test", "--json", "--prefix")
    table = ("export", SAMPLES / "model-v3-compact.json", "--precision", precision, *flags)
    assert json.loads(kau(*table, "a", "-o", "a.c").stdout)["files"] == ["a.c", "a.h"]
    kau("export", SAMPLES / "model-v5-dynamic.json", *flags, "b", "-o", "b.c")
    includes = "".join(f'#include "{name}.h"\n' for name in "abab")
    Path("main.c").write_text(includes + "int main(void) { return a_self_test() + b_self_test(); }")

    def wrong():
        subprocess.run([*STRICT, "main.c", "a.c", "b.c", "-o", "both"], check=True)
        return subprocess.run(["./both"]).returncode

    assert wrong() == 0
    text = Path("a.c").read_text()
    text = text.replace("sum += A_NEXT(segment);", "sum += A_NEXT(segment) + 1u;")
    Path("a.c").write_text(text.replace("] += y;", "] += y * 1.1f;"))
    assert wrong() > 0


def test_a_header_needs_c_and_a_name_of_its_own():
    sample = SAMPLES / "model-v1.json"
    assert "ends in .c" in refused("export", sample, "--to", "c", "--header", "-o", "m.h")
    assert "only for C" in refused("export", sample, "--to", "onnx", "--self-test", "-o", "m.onnx")


@needs_chips
def test_the_guides_sketch_links_with_no_floating_point():
    """The few lines before it stand for Arduino.h."""
    [sketch] = re.findall(r"```cpp\n(.*?)```", (ROOT / "docs/guide/firmware.md").read_text(), re.S)
    UrysohnTreeRegressor(kind="urysohn").fit([[0, 9], [900, 3], [5, 1]], [0, 500, 9]).save("m.json")
    flags = ("--to", "c", "--precision", "int16", "--header", "--self-test", "-o", "sensor.c")
    kau("export", "m.json", *flags)
    board = """enum { OUTPUT, A0, A1 };
    volatile int pin;
    void pinMode(int, int) {}
    void digitalWrite(int, int level) { pin = level; }
    int analogRead(int) { return pin; }
    """
    Path("sketch.cpp").write_text(f"{board}\n{sketch}int main() {{ setup(); loop(); }}")
    chips.output_of(*chips.AVR, "-Wall", "-Werror", "sketch.cpp", "sensor.c", "-o", "program")
    symbols = chips.output_of("avr-nm", "program")
    assert "kau_predict" in symbols
    assert not re.search(r"sf3|sisf|div", symbols)
