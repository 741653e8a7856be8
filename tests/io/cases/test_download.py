import hashlib
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest

from pyfreq.errors import InputError
from pyfreq.io import load_case
from pyfreq.io.cases import ldes
from pyfreq.io.cases.download import PublicFile, fetch

CONTENT = b"public data\n" * 100


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests += 1
        if server.fault == "hang up":
            return
        content = server.files.get(self.path[1:])
        if content is None:
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[:10] if server.fault == "cut short" else content)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.delenv("PYFREQ_DATA", raising=False)
    monkeypatch.setenv("PYFREQ_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.requests, server.fault = {"data.bin": CONTENT}, 0, None
        server.url = f"http://127.0.0.1:{server.server_port}"
        thread = Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture
def file(server):
    return PublicFile("data.bin", f"{server.url}/data.bin", hashlib.sha256(CONTENT).hexdigest())


def test_a_file_is_downloaded_once(server, file):
    assert fetch(file).read_bytes() == fetch(file).read_bytes() == CONTENT
    assert server.requests == 1


def test_a_damaged_copy_in_the_cache_is_replaced(server, file):
    fetch(file).write_bytes(b"damaged")
    assert fetch(file).read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("files", "fault", "cause"),
    [
        ({"data.bin": b"other"}, None, "lacks the checksum"),
        ({}, None, "answered 404"),
        ({"data.bin": CONTENT}, "hang up", "connection failed"),
        ({"data.bin": CONTENT}, "cut short", "connection failed|lacks the checksum"),
    ],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(server, file, tmp_path, files, fault, cause):
    server.files, server.fault = files, fault
    with pytest.raises(InputError, match=rf"data\.bin.*({cause}).*PYFREQ_DATA"):
        fetch(file)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_pyfreq_data_is_searched_first_and_by_checksum(server, file, tmp_path, monkeypatch):
    for folder, content in (("a", b"namesake"), ("b/deep", CONTENT)):
        (tmp_path / "data" / folder).mkdir(parents=True)
        (tmp_path / "data" / folder / "data.bin").write_bytes(content)
    monkeypatch.setenv("PYFREQ_DATA", str(tmp_path / "data"))
    assert fetch(file) == tmp_path / "data/b/deep/data.bin"
    assert server.requests == 0


def test_a_namesake_with_another_checksum_is_named_and_kept(server, file, tmp_path, monkeypatch):
    (tmp_path / "data.bin").write_bytes(b"edited")
    monkeypatch.setenv("PYFREQ_DATA", str(tmp_path))
    server.files = {}
    with pytest.raises(InputError, match="has that name, but another checksum"):
        fetch(file)
    assert (tmp_path / "data.bin").read_bytes() == b"edited"


def test_folders_that_are_not_folders_are_named(file, tmp_path, monkeypatch):
    (tmp_path / "cache").touch()
    with pytest.raises(InputError, match="could not be downloaded.*cache"):
        fetch(file)
    monkeypatch.setenv("PYFREQ_DATA", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="PYFREQ_DATA.*not a folder"):
        fetch(file)


@pytest.fixture
def real_folder(public_file):
    return public_file("sienna/v2_ldes_rts_pv")


def test_a_named_case_loads_from_a_download(real_folder, server, monkeypatch):
    server.files = {file.name: (real_folder / file.name).read_bytes() for file in ldes._PV_FILES}
    served = tuple(replace(file, url=f"{server.url}/{file.name}") for file in ldes._PV_FILES)
    monkeypatch.setattr(ldes, "_PV_FILES", served)
    assert load_case("ldes-pv").hours == 8784
    assert server.requests == 2
