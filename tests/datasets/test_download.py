"""The real download code, against a server of our own on loopback."""

import hashlib
import http.server
import sys
import threading

import pytest

import pomprs as pp
from pomprs import datasets
from pomprs.datasets import _files

CONTENT = b"## made up\nyear;pop\n2001;10\n2002;12\n"
ROWS = [(2001, 10), (2002, 12)]


@pytest.fixture(autouse=True)
def made_up_file(monkeypatch):
    monkeypatch.delenv("POMPRS_DATA_DIR", raising=False)
    monkeypatch.setitem(_files.FILES, "parus.csv", ("folder", hashlib.sha256(CONTENT).hexdigest()))


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.body)))
        self.end_headers()
        self.wfile.write(self.server.body[: self.server.cut_at])

    def log_message(self, *args):
        pass


@pytest.fixture
def server(offline, monkeypatch):
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.status, running.body, running.cut_at = [], 200, CONTENT, None
        monkeypatch.setattr(_files, "SERVER", f"http://127.0.0.1:{running.server_port}")
        thread = threading.Thread(target=running.serve_forever, args=(0.01,))
        thread.start()
        yield running
        running.shutdown()
        thread.join()


def cached(tmp_path):
    return [path.name for path in (tmp_path / "cache").glob("*")]


def test_a_file_is_downloaded_once(server, tmp_path):
    assert datasets.parus().rows() == ROWS
    assert datasets.parus().rows() == ROWS
    assert server.requests == ["/folder/parus.csv"]
    assert cached(tmp_path) == ["parus.csv"]


def test_a_damaged_cache_is_replaced(server, tmp_path):
    datasets.parus()
    (tmp_path / "cache" / "parus.csv").write_bytes(CONTENT[:-4])
    assert datasets.parus().rows() == ROWS
    assert len(server.requests) == 2


@pytest.mark.parametrize(
    ("setting", "value", "message"),
    [
        ("body", b"<html>Please log in</html>", "does not have the SHA-256"),
        ("cut_at", 15, "failed or was cut"),
        ("status", 404, "answered 404"),
    ],
)
def test_a_bad_download_is_explained_and_not_kept(server, tmp_path, setting, value, message):
    usual = getattr(server, setting)
    setattr(server, setting, value)
    with pytest.raises(pp.DataError, match=f"parus.csv.*{message}.*POMPRS_DATA_DIR"):
        datasets.parus()
    assert cached(tmp_path) == []

    setattr(server, setting, usual)
    assert datasets.parus().rows() == ROWS


def test_no_network_gives_the_address_and_the_way_round():
    with pytest.raises(pp.DataError, match=r"127.0.0.1:\d+/folder/parus.csv.*network.*POMPRS_DATA_DIR"):
        datasets.parus()


def test_a_cache_that_cannot_be_made_is_explained(server, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    with pytest.raises(pp.DataError, match="POMPRS_CACHE_DIR"):
        datasets.parus()


def test_the_data_folder_comes_first(server, tmp_path, monkeypatch):
    monkeypatch.setenv("POMPRS_DATA_DIR", str(tmp_path))
    (tmp_path / "parus.csv").write_bytes(CONTENT)
    assert datasets.parus().rows() == ROWS
    assert server.requests == []


def test_a_file_that_the_data_folder_lacks_goes_to_the_cache(server, tmp_path, monkeypatch):
    monkeypatch.setenv("POMPRS_DATA_DIR", str(tmp_path))
    assert datasets.parus().rows() == ROWS
    assert not (tmp_path / "parus.csv").exists()


def test_an_altered_file_in_the_data_folder_is_refused_and_left_alone(server, tmp_path, monkeypatch):
    monkeypatch.setenv("POMPRS_DATA_DIR", str(tmp_path))
    altered = CONTENT.replace(b"12", b"13")
    (tmp_path / "parus.csv").write_bytes(altered)
    with pytest.raises(pp.DataError, match="not the published file"):
        datasets.parus()
    assert (tmp_path / "parus.csv").read_bytes() == altered


def test_a_missing_extra_is_named(server, monkeypatch):
    monkeypatch.setitem(_files.FILES, "bsflu.rda", _files.FILES["parus.csv"])
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(pp.DataError, match=r"pomprs\[datasets\]"):
        datasets.bsflu()
