"""Each layout, on files written to its schema from the same toy events."""

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import assert_close, flat, write_tree

import zvertex


def lists(*columns):
    return ak.concatenate([ak.unflatten(ak.ravel(c) * 1.0, 1) for c in columns], axis=1)


def per_track(like, *values):
    return ak.concatenate([(like * 0.0 + v)[:, :, None] for v in values], axis=2)


def physlite(e, dot="."):
    tracks = {"z0": e.z + 2, "vz": e.z * 0 - 2, "theta": e.z * 0 + 0.5}
    tracks["qOverP"] = -np.sin(0.5) / (e.pt * 1000)
    branches = {f"InDetTrackParticlesAuxDyn{dot}{key}": v for key, v in tracks.items()}
    return branches | {f"TruthPrimaryVerticesAuxDyn{dot}z": lists(e.truth, e.truth + 9)}


def physlite_with_errors(e):
    covariance = per_track(e.z, 1, e.z_err**2, 1, 1, 1)
    name = "InDetTrackParticlesAuxDyn:definingParametersCovMatrixDiag"
    return physlite(e, ":") | {name: covariance}


def pfnano(e):
    def with_neutral(values, sentinel):
        return ak.concatenate([np.full((len(e), 1), sentinel), values], axis=1)

    return {
        "PFCands_dz": with_neutral(e.z / 10 - 0.3, -1.0),
        "PFCands_dzErr": with_neutral(e.z_err / 10, -1.0),
        "PFCands_pt": with_neutral(e.pt, 500.0),
        "PV_z": np.full(len(e), 0.3),
        "GenVtx_z": e.truth / 10,
    }


def delphes(e):
    return {
        "Track.DZ": e.z,
        "Track.Z": e.z * 0,
        "Track.PT": e.pt,
        "Track.ErrorDZ": e.z_err,
        "Particle.Z": lists(e.truth * 0, e.truth * 0, e.truth),
    }


def edm4hep(e, prefix="EFlowTrack_1.", field=None, covariance=None, size=15):
    branches = {
        f"{prefix}Z0": e.z,
        f"{prefix}omega": -2.99792458e-4 * (field or 2) / e.pt,
        "Particle.vertex.z": lists(e.truth * 0, e.truth, e.truth + 5),
    }
    if field:
        branches["magFieldBz"] = lists(np.full(len(e), field))
    if covariance:
        terms = [e.z_err**2 if i == 9 else 1 for i in range(size)]
        branches[prefix + covariance] = per_track(e.z, *terms)
    return branches


def nested_edm4hep(e):
    """As podio writes an RNTuple: a list of records, with a second state for every track."""

    def twice(values, later):
        return ak.concatenate([values, later], axis=1)

    terms = ak.to_regular(per_track(e.z, *[e.z_err**2 if i == 9 else 1 for i in range(21)]), 2)
    states = {
        "location": twice(ak.ones_like(e.z, dtype=np.int32), ak.full_like(e.z, 2, dtype=np.int32)),
        "Z0": twice(e.z, e.z + 70),
        "omega": twice(*[2.99792458e-4 * 2 / e.pt] * 2),
        "covMatrix": ak.zip({"values": twice(terms, terms)}, depth_limit=2),
    }
    particles = ak.zip({"vertex": ak.zip({"z": lists(e.truth)})})
    return {"_EFlowTrack_trackStates": ak.zip(states, depth_limit=2), "Particle": particles}


def acts(e):
    first = ak.local_index(e.z) == 2
    return {
        "eLOC1_fit": e.z,
        "eTHETA_fit": e.z * 0 + 2.0,
        "eQOP_fit": np.sin(2.0) / e.pt,
        "err_eLOC1_fit": e.z_err,
        "t_vz": ak.where(first, e.truth, e.z + 30),
        "majorityParticleId_vertex_primary": ak.where(first, 1, 7),
    }


def cms_l1(e):
    return {"trk_z0": e.z / 10, "trk_pt": e.pt, "pv_MC": lists(e.truth / 10)}


def cms_tracking(e):
    return {
        "trk_dz": e.z / 10 - 0.1,
        "bsp_z": np.full(len(e), 0.1),
        "trk_pt": e.pt,
        "trk_dzErr": e.z_err / 10,
        "simvtx_z": lists(e.truth * 0 + 3, e.truth / 10),
        "simpv_idx": ak.Array([[1, 0]] * len(e)),
    }


NEW = "_EFlowTrack_trackStates."
BOTH, NESTED = ("ttree", "rntuple"), ("rntuple",)  # uproot cannot write nested lists to a TTree
CASES = [
    ("flat", "events", flat, True, BOTH),
    ("flat", "some/folder/other_name", flat, True, BOTH),
    ("physlite", "CollectionTree", physlite, False, BOTH),
    ("physlite", "EventData", physlite_with_errors, True, NESTED),
    ("pfnano", "Events", pfnano, True, BOTH),
    ("delphes", "Delphes", delphes, True, BOTH),
    ("edm4hep", "events", edm4hep, False, BOTH),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 3.5), False, BOTH),
    ("edm4hep", "events", lambda e: edm4hep(e, covariance="covMatrix[15]"), True, NESTED),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 2, "covMatrix[21]", 21), True, NESTED),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 2, "covMatrix.values[21]", 21), True, NESTED),
    ("edm4hep", "events", nested_edm4hep, True, NESTED),
    ("acts", "tracksummary", acts, True, BOTH),
    ("cms-l1", "L1TrackNtuple/eventTree", cms_l1, False, BOTH),
    ("cms-tracking", "trackingNtuple/tree", cms_tracking, True, BOTH),
]


@pytest.mark.parametrize(
    ("layout", "tree", "schema", "has_errors", "kind"),
    [(*case, kind) for *case, kinds in CASES for kind in kinds],
)
def test_recognised_and_converted(toy, cli, layout, tree, schema, has_errors, kind):
    events = ak.values_astype(toy, np.float64)
    path = write_tree("in.root", schema(events), tree, kind, basket=25)
    found = zvertex.read(path, chunk_size=17)
    assert ("z_err" in found.fields) == has_errors
    assert ak.num(found.z).tolist() == ak.num(events.z).tolist()
    for field in found.fields:
        assert_close(found[field], events[field], 1e-9)
    assert f"layout {layout}, tree {tree}" in cli("inspect", path).out


def test_the_sentinel_for_missing_truth(toy):
    branches = cms_l1(toy[:3]) | {"pv_MC": ak.Array([[-999.0], [], [1.5]])}
    path = write_tree("in.root", branches, "L1TrackNtuple/eventTree")
    assert_close(zvertex.read(path).truth, [np.nan, np.nan, 15])


def test_ambiguity_asks_for_an_option(toy):
    path = write_tree("two_layouts.root", flat(toy) | cms_l1(toy))
    with pytest.raises(zvertex.DataError, match=r"--layout flat .* or --layout cms-l1"):
        zvertex.read(path)
    assert "z_err" not in zvertex.read(path, layout="cms-l1").fields

    path = write_tree("two_trees.root", flat(toy), "a")
    write_tree(path, flat(toy[:9]), "b", mode=uproot.update)
    with pytest.raises(zvertex.DataError, match=r"--tree a or .* --tree b"):
        zvertex.read(path)
    assert len(zvertex.read(path, tree="b")) == 9


def test_options_change_single_parts_of_a_layout(toy):
    path = write_tree("in.root", pfnano(toy) | {"IsoTrack_dz": toy.z[:, :2] / 10}, "Events")
    hard = zvertex.read(path, cut="PFCands_pt > 2")
    assert ak.num(hard.z).tolist() == ak.sum(toy.pt > 2, axis=1).tolist()
    assert ak.all(zvertex.read(path, cut="").pt[:, 0] == 500)
    others = zvertex.read(path, z="IsoTrack_dz", pt="1")
    assert others.fields == ["z", "pt", "truth"]
    assert_close(others.z, toy.z[:, :2], 1e-6)


def test_common_branch_names_alone_do_not_imply_centimetres(toy):
    path = write_tree("in.root", {"trk_z0": toy.z, "trk_pt": toy.pt}, "mine")
    with pytest.raises(zvertex.DataError, match="may have other units"):
        zvertex.read(path)
    assert zvertex.read(path, z="trk_z0", pt="trk_pt").z.tolist() == toy.z.tolist()
    assert_close(zvertex.read(path, layout="cms-l1").z, toy.z * 10, 1e-6)


def test_a_near_miss_is_named(toy, cli):
    branches = delphes(toy)
    del branches["Track.DZ"]
    output = cli("inspect", write_tree("in.root", branches, "Delphes")).out
    assert "looks like layout delphes, but lacks Track.DZ" in output
    assert "--z Track.Z" not in output


def test_a_unit_that_contradicts_the_layout(toy):
    with pytest.warns(zvertex.ZvertexWarning, match="pfnano has them in cm"):
        zvertex.read(write_tree("in.root", pfnano(toy), "Events"), length_unit="mm")
