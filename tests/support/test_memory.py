from pathlib import Path

import pytest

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
