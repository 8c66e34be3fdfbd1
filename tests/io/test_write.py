import json

import numpy as np
import pyarrow.parquet
import pytest
import uproot
from helpers import assert_identical, flat, metadata, vertices, write_tree

import zvertex
from zvertex._arrays.lists import Lists
from zvertex._io.write import in_even_blocks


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


def test_blocks_are_regrouped_without_loss():
    parts = np.split(np.arange(250_000), [3, 3, 240_000])
    blocks = [block["x"] for block in in_even_blocks({"x": part} for part in parts)]
    assert [len(block) for block in blocks] == [30_000] * 8 + [10_000]
    assert np.array_equal(np.concatenate(blocks), np.arange(250_000))


def test_long_lists_make_short_blocks():
    """Or a writer would hold all of them in memory."""
    lists = Lists(np.arange(0, 4_000_001, 4000), np.zeros(4_000_000, np.float32))
    blocks = list(in_even_blocks([{"z": np.zeros(1000), "lists": lists}]))
    assert sum(len(block["z"]) for block in blocks) == 1000
    assert 500_000 < max(len(block["lists"].values) for block in blocks) < 1_500_000
