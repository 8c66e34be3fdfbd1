"""URLs byte for byte, the answers that RFC 9110 allows, and files that change."""

import gzip
import os
import shutil
from pathlib import Path

import awkward as ak
import fsspec
import pyarrow
import pyarrow.parquet
import pytest
from helpers import basket_place, flat, metadata, write_tree
from servers import serving

import zvertex
from zvertex._base.urls import told_apart
from zvertex._io.files import trees


@pytest.fixture
def path(toy):
    return write_tree("in.root", flat(toy), basket=20)


def send(handler, data, start, stop, **headers):
    stop = min(stop, len(data))
    headers["Content-Range"] = f"bytes {start}-{stop - 1}/{len(data)}"
    return handler.answer(data[start:stop], headers)


@pytest.mark.parametrize("is_redirected", [False, True])
@pytest.mark.parametrize(
    ("query", "sent"),
    [
        *((query, query) for query in ("k=a%2Fb%3a%7E&sig=x+y%3D", "name=mc::ttbar", "a=[1]&&b")),
        ("name=t tbar&all=100%", "name=t%20tbar&all=100%25"),
    ],
)
def test_a_url_arrives_as_given(path, toy, query, sent, is_redirected):
    seen = set()

    def note(handler, start, body):
        if handler.path == "/moved.root":
            return handler.answer(b"", {"Location": f"/%69n.root?{query}"}, 302)
        seen.add(handler.path)
        return False

    shutil.copy(path, "moved.root")
    with serving(note) as address:
        name = "moved.root" if is_redirected else f"%69n.root?{query}"
        assert zvertex.read(f"{address}/{name}", retries=0).z.tolist() == toy.z.tolist()
    assert seen == {f"/%69n.root?{sent}"}


def test_a_name_that_cannot_stand_in_a_url(path, toy):
    os.rename(path, "t t\N{MICRO SIGN}.root")
    with serving() as address:
        assert len(zvertex.read(f"{address}/t t\N{MICRO SIGN}.root")) == len(toy)


def gzipped(handler, data, start, stop):
    return send(handler, gzip.compress(data, mtime=0), start, stop, **{"Content-Encoding": "gzip"})


LAWFUL = {
    "less": lambda h, data, start, stop: send(h, data, start, min(stop, start + 3000)),
    "whole blocks": lambda h, data, start, stop: send(h, data, start // 512 * 512, stop + 512),
    "gzip if offered": lambda h, *part: (
        "gzip" in h.headers["Accept-Encoding"] and h.answer(b"", {})
    ),
    "gzip anyway": gzipped,
    "size unknown": lambda h, data, start, stop: h.answer(
        data[start:stop], {"Content-Range": f"Bytes {start}-{stop - 1}/*"}
    ),
    "whole from a proxy": lambda h, data, *_: h.answer(data, {}, 203),
}


@pytest.mark.parametrize("kind", LAWFUL)
def test_lawful_answers(path, toy, kind):
    data = Path(path).read_bytes()
    with serving(lambda h, start, body: LAWFUL[kind](h, data, start, start + len(body))) as address:
        assert zvertex.read(f"{address}/{path}", retries=0).z.tolist() == toy.z.tolist()


@pytest.mark.parametrize("workers", [1, 3])
@pytest.mark.parametrize("sign", ["ETag", "Last-Modified", "size"])
def test_a_file_that_is_replaced_in_mid_run(path, sign, workers):
    data, last, is_new = Path(path).read_bytes(), basket_place(path), []

    def answer(handler, start, body):
        is_new.extend([True] * (start == last))
        if sign == "size":
            return send(handler, data + b"more" * any(is_new), start, start + len(body))
        return send(handler, data, start, start + len(body), **{sign: any(is_new)})

    with serving(answer) as address, pytest.raises(zvertex.DataError, match="changed during"):
        zvertex.read(f"{address}/{path}", chunk_size=20, workers=workers)


def test_a_file_that_is_replaced_on_another_file_system(path, monkeypatch):
    system, read = fsspec.filesystem("memory"), trees.StoredTree.read
    system.pipe("/test_http/a.root", data := Path(path).read_bytes())

    def replacing(tree, name, start, stop):
        if stop:
            system.pipe("/test_http/a.root", data)
        return read(tree, name, start, stop)

    monkeypatch.setattr(trees.StoredTree, "read", replacing)
    with pytest.raises(zvertex.DataError, match="changed during"):
        zvertex.read("memory://test_http/a.root")


def twin(z, rows):
    """Parquet files of one shape, which have the same footer."""
    table = pyarrow.table({"track_z": [[z, z + 0.5]] * 40, "track_pt": [[1.0, 2.0]] * 40})
    plain = {"write_statistics": False, "compression": None}
    pyarrow.parquet.write_table(table, "get", row_group_size=rows, **plain)
    return Path("get").read_bytes()


@pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")
@pytest.mark.parametrize(
    ("field", "headers"), [("id", {}), ("id", {"ETag": '"same"'}), ("token", {})]
)
def test_resume_takes_no_chunk_of_another_file(field, headers):
    files = {"1": twin(1.0, 10), "2": twin(2.0, 10)}
    last = pyarrow.parquet.read_metadata("get").row_group(3).column(0).data_page_offset

    def pick(handler, start, body):
        which, stop = handler.path[-1], start + len(body)
        if which == "1" and start <= last < stop < len(files[which]):
            return handler.answer(b"", {}, 404)
        return send(handler, files[which], start, stop, **headers)

    options = {"workers": 1, "chunk_size": 10, "work_dir": "work"}
    with serving(pick) as address:
        with pytest.raises(zvertex.DataError, match="404"):
            zvertex.read(f"{address}/get?{field}=1", **options)
        assert len(os.listdir("work")) == 3
        assert ak.all(zvertex.read(f"{address}/get?{field}=2", resume=True, **options).z >= 2)


def test_files_that_only_the_query_tells_apart(cli):
    files = {"1": twin(1.0, 40), "2": twin(2.0, 40)}

    def pick(handler, start, body):
        return send(handler, files[handler.path[-1]], start, start + len(body))

    with serving(pick) as address:
        urls = [f"{address}/get?id={n}" for n in files]
        said = cli("find", *urls, "-o", "o.root", "--method", "fsmw", "--chunk-size", 7).err
        with pytest.warns(zvertex.ZvertexWarning):
            z = zvertex.read(urls, chunk_size=7, workers=3).z[:, 0]
    assert z.tolist() == [1] * 40 + [2] * 40
    assert "Only the query tells" in said
    assert len({each["path"] for each in metadata("o.root")["inputs"]}) == 2


def test_names_depend_neither_on_the_order_nor_on_a_token():
    first = told_apart(["http://a/get?id=1&authz=x", "http://a/get?id=2&authz=x", "http://a/b?c"])
    again = told_apart(["http://a/b?d", "http://a/get?id=2&authz=y", "http://a/get?id=1&authz=y"])
    assert first == again[::-1]
    assert len(set(first)) == 3
    assert first[2] == "http://a/b"
