"""Downloads, against a server on loopback only."""

import hashlib
import re
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import pytest

from srbmodel.core.errors import InputError
from srbmodel.sources import Source, catalogue, fetch, files

CONTENT = b"invented,table\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A catalogue of one source, whose pinned copy is on a local server."""
    root = tmp_path / "served"
    (root / "pinned").mkdir(parents=True)
    (root / "pinned" / "a & b.csv").write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=root))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}"
    source = Source(
        title="Invented",
        credit="Some Office",
        terms="Non-commercial.",
        page=f"{address}/about",
        folder="office",
        copy=f"{address}/pinned",
        files={"table.csv": hashlib.sha256(CONTENT).hexdigest()},
        names_in_copy={"table.csv": "a & b.csv"},
    )
    sources = {"office": source}
    monkeypatch.setattr(files, "catalogue", lambda: sources)
    monkeypatch.setenv("SRBMODEL_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    for name in ("SRBMODEL_DATA", "SRBMODEL_MIRROR"):
        monkeypatch.delenv(name, raising=False)

    def stop():
        server.shutdown()
        server.server_close()

    yield SimpleNamespace(root=root, address=address, sources=sources, stop=stop)
    stop()


def test_a_download_shows_credit_and_terms_and_is_cached(served, caplog):
    caplog.set_level("INFO")
    fetched = fetch("office")
    assert fetched.path().read_bytes() == CONTENT
    assert (fetched.files[0].credit, fetched.notes) == ("Some Office", [])
    assert "Some Office" in caplog.text
    assert "Non-commercial" in caplog.text
    served.stop()
    assert fetch("office").path() == fetched.path()


def test_a_wrong_checksum_is_refused_and_leaves_nothing(served, tmp_path):
    (served.root / "pinned" / "a & b.csv").write_bytes(b"changed")
    with pytest.raises(InputError, match="checksum"):
        fetch("office")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_damaged_cache_is_downloaded_again(served):
    fetch("office").path().write_bytes(b"cut sh")
    assert fetch("office").path().read_bytes() == CONTENT


def test_an_unreachable_server_names_the_way_out(served):
    served.stop()
    with pytest.raises(InputError, match=r"cannot download.*SRBMODEL_DATA"):
        fetch("office")


def test_a_file_that_has_gone(served):
    served.sources["office"] = replace(served.sources["office"], names_in_copy={})
    with pytest.raises(InputError, match="404"):
        fetch("office")


def test_a_mirror_is_laid_out_like_a_data_folder(served, monkeypatch):
    (served.root / "pinned").rename(served.root / "office")
    (served.root / "office" / "a & b.csv").rename(served.root / "office" / "table.csv")
    monkeypatch.setenv("SRBMODEL_MIRROR", served.address)
    assert fetch("office").path().read_bytes() == CONTENT


def test_a_newer_local_release_gets_a_note_and_a_missing_one_an_error(served, tmp_path):
    served.stop()
    with pytest.raises(InputError, match=r"table\.csv: the data folder lacks"):
        fetch("office", tmp_path)
    (tmp_path / "office").mkdir()
    (tmp_path / "office" / "table.csv").write_bytes(b"newer")
    fetched = fetch("office", tmp_path)
    assert "office/table.csv is not the copy" in fetched.notes[0]
    assert fetched.files[0].sha256 == hashlib.sha256(b"newer").hexdigest()


def test_every_source_is_credited_and_pinned():
    for source in catalogue().values():
        assert all([source.credit, source.terms, source.page.startswith("https://")])
        assert re.search(r"/[0-9a-f]{40}/", source.copy)
        assert all(re.fullmatch("[0-9a-f]{64}", checksum) for checksum in source.files.values())
