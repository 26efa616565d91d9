"""Downloads, against a server on the loopback interface."""

import gzip
import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

from cosim import InputError
from cosim.data import idx, named

CONTENTS = [bytes([0, 0, 8, 1, 0, 0, 0, 2, index, 7]) for index in range(4)]


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("COSIM_DATA_DIR", raising=False)
    served = tmp_path / "served" / "toy"
    served.mkdir(parents=True)
    archives = [gzip.compress(content) for content in CONTENTS]
    for name, archive in zip(idx.FILES, archives, strict=True):
        (served / f"{name}.gz").write_bytes(archive)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    sums = (
        tuple(hashlib.md5(blob).hexdigest() for blob in blobs) for blobs in (archives, CONTENTS)
    )
    yield named.Published("toy", f"http://127.0.0.1:{server.server_port}/", *sums), server
    server.shutdown()
    server.server_close()


def go_offline(server):
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(source):
    published, server = source
    assert named.load_published(published)[3].tolist() == [3, 7]
    go_offline(server)
    assert named.load_published(published)[2].tolist() == [2, 7]


def test_a_download_with_the_wrong_checksum_is_not_kept(source):
    with pytest.raises(InputError, match="a checksum differs"):
        named.load_published(replace(source[0], archive_sums=("0" * 32,) * 4))
    assert not list(named.cache_folder("toy").iterdir())


def test_offline_the_error_says_where_to_put_the_files(source):
    published, server = source
    go_offline(server)
    with pytest.raises(InputError) as error:
        named.load_published(published)
    for advice in (str(named.cache_folder("toy")), "$COSIM_DATA_DIR/toy", *idx.FILES):
        assert advice in str(error.value)


def test_the_data_folder_is_used_first_and_its_files_are_checked(source, tmp_path, monkeypatch):
    published, server = source
    go_offline(server)
    monkeypatch.setenv("COSIM_DATA_DIR", str(tmp_path / "served"))
    assert named.load_published(published)[0].tolist() == [0, 7]
    (tmp_path / "served" / "toy" / idx.FILES[1]).write_bytes(CONTENTS[0])
    with pytest.raises(InputError, match=f"{idx.FILES[1]}: is not the standard toy file"):
        named.load_published(published)
