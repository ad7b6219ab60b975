"""What `mshub submit` does without a cluster: its checks, its messages and its archives."""

import io
import os
import shutil
import subprocess
import sys
import threading
import zipfile
from contextlib import closing, nullcontext
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import metadata
from pathlib import Path

import pytest

from mshub_dist import api
from mshub_dist.problem.errors import InputError, MshubError
from mshub_dist.runs.storage.lock import acquire
from mshub_dist.runs.storage.store import open_store
from mshub_dist.submit import archives, head
from mshub_dist.submit.cluster import Cluster
from tests.command import mshub
from tests.submit.job_head import free_ports

TRAP = Path(__file__).parents[1] / "cases" / "myopic-trap"


@pytest.fixture(autouse=True)
def no_settings_of_the_user(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("RAY_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))


@pytest.fixture
def other_server():
    """A web server that is not Ray's. Gives its address and the tokens that it was shown."""
    shown = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            shown.append(self.headers["Authorization"])
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b"<html>")

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{server.server_port}", shown
        server.shutdown()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    run = tmp_path_factory.mktemp("finished") / "run"
    api.solve(TRAP, run, workers=1)
    return run


@pytest.mark.slow
def test_an_unreachable_address(tmp_path):
    address = f"http://127.0.0.1:{free_ports(1)[0]}"
    done = mshub("submit", TRAP, "--out", tmp_path / "run", "--address", address)
    assert done.returncode == 2
    assert done.stderr.startswith(f"mshub: No Ray job server answers at {address} (Connection refused).")
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("address", [None, "auto", "ray://127.0.0.1:10001", "http://", "127.0.0.1:port"])
def test_what_is_no_address_of_a_job_server(address):
    with pytest.raises(InputError, match="the head's dashboard"):
        Cluster(address)


def test_the_given_address_and_the_nearest_token_win(other_server, monkeypatch, tmp_path):
    address, shown = other_server
    monkeypatch.setenv("RAY_ADDRESS", f"http://127.0.0.1:{free_ports(1)[0]}")
    (tmp_path / ".ray").mkdir()
    (tmp_path / ".ray" / "auth_token").write_text("home\n")
    (tmp_path / "token").write_text("file\r\n")
    for name, value in [
        ("RAY_AUTH_TOKEN", ""),
        ("RAY_AUTH_TOKEN_PATH", tmp_path / "token"),
        ("RAY_AUTH_TOKEN", "own"),
    ]:
        monkeypatch.setenv(name, str(value))
        with pytest.raises(InputError, match="is no Ray job server"):
            Cluster(address)
    assert shown == ["Bearer home", "Bearer file", "Bearer own"]


def test_a_missing_token_file_is_named(other_server, monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_AUTH_TOKEN_PATH", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="absent: cannot read the token"):
        Cluster(other_server[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ([], "either an INSTANCE or"),
        ([TRAP, "--stop", "job"], "either an INSTANCE or"),
        ([TRAP], "--out RUN"),
        (["--resume", "run", "--seed", "0"], "--seed does not go with --resume"),
        ([TRAP, "--out", TRAP], "not empty"),
    ],
)
def test_usage_is_checked_before_the_cluster_is_asked(arguments, said):
    done = mshub("submit", *arguments)
    assert (done.returncode, said in done.stderr) == (2, True)


def test_the_head_names_all_that_it_lacks():
    ray, numpy = metadata.version("ray"), metadata.version("numpy")
    assert head.faults(metadata.requires("mshub-dist"), ray) == []
    assert head.faults(["absent>=1", "numpy>=99", "ray[default]", "idle; extra == 'test'"], "2.0.0") == [
        "absent is missing",
        f"numpy is {numpy}, and >=99 is needed",
        f"its Ray is {ray}, but the cluster runs 2.0.0",
    ]


def test_a_bare_python_on_the_head_gets_a_message(tmp_path):
    order = {"action": "solve", "run": "run", "flags": [], "requirements": ["ray"], "ray_version": "2.61.0"}
    zipfile.ZipFile(io.BytesIO(archives.job_archive(order, {}))).extractall(tmp_path)
    command = [sys.executable, "-I", "-S", tmp_path / archives.HEAD_PROGRAM]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, "Ray is missing. Install mshub-dist" in done.stderr) == (2, True)


def read_run(folder):
    with archives.holding_run(folder) as files:
        return {name: path.read_bytes() for name, path in files.items()}


@pytest.mark.parametrize("lost_piece", [None, 1])
def test_a_large_input_goes_up_in_pieces_and_damage_is_noticed(finished, monkeypatch, tmp_path, lost_piece):
    monkeypatch.setattr(head, "PIECE_BYTES", 4000)

    def send(number, files):
        order = io.BytesIO(archives.job_archive({}, files))
        zipfile.ZipFile(order).extractall(tmp_path / "job")
        if number != lost_piece:
            head.receive_piece(tmp_path / "job", tmp_path / "runs", "id", number)

    with archives.holding_run(finished) as files:
        assert not archives.fits_in_one_job(files)
        checksum = archives.send_pieces(files, send)
    with pytest.raises(SystemExit) if lost_piece else nullcontext():
        head.unpack_pieces(tmp_path / "runs" / "id.zip", checksum, tmp_path / "there")
        assert read_run(tmp_path / "there") == read_run(finished)
    assert not list((tmp_path / "runs").iterdir())


def test_a_run_comes_back_in_pieces_and_damage_is_noticed(finished, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(head, "PIECE_BYTES", 4000)
    logs = []

    def log_of(piece):
        head.send_piece(finished, piece)
        logs.append(f"Ray's own line\n{capsys.readouterr().out}")
        return logs[-1]

    archive = io.BytesIO()
    archives.join_pieces(log_of, archive)
    archives.write_run(archive, tmp_path / "back", False, "")
    assert len(logs) > 2
    assert read_run(tmp_path / "back") == read_run(finished)
    assert api.verify(tmp_path / "back").violations == ()
    for damaged in (logs[1][:-101], logs[1][:-102], logs[0], ""):
        with pytest.raises(MshubError, match="damaged"):
            archives.join_pieces([logs[0], damaged, *logs[2:]].__getitem__, io.BytesIO())


def test_only_a_run_that_is_as_it_was_sent_is_replaced_unasked(finished, tmp_path):
    run = shutil.copytree(finished, tmp_path / "run")
    files = read_run(run)
    archive, sent = io.BytesIO(archives.job_archive({}, files)), archives.digest(files)
    (run / "notes.txt").write_text("mine")
    archives.write_run(archive, run, False, sent)
    assert (run / "notes.txt").read_text() == "mine"

    api.resume(run, gap=1e-6, workers=1)
    with pytest.raises(InputError, match="--overwrite"):
        archives.write_run(archive, run, False, sent)
    assert api.load_run(run).settings.gap == 1e-6


def test_a_live_run_is_neither_sent_nor_replaced(finished):
    with closing(acquire(open_store(finished))):
        with pytest.raises(InputError, match="in use"):
            read_run(finished)
        with pytest.raises(InputError, match="in use"):
            archives.write_run(io.BytesIO(), finished, True, "")
