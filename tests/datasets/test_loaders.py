"""The loaders find an earlier download without the network."""

import hashlib
import sys

import pytest

from skdetect.datasets import _measured

SOURCE = _measured._MUUFL._replace(sha256=hashlib.sha256(b"scene").hexdigest())


def test_the_cache_serves_when_downloads_are_off(tmp_path, monkeypatch):
    monkeypatch.setattr(pytest.importorskip("pooch"), "os_cache", lambda name: tmp_path)
    monkeypatch.delenv("SKDETECT_DATA", raising=False)
    (path := tmp_path / SOURCE.folder / SOURCE.name).parent.mkdir()
    path.write_bytes(b"scene")
    for home in (None, tmp_path / "empty"):
        assert _measured._locate(SOURCE, home, download=False) == path
    path.write_bytes(b"sce")
    with pytest.raises(OSError, match="checksum"):
        _measured._locate(SOURCE, None, download=False)
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(FileNotFoundError, match="SKDETECT_DATA"):
        _measured._locate(SOURCE, None, download=False)
