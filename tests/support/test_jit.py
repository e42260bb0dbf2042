import os
import shutil
import subprocess
import sys
from pathlib import Path

from helpers import ROOT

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
