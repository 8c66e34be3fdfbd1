import shlex

from helpers import assert_close, flat, vertices, write_tree

import zvertex


def test_names_cannot_drive_the_terminal(toy, cli):
    path = write_tree("in.root", flat(toy), "a\x1b[2Jb")
    assert "a\\x1b[2Jb" in cli("inspect", path).out
    assert "\x1b" not in cli("find", "no\x1b[2J.root", "-o", "o.root", status=1).err


def test_inspect_guesses_a_command_for_an_unknown_ntuple(toy, cli):
    branches = {
        "jet_pt": toy.pt[:, :2],
        "trk_vz": toy.z / 10,
        "trk_pT": toy.pt,
        "genVtxZ": toy.truth / 10,
    }
    path = write_tree("my file.root", branches, "ana/tree")
    find = next(line for line in cli("inspect", path).out.splitlines() if "  zvertex find" in line)
    cli(*shlex.split(find)[1:], "--method", "fsmw")
    assert_close(vertices("vertices.root")["z"], zvertex.fsmw(toy.z, toy.pt), 1e-3)


def test_no_command_is_offered_that_finds_no_tracks(toy, cli):
    none = toy.z[:, :0]
    strangers = {"Tagger.referencePoint.z": none, "Hadrons.pT": none, "Jets.pT": toy.pt}
    assert "zvertex find" not in cli("inspect", write_tree("a.root", strangers)).out
    tracks = {"Fits.loc.b": toy.z, "Fits.theta": toy.z * 0 + 1, "Fits.qOverP": 1 / toy.pt}
    output = cli("inspect", write_tree("b.root", strangers | tracks)).out
    assert "--z Fits.loc.b --pt 'sin(Fits.theta) / abs(Fits.qOverP)'" in output
    empty = write_tree("c.root", {"track_z": none, "track_pt": none})
    assert "zvertex find" not in cli("inspect", empty).out
