import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from helpers import dataset_of, kau, refused

from kaurysohn import InputError
from kaurysohn.data import catalogue

CONTENT = b"a;left\n1;1\n2;0\n3;1\n"
BY_CHECKSUM = {"sha256": hashlib.sha256(CONTENT).hexdigest()}
BY_CONTENT = {"content": {"rows": 3, "columns": ["a", "left"], "sums": {"left": 2}}}


@pytest.fixture
def server():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            self.send_response(self.server.status)
            self.send_header("Content-Length", str(len(self.server.body)))
            self.end_headers()
            self.wfile.write(self.server.body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as local:
        local.body, local.status, local.requests = CONTENT, 200, 0
        threading.Thread(target=local.serve_forever, args=(0.01,), daemon=True).start()
        yield local
        local.shutdown()


def entry(server, check):
    url = f"http://127.0.0.1:{server.server_port}/d.csv"
    return catalogue.Entry(title="t", file="d.csv", url=url, credit="c", licence="l", **check)


@pytest.mark.parametrize("check", [BY_CHECKSUM, BY_CONTENT])
def test_a_download_is_verified_and_cached(server, check):
    assert catalogue.fetch(entry(server, check)).read_bytes() == CONTENT
    path = catalogue.fetch(entry(server, check))
    assert server.requests == 1
    path.write_bytes(CONTENT.replace(b"2;0", b"2;1"))
    with pytest.raises(InputError, match="not the expected dataset"):
        catalogue.fetch(entry(server, check))


@pytest.mark.parametrize("check", [BY_CHECKSUM, BY_CONTENT])
@pytest.mark.parametrize(("status", "body"), [(200, CONTENT[:-4]), (200, b"<html>"), (404, b"")])
def test_a_bad_download_is_not_kept(server, check, status, body):
    server.status, server.body = status, body
    with pytest.raises(catalogue.UnavailableError, match=r"d\.csv could not be downloaded"):
        catalogue.fetch(entry(server, check))
    assert not list(catalogue.cache_folder().iterdir())


def test_the_data_folder_is_searched_before_any_download(server, tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_bytes(CONTENT.replace(b"\n", b"\r\n"))
    monkeypatch.setenv("KAU_DATA_DIR", str(tmp_path))
    assert catalogue.fetch(entry(server, BY_CONTENT)) == tmp_path / "d.csv"
    assert server.requests == 0


def test_offline_the_message_says_which_file_goes_where(tmp_path):
    for command in (("run", "bank_churn"), ("data", "fetch", "bank_churn")):
        message = refused(*command)
        assert all(part in message for part in ("bank_churn.csv", str(tmp_path), "KAU_DATA_DIR"))
    assert "not downloaded" in kau("data", "list").stdout


def test_the_shipped_data_is_the_papers():
    airfoil = dataset_of(catalogue.fetch(catalogue.entry_named("airfoil")), "sound_db")
    assert len(airfoil) == 1503
    assert [*airfoil.x[0], *airfoil.y[0]] == [800, 0, 0.3048, 71.3, 0.00266337, 126.201]
    mushroom = dataset_of(catalogue.fetch(catalogue.entry_named("mushroom")), "class")
    assert mushroom.x.shape == (8124, 22)
    assert mushroom.y.sum() == 3916


def test_shipped_data_survives_windows_line_ends_and_damage_has_a_remedy(tmp_path, monkeypatch):
    entry = catalogue.entry_named("airfoil")
    content = catalogue.fetch(entry).read_bytes().replace(b"\n", b"\r\n")
    monkeypatch.setattr(catalogue, "bundled", lambda _: tmp_path)
    (tmp_path / entry.file).write_bytes(content)
    assert catalogue.fetch(entry) == tmp_path / entry.file
    (tmp_path / entry.file).write_bytes(content[:-9])
    with pytest.raises(InputError, match="git checkout -- datasets"):
        catalogue.fetch(entry)
