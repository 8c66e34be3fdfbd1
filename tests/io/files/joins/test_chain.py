import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import flat, metadata, vertices, write_tree

import zvertex


def write_folders(trees):
    for place, (name, branches) in enumerate(trees.items()):
        write_tree("in.root", branches, name, mode=uproot.update if place else uproot.recreate)
    return "in.root"


@pytest.mark.parametrize("chunk_size", [None, 7])
def test_numbered_folders_are_one_chain_with_their_own_friends(toy, cli, chunk_size):
    trees = {}
    for number, events in ((10, toy[25:]), (2, toy[:25]), (3, toy[:0])):
        trees[f"run{number}/t"] = {"track_z": events.z, "track_pt": events.pt}
        trees[f"run{number}/mc"] = {"z": events.truth}
    path = write_folders(trees)
    for options in ({"truth": "mc.z"}, {"truth": "z", "friend": "mc", "tree": "run*/t"}):
        events = zvertex.read(path, chunk_size=chunk_size, **options)
        assert (events.z.tolist(), events.truth.tolist()) == (toy.z.tolist(), toy.truth.tolist())
    assert len(zvertex.read(path, tree="run2/t")) == 25
    cli("find", path, "-o", "o.root", "--method", "fsmw", "--keep", "folder_index")
    assert vertices("o.root")["folder_index"].tolist() == [0] * 25 + [2] * 35
    assert metadata("o.root")["inputs"][0]["tree"] == "run*/t"


def test_folders_with_names_of_their_own(toy, recwarn):
    path = write_folders({"nominal/t": flat(toy), "up/t": flat(toy)})
    assert len(zvertex.read(path, tree="*/t")) == 120
    assert not recwarn.list
    with pytest.warns(zvertex.ZvertexWarning, match="variations of the same events"):
        assert len(zvertex.read(path)) == 120
    path = write_folders({"ana1/t": {"n": [1]}, "ana2/t": flat(toy)})
    assert len(zvertex.read(path)) == 60
    path = write_folders({"a1/t": flat(toy), "a2/t": {"n": [1]}, "a3/t": flat(toy)})
    with pytest.raises(zvertex.DataError, match="in a2/t, there is no branch"):
        zvertex.read(path)


def test_event_numbers_may_begin_anew_in_each_folder(toy):
    def rows(events):
        numbers = np.repeat(np.arange(len(events)), ak.num(events.z))
        return {"z0": ak.flatten(events.z), "pt": ak.flatten(events.pt), "event": numbers}

    path = write_folders({"f0/t": rows(toy[:1]), "f1/t": rows(toy[1:30]), "f2/t": rows(toy[30:])})
    assert zvertex.read(path, z="z0", pt="pt", chunk_size=8).z.tolist() == toy.z.tolist()
