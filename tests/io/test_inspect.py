import shlex

import numpy as np
import pytest
from helpers import DATA, assert_close, flat, vertices, write_tree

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


def test_without_truth_it_offers_a_calibration_that_runs(toy, cli):
    assert "zvertex calibrate" not in cli("inspect", DATA / "ttbar_mu20.root").out
    path = write_tree("data.root", {"trk_vz": toy.z, "trk_pT": toy.pt})
    (line,) = (x for x in cli("inspect", path).out.splitlines() if "  zvertex calibrate" in x)
    cli(*shlex.split(line)[1:])
    assert zvertex.Config.load("calibration.json").calibration


def test_no_command_is_offered_that_finds_no_tracks(toy, cli):
    none = toy.z[:, :0]
    strangers = {"Tagger.referencePoint.z": none, "Hadrons.pT": none, "Jets.pT": toy.pt}
    assert "zvertex find" not in cli("inspect", write_tree("a.root", strangers)).out
    tracks = {"Fits.loc.b": toy.z, "Fits.theta": toy.z * 0 + 1, "Fits.qOverP": 1 / toy.pt}
    output = cli("inspect", write_tree("b.root", strangers | tracks)).out
    assert "--z Fits.loc.b --pt 'sin(Fits.theta) / abs(Fits.qOverP)'" in output
    empty = write_tree("c.root", {"track_z": none, "track_pt": none})
    assert "zvertex find" not in cli("inspect", empty).out


@pytest.mark.parametrize(
    "names",
    [
        "TrkZ0 TrkVarZ0 TrkD0 TrkVarD0 TrkPhi0 TrkVarPhi TrkTheta TrkVarTheta TrkQoP",
        "trk_z trk_cov_zz trk_px trk_py trk_pz trk_q",
        "t.z0 t.z0Var t.qOverPt t.tanLambda t.phi",
        "trk_dz trk_dzErr trk_p trk_theta trk_cosTheta trk_phi",
        "trk_dz trk_dzErr trk.fX trk.fY trk.fZ",
    ],
)
def test_inspect_builds_the_quantities_from_a_fit_s_parameters(names, cli):
    e = zvertex.read(DATA / "vbfhinv_mu60.root", entries=":5")
    p, theta = e.pt * np.cosh(e.eta), 2 * np.arctan(np.exp(-e.eta))
    values = {
        "TrkZ0 trk_z t.z0 trk_dz": e.z,
        "TrkVarZ0 trk_cov_zz t.z0Var": e.z_err**2,
        "trk_dzErr TrkVarPhi TrkVarTheta": e.z_err,
        "TrkD0": e.d0,
        "TrkVarD0": e.d0_err**2,
        "TrkPhi0 t.phi trk_phi": e.phi,
        "TrkTheta trk_theta": theta,
        "trk_cosTheta": np.cos(theta),
        "t.tanLambda": np.sinh(e.eta),
        "TrkQoP": e.charge / p,
        "t.qOverPt": e.charge / e.pt,
        "trk_q": e.charge,
        "trk_p": p,
        "trk_px trk.fX": e.pt * np.cos(e.phi),
        "trk_py trk.fY": e.pt * np.sin(e.phi),
        "trk_pz trk.fZ": e.pt * np.sinh(e.eta),
    }
    by_name = {name: value for key, value in values.items() for name in key.split()}
    path = write_tree("in.root", {name: by_name[name] for name in sorted(names.split())[::-1]})
    cli("inspect", path, "-o", "guess.toml")
    found = zvertex.read(path, layout="guess.toml")
    expected = {"z", "pt", "z_err", "eta", "phi"} | ({"d0", "d0_err"} if "D0" in names else set())
    assert set(found.fields) == expected | ({"charge"} if "q" in names.lower() else set())
    for name in found.fields:
        assert_close(found[name], e[name], 1e-4)
