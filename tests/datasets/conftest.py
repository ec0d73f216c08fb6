import socket

import pytest

from pomprs.datasets import _files


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    """Send every download to a loopback port that nothing listens on, and start with an empty cache."""
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(_files, "SERVER", f"http://127.0.0.1:{closed.getsockname()[1]}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("POMPRS_CACHE_DIR", str(tmp_path / "cache"))
        yield
