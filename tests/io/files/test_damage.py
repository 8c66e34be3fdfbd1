"""Damage is always noticed where a format can show it, and claimed only on evidence."""

import os
import shutil
from pathlib import Path

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
import uproot
from helpers import EXPECTED, basket_place, damage_last_basket, flat, write_tree

import zvertex
from zvertex._io.files import decompress, rntuple, trees, ttree


def flipped(path, at, bit=4):
    data = bytearray(Path(path).read_bytes())
    data[at] ^= bit
    Path(name := f"flipped{at}{Path(path).suffix}").write_bytes(data)
    return name


def broken(*_, **__):
    raise AttributeError("a part has moved")


def test_every_checksum_of_an_rntuple():
    path = EXPECTED / "rntuple_uncompressed.root"
    file = uproot.open(path)
    ntuple, key = file["events"], file.key("events")
    places = {
        "anchor": key.fSeekKey + key.fKeylen + 20,
        "header": ntuple.member("fSeekHeader") + 30,
        "footer": ntuple.member("fSeekFooter") + 30,
        "page list": ntuple.footer.cluster_group_records[0].page_list_link.locator.offset + 36,
    }
    for what, at in places.items():
        with pytest.raises(zvertex.DataError, match=f"{what} fails its checksum. It is damaged"):
            zvertex.read(flipped(path, at))


@pytest.mark.parametrize(
    "name", ["rntuple_uncompressed", "rntuple_truncated_floats", "late_fields_after_hadd"]
)
def test_the_pages_of_every_column(name):
    path = EXPECTED / f"{name}.root"
    zvertex.read(path, weight="event")
    for column in uproot.open(path)["events"].page_link_list[-1]:
        locator = column.pages[0].locator
        with pytest.raises(zvertex.DataError, match="a page fails its checksum"):
            zvertex.read(flipped(path, locator.offset + locator.num_bytes // 2), weight="event")


def test_the_checksum_of_a_parquet_page():
    z = np.random.default_rng(0).normal(0, 50, (200, 5))
    table = pyarrow.table({"track_z": z.tolist(), "track_pt": np.ones_like(z).tolist()})
    pyarrow.parquet.write_table(table, "a.parquet", write_page_checksum=True, use_dictionary=False)
    assert zvertex.read("a.parquet").z.tolist() == z.tolist()
    at = Path("a.parquet").read_bytes().index(z[100, 0].tobytes())
    with pytest.raises(zvertex.DataError, match=r"checksum.*damaged"):
        zvertex.read(flipped("a.parquet", at))


@pytest.mark.parametrize("by_uproot", [False, True])
@pytest.mark.parametrize("how", [uproot.ZLIB(1), uproot.LZ4(1), uproot.LZMA(1)], ids=str)
def test_the_checksum_of_a_basket(toy, monkeypatch, how, by_uproot):
    mode = lambda path: uproot.recreate(path, compression=how)  # noqa: E731
    write_tree("in.root", {"track_z": np.rint(toy.z), "track_pt": toy.pt}, mode=mode)
    if by_uproot:
        monkeypatch.setattr(ttree, "read_plain", broken)
    with pytest.raises(zvertex.DataError, match=r"compressed block.*damaged"):
        zvertex.read(flipped("in.root", basket_place("in.root") + 300))


def test_damage_to_the_records_that_describe_a_file():
    path = EXPECTED / "leaflist_friend_by_root.root"
    file = uproot.open(path)
    for at in (file.key("t").fSeekKey + 200, file.file.fBEGIN + file.fNbytesName + 26):
        with pytest.raises(zvertex.DataError, match="It is damaged"):
            zvertex.read(flipped(path, at, 128), tree="t", z="trk_z", pt="trk_pt")


@pytest.mark.parametrize("kind", ["ttree", "rntuple"])
def test_uproot_reads_what_our_decoders_fail_on(toy, monkeypatch, kind):
    path = write_tree("in.root", flat(toy), kind=kind, basket=17)
    monkeypatch.setattr(ttree, "read_plain", broken)
    monkeypatch.setattr(rntuple, "read_field", broken)
    assert zvertex.read(path, chunk_size=25).z.tolist() == toy.z.tolist()


@pytest.mark.parametrize("kind", ["ttree", "rntuple", "parquet"])
@pytest.mark.parametrize("where", ["__init__", "read"])
def test_a_sound_file_is_neither_blamed_nor_skipped(toy, monkeypatch, cli, kind, where):
    if kind == "parquet":
        ak.to_parquet(ak.zip(flat(toy), depth_limit=1), path := "in.parquet")
    else:
        path = write_tree("in.root", flat(toy), tree="a/b/events", kind=kind)
    monkeypatch.setattr(trees.StoredTree, where, broken)
    said = cli("find", path, shutil.copy(path, "b"), "-o", "o.root", "--skip-bad-files", status=1)
    assert f"{path}: reading it failed in" in said.err
    assert "a part has moved" in said.err
    assert "damaged" not in said.err
    assert not Path("o.root").exists()


def test_a_file_that_changes_while_its_last_chunk_is_read(path, monkeypatch):
    read = trees.StoredTree.read

    def touching(tree, name, start, stop):
        if stop:
            os.utime(path, ns=(0, 0))
        return read(tree, name, start, stop)

    monkeypatch.setattr(trees.StoredTree, "read", touching)
    with pytest.raises(zvertex.DataError, match="changed during the run"):
        zvertex.read(path)


def test_zlib_stands_in_for_libdeflate(toy, monkeypatch):
    monkeypatch.setattr(decompress, "deflate", None)
    path = write_tree("in.root", flat(toy))
    assert zvertex.read(path).z.tolist() == toy.z.tolist()
    damage_last_basket(path)
    with pytest.raises(zvertex.DataError, match="damaged"):
        zvertex.read(path)


def test_the_job_that_skips_a_file_names_those_that_may_keep_a_part(toy):
    files = [write_tree(name, flat(toy), basket=10) for name in ("bad.root", "good.root")]
    damage_last_basket("bad.root")
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read(files, job=(2, 5), skip_bad_files=True)
    assert "bad.root is skipped here, but other jobs (0, 1) keep" in str(caught[-1].message)
    with pytest.warns(zvertex.ZvertexWarning) as caught:
        zvertex.read([*files, "good.root", "good.root"], job=(0, 2), skip_bad_files=True)
    assert not any("other jobs" in str(each.message) for each in caught)
