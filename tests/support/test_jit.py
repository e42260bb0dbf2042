import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, needs_posix

KERNEL = """
from kaurysohn.support import middle
from kaurysohn.support.jit import kernel

@kernel
def answer():
    return middle.VALUE
"""


def test_a_kernel_is_compiled_again_when_anything_that_it_imports_changes():
    shutil.copytree(ROOT / "kaurysohn", "kaurysohn", ignore=shutil.ignore_patterns("__pycache__"))
    folder = Path("kaurysohn/support")
    (folder / "top.py").write_text(KERNEL)
    (folder / "middle.py").write_text("from kaurysohn.support.bottom import (\n    VALUE,\n)\n")
    script = "from kaurysohn.support.top import answer as a; print(a(), len(a.stats.cache_hits))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1", "NUMBA_CACHE_DIR": "cache"}

    def value_and_hits(value):
        (folder / "bottom.py").write_text(f"VALUE = {value}\n")
        return subprocess.check_output([sys.executable, "-c", script], env=environment).split()

    assert [value_and_hits(v) for v in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_damaged_cache_costs_one_compilation(pattern, kept):
    assert run_small_kernel().stdout.split() == ["7", "0"]
    [path] = Path("cache").rglob(pattern)
    os.truncate(path, int(kept * path.stat().st_size))
    assert [run_small_kernel().stdout.split() for _ in range(2)] == [["7", "0"], ["7", "1"]]


@needs_posix
def test_a_cache_that_cannot_be_written_is_only_a_notice():
    done = run_small_kernel("import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))")
    assert done.stdout.split() == ["7", "0"]
    assert "NUMBA_CACHE_DIR" in done.stderr


def run_small_kernel(first=""):
    """Prints its answer, and whether it came from the cache."""
    if not (module := Path("small.py")).exists():
        module.write_text("from kaurysohn.support.jit import kernel\n@kernel\ndef f(): return 7")
    script = f"from small import f\n{first}\nprint(f(), len(f.stats.cache_hits))"
    environment = os.environ | {"NUMBA_CACHE_DIR": "cache"}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
