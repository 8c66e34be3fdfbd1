"""Other people's files, which stay outside the project."""

import json
import shlex

import awkward as ak
import numpy as np
import pytest
import uproot

import zvertex
from zvertex._io.layouts.known import LAYOUTS

EIC = "test_seeding2.edm4eic.root"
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
# A layout fits these too, but EXPECTED.json has no values for them.
ALSO_READABLE = (EIC, "uproot-issue-123a.root", "cms_2012_ispy.root")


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
    others = [p for p in others if p.name not in ALSO_READABLE]
    assert len(others) > 10
    for path in others:
        message = cli("compare", path, status=1).err
        assert message.startswith(f"zvertex: error: {path}: ")
        assert message.count("\n") == 1
        assert ("IsoTrack_dz + PV_z" in message) == path.name.startswith("nano_")
        cli(
            "inspect",
            path,
            status=int(path.name in ("bad_delphes.root", "EDM4hep_example_RNTuple.root")),
        )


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


def test_a_file_from_delphes_with_pileup(shared, cli):
    path = shared / "faults" / "files" / "delphes_pileup.root"
    with pytest.warns(zvertex.ZvertexWarning, match="unsmeared") as caught:
        comparison = zvertex.compare(
            path, methods=["fsmw", "adaptive", "multivertex"], chunk_size=7
        )
    assert len(caught) == 1
    tree = uproot.open(path)["Delphes"]
    vertices = tree["Vertex.Z"].array()[tree["Vertex.Index"].array() == 0]
    np.testing.assert_allclose(comparison.events["truth"], vertices[:, 0], atol=1e-4)
    assert min(scores.efficiency for scores in comparison.scores.values()) > 0.9


@pytest.mark.filterwarnings("error::zvertex.ZvertexWarning")
def test_edm4eic(shared):
    events = zvertex.read(shared / "public" / EIC)
    assert ak.count(events.z) == 4
    assert events.z[0].tolist() == pytest.approx([-0.41502067])
    assert ak.all(abs(events.z - events.truth) < 5 * events.z_err)


def test_an_rntuple_from_before_its_format_was_fixed(shared):
    with pytest.raises(zvertex.DataError, match=r"experimental format.*ROOT 6\.34 or later"):
        zvertex.read(shared / "public" / "EDM4hep_example_RNTuple.root")


@pytest.mark.parametrize(
    ("name", "prefix", "links"),
    [
        ("test_FCC_Spring2021.root", "EFlowTrack_1.", 1),
        ("p8_ee_WW_ecm240_edm4hep.root", "_EFlowTrack_trackStates.", 0),
    ],
)
def test_pt_from_the_linked_particles_is_that_from_omega(shared, name, prefix, links):
    text = LAYOUTS["edm4hep"].variants[0].instead["pt"][links].replace("{}", prefix)
    linked, usual = (zvertex.read(shared / "public" / name, pt=pt).pt for pt in (text, None))
    assert ak.mean(abs(linked / usual - 1) < 0.01) > 0.99


@pytest.mark.parametrize(
    ("name", "tree", "x", "beam"),
    [
        (
            "PHYSLITE_example.root",
            "CollectionTree",
            "TruthPrimaryVerticesAuxDyn.x",
            "EventInfoAuxDyn.beamPosX",
        ),
        ("test_FCC_Spring2021.root", "events", "Particle.vertex.x", None),
        ("p8_ee_WW_ecm240_edm4hep.root", "events", "Particle.vertex.x", None),
    ],
)
def test_d0_has_our_sign_and_frame(shared, name, tree, x, beam):
    """Against the true x and y: the right sign narrows the pulls, and the other widens them."""
    events, branches = (
        zvertex.read(shared / "public" / name),
        uproot.open(shared / "public" / name)[tree],
    )

    def true(x, beam):
        values = branches[x].array()
        return ak.firsts(values[values != 0]) - (branches[beam].array() if beam else 0)

    y = true(x[:-1] + "y", beam and beam[:-1] + "Y")
    expected = y * np.cos(events.phi) - true(x, beam) * np.sin(events.phi)
    is_near = abs(events.z - events.truth) < 3 * events.z_err
    right, wrong = (
        ak.mean(np.minimum(((events.d0 - sign * expected) / events.d0_err)[is_near] ** 2, 9))
        for sign in (1, -1)
    )
    assert right < wrong - 0.03
    assert right < 2.5


def test_delphes_d0_has_our_sign(shared):
    path = shared / "public" / "uproot-issue513.root"
    events, tree = zvertex.read(path), uproot.open(path)["Delphes"]
    xd, yd = (tree[f"Track.{name}"].array() for name in ("Xd", "Yd"))  # the closest approach
    expected = yd * np.cos(events.phi) - xd * np.sin(events.phi)
    is_far = abs(expected) > 0.3
    assert ak.mean((events.d0 * expected > 0)[is_far]) > 0.9
