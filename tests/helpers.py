"""Tables and shortcuts that several test files use."""

import io
import json
import os
import shutil
import sys
import warnings
from pathlib import Path

import chips
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from kaurysohn.cli.app import app
from kaurysohn.data.config import Data
from kaurysohn.data.loading import load_data

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests" / "samples"
KAU = [sys.executable, "-m", "kaurysohn"]
QUICK = {"name": "newton", "trees": 2, "epochs": 10}
QUICK_FLAGS = ("--set", "models.default={addends: 8, solver: {trees: 2, epochs: 10}}")
HOSTILE = ["[red]", "<script>alert(1)</script>", "../x", "=1+1", "$x$", '*/ "q" \\ ??/', "größe"]
STRICT = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
LINK_ALONE = [*STRICT, "-shared", "-fPIC", "-nostdlib", "-Wl,--no-undefined"]
# CI on Linux installs every tool, so there a missing one fails its tests.
HAS_EVERY_TOOL = bool(os.getenv("CI")) and sys.platform == "linux"
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, links and bash")
needs_gcc = pytest.mark.skipif(
    not (HAS_EVERY_TOOL or (sys.platform == "linux" and shutil.which("gcc"))),
    reason="needs gcc and the GNU linker",
)
needs_chips = pytest.mark.skipif(
    not (HAS_EVERY_TOOL or all(map(shutil.which, chips.TOOLS))),
    reason="needs gcc-avr, avr-libc, simavr and gcc-arm-none-eabi",
)
_BROWSERS = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
CHROMIUM = next(filter(None, map(shutil.which, _BROWSERS)), None)
needs_chromium = pytest.mark.skipif(not (CHROMIUM or HAS_EVERY_TOOL), reason="needs Chromium")
needs_libreoffice = pytest.mark.skipif(
    not (HAS_EVERY_TOOL or shutil.which("soffice")), reason="needs LibreOffice"
)


def kau(*arguments, code=0, stdin=None):
    result = CliRunner().invoke(app, list(map(str, arguments)), stdin, catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def refused(*arguments):
    """The message of a command that must exit as on bad input."""
    return kau(*arguments, code=2).stderr


def results_of(*arguments, code=0):
    """The full results.json of a run, and its `folder`."""
    folder = Path(json.loads(kau(*arguments, "--json", code=code).stdout)["folder"])
    return json.loads((folder / "results.json").read_text()) | {"folder": folder}


def scores_of(results):
    """Every number that must not depend on how a run was executed."""
    return {
        name: (model["metrics"], [fold.get("metrics") for fold in model["folds"]])
        for name, model in results["models"].items()
    }


def read_exactly(source, **options):
    """Older pandas needs this argument to get the last digit right, and newer deprecates it."""
    with warnings.catch_warnings(action="ignore"):
        return pd.read_csv(source, float_precision="round_trip", **options)


def predicted(*arguments, **options):
    text = kau("predict", *arguments, **options).stdout
    return read_exactly(io.StringIO(text), keep_default_na=False)


def write(frame, name="table.csv", **options):
    frame.to_csv(name, index=False, **options)
    return name


def dataset_of(path, target="price", **keys):
    return load_data(Data(file=str(path), target=target, **keys), seed=0).data


def sales(rows=200, seed=0):
    """Numbers, a symbol, a yes/no, a date and blanks; `price` is a quantity and `band` a class."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "area": rng.uniform(20, 2000, rows).round(2),
            "age": np.where(rng.random(rows) < 0.1, np.nan, rng.integers(0, 80, rows)),
            "city": rng.choice(["Zürich", "São Paulo", "Oslo"], rows),
            "garden": rng.choice(["yes", "no"], rows),
            "sold": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 900, rows), "D"),
        }
    )
    level = frame.city.map({"Zürich": 3.0, "São Paulo": 1.0, "Oslo": 2.0})
    noise = rng.normal(0, 20, rows)
    price = frame.area * level + 300 * (frame.garden == "yes") + 500 * frame.age.isna() + noise
    return frame.assign(price=price.round(2))


def bands(price):
    return np.select([price < 1200, price < 2800], ["low", "mid"], "top")


def smooth(rows=400, seed=0, inputs=3):
    x = np.random.default_rng(seed).uniform(-1, 1, (rows, inputs))
    return x, np.sin(2 * x[:, 0]) + x[:, 0] * x[:, 1]


def smooth_table(rows=200, seed=0):
    x, y = smooth(rows, seed)
    return pd.DataFrame(x, columns=["a", "b", "c"]).assign(y=y)


STREAMED = ("--memory", "300MB")


def write_parts(frame, folder="parts", count=3):
    """As Parquet files, in the frame's order."""
    Path(folder).mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), count)):
        frame.iloc[rows].to_parquet(f"{folder}/part-{number}.parquet")
    return folder


def caches():
    return list(Path().glob("kaurysohn-*"))
