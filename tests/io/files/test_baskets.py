"""The direct reader against uproot's own."""

import contextlib
import importlib.util
import os

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import EXPECTED, need_rntuples, python, write_tree

import zvertex
from zvertex._io.files import baskets, records
from zvertex._io.files.opening import Location, open_file
from zvertex._io.files.retrying import RetryPolicy
from zvertex._io.files.storage import LocalStorage

NUMBERS = (uproot.AsDtype, uproot.AsDouble32, uproot.AsFloat16)


def opened(path, tree="events"):
    return open_file(Location.of(str(path), RetryPolicy()))._file.tree(tree)


def assert_same(mine, theirs, name=""):
    mine, theirs = (ak.from_regular(array, axis=None) for array in (mine, theirs))
    assert str(mine.type) == str(theirs.type), name
    assert ak.array_equal(mine, theirs, equal_nan=True), name


@pytest.mark.parametrize(
    "compression", [None, uproot.ZLIB(1), uproot.ZSTD(1), uproot.LZ4(1), uproot.LZMA(1)], ids=str
)
@pytest.mark.parametrize("kind", ["ttree", "rntuple"])
def test_any_range_of_any_compression(toy, compression, kind):
    hard = np.rint(toy.pt[toy.pt > 6])
    branches = {
        t: ak.values_astype(hard, t) for t in ("float32", "float64", "int16", "uint64", "bool")
    }
    branches["one"] = toy.truth
    mode = lambda path: uproot.recreate(path, compression=compression)  # noqa: E731
    tree = opened(write_tree("in.root", branches, kind=kind, basket=17, mode=mode))
    for start, stop in [(0, 0), (0, 60), (3, 5), (16, 35), (17, 34), (59, 60), (60, 60)]:
        for name, values in branches.items():
            assert_same(tree.read(name, start, stop), values[start:stop])


def branches_of(path, one_in):
    """Each that one of our own decoders may take, with our tree and uproot's branch."""
    with uproot.open(path) as file:
        for name, kind in file.classnames(cycle=False).items():
            if kind not in records.TREE_CLASSES:
                continue
            tree = opened(path, name)
            for branch, theirs in list(tree._branches.items())[::one_in]:
                if kind == records.RNTUPLE:
                    is_ours = tree._plain(theirs.field_id)
                else:
                    how = None if getattr(theirs, "branches", True) else theirs.interpretation
                    item = how.content if isinstance(how, uproot.AsJagged) else how
                    is_ours = type(item) in NUMBERS and item.to_dtype.base.kind in "fiub"
                if is_ours:
                    yield tree, branch, theirs


def check_bits(tree, branch):
    """We may refuse them only where uproot fails, or gives lists of the wrong lengths."""
    try:
        assert_same(tree._read(branch, 0, tree.n_entries), branch.array())
    except zvertex.DataError:
        with contextlib.suppress(ValueError):
            assert ak.num(branch.array()).tolist() != branch.count_branch.array().tolist()


def check_every_branch(path, one_in=1):
    random, n_checked = np.random.default_rng(0), 0
    for tree, name, theirs in branches_of(path, one_in):
        if name.endswith(".fBits"):  # ROOT adds two bytes for each object that is referred to
            check_bits(tree, theirs)
            continue
        if tree.kind == "RNTuple":
            expected = tree._read_by_uproot(theirs, 0, tree.n_entries)
        else:
            expected = theirs.array()
        n = min(len(expected), tree.n_entries)
        for start, stop in [(0, n), sorted(random.integers(0, n + 1, 2).tolist())]:
            assert_same(tree._read(theirs, start, stop), expected[start:stop], name)
        n_checked += 1
    return n_checked


def test_a_file_that_root_wrote():
    assert check_every_branch(EXPECTED / "leaflist_friend_by_root.root") >= 5


def test_other_peoples_files(shared):
    """All their branches with ZVERTEX_EVERY_BRANCH=1, which takes minutes."""
    need_rntuples()
    n_checked = 0
    for path in sorted((shared / "public").glob("*.root")):
        is_wide = path.stat().st_size > 400_000 or "empty" in path.name
        one_in = 1 if "ZVERTEX_EVERY_BRANCH" in os.environ else 100 if is_wide else 3
        records.check_file(LocalStorage(str(path)))
        if path.name not in ("EDM4hep_example_RNTuple.root", "uproot-small-dy-nooffsets.root"):
            n_checked += check_every_branch(path, one_in)
    assert n_checked > 200


def test_lists_without_offsets_have_the_lengths_that_their_counter_gives(shared):
    """uproot fails on this file, whose counter has other baskets than its lists."""
    tree = opened(shared / "public" / "uproot-small-dy-nooffsets.root", "tree")
    pt = tree.read("Jet_pt", 0, 501)
    assert ak.num(pt).tolist() == tree.read("nJet", 0, 501).tolist()
    assert ak.all(pt[:, 1:] <= pt[:, :-1])  # NanoAOD sorts its jets
    assert tree.read("Jet_pt", 398, 403).tolist() == pt[398:403].tolist()


def test_a_basket_of_several_blocks():
    values = ak.unflatten(np.arange(5_000_000, dtype=np.float32) // 1000, 1000)
    assert_same(
        opened(write_tree("in.root", {"x": values})).read("x", 0, 5000), ak.from_regular(values)
    )


@pytest.mark.parametrize("workers", [1, 3])
def test_a_huge_basket_is_inflated_once_for_all_its_chunks(vbf, monkeypatch, workers):
    path, sizes, inflate = (
        write_tree("in.root", {"track_z": vbf.z, "track_pt": vbf.pt}),
        [],
        baskets.inflate,
    )
    monkeypatch.setattr(baskets, "inflate", lambda *a: sizes.append(a[1]) or inflate(*a))
    assert zvertex.read(path, chunk_size=40, workers=workers).z.tolist() == vbf.z.tolist()
    assert len(sizes) == 2


@pytest.mark.parametrize("z", ["dz + pvz", "pvz + dz"])
def test_chunks_follow_the_tracks_in_any_order_of_operands(vbf, monkeypatch, cli, z):
    monkeypatch.setattr("zvertex._io.files.blocks._BYTES_PER_CHUNK", 50_000)
    path = write_tree("in.root", {"dz": vbf.z, "pt": vbf.pt, "pvz": vbf.truth * 0}, basket=100)
    said = cli("find", path, "-o", "o.root", "--z", z, "--pt", "pt", "--resume").err
    assert 8 <= int(said.partition("0 of ")[2].split()[0]) <= 20


def test_uproot_keeps_its_own_library(path):
    code = f"""
import uproot, zvertex
before = uproot.compression._decompress_ZLIB.library, uproot.ZLIB.library
zvertex.read({path!r})
print(before == (uproot.compression._decompress_ZLIB.library, uproot.ZLIB.library))
"""
    assert python("-c", code).stdout == "True\n"


SMALL_PAGES = """
import ROOT
options = ROOT.RDF.RSnapshotOptions()
options.fOutputFormat = ROOT.RDF.ESnapshotOutputFormat.kRNTuple
options.fInitialUnzippedPageSize, options.fMaxUnzippedPageSize = 64, 256
options.fApproxZippedClusterSize = 3000
frame = ROOT.RDataFrame("events", "in.root").Define("doubles", "ROOT::RVecD(track_z)")
frame.Snapshot("events", "pages.root", ["ntrack_z", "track_z", "doubles", "true_z"], options)
"""


@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_an_rntuple_that_root_wrote_in_many_pages(toy):
    z = toy.z[toy.pt > 4][np.arange(600) % 60]
    write_tree("in.root", {"track_z": z, "true_z": ak.sum(z, axis=1)})
    python("-c", SMALL_PAGES)
    tree = opened("pages.root")
    assert len(tree._tree.cluster_summaries) > 1
    assert tree.blocks("track_z").are_divisible
    for start, stop in [(0, 600), (1, 2), (31, 33), (32, 500), (599, 600)]:
        for name, values in {"track_z": z, "doubles": z, "true_z": ak.sum(z, axis=1)}.items():
            assert tree.read(name, start, stop).tolist() == values[start:stop].tolist()


def test_baskets_that_inflate_far_more_than_the_others():
    values = np.concatenate([np.zeros(5000), np.random.default_rng(0).random(50_000)])
    lists = ak.from_regular(ak.unflatten(values, 50))
    tree = opened(write_tree("in.root", {"x": lists}, basket=20))
    assert_same(tree.read("x", 0, 100), lists[:100])
