"""The public datasets. Downloads come from a server that the tests start on this machine."""

import hashlib
import re
import sys
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import astropy.units as u
import numpy as np
import pytest
from astropy.config import set_temp_cache
from astropy.utils import data

import astro_xi as ax
from astro_xi.datasets import downloading

NAME, FILE = "gama_g09", "masks/angularGeometryG09.ply"
BODY = b"rectangle\nunit d\n0 90 0 30\n" + b"\n" * 100_000
AREA = 90 * np.degrees(0.5)


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.fault
        if fault == "missing":
            return self.send_error(404)
        if fault == "hangs up":
            return None
        if fault == "stalls":
            return self.server.finished.wait(5)
        self.send_response(200)
        if fault == "cut between chunks":
            self.send_header("Transfer-Encoding", "chunked")
        elif fault != "cut, of unstated size":
            self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        bodies = {
            None: BODY,
            "altered": BODY.replace(b"90", b"80"),
            "cut between chunks": b"5\r\n" + BODY[:5] + b"\r\n",
        }
        self.wfile.write(bodies.get(fault, BODY[:70_000]))

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Serves BODY as the file of NAME, with an empty cache and an empty folder for drafts."""
    for folder in ("cache", "drafts"):
        (tmp_path / folder).mkdir()
    for variable in ("ASTRO_XI_TEST_DATA", "ASTROPY_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "drafts"))
    ours = {"sha256": hashlib.sha256(BODY).hexdigest(), "size": len(BODY)}
    monkeypatch.setitem(downloading.sources(), FILE, downloading.sources()[FILE]._replace(**ours))
    with HTTPServer(("127.0.0.1", 0), Handler) as server, set_temp_cache(tmp_path / "cache"):
        server.fault, server.requests, server.finished = None, [], threading.Event()
        monkeypatch.setattr(downloading, "HOST", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.finished.set()
        server.shutdown()


def files_in(folder):
    return [x for x in folder.rglob("*") if x.is_file()]


def test_a_file_is_downloaded_once_from_its_commit(server, tmp_path, capsys):
    for _ in range(2):
        assert ax.datasets.load(NAME).area.value == pytest.approx(AREA, rel=1e-4)
    assert server.requests == [
        "/galacticusorg/datasets/8e0e6bdc8411a4ce2ff33352c5186172d095b7fd"
        "/static/surveyGeometry/GAMA/angularGeometryG09.ply"
    ]
    assert data.get_cached_urls() == [ax.datasets.describe(NAME).url]
    assert not files_in(tmp_path / "drafts")
    assert capsys.readouterr().err == f"Downloading {FILE} (0.1 MB)\n"


@pytest.mark.parametrize("progress", [True, False])
def test_a_terminal_gets_a_bar(server, capsys, monkeypatch, progress):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    ax.datasets.fetch(NAME, progress=progress)
    shown = "".join(capsys.readouterr())
    assert "100.00%" in shown if progress else not shown


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "answered 404"),
        ("altered", "wrong checksum"),
        ("cut", "interrupted"),
        ("cut between chunks", "interrupted"),
        ("hangs up", "interrupted"),
        ("cut, of unstated size", "wrong checksum (70000 bytes"),
    ],
)
def test_a_failed_download_leaves_nothing_and_can_be_tried_again(server, tmp_path, fault, message):
    server.fault = fault
    with pytest.raises(OSError, match=f"{re.escape(message)}.* by hand and save it as .*G09.ply$"):
        ax.datasets.load(NAME)
    assert not files_in(tmp_path)
    server.fault = None
    assert ax.datasets.fetch(NAME).read_bytes() == BODY


def test_a_stalled_download_ends(server, tmp_path):
    server.fault = "stalls"
    with data.conf.set_temp("remote_timeout", 0.1), pytest.raises(OSError, match="timed out"):
        ax.datasets.fetch(NAME)
    assert not files_in(tmp_path)


def test_without_a_network_the_file_can_be_put_where_the_error_says(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(OSError, match="no network") as caught:
        ax.datasets.load(NAME)
    url, place = re.search(
        r"download (\S+) by hand and save it as (.+)", str(caught.value)
    ).groups()
    assert url == ax.datasets.describe(NAME).url
    place = tmp_path / place
    place.parent.mkdir(parents=True)
    place.write_bytes(b"<html>The page about the file</html>")
    with pytest.raises(OSError, match="wrong checksum"):
        ax.datasets.load(NAME)
    assert place.exists()
    place.write_bytes(BODY)
    assert ax.datasets.fetch(NAME) == place


def test_a_damaged_cache_is_mended(server):
    ax.datasets.fetch(NAME).write_bytes(BODY[:-1])
    with pytest.warns(ax.XiWarning, match="downloaded again"):
        assert ax.datasets.fetch(NAME).read_bytes() == BODY


def test_a_cache_that_cannot_be_written_loses_nothing(server, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError("read-only")

    monkeypatch.setattr(data, "import_file_to_cache", refuse)
    with pytest.warns(ax.XiWarning, match="cannot be cached"):
        assert ax.datasets.fetch(NAME).read_bytes() == BODY


def test_the_folder_in_the_environment_replaces_the_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("ASTRO_XI_TEST_DATA", str(tmp_path))
    path = tmp_path / "data" / FILE
    with pytest.raises(FileNotFoundError, match=re.escape(f"{path} is missing")):
        ax.datasets.load(NAME)
    path.parent.mkdir(parents=True)
    path.write_bytes(BODY[:-1])
    with pytest.raises(OSError, match="wrong checksum"):
        ax.datasets.load(NAME)
    path.write_bytes(BODY)
    assert ax.datasets.fetch(FILE) == path
    assert not server.requests


def test_a_missing_extra_is_named_before_any_download(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ImportError, match="pip install pyarrow"):
        ax.datasets.load("2dFLenS")
    assert not server.requests


@pytest.mark.parametrize("call", [ax.datasets.describe, ax.datasets.fetch, ax.datasets.load])
def test_an_unknown_name_is_refused(call):
    with pytest.raises(ax.InputError, match="did you mean 'sdss_lrg'"):
        call("sdss-lrgs")
    for name in (None, "../setup.cfg", "sources.csv"):
        with pytest.raises(ax.InputError, match="no dataset"):
            call(name)


def test_every_catalogue_and_mask_has_a_name():
    named = {ax.datasets.describe(name).file for name in ax.datasets.available()}
    unnamed = set(downloading.sources()) - named
    assert all(re.match(r"pycorr/(?!catalogs)|mr19/(bins|.*DD)", file) for file in unnamed)


@pytest.mark.remote_data
@pytest.mark.parametrize("name", ax.datasets.available())
def test_each_dataset_is_what_its_description_says(name):
    loaded, text = ax.datasets.load(name), ax.datasets.describe(name).description
    if not isinstance(loaded, ax.Catalog):
        assert isinstance(loaded, ax.Footprint) != (name == "zehavi2011_wp")
    elif name == "sdss_lrg_randoms":
        assert np.median(loaded.coords.ra) > 150 * u.deg  # not radians
    else:
        assert f"{len(loaded):,} " in text
        assert (loaded.weight is not None) == bool(re.search("(?<!no )weight", text))
