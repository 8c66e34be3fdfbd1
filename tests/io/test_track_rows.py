import awkward as ak
import numpy as np
import pytest
from helpers import vertices, write_tree

import zvertex


def rows_of(events, numbers):
    counts = ak.to_numpy(ak.num(events.z))
    tracks = {"z0": ak.flatten(events.z), "p": ak.flatten(events.pt)}
    return tracks | {
        "mc": np.repeat(ak.to_numpy(events.truth), counts),
        "evt": np.repeat(numbers, counts),
    }


@pytest.mark.parametrize("kind", ["ttree", "rntuple"])
@pytest.mark.parametrize("chunk_size", [None, 7])
def test_one_row_per_track(toy, kind, chunk_size):
    numbers = np.uint64(2**63) + np.random.default_rng(0).permutation(len(toy)).astype(np.uint64)
    path = write_tree("in.root", rows_of(toy, numbers), "tracks", kind, basket=100)
    options = {"z": "z0", "pt": "p", "chunk_size": chunk_size}
    events = zvertex.read(path, truth="mc", cut="p > 1", **options)
    assert events.z.tolist() == toy.z[toy.pt > 1].tolist()
    assert events.truth.tolist() == toy.truth.tolist()
    zvertex.find_files(path, "out.root", method="fsmw", keep=["evt"], event="evt", **options)
    assert vertices("out.root")["evt"].tolist() == numbers.tolist()
    assert vertices("out.root")["entry"][1] == len(toy.z[0])


def test_scattered_rows_are_refused_unless_runs_tell_them_apart(toy):
    rows = rows_of(toy, np.arange(len(toy)) % 30)
    rows["period"] = rows_of(toy, np.arange(len(toy)) // 30)["evt"]
    path = write_tree("in.root", rows)
    with pytest.raises(zvertex.DataError, match="event 0 are not adjacent"):
        zvertex.read(path, z="z0", pt="p")
    assert zvertex.read(path, z="z0", pt="p", event="period,evt").z.tolist() == toy.z.tolist()


@pytest.mark.parametrize("rows", [False, True])
@pytest.mark.parametrize("cut", ["evt % 2 == 0", "p > 0 & evt % 2 == 0", ["evt % 2 == 0", "p > 0"]])
def test_a_cut_on_events_keeps_their_rows_but_not_their_truth(toy, rows, cut):
    lists = {"z0": toy.z, "p": toy.pt, "mc": toy.truth, "evt": np.arange(60)}
    path = write_tree("in.root", rows_of(toy, np.arange(60)) if rows else lists)
    events = zvertex.read(path, z="z0", pt="p", truth="mc", cut=cut)
    assert (
        (ak.num(events.z) > 0).tolist() == np.isfinite(events.truth).tolist() == [True, False] * 30
    )


def test_rows_that_are_not_what_they_seem(path, toy):
    with pytest.raises(zvertex.DataError, match="one value per event"):
        zvertex.read(path, z="true_z", pt="1")
    rows = write_tree("rows.root", rows_of(toy, np.arange(60)))
    with pytest.raises(zvertex.DataError, match="differs between the rows"):
        zvertex.read(rows, z="z0", pt="p", truth="z0")


@pytest.mark.parametrize("chunk_size", [None, 1])
@pytest.mark.parametrize("cut", [["evt >= 0", "p > 1"], ["is_assigned", "p > 1"]])
def test_rows_that_a_cut_removes_may_be_anywhere(cut, chunk_size):
    """Event 2 has no row left, and still its place. Event 1 is split by a row of no event."""
    numbers = np.array([-1, 0, 0, -1, 1, -1, 1, 2, -1, 2, 3, -1])
    pt = np.where(numbers == 2, 0.5, 2.0)
    rows = {"evt": numbers, "z0": np.arange(12.0), "p": pt, "is_assigned": numbers >= 0}
    path = write_tree("in.root", rows | {"mc": numbers * 10.0})
    options = {"z": "z0", "pt": "p", "truth": "mc", "length_unit": "mm", "chunk_size": chunk_size}
    events = zvertex.read(path, cut=cut, **options)
    assert events.z.tolist() == [[1, 2], [4, 6], [], [10]]
    assert events.truth.tolist() == [0, 10, 20, 30]
    with pytest.raises(zvertex.DataError, match="event -1 are not adjacent"):
        zvertex.read(path, cut="p > 1", **options)
