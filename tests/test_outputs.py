import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
import uproot
from helpers import assert_close, assert_identical, flat, metadata, vertices, write_tree

import zvertex
from zvertex._io.writing import in_even_blocks
from zvertex._outputs import atomic_output


@pytest.fixture
def path(toy):
    return write_tree("in.root", flat(toy))


def test_one_row_per_event_in_input_order(toy, cli):
    gaps = toy.z[toy.pt > 8], toy.pt[toy.pt > 8]
    first = write_tree("b.root", {"track_z": gaps[0], "track_pt": gaps[1]})
    empty = write_tree("empty.root", flat(toy[:0]))
    last = write_tree("a.root", flat(toy), kind="rntuple")
    output = cli(
        "find", first, empty, last, "-o", "out.root", "--method", "fsmw", "--set", "power=2"
    )
    assert "layout flat" in output.err
    assert "of 120 events" in output.out
    found = vertices("out.root")
    expected = [
        zvertex.fsmw(z, np.asarray(pt, float) ** 2)
        for zs, pts in (gaps, (toy.z, toy.pt))
        for z, pt in zip(zs, pts, strict=True)
    ]
    assert_close(found["z"], expected)
    assert 0 < np.isnan(found["z"]).sum() < 60
    assert found["status"].tolist() == np.isnan(expected).tolist()
    assert found["file_index"].tolist() == [0] * 60 + [2] * 60
    assert found["entry"].tolist() == [*range(60)] * 2
    record = metadata("out.root")
    assert (record["method"], record["settings"]["power"]) == ("fsmw", 2)
    assert [source["path"] for source in record["inputs"]] == [first, empty, last]
    assert record["zvertex_version"] == zvertex.__version__


@pytest.mark.parametrize("n_events", [60, 0])
def test_the_formats_hold_the_same(toy, n_events):
    path = write_tree("in.root", flat(toy[:n_events]))
    for name, kind in (("t.root", None), ("r.root", "rntuple"), ("p.parquet", None)):
        zvertex.find_files(path, name, format=kind, keep=["event", "true_z"])
    assert uproot.open("t.root").classname_of("vertices") == "TTree"
    assert uproot.open("r.root").classname_of("vertices") == "ROOT::RNTuple"
    expected = vertices("t.root")
    assert expected["event"].tolist() == [*range(1000, 1000 + n_events)]
    assert_identical(vertices("r.root"), expected)
    table = pyarrow.parquet.read_table("p.parquet")
    assert_identical({name: table[name].to_numpy() for name in table.column_names}, expected)
    assert json.loads(table.schema.metadata[b"zvertex"]) == metadata("t.root") == metadata("r.root")


def test_kept_columns_keep_every_digit(toy):
    big = np.arange(60, dtype=np.uint64) + np.uint64(2**63 + 1)
    paths = [write_tree("a.root", flat(toy)), write_tree("b.root", flat(toy) | {"event": big})]
    zvertex.find_files(paths, "out.root", keep=["event"])
    assert vertices("out.root")["event"].tolist() == [*range(1000, 1060), *big.tolist()]
    paths[0] = write_tree("a.root", flat(toy) | {"event": toy.truth})
    with pytest.raises(zvertex.DataError, match="do not fit float64"):
        zvertex.find_files(paths, "other.root", keep=["event"])
    with pytest.raises(zvertex.UsageError, match="second column named z"):
        zvertex.find_files(paths, "other.root", keep=["z"])


def test_blocks_are_regrouped_without_loss():
    parts = np.split(np.arange(250_000), [3, 3, 240_000])
    blocks = [block["x"] for block in in_even_blocks({"x": part} for part in parts)]
    assert [len(block) for block in blocks] == [100_000, 100_000, 50_000]
    assert np.array_equal(np.concatenate(blocks), np.arange(250_000))


@pytest.mark.parametrize("command", [["find", "-o"], ["tune", "-o"], ["compare", "--json"]])
def test_nothing_is_replaced_unasked(path, cli, command):
    original = Path(path).read_bytes()
    Path("taken").write_text("mine")
    os.symlink(path, "link.root")
    run = [command[0], path, "--method", "histmw", command[1]]
    assert "--force" in cli(*run, "taken", status=2).err
    assert Path("taken").read_text() == "mine"
    for alias in (path, "link.root"):
        assert "also an input" in cli(*run, alias, "--force", status=2).err
    assert "does not exist" in cli(*run, "no/folder", status=2).err
    assert "is a folder" in cli(*run, ".", "--force", status=2).err
    cli(*run, "taken", "--force")
    assert Path("taken").read_bytes() != b"mine"
    assert Path(path).read_bytes() == original
    assert sorted(os.listdir()) == ["in.root", "link.root", "taken"]


def test_a_file_that_appears_meanwhile_is_not_replaced():
    def race():
        with atomic_output("out", force=False) as partial:
            partial.write_text("ours")
            Path("out").write_text("theirs")

    with pytest.raises(zvertex.UsageError, match="already exists"):
        race()
    assert Path("out").read_text() == "theirs"
    assert os.listdir() == ["out"]


@pytest.mark.parametrize(
    ("name", "limit"), [("out.root", 500), ("out.root", 5000), ("out.parquet", 4000)]
)
def test_a_full_disk_leaves_the_old_output(path, name, limit):
    """A limit on file size fails writes as a full disk does, in the work folder or the output."""
    resource = pytest.importorskip("resource")
    zvertex.find_files(path, name)
    before = Path(name).read_bytes()
    done = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "zvertex",
            "find",
            path,
            "-o",
            name,
            "--force",
            "--chunk-size",
            "10",
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert "Traceback" not in done.stderr
    assert Path(name).read_bytes() == before
    assert not list(Path().glob("*.partial"))


def test_find_refuses_two_methods(cli):
    output = cli("find", "in.root", "-o", "v.root", "--method", "fsmw", "--method", "hsm", status=2)
    assert "one --method" in output.err
