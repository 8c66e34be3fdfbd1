from pathlib import Path

import awkward as ak
import numpy as np
import pyarrow
import pyarrow.parquet
import pytest
from helpers import assert_close, assert_identical, flat, vertices

import zvertex

WRITERS = {
    "awkward": lambda columns, name: ak.to_parquet(
        ak.zip(columns, depth_limit=1), name, row_group_size=25
    ),
    "pyarrow": lambda columns, name: pyarrow.parquet.write_table(
        pyarrow.table({k: ak.to_arrow(v, extensionarray=False) for k, v in columns.items()}), name
    ),
}


@pytest.mark.parametrize("chunk_size", [None, 7])
@pytest.mark.parametrize("writer", WRITERS)
def test_the_same_as_from_root(toy, path, writer, chunk_size):
    WRITERS[writer](flat(toy), "in.parquet")
    options = {
        "keep": ["event"],
        "cut": "track_pt > 1 & (event & 1) == 0",
        "chunk_size": chunk_size,
    }
    for name in (path, "in.parquet"):
        zvertex.find_files(name, f"{name}.root", **options)
    assert_identical(vertices("in.parquet.root"), vertices(f"{path}.root"))


@pytest.mark.parametrize("writer", WRITERS)
def test_nested_records_and_missing_values(toy, writer, cli):
    tracks = ak.zip({"z": toy.z, "fit": ak.zip({"pt": ak.mask(toy.pt, toy.pt < 5)})})
    is_odd = np.arange(60) % 2 == 1
    columns = {
        "name": ["x"] * 60,
        "trk": ak.mask(tracks, is_odd),
        "n": ak.mask(np.arange(60), is_odd),
    }
    WRITERS[writer](columns, "in.parquet")
    events = zvertex.read(
        "in.parquet", z="trk.z", pt="trk.fit.pt", truth="n + 0 * sum(trk.z)", length_unit="mm"
    )
    assert events.z[is_odd].tolist() == toy.z[is_odd].tolist()
    assert ak.count(events.z[~is_odd]) == 0
    assert_close(events.pt[is_odd], ak.where(toy.pt < 5, toy.pt, np.nan)[is_odd])
    assert_close(events.truth, np.where(is_odd, np.arange(60), np.nan))
    with pytest.raises(zvertex.DataError, match="plain numbers"):
        zvertex.read("in.parquet", z="trk.z", pt="name")
    assert "--z trk.z --pt trk.fit.pt" in cli("inspect", "in.parquet").out


def test_a_table_with_a_row_per_track(toy):
    pytest.importorskip("pandas")
    ak.to_dataframe(toy[["z", "pt"]]).reset_index().to_parquet("in.parquet")
    assert zvertex.read("in.parquet", z="z", pt="pt", event="entry").z.tolist() == toy.z.tolist()


def test_folders_empty_and_broken_files_and_resume(toy, cli):
    Path("d").mkdir()
    for name, events in (("a", toy), ("b", toy[:0]), ("c", toy)):
        WRITERS["pyarrow"](flat(events), f"d/{name}.parquet")
    whole = Path("d/c.parquet").read_bytes()
    Path("d/c.parquet").write_bytes(whole[:-20])
    assert (
        "c.parquet: this Parquet file is truncated"
        in cli("find", "d", "-o", "o.root", status=1).err
    )
    Path("d/c.parquet").write_bytes(whole[:4] + bytes(200) + whole[204:])
    assert "c.parquet: cannot be read" in cli("find", "d", "-o", "o.root", status=1).err
    Path("d/c.parquet").write_bytes(whole)
    assert "1 of 2 chunks" in cli("find", "d", "-o", "o.root", "--resume").err
    assert len(vertices("o.root")["z"]) == 120


def test_partition_columns_are_those_that_pyarrow_reads(toy, cli):
    columns = {"track_z": toy.z, "track_pt": toy.pt, "run": np.arange(60) // 20 - 1}
    columns |= {"kind": ["a b"] * 60, "fill": np.arange(60) % 20 // 10 + 7}
    table = ak.to_arrow_table(ak.Array(columns), extensionarray=False)
    pyarrow.parquet.write_to_dataset(table, "set", partition_cols=["run", "kind", "fill"])
    expected = pyarrow.parquet.read_table("set").to_pydict()
    command = ["find", "set", "-o", "o.root", "--method", "fsmw", "--force"]
    cli(*command, "--keep", "run", "--keep", "fill", "--cut", "run != 0")
    found = vertices("o.root")
    assert (found["run"].tolist(), found["fill"].tolist()) == (expected["run"], expected["fill"])
    assert (found["n_tracks"] == 0).tolist() == [run == 0 for run in expected["run"]]
    assert "the text 'a b', not a number" in cli(*command, "--keep", "kind", status=1).err
