import numpy as np
import pytest
from helpers import assert_close, flat, metadata, vertices, write_tree

import zvertex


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


def test_find_refuses_two_methods(cli):
    output = cli("find", "in.root", "-o", "v.root", "--method", "fsmw", "--method", "hsm", status=2)
    assert "one --method" in output.err


@pytest.mark.parametrize("chunk_size", [None, 7])
def test_an_item_of_a_list_of_integers(toy, chunk_size):
    gappy = [[] if i == 40 else [4] for i in range(60)]
    path = write_tree("in.root", flat(toy) | {"gappy": gappy, "full": [[2**60 + 1]] * 60})
    options = {"keep": ["gappy[0]", "full[0]"], "cut": "(gappy[0] & 4) != 0"}
    zvertex.find_files(path, "out.root", method="fsmw", chunk_size=chunk_size, **options)
    found = vertices("out.root")
    assert_close(found["gappy_0"], [np.nan if i == 40 else 4 for i in range(60)])
    assert found["full_0"].tolist() == [2**60 + 1] * 60
    assert np.flatnonzero(found["status"]).tolist() == [40]
