"""Integer C on small chips, beside an interpolated table and emlearn's trees of the same flash.

Usage: firmware.py [--write]. It needs the tools that chips.py names.
"""

import ctypes
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import emlearn
import numpy as np
from chips import on_avr, on_cortex, output_of
from common import KAU, publish, run, table
from scipy import sparse
from sklearn.ensemble import RandomForestRegressor

from kaurysohn import UrysohnTreeRegressor
from kaurysohn.support.arrays import Floats
from kaurysohn.support.notices import silenced

ROWS, PARAMETERS, TIMED_ROWS = 5000, 300, 5
FOREST_SIZES, SMOOTHINGS = (1, 2, 4), (0.01, 0.1, 1.0)
FULL = 2**15 - 1
_TABLE = """
#include <stdint.h>
#ifdef __AVR__
#include <avr/pgmspace.h>
#else
#define PROGMEM
#define pgm_read_word(place) (*(place))
#endif
static const uint16_t values[] PROGMEM = {%s};
static uint16_t between(uint16_t low, uint16_t high, uint16_t share) {
    if (high >= low) return low + (uint16_t)((uint32_t)(uint16_t)(high - low) * share >> 16);
    return low - (uint16_t)((uint32_t)(uint16_t)(low - high) * share >> 16);
}
static uint16_t shares[8];
static uint16_t axis0(const uint16_t *corner) { return pgm_read_word(corner); }
%s
long predict(const int16_t *input) {
    const uint16_t *corner = values;
    uint32_t place;
    %s
    return axis%d(corner);
}
"""


def efficiency(speed: Floats, torque: Floats) -> Floats:
    power = (0.05 + speed) * (0.05 + torque)
    return power / (power + 0.08 * torque**2 + 0.03 * speed**1.5 + 0.004)


def engine(speed: Floats, load: Floats, air: Floats) -> Floats:
    filling = 60 + 28 * np.exp(-(((speed - 0.55) / 0.36) ** 2)) + 5 * np.sin(10 * speed) * load
    return filling * (1 - np.exp(-0.45 - 4.4 * load)) / np.sqrt(0.85 + 0.4 * air)


def friedman(a: Floats, b: Floats, c: Floats, d: Floats, e: Floats) -> Floats:
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def borehole(*shares: Floats) -> Floats:
    lows = [0.05, 100, 63070, 990, 63.1, 700, 1120, 9855]
    highs = [0.15, 50000, 115600, 1110, 116, 820, 1680, 12045]
    real = (low + (high - low) * x for low, high, x in zip(lows, highs, shares, strict=True))
    well, reach, upper, upper_head, lower, lower_head, length, conductivity = real
    ratio = np.log(reach / well)
    resistance = 1 + 2 * length * upper / (ratio * well**2 * conductivity) + upper / lower
    return 2 * np.pi * upper * (upper_head - lower_head) / (ratio * resistance)


def robot_arm(*shares: Floats) -> Floats:
    """How far it reaches, by its four segments' angles and lengths."""
    angles, lengths = 2 * np.pi * np.cumsum(shares[:4], axis=0), np.array(shares[4:])
    return np.abs((lengths * np.exp(1j * angles)).sum(axis=0))


SYSTEMS: dict[str, tuple[int, Callable[..., Floats]]] = {
    "a motor's efficiency": (2, efficiency),
    "an engine map": (3, engine),
    "Friedman's first function": (5, friedman),
    "the borehole function": (8, borehole),
    "the robot arm function": (8, robot_arm),
}


class Program(NamedTuple):
    """`source` defines `long predict(const int16_t *)`, whose result is offset + scale * it."""

    source: str
    offset: float = 0.0
    scale: float = 1.0

    def called(self, row: Floats) -> str:
        call = "long measured(void) { return predict(input); }"
        return f"{self.source}\nint16_t input[] = {{{', '.join(map(str, row))}}};\n{call}"

    def answers(self, x: Floats) -> Floats:
        """By the same C, built for this machine."""
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "p.c").write_text(self.source)
            output_of("gcc", "-O1", "-shared", "-fPIC", "p.c", "-o", "p.so", folder=Path(folder))
            predict = ctypes.CDLL(f"{folder}/p.so").predict
        predict.restype = ctypes.c_long
        results = [predict(row.ctypes) for row in np.ascontiguousarray(x, np.int16)]
        return self.offset + self.scale * np.array(results)


def ours(x: Floats, y: Floats) -> Program:
    model = UrysohnTreeRegressor(kind="compact", parameters=PARAMETERS, random_state=0).fit(x, y)
    with tempfile.TemporaryDirectory() as folder:
        model.save(stored := Path(folder, "m.json"))
        flags = "--to", "c", "--precision", "int16", "--json", "-o", Path(folder, "m.c")
        [output] = json.loads(run(*KAU, "export", stored, *flags)[0])["outputs"]
        source = Path(folder, "m.c").read_text()
    source += "long predict(const int16_t *input) { int16_t y; kau_predict(input, &y); return y; }"
    return Program(source, output["offset"], output["scale"])


def _weights(x: Floats, counts: tuple[int, ...]) -> sparse.csr_array:
    """[rows, values]: multilinear interpolation between even nodes."""
    matrix = sparse.csr_array(np.ones((len(x), 1)))
    for column, count in zip(x.T, counts, strict=True):
        hats = (1 - np.abs(column[:, None] / 2**15 * (count - 1) - np.arange(count))).clip(0)
        matrix = sparse.hstack([matrix.multiply(hat[:, None]) for hat in hats.T], format="csr")
        matrix.eliminate_zeros()
    return matrix


def _table_values(x: Floats, y: Floats, counts: tuple[int, ...], smoothing: float) -> Floats:
    """By least squares. A penalty on bends fills the cells that have no rows."""
    weights, places = _weights(x, counts), np.arange(np.prod(counts)).reshape(counts[::-1])
    gram, unit = (weights.T @ weights).toarray(), sparse.eye_array(places.size, format="csr")
    for axis in range(places.ndim):
        lines = np.moveaxis(places, axis, 0)
        low, middle, high = (unit[each.ravel()] for each in (lines[:-2], lines[1:-1], lines[2:]))
        gram += smoothing**2 * ((bends := low - 2 * middle + high).T @ bends).toarray()
    return np.linalg.solve(gram + 1e-6 * np.eye(len(gram)), weights.T @ (y - y.mean())) + y.mean()


def _table_program(values: Floats, counts: tuple[int, ...]) -> Program:
    axes = [(j, n, int(np.prod(counts[:j]))) for j, n in enumerate(counts) if n > 1]
    functions = (
        f"static uint16_t axis{k + 1}(const uint16_t *corner) "
        f"{{ return between(axis{k}(corner), axis{k}(corner + {stride}), shares[{k}]); }}"
        for k, (_, _, stride) in enumerate(axes)
    )
    steps = (
        f"place = (uint32_t)(uint16_t)input[{j}] * {2 * (n - 1)}u; shares[{k}] = (uint16_t)place; "
        f"corner += (uint16_t)(place >> 16) * {stride}u;"
        for k, (j, n, stride) in enumerate(axes)
    )
    scale = np.ptp(values) / 65535
    words = ", ".join(map(str, np.round((values - values.min()) / scale).astype(int)))
    source = _TABLE % (words, "\n".join(functions), "\n".join(steps), len(axes))
    return Program(source, float(values.min()), float(scale))


def interpolated_table(x: Floats, y: Floats, flash: int) -> Program:
    """Nodes go to the input that gains most for their bytes, on a held-out fifth of the rows."""
    cut, counts = len(y) * 4 // 5, (2,) * x.shape[1]

    def error(counts: tuple[int, ...], smoothing: float = SMOOTHINGS[0]) -> float:
        values = _table_values(x[:cut], y[:cut], counts, smoothing)
        return float(np.std(_weights(x[cut:], counts) @ values - y[cut:]))

    def resized(axis: int, more: int) -> tuple[int, ...]:
        return tuple(count + more * (j == axis) for j, count in enumerate(counts))

    for axis in range(len(counts)):
        counts = resized(axis, -1) if error(resized(axis, -1)) < 1.01 * error(counts) else counts
    least = _table_program(np.arange(np.prod(counts), dtype=float), counts)
    room = (flash - on_avr(least.called(x[0])).flash) // 2 + np.prod(counts)
    while True:
        trials = (resized(j, n) for j, count in enumerate(counts) for n in {1, 2, count // 4 + 1})
        now, larger = error(counts), [trial for trial in trials if np.prod(trial) <= room]
        gains = [np.log(now / error(t)) / np.log(np.prod(t) / np.prod(counts)) for t in larger]
        if max(gains, default=0) <= 0:
            break
        counts = larger[int(np.argmax(gains))]
    smoothing = min(SMOOTHINGS, key=lambda smoothing: error(counts, smoothing))
    return _table_program(_table_values(x, y, counts, smoothing), counts)


def emlearn_trees(x: Floats, y: Floats, flash: int) -> Program:
    """The best of a few forests, each with as many leaves as the flash holds."""
    cut, scale = len(y) * 4 // 5, np.abs(y).max() / FULL

    def program(trees: int, leaves: int, rows: int) -> Program:
        forest = RandomForestRegressor(
            trees, max_leaf_nodes=leaves, bootstrap=trees > 1, random_state=0
        ).fit(x[:rows], y[:rows] / scale)
        source = emlearn.convert(forest, method="inline").save(name="m")
        source += f"long predict(const int16_t *input) {{ return m_predict(input, {len(x.T)}); }}"
        return Program(source, 0, scale)

    def largest(trees: int, rows: int) -> Program:
        low, high = 2, flash // 8
        while high - low > 1:
            middle = (low + high) // 2
            fits = on_avr(program(trees, middle, rows).called(x[0])).flash <= flash
            low, high = (middle, high) if fits else (low, middle)
        return program(trees, low, rows)

    best = min(FOREST_SIZES, key=lambda n: np.std(largest(n, cut).answers(x[cut:]) - y[cut:]))
    return largest(best, len(y))


def measure(name: str) -> Iterator[list[str]]:
    """Inputs are a converter's counts, of 15 bits."""
    (inputs, system), rng = SYSTEMS[name], np.random.default_rng(0)
    x, new = rng.integers(0, FULL + 1, (2, ROWS, inputs))
    y, truth = system(*x.T / FULL), system(*new.T / FULL)
    flash = on_avr((own := ours(x, y)).called(x[0])).flash
    rivals = {"a table": interpolated_table, "emlearn's trees": emlearn_trees}
    programs = {"kaurysohn": own} | {key: fit(x, y, flash) for key, fit in rivals.items()}
    for (model, program), label in zip(
        programs.items(), [f"{inputs}: {name}", "", ""], strict=True
    ):
        errors = (program.answers(new) - truth) / np.ptp(truth)
        runs = [on_avr(program.called(row)) for row in new[:TIMED_ROWS]]
        sizes = runs[0].flash, max(run.ram for run in runs), max(run.cycles for run in runs)
        cells = [f"{size:,}" for size in (*sizes, on_cortex(program.called(new[0])).flash)]
        shares = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
        yield [label, model, *(f"{share:.2%}" for share in shares), *cells]


def main() -> None:
    # Importing emlearn makes NumPy raise on every underflow.
    with silenced(), np.errstate(all="ignore"):
        rows = [row for name in SYSTEMS for row in measure(name)]
    header = ["inputs", "model", "RMSE", "largest error", "AVR flash", "RAM", "cycles"]
    publish("firmware", table([*header, "Cortex-M0 flash"], rows))


if __name__ == "__main__":
    main()
