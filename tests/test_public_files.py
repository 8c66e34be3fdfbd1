"""Other people's files, which stay outside the project."""

import json
import shlex

import awkward as ak
import numpy as np
import pytest

import zvertex

TREEMAKER = {
    "z": "Tracks_referencePoint.fCoordinates.fZ",
    "pt": "hypot(Tracks.fCoordinates.fX, Tracks.fCoordinates.fY)",
    "truth": "GenVertices.fCoordinates.fZ[0]",
    "length_unit": "cm",
}
NANOAOD = {"z": "IsoTrack_dz + PV_z", "pt": "IsoTrack_pt", "truth": "GenVtx_z", "length_unit": "cm"}
READABLE = {
    "PHYSLITE_example.root": {},
    "uproot-physlite-rntuple_v1-0-0-0.root": {},
    "pfnano.root": {},
    "uproot-issue513.root": {},
    "test_FCC_Spring2021.root": {},
    "p8_ee_WW_ecm240_edm4hep.root": {},
    "treemaker.root": TREEMAKER,
    "nano_tt_v15.root": NANOAOD,
}


@pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
@pytest.mark.parametrize("name", READABLE)
def test_truth_track_counts_and_vertices(shared, name):
    expected = json.loads((shared / "public" / "EXPECTED.json").read_text())[name]
    unit = {"mm": 1, "cm": 10}[expected["unit"]]
    events = zvertex.read(shared / "public" / name, **READABLE[name])
    truth = np.array(expected["truth_z"]) * unit
    np.testing.assert_allclose(events.truth, truth, atol=1e-5)
    by_window = np.sum(np.abs(np.array(expected["window_z"], float) * unit - truth) < 1)
    config = {"fsmw": {"power": 2, "cap": 20, "fraction": 0.3}, "adaptive": {}}
    for method in config:
        z_err = events.z_err if "z_err" in events.fields else None
        found = zvertex.find(events.z, events.pt, z_err, method=method, config=config)
        assert found.n_tracks.tolist() == expected["ntracks"]
        assert ak.sum(abs(found.z - truth) < 1) >= 0.97 * by_window


def test_every_other_file_gets_a_message(shared, cli):
    others = [p for p in (shared / "public").glob("*.root") if READABLE.get(p.name) != {}]
    assert len(others) > 10
    for path in others:
        message = cli("compare", path, status=1).err
        assert message.startswith(f"zvertex: error: {path}: ")
        assert message.count("\n") == 1
        assert ("IsoTrack_dz + PV_z" in message) == path.name.startswith("nano_")
        cli("inspect", path, status=1 if path.name == "bad_delphes.root" else 0)


@pytest.mark.parametrize("name", ["treemaker.root", "PHYSLITE_example.root", "nano_tt_v15.root"])
def test_the_command_from_inspect_works(shared, cli, name):
    command = shlex.split(cli("inspect", shared / "public" / name).out.splitlines()[-1])
    assert command[:2] == ["zvertex", "compare"]
    cli(*command[1:], "--method", "fsmw", "--json", "scores.json")
    with open("scores.json") as file:
        assert json.load(file)["methods"]["fsmw"]["efficiency"] > 0.25


def test_uncommon_storage(shared):
    public = shared / "public"
    events = zvertex.read(
        public / "uproot-HZZ-lzma.root", z="Muon_Pz", pt="Muon_E", length_unit="mm"
    )
    assert len(events) == 2421
    assert (
        len(zvertex.read(public / "nano_dy_empty_rntuple.root", **NANOAOD | {"truth": None})) == 0
    )
    arrays = {"z": "ArrayFloat64", "pt": "ArrayInt32", "length_unit": "mm"}
    fixed = zvertex.read(public / "uproot-nesteddirs.root", tree="one/two/tree", **arrays)
    assert fixed.z[3].tolist() == [3.0] * 10
