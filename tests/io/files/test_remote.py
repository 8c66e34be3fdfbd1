import email.utils
import os
import shutil
import signal
import socket
import ssl
import struct
import subprocess
import threading
import time
from pathlib import Path

import awkward as ak
import pytest
from helpers import (
    basket_place,
    damage_last_basket,
    flat,
    metadata,
    start_zvertex,
    vertices,
    wait_for,
    write_tree,
)
from servers import ByteRanges, WholeFiles, serving

import zvertex
from zvertex._io.files import retrying


@pytest.fixture
def path(toy):
    return write_tree("in.root", flat(toy), basket=20)


@pytest.fixture
def waits(monkeypatch):
    """The pauses between attempts, which are noted instead of made."""
    asked = []
    monkeypatch.setattr(retrying, "pause", asked.append)
    return asked


def failing(times, how, place=None):
    left = [times]

    def fault(handler, start, body):
        if left[0] and place in (None, start):
            left[0] -= 1
            how(handler, body)
            return True
        return False

    return fault


def status(code, **headers):
    return lambda handler, body: handler.answer(b"", headers, code)


def reset(handler, body):
    handler.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    os.close(handler.connection.detach())


PASSING = {
    "503": status(503),
    "500": status(500),
    "408": status(408),
    "429": status(429),
    "reset": reset,
    "silence": lambda handler, body: time.sleep(1.5),
    "body cut off": lambda handler, body: handler.answer(body[:2], {"Content-Length": len(body)}),
    "short range": lambda handler, body: handler.answer(body[:-1], {}),
    "another range": lambda handler, body: handler.answer(
        bytes(len(body)), {"Content-Range": f"bytes {10**9}-{10**9 + len(body) - 1}/*"}
    ),
}


@pytest.mark.parametrize("handler", [ByteRanges, WholeFiles])
def test_http_on_loopback(path, toy, handler):
    ak.to_parquet(ak.zip(flat(toy), depth_limit=1), "in.parquet")
    with serving(handler=handler) as address:
        for name in (path, "in.parquet"):
            assert zvertex.read(f"{address}/{name}", chunk_size=20).z.tolist() == toy.z.tolist()
        with pytest.raises(zvertex.DataError, match=r"absent\.root: there is no such file"):
            zvertex.read(f"{address}/absent.root")


@pytest.mark.parametrize("in_a_basket", [False, True])
@pytest.mark.parametrize("kind", PASSING)
def test_what_may_pass_is_retried(path, toy, waits, kind, in_a_basket):
    with serving(failing(2, PASSING[kind], basket_place(path) if in_a_basket else None)) as address:
        events = zvertex.read(f"{address}/{path}", timeout=0.5 if kind == "silence" else 60)
    assert events.z.tolist() == toy.z.tolist()
    assert waits


def test_waits_grow_and_end(path, waits, cli):
    with serving(failing(99, status(503))) as address:
        error = cli("find", f"{address}/{path}", "-o", "o.root", "--retries", 3, status=1).err
    assert "HTTP 503. That may pass, but outlasted 3 retries" in error
    assert error.count("\n") == 1
    assert len(waits) == 3
    assert waits[0] < waits[1] < waits[2]


@pytest.fixture
def in_chicago():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CST6")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize("form", ["seconds", "date", "asctime"])
def test_retry_after_is_honoured(path, waits, in_chicago, form):
    then, as_date = time.time() + 300, form != "seconds"
    after = {
        "seconds": 300,
        "date": email.utils.formatdate(then, usegmt=True),
        "asctime": time.asctime(time.gmtime(then)),
    }[form]
    with serving(failing(1, status(429, **{"Retry-After": after}))) as address:
        zvertex.read(f"{address}/{path}")
    assert waits == [pytest.approx(300, abs=60 * as_date)]


def test_what_will_not_pass_is_not_retried(path, waits):
    Path("short.root").write_bytes(Path(path).read_bytes()[:9000])
    damage_last_basket(shutil.copy(path, "damaged.root"))
    with serving(lambda h, *_: "secret" in h.path and h.answer(b"", {}, 403)) as address:
        for name, words in {
            "absent.root": "HTTP 404.*not retried",
            shutil.copy(path, "secret.root"): "HTTP 403.*not retried",
            "short.root": "truncated",
            "damaged.root": "damaged",
        }.items():
            with pytest.raises(zvertex.DataError, match=words):
                zvertex.read(f"{address}/{name}")
    assert not waits


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_a_bad_certificate_is_not_retried(path, waits):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout key.pem -out cert.pem"
    subprocess.run(make.split(), check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain("cert.pem", "key.pem")
    refused = pytest.raises(zvertex.DataError, match=r"Certificate.*not retried")
    with serving(tls=context) as address, refused:
        zvertex.read(f"{address}/{path}")
    assert not waits


def test_a_job_does_not_skip_a_file_that_the_others_may_reach(path, waits):
    refused = pytest.raises(zvertex.DataError, match="split the events differently")
    with serving(failing(99, status(503))) as address, refused:
        zvertex.read([path, f"{address}/{path}"], job=(0, 2), skip_bad_files=True)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_stalled_run_and_its_work_is_kept(path, toy, cli, how):
    """The stalled chunk is the second of three, and the third finishes ahead of it."""
    write_tree(path, flat(ak.concatenate([toy, toy[:30]])), basket=30)
    stalled, last_served, released = (threading.Event() for _ in range(3))
    second, last = basket_place(path, basket=1), basket_place(path, "track_pt")

    def stall(handler, start, body):
        if start == last:
            last_served.set()
        if start == second and not released.is_set():
            stalled.set()
            return released.wait(300)
        return False

    with serving(stall) as address:
        options = ["-o", "o.root", "--chunk-size", 30, "--method", "fsmw", "--workers", 2]
        with start_zvertex("find", f"{address}/{path}?token=FIRSTSECRET", *options) as run:
            wait_for(lambda: stalled.is_set() and list(Path().glob(".o.root.work/*.npz")))
            assert last_served.wait(60)
            run.send_signal(how)
            assert run.wait(50) == 130  # before the read would time out
        released.set()
        stored = list(Path().glob(".o.root.work/*.npz"))
        assert not any(b"SECRET" in each.read_bytes().replace(b"\0", b"") for each in stored)
        said = cli("find", f"{address}/{path}?token=RENEWED", *options, "--resume").err
    assert f"{len(stored)} of 3 chunks" in said
    assert len(vertices("o.root")["z"]) == 90


def test_secrets_are_sent_but_never_shown(path, cli, waits):
    seen = set()

    def note(handler, start, body):
        seen.add((handler.path.partition("?")[2], handler.headers["Authorization"]))
        return "busy" in handler.path and handler.answer(b"", {}, 503)

    shutil.copy(path, "busy.root")
    with serving(note) as address:
        secret = address.replace("//", "//me:SECRET%40word@")
        good, *bad = (f"{secret}/{n}?authz=SECRETtoken" for n in (path, "no.root", "busy.root"))
        dead = "http://me:SECRET@127.0.0.1:99999/a.root?authz=SECRETtoken"
        files = [good, good, *bad, dead, "--skip-bad-files", "--method", "fsmw"]
        outputs = [
            cli("find", *files, "-o", "o.root"),
            cli("find", *files, "--output-dir", "each"),
            cli("compare", *files, "--json", "s.json", "--html", "r.html"),
            cli("tune", *files, "-o", "t.json"),
            cli("inspect", good, "-o", "mine.toml"),
            cli("find", bad[0], "-o", "x.root", status=1),
            cli("find", path, "-o", good, status=2),
            cli("inspect", path, good, status=2),
        ]
    assert seen == {("authz=SECRETtoken", "Basic bWU6U0VDUkVUQHdvcmQ=")}
    texts = [Path(name).read_text() for name in ("s.json", "r.html", "t.json", "mine.toml")]
    texts += [f"{each} {metadata(each)}" for each in ("o.root", *Path("each").iterdir())]
    assert "SECRET" not in "".join([*texts, *map(str, outputs)])
    assert metadata("o.root")["inputs"][0]["path"] == f"{address}/{path}"


def test_other_file_systems(path, toy):
    fsspec = pytest.importorskip("fsspec")
    for name in "ab":
        fsspec.filesystem("memory").pipe(f"/test_remote/{name}.root", Path(path).read_bytes())
    assert zvertex.read("memory://test_remote/*.root").z.tolist() == toy.z.tolist() * 2
