import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

from helpers import KAU, ROOT, needs_posix


@needs_posix
def test_a_wheel_runs_airfoil_from_a_folder_that_cannot_be_written(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site := tmp_path / "site")
    # Permissions do not stop root, but a file in the cache folder's place does.
    for package in site.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    before = sorted(site.rglob("*"))
    environment = os.environ | {"PYTHONPATH": str(site), "HOME": str(tmp_path / "home")}
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        environment.pop(name, None)

    def run(*command):
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True)

    assert str(site) in run(sys.executable, "-c", "import kaurysohn as k; print(k.__file__)").stdout
    quick = ("--repeats", "1", "--set", "models.tree.solver.epochs=20", "--set", "models.default=")
    first, second = (run(*KAU, "run", "airfoil", "--json", *quick) for _ in range(2))
    results = json.loads(second.stdout)
    assert results["models"]["tree"]["metrics"]["pearson"]["mean"] > 0.7
    assert (Path(results["folder"]) / "report.html").exists()
    assert (first.stderr.count("Compiling"), second.stderr.count("Compiling")) == (1, 0)
    assert sorted(site.rglob("*")) == before
