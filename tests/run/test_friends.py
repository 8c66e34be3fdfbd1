import importlib.util
import json
from pathlib import Path

import awkward as ak
import numpy as np
import pyarrow.parquet
import pytest
import uproot
from helpers import (
    DATA,
    as_lists,
    assert_identical,
    damage_last_basket,
    flat,
    python,
    vertices,
    write_tree,
)

import zvertex
from zvertex._arrays.quantities import Per, names_per

pytestmark = pytest.mark.filterwarnings("ignore::zvertex.ZvertexWarning")


@pytest.fixture
def files(toy):
    parts = {"mc/a/x.root": toy[:25], "mc/b/x.root": toy[25:], "mc/b/none.root": toy[:0]}
    for name in parts:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
    return [write_tree(name, flat(part), basket=10) for name, part in parts.items()]


def test_one_output_for_each_input(files):
    summary = zvertex.find_files([*files, files[0]], output_dir="out", chunk_size=7)
    names = ["a_x.root", "b_x.root", "none.root", "a_x_3.root"]
    assert list(summary.outputs) == [f"out/{name}" for name in names]
    assert sorted(path.name for path in Path("out").iterdir()) == sorted(names)
    zvertex.find_files([*files, files[0]], "whole.root")
    whole = vertices("whole.root")
    for index, name in enumerate(summary.outputs):
        rows = whole["file_index"] == index
        assert_identical(vertices(name), {key: column[rows] for key, column in whole.items()})
    with pytest.raises(zvertex.UsageError, match="already exists"):
        zvertex.find_files(files, output_dir="out")
    with pytest.raises(zvertex.UsageError, match="also an input"):
        zvertex.find_files(files[0], output_dir="mc/a", force=True)


@pytest.mark.parametrize("n_jobs", [2, 5])
def test_jobs_split_no_file_between_folders(files, n_jobs):
    jobs = [zvertex.find_files(files, output_dir="out", job=(i, n_jobs)) for i in range(n_jobs)]
    assert [len(vertices(name)["z"]) for job in jobs for name in job.outputs] == [25, 35, 0]


def test_a_folder_is_resumed_without_force_but_only_over_its_own_files(files, toy, cli):
    damage_last_basket(files[1])
    command = ["find", *files, "--output-dir", "out", "--chunk-size", 10]
    cli(*command, status=1)
    assert len(vertices("out/a_x.root")["z"]) == 25
    write_tree(files[1], flat(toy[25:]))
    Path("out/b_x.root").write_text("mine")
    assert "b_x.root already exists" in cli(*command, "--resume", status=2).err
    Path("out/b_x.root").unlink()
    assert "3 of 7" in cli(*command, "--resume").err
    assert len(vertices("out/b_x.root")["z"]) == 35


def test_a_friend_is_never_silently_out_of_line(files, cli):
    def said(*arguments):
        return cli("find", *files, *arguments, "-o", "o.root", "--force").err.splitlines()[-1]

    assert "out of line" not in said() + said("--entries", "0:60") + said("--skip-bad-files")
    assert "Leave those out of the chain" in said("absent.root", "--skip-bad-files")
    for entries in ("1:", ":59", ":25"):
        assert "out of line with the inputs' chain. Join" in said("--entries", entries)
    assert "only once the outputs of all 2 jobs" in said("--job", "1/2")


def read_back(name):
    if name.endswith("parquet"):
        return ak.from_arrow(pyarrow.parquet.read_table(name))
    return uproot.open(name)["vertices"].arrays()


@pytest.mark.parametrize("kind", ["ttree", "rntuple", "parquet"])
@pytest.mark.parametrize("entries", [None, "0:0"])
def test_association_has_a_value_for_every_track_of_the_input(toy, path, kind, entries):
    name = "o.parquet" if kind == "parquet" else "o.root"
    options = {"cut": "track_pt > 1.5 & event != 1003", "entries": entries, "chunk_size": 7}
    zvertex.find_files(
        path, name, format=kind, association=True, prefix="pv_", keep=["event"], **options
    )
    found = read_back(name)
    assert all(field.startswith("pv_") or field == "event" for field in found.fields)
    assert len(found.pv_association) == (0 if entries else 60)
    if not entries:
        passed = (toy.pt > 1.5) & (np.arange(60) != 3)
        expected = zvertex.find(toy.z[passed], toy.pt[passed], toy.z_err[passed], association=True)
        assert found.pv_association[passed].tolist() == expected.association.tolist()
        assert ak.all(found.pv_association[~passed] == 0)


def test_a_prefix_is_plain_text_and_frees_the_names(toy, cli):
    path = write_tree("in.root", flat(toy) | {"status": np.arange(60)})
    assert "plain column names" in cli("find", path, "-o", "o.root", "--prefix", "a/", status=2).err
    assert "write --prefix pv_" in cli("find", path, "-o", "p.root", "--prefix", "pv").err
    assert "pvz" in vertices("p.root")
    cli("find", path, "-o", "o.root", "--prefix", "pv_", "--keep", "status")
    assert vertices("o.root")["status"].tolist() == [*range(60)]


IN_ROOT = """
import json, os, shutil, subprocess, sys, ROOT
def chain(name, paths):
    made = ROOT.TChain(name)
    for path in paths:
        made.Add(path)
    return made
inputs, parts, each = json.loads(sys.argv[1])
hadd = shutil.which("hadd") or os.path.join(os.path.dirname(ROOT.__file__), "bin", "hadd")
subprocess.run([hadd, "joined.root", *parts], check=True, capture_output=True)
for paths in (["merged.root"], each):
    events, friend = chain("events", inputs), chain("vertices", paths)
    events.AddFriend(friend)
    frame = ROOT.RDataFrame(events).Define("sum", "Sum(track_pt[pv_association > 0.5] * 1.0)")
    columns = frame.AsNumpy(["true_z", "pv_z", "sum"])
    print(json.dumps({name: values.tolist() for name, values in columns.items()}))
"""


@pytest.mark.skipif(not importlib.util.find_spec("ROOT"), reason="needs ROOT")
def test_root_joins_the_jobs_and_takes_them_as_friends(files, toy, cli):
    options = {"prefix": "pv_", "association": True}
    parts = [zvertex.find_files(files, f"{i}.root", job=(i, 4), **options).output for i in range(4)]
    each = zvertex.find_files(files, output_dir="out", **options).outputs
    cli("merge", *parts, "-o", "merged.root")
    lines = python("-c", IN_ROOT, json.dumps([files, parts, each])).stdout.splitlines()
    zvertex.find_files(files, "whole.root", **options)
    assert read_back("joined.root").tolist() == read_back("whole.root").tolist()
    assert "as after hadd" in cli("merge", "joined.root", "-o", "o.root", status=1).err
    expected = zvertex.find(toy.z, toy.pt, toy.z_err, association=True)
    for seen in map(json.loads, lines[-2:]):
        assert (seen["true_z"], seen["pv_z"]) == (toy.truth.tolist(), expected.z.tolist())
        sums = ak.sum(toy.pt[expected.association > 0.5], axis=1)
        np.testing.assert_allclose(seen["sum"], sums, rtol=1e-5)


@pytest.mark.parametrize("kind", ["ttree", "rntuple", "parquet"])
def test_all_vertices_are_those_of_find_all(kind):
    path, name = DATA / "vbfhinv_mu60.root", "o.parquet" if kind == "parquet" else "o.root"
    options = {"method": "multivertex", "all_vertices": True, "association": True, "format": kind}
    zvertex.find_files(path, name, cut="track_pt > 1", entries=":20", chunk_size=7, **options)
    found, events = read_back(name), zvertex.read(path, entries=":20")
    passed = events.pt > 1
    tracks = {key: events[key][passed] for key in names_per(Per.TRACK) if key in events.fields}
    expected = zvertex.find_all(**tracks)
    for field in ("z", "x", "confidence", "n_vertices"):
        assert found[field].tolist() == expected[field].tolist()
    for field in expected.vertices.fields:
        assert as_lists(found[f"vertex_{field}"]) == as_lists(expected.vertices[field])
    assert found.track_vertex[passed].tolist() == expected.track_vertex.tolist()
    assert set(ak.flatten(found.track_vertex[~passed]).tolist()) == {-1}


def test_only_some_methods_have_lists(path, cli):
    for flag, able in (("--all-vertices", "multivertex method has"), ("--association", "adaptive")):
        assert able in cli("find", path, "-o", "o.root", "--method", "fsmw", flag, status=2).err
    assert "ignores hint_z" in cli("find", path, "-o", "o.root", "--hint-z", "true_z").err
