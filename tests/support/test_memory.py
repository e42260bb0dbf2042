from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import kau, smooth_table

from kaurysohn.data.footprint import check_streaming
from kaurysohn.support import memory


@pytest.mark.parametrize(
    ("text", "size"),
    [("1GB", 10**9), ("1.5g", 15 * 10**8), ("800 MiB", 800 * 2**20), ("2TB", 2e12)],
)
def test_sizes(text, size):
    assert memory.memory_cap(text) == size


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/mine", {"jobs/mine/memory.max": "max", "jobs/memory.max": "700000000"}),
        ("0::/", {"memory.max": "700000000"}),
        ("3:cpu:/\n4:memory:/docker/1f", {"memory/memory.limit_in_bytes": "700000000"}),
    ],
)
def test_the_default_cap_is_below_a_containers_limit(line, files, monkeypatch):
    texts = {"proc/self/cgroup": line} | {f"sys/fs/cgroup/{name}": files[name] for name in files}
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text + "\n")
    limits = memory.container_limits(Path())
    assert limits == [700_000_000]
    monkeypatch.setattr(memory, "container_limits", lambda: limits)
    assert 500_000_000 < memory.memory_cap(None) < 700_000_000


def fit_under(cap, frame, *flags, code=0):
    frame.to_parquet("t.parquet")
    fit = "fit", "t.parquet", "--target", "y", "--memory", cap, "-o", "m.json"
    return kau(*fit, *flags, code=code).stderr


def test_rows_that_fit_are_streamed_if_their_classes_or_constants_do_not():
    frame = smooth_table(15_000)
    assert "streamed" not in fit_under("400MB", frame, "--kind", "linear")
    classes = frame.assign(y=pd.qcut(frame.y, 20).cat.codes.map("c{}".format))
    assert "streamed" in fit_under("400MB", classes, "--kind", "linear")
    formula = "+".join(f"k{n}*exp(-(a-{n / 30 - 1:.2f})^2*900)" for n in range(60))
    assert "a random sample" in fit_under("400MB", frame, "--formula", formula)


def test_a_tree_that_would_pass_the_cap_is_refused_with_the_memory_that_it_needs():
    frame = pd.DataFrame(np.random.default_rng(0).random((3000, 600))).add_prefix("x")
    said = fit_under("400MB", frame.assign(y=frame.x0), code=2)
    assert "600 inputs needs about 1.3 GB" in said
    assert "--memory 1.3GB" in said
    check_streaming(600, 1, memory.memory_cap("1.3GB"))
