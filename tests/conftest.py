import logging
import os

import pytest
from hypothesis import HealthCheck, settings

# Tests run side by side, where a threaded BLAS only gets in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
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


@pytest.fixture(params=["numba", "numpy"])
def engine(request):
    return request.param
