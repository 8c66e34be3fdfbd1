"""Files to the schema of O2's AnalysisDataModel.h, with tracks that bend as in O2."""

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import vertices

import zvertex

CURVATURE = -0.299792458e-3 * 5  # per cm, at 1 GeV and 0.5 T
N_COLLISIONS, N_TRACKS, EMPTY = 12, 400, 5


def folder(rng, way):
    """Its tables, and each track's true values. Tracks are given `way` cm along their helix."""
    x, y = rng.normal([[-0.04], [0.37]], 0.005, (2, N_COLLISIONS))
    z = rng.normal(0, 5, N_COLLISIONS)
    owner = rng.choice([i for i in range(-2, N_COLLISIONS) if i != EMPTY], N_TRACKS)
    phi, eta = rng.uniform(-3, 3, N_TRACKS), rng.uniform(-0.9, 0.9, N_TRACKS)
    q_over_pt = rng.choice([-1, 1], N_TRACKS) / rng.uniform(0.2, 3, N_TRACKS)
    way = np.where(np.arange(N_TRACKS) % 20, way, 85)  # some begin in the TPC
    bend = CURVATURE * q_over_pt
    there = phi + bend * way
    at_x = x[owner] + (np.sin(there) - np.sin(phi)) / bend
    at_y = y[owner] - (np.cos(there) - np.cos(phi)) / bend
    alpha = phi + rng.uniform(-0.3, 0.3, N_TRACKS)
    sigma_z, sigma_tgl, rho = 0.002, 0.001, 48
    noise = [[sigma_z**2, rho / 128 * sigma_z * sigma_tgl], [0, sigma_tgl**2]]
    dz, dtgl = rng.multivariate_normal([0, 0], noise + np.triu(noise, 1).T, N_TRACKS).T
    label = rng.permutation(N_COLLISIONS)
    tables = {
        "O2bc_001": {"fRunNumber": np.array([7, 8], np.int32)},
        "O2collision_001": {
            "fIndexBCs": np.arange(N_COLLISIONS, dtype=np.int32) % 2,
            "fPosX": x,
            "fPosY": y,
            "fPosZ": z + 0.001,
        },
        "O2mccollision_001": {"fPosZ": z[np.argsort(label)]},
        "O2mccollisionlabel": {"fIndexMcCollisions": np.append(label[:-1], -1).astype(np.int32)},
        "O2track_iu": {
            "fIndexCollisions": owner.astype(np.int32),
            "fTrackType": np.zeros(N_TRACKS, np.uint8),
            "fX": at_x * np.cos(alpha) + at_y * np.sin(alpha),
            "fAlpha": alpha,
            "fY": at_y * np.cos(alpha) - at_x * np.sin(alpha),
            "fZ": z[owner] + way * np.sinh(eta) + dz,
            "fSnp": np.sin(there - alpha),
            "fTgl": np.sinh(eta) + dtgl,
            "fSigned1Pt": q_over_pt,
        },
        "O2trackcov_iu": {
            "fSigmaZ": np.full(N_TRACKS, sigma_z),
            "fSigmaTgl": np.full(N_TRACKS, sigma_tgl),
            "fRhoTglZ": np.full(N_TRACKS, rho, np.int8),
        },
    }
    truth = {"z": 10 * z[owner], "pt": 1 / abs(q_over_pt), "eta": eta, "phi": phi}
    used = [(owner == i) & (way < 5) for i in range(N_COLLISIONS)]
    return tables, 10 * z, {key: [values[rows] for rows in used] for key, values in truth.items()}


def write(folders):
    with uproot.recreate("AO2D.root") as file:
        for number, tables in enumerate(folders):
            for name, table in tables.items():
                table = {k: v.astype("f4") if v.dtype == "f8" else v for k, v in table.items()}
                types = {key: values.dtype for key, values in table.items()}
                file.mktree(f"DF_23978{number}/{name}", types).extend(table)
    return "AO2D.root"


@pytest.mark.parametrize("way", [0, 3.9])
def test_tracks_are_taken_back_to_their_collisions(way, cli):
    made = [folder(np.random.default_rng(seed), way) for seed in range(3)]
    path = write([tables for tables, _, _ in made])
    events = zvertex.read(path, chunk_size=5)
    truth = np.concatenate([[*z[:-1], np.nan] for _, z, _ in made])
    np.testing.assert_allclose(events.truth, truth, atol=1e-4)
    true = {k: [rows for *_, tracks in made for rows in tracks[k]] for k in made[0][2]}
    assert ak.num(events.z).tolist() == [len(rows) for rows in true["z"]]
    off = {k: ak.to_numpy(ak.flatten(events[k])) - np.concatenate(v) for k, v in true.items()}
    pulls = off["z"] / ak.to_numpy(ak.flatten(events.z_err))
    assert pulls.std() == pytest.approx(1, abs=0.07)  # three times the error of 900 pulls
    assert abs(off["pt"]).max() < 1e-6
    assert abs(off["eta"]).max() < 0.005
    assert abs(off["phi"]).max() < 1e-6 + abs(CURVATURE) * way / 0.2
    cli("find", path, "-o", "o.root", "--method", "fsmw", "--keep", "O2bc.fRunNumber")
    found = vertices("o.root")
    assert found["O2bc_fRunNumber"].tolist() == [7, 8] * 18
    assert np.flatnonzero(found["status"]).tolist() == [EMPTY, EMPTY + 12, EMPTY + 24]
    assert "layout ao2d, tree DF_*/O2collision_001" in cli("inspect", path).out


def test_tables_that_do_not_fit_each_other():
    tables, _, _ = folder(np.random.default_rng(0), 2.3)
    for name, cause in (("O2trackcov_iu", "different lengths"), ("O2mccollision_001", "beyond")):
        short = {key: values[:3] for key, values in tables[name].items()}
        with pytest.raises(zvertex.DataError, match=cause):
            zvertex.read(write([tables, tables | {name: short}]))
