"""The layouts' z errors, against the scatter of tracks about the vertex in producers' own files."""

import awkward as ak
import numpy as np
import pytest
import uproot

import zvertex

OLDER_PHYSLITE = "uproot-issue-123a.root"
OWN_VERTEX = "first(PrimaryVerticesAuxDyn.z[PrimaryVerticesAuxDyn.vertexType == 1])"
# A file without a fitted vertex is held against the true one. That of edm4eic has four tracks.
VERTEX_OF = {
    "PHYSLITE_example.root": OWN_VERTEX,
    "uproot-physlite-rntuple_v1-0-0-0.root": OWN_VERTEX,
    OLDER_PHYSLITE: OWN_VERTEX,
    "pfnano.root": "PV_z",
    "uproot-issue513.root": None,
    "test_FCC_Spring2021.root": None,
    "p8_ee_WW_ecm240_edm4hep.root": None,
}


def central_and_forward_width(events, errors):
    """Of the pulls' core, since pile-up and decays fill the tails."""
    with np.errstate(invalid="ignore", divide="ignore"):
        pulls = abs(ak.ravel((events.z - events.truth) / errors)).to_numpy()
    eta = abs(ak.ravel(events.eta)).to_numpy()
    return [1.4826 * np.median(pulls[(pulls < 4) & part]) for part in (eta < 0.8, eta > 1.2)]


@pytest.mark.parametrize("name", VERTEX_OF)
def test_pulls_are_flat_in_eta(shared, name):
    events = zvertex.read(shared / "public" / name, truth=VERTEX_OF[name])
    central, forward = central_and_forward_width(events, events.z_err)
    assert 0.7 < central < 1.35
    assert 0.75 < forward / central < 1.3
    central, forward = central_and_forward_width(events, events.z_err / np.cosh(events.eta))
    assert forward / central > 1.3  # so a lost factor would show


def test_older_physlite_has_the_whole_covariance(shared):
    path = shared / "public" / OLDER_PHYSLITE
    events = zvertex.read(path)
    branch = "CollectionTree/InDetTrackParticlesAuxDyn.definingParametersCovMatrix"
    triangle = ak.flatten(uproot.open(path)[branch].array()).to_numpy()
    matrix = np.zeros((len(triangle), 5, 5))
    matrix[:, *np.tril_indices(5)] = triangle
    assert np.all(np.linalg.eigvalsh(matrix)[:, 0] > -1e-12)  # only the right order gives this
    for values, place in ((events.d0_err**2, (0, 0)), (events.cov_d0_z0, (1, 0))):
        np.testing.assert_allclose(ak.ravel(values), matrix[:, *place], rtol=1e-5)
