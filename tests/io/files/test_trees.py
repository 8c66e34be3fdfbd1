"""Ordinary ROOT, on a file that ROOT wrote."""

import shlex

import numpy as np
import pytest
import uproot
from helpers import EXPECTED, vertices

import zvertex

FILE = EXPECTED / "leaflist_friend_by_root.root"


@pytest.fixture(scope="module")
def expected():
    with uproot.open(FILE) as file:
        return file["t"].arrays(["z", "pt", "genvtx"])


def test_leaf_lists_and_aliases(expected):
    events = zvertex.read(FILE, tree="t", z="z0", pt="pt", truth="genvtx.z")
    assert events.z.tolist() == expected.z.tolist()
    assert events.truth.tolist() == expected.genvtx.z.tolist()


def test_fixed_arrays_are_cut_at_their_counter(expected, recwarn):
    events = zvertex.read(FILE, z="trk_z[:ntrk]", pt="trk_pt[:ntrk]", chunk_size=7)
    assert (events.z.tolist(), events.pt.tolist()) == (expected.z.tolist(), expected.pt.tolist())
    assert not recwarn.list
    with pytest.warns(zvertex.ZvertexWarning, match=r"trk_z\[:ntrk\]"):
        zvertex.read(FILE, z="trk_z", pt="trk_pt")


def test_inspect_leaves_out_the_stale_items(expected, cli):
    find = next(line for line in cli("inspect", FILE).out.splitlines() if "  zvertex find" in line)
    cli(*shlex.split(find)[1:], "--method", "fsmw")
    found = vertices("vertices.root")["z"]
    np.testing.assert_array_equal(found, zvertex.fsmw(expected.z, expected.pt))


@pytest.mark.parametrize(
    ("aliases", "message"),
    [
        ({"a": "b + 1", "b": "a"}, "refers to itself"),
        ({"a": "Sum$(z)"}, "alias 'a' cannot be used"),
    ],
)
def test_aliases_that_cannot_be_used(aliases, message, monkeypatch):
    monkeypatch.setattr(uproot.behaviors.TTree.TTree, "aliases", aliases)
    with pytest.raises(zvertex.DataError, match=message):
        zvertex.read(FILE, tree="t", z="a", pt="pt")
