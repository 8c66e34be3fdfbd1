"""The direct reader against uproot's own."""

import importlib.util

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import EXPECTED, python, write_tree

import zvertex
from zvertex._files import baskets
from zvertex._files.opening import Location, open_file
from zvertex._files.retrying import Patience


def opened(path, tree="events"):
    return open_file(Location.of(str(path), Patience())).tree(tree)


def assert_same(mine, theirs):
    assert str(mine.type) == str(ak.from_regular(theirs, axis=None).type)
    assert ak.array_equal(mine, theirs, equal_nan=True, check_regular=False)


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


def check_every_branch(path, most):
    n_checked = 0
    with uproot.open(path) as file:
        for name, kind in file.classnames(cycle=False).items():
            if kind not in ("TTree", "ROOT::RNTuple") or not file[name].num_entries:
                continue
            tree, theirs = opened(path, name), file[name]
            plain = [n for n, t in tree.type_names().items() if t.count("[") + t.count("<") < 2]
            plain = [
                n
                for n in plain
                if "float" in tree.type_name(n) and "struct" not in tree.type_name(n)
            ]
            start, stop = min(1, tree.n_entries - 1), min(tree.n_entries, 300)
            for branch in plain[:: 1 + len(plain) // most]:
                if branch in theirs and not getattr(theirs[branch], "branches", None):
                    expected = theirs[branch].array(entry_start=start, entry_stop=stop)
                    assert_same(tree.read(branch, start, stop), expected)
                    n_checked += 1
    return n_checked


def test_a_file_that_root_wrote():
    assert check_every_branch(EXPECTED / "leaflist_friend_by_root.root", 20) == 5


@pytest.mark.parametrize(
    "name",
    [
        "PHYSLITE_example.root",
        "uproot-issue513.root",
        "uproot-HZZ-lz4.root",
        "uproot-HZZ-zstd.root",
        "uproot-HZZ-lzma.root",
        "test_1jag_int_float_rntuple_v1-0-0-0.root",
        "test_float_types_rntuple_v1-0-0-0.root",
        "uproot-physlite-rntuple_v1-0-0-0.root",
    ],
)
def test_other_peoples_files(shared, name):
    assert check_every_branch(shared / "public" / name, 3 if "physlite-rntuple" in name else 25)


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
    monkeypatch.setattr("zvertex._files.blocks._BYTES_PER_CHUNK", 50_000)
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
    assert tree._blocks_of("track_z").are_divisible
    for start, stop in [(0, 600), (1, 2), (31, 33), (32, 500), (599, 600)]:
        for name, values in {"track_z": z, "doubles": z, "true_z": ak.sum(z, axis=1)}.items():
            assert tree.read(name, start, stop).tolist() == values[start:stop].tolist()


def test_baskets_that_inflate_far_more_than_the_others():
    values = np.concatenate([np.zeros(5000), np.random.default_rng(0).random(50_000)])
    lists = ak.from_regular(ak.unflatten(values, 50))
    tree = opened(write_tree("in.root", {"x": lists}, basket=20))
    assert_same(tree.read("x", 0, 100), lists[:100])
