import gc
import logging
import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, where a threaded BLAS only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command does. The libraries' many lasting objects make each collection slow.
gc.set_threshold(100_000)
# Hundreds of commands run as processes, each of which would compile the package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Typer and Rich colour even piped text under these, and tests read that text.
for name in ("GITHUB_ACTIONS", "FORCE_COLOR", "PY_COLORS", "TTY_COMPATIBLE"):
    os.environ.pop(name, None)

settings.register_profile(
    "quick",
    max_examples=60,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """Each test has its own folder, sees no dataset of this machine, and can reach no host."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("KAU_DATA_DIR", raising=False)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr("kaurysohn.data.catalogue.cache_folder", lambda: tmp_path / "cache")
    from pooch import HTTPDownloader

    download = HTTPDownloader.__call__

    def local_only(self, url, *arguments):
        if not url.startswith("http://127.0.0.1:"):
            raise ConnectionError("tests are offline")
        return download(self, url, *arguments)

    monkeypatch.setattr(HTTPDownloader, "__call__", local_only)
    yield
    log = logging.getLogger("kaurysohn")
    log.handlers, log.propagate = [], True


@pytest.fixture(autouse=True)
def _without_figure_files(request, monkeypatch):
    """Saving every figure twice more would take a second in each of hundreds of runs."""
    if not request.node.get_closest_marker("figure_files"):
        monkeypatch.setattr("kaurysohn.report.page.save_figures", lambda *_: None)


@pytest.fixture(scope="module")
def browser():
    from helpers import CHROMIUM
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])


@pytest.fixture(params=["numba", "numpy"])
def engine(request):
    return request.param


@pytest.fixture
def small_blocks(monkeypatch):
    """A table of a few thousand rows is then long, and does not fit under `--memory 300MB`."""
    schedule = {"LEAST_ROUND": 1024, "LEAST_REPLICA_ROUND": 256, "LEAST_RECORDS": 0, "BUDGET": 700}
    for name, value in (schedule | {"PLATEAU_RECORDS": (0, 30_000)}).items():
        monkeypatch.setattr(f"kaurysohn.train.newton.long.constants.{name}", value)
    monkeypatch.setattr("kaurysohn.train.newton.constants.LONG_ADDENDS", 32)
    monkeypatch.setattr("kaurysohn.train.fit.LONG_TABLE_ROWS", 3000)
    monkeypatch.setattr("kaurysohn.data.long.table.BLOCK_ROWS", 2048)
    monkeypatch.setattr("kaurysohn.data.long.survey._SAMPLE_ROWS", 1000)
    monkeypatch.setattr("kaurysohn.data.long.opening._CHUNK_CELLS", 1)
    monkeypatch.setattr("kaurysohn.support.limits.CHUNK_CELLS", 6000)
    monkeypatch.setattr("kaurysohn.support.memory._LEAST_ROOM", 800_000)
