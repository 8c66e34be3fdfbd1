"""Against a real XRootD server, where one is installed."""

import contextlib
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from helpers import assert_identical, flat, python, start_zvertex, vertices, wait_for, write_tree

import zvertex

pytestmark = pytest.mark.skipif(
    not shutil.which("xrootd") or not importlib.util.find_spec("fsspec_xrootd"),
    reason="needs an xrootd server and zvertex[xrootd]",
)
# On its own xrootd listens on every interface, so it is handed a socket, as systemd would do.
LAUNCH = """
import os, sys
os.dup2(int(sys.argv[1]), 3)
os.environ |= {"LISTEN_FDS": "1", "LISTEN_PID": str(os.getpid())}
os.execvp("xrootd", ["xrootd", *sys.argv[2:]])
"""


@contextlib.contextmanager
def xrootd(folder, port=0):
    with socket.create_server(("127.0.0.1", port)) as listening:
        port, handle = listening.getsockname()[1], listening.fileno()
        user = ["-R", "nobody"] if os.getuid() == 0 else []
        arguments = [
            handle,
            "-I",
            "v4",
            "-p",
            port,
            *user,
            "-a",
            folder / "admin",
            "-s",
            folder / "pid",
            folder,
        ]
        server = subprocess.Popen(
            [sys.executable, "-c", LAUNCH, *map(str, arguments)],
            pass_fds=[handle],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
    try:
        yield port
    finally:
        server.kill()
        server.wait()


@pytest.fixture
def folder(vbf):
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        write_tree(Path(name, "a.root"), flat(vbf), basket=4)
        yield Path(name)


def test_a_restart_in_mid_run(folder):
    zvertex.find_files(folder / "a.root", "local.root", method="fsmw")
    with xrootd(folder) as port:
        url = f"root://127.0.0.1:{port}/{folder}/a.root?authz=SECRET"
        options = [
            "--chunk-size",
            4,
            "--method",
            "fsmw",
            "--workers",
            1,
            "--timeout",
            3,
            "--retries",
            8,
        ]
        run = start_zvertex("find", url, "-o", "remote.root", *options)
        wait_for(lambda: len(list(Path().glob(".remote.root.work/*.npz"))) > 10 or run.poll())
    assert not Path("remote.root").exists()
    with run, xrootd(folder, port):
        assert "SECRET" not in run.stderr.read()
    assert run.returncode == 0
    assert_identical(vertices("remote.root"), vertices("local.root"))


def test_globs_and_a_missing_file(folder):
    with xrootd(folder) as port:
        names = [f"root://127.0.0.1:{port}/{folder}/{name}" for name in ("*.root", "absent.root")]
        done = python("-m", "zvertex", "find", *names, "-o", "o.root", "--skip-bad-files")
    assert "800 of 800" in done.stdout
    assert "absent.root: there is no such file on the server, so it was not retried" in done.stderr
