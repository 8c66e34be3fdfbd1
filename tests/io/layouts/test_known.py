"""Each layout, on files written to its schema from the same toy events."""

import re

import awkward as ak
import numpy as np
import pytest
import uproot
from helpers import EXPECTED, assert_close, flat, write_tree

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


def older_physlite(e):
    triangle = per_track(e.z, 4, 0.01, e.z_err**2, *[1] * 12)
    return physlite(e, ":") | {"InDetTrackParticlesAuxDyn:definingParametersCovMatrix": triangle}


def pfnano(e, *, mended=False):
    eta = ak.local_index(e.z) % 5 - 2.0
    across = e.z_err / np.cosh(eta) / 10

    def with_neutral(values, sentinel):
        return ak.concatenate([np.full((len(e), 1), sentinel), values], axis=1)

    return {
        "PFCands_dz": with_neutral(e.z / 10 - 0.3, -1.0),
        "PFCands_dzErr": with_neutral(e.z_err / 10 if mended else across, -1.0),
        "PFCands_d0Err": with_neutral(across, -1.0),
        "PFCands_eta": with_neutral(eta, 3.0),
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
        "Particle.Z": lists(e.truth * 0, e.truth * 0, e.truth * 0, e.truth + 7, e.truth),
        "Particle.Status": [[4, 4, 21, 1, 1]] * len(e),
        "Particle.IsPU": [[0, 0, 0, 1, 0]] * len(e),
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


def acts_with_decays(e, packed=False):
    """The first two tracks come from decays of the signal's particles."""
    place = ak.local_index(e.z)
    primary, secondary = ak.where(place <= 2, 1, 7), ak.where(place == 0, 3, 0)
    generation = ak.where(place == 1, 1, 0)
    branches = acts(e)
    if packed:
        del branches["majorityParticleId_vertex_primary"]
        barcode = primary * 2**52 + secondary * 2**40 + (place + 1) * 2**24 + generation * 2**16
        return branches | {"majorityParticleId": ak.values_astype(barcode, np.uint64)}
    parts = {"vertex_primary": primary, "vertex_secondary": secondary, "generation": generation}
    return branches | {f"majorityParticleId_{name}": v for name, v in parts.items()}


def edm4eic(e, name="CentralCKFTrackParameters"):
    return {
        f"{name}.loc.b": e.z,
        f"{name}.theta": e.z * 0 + 2.0,
        f"{name}.qOverP": -np.sin(2.0) / e.pt,
        f"{name}.covariance.covariance[21]": per_track(e.z, 1, 1, e.z_err**2, 1),
        "MCParticles.vertex.z": lists(e.truth * 0, e.truth),
        "MCParticles.generatorStatus": [[4, 1]] * len(e),
    }


def edm4hep_without_omega(e, links="_ReconstructedParticles_tracks.index"):
    """A neutral particle comes first, and the charged ones in the opposite order to the tracks."""
    places = ak.local_index(e.z)
    pt = ak.concatenate([np.full((len(e), 1), 77.0), e.pt[:, ::-1]], axis=1)
    ends = ak.local_index(pt)
    return edm4hep(e, NEW) | {
        f"{NEW}omega": e.z * 0,
        "EFlowTrack.trackStates_begin": places,
        links: places[:, ::-1],
        "ReconstructedParticles.tracks_begin": np.maximum(ends - 1, 0),
        "ReconstructedParticles.tracks_end": ends,
        "ReconstructedParticles.momentum.x": pt * 0.6,
        "ReconstructedParticles.momentum.y": pt * -0.8,
    }


def stock_cms_l1(e, z="tp_lz", radius="tp_lxy"):
    """Pile-up and a decay product come before the signal's prompt particle."""
    return {
        "trk_z0": e.z / 10,
        "trk_pt": e.pt,
        "trk_sigma_z0": e.z_err / 10,
        z: lists(e.truth * 0 + 2, e.truth / 10 - 0.4, e.truth / 10),
        radius: [[0.001, 0.5, 0.001]] * len(e),
        "tp_eventid": [[5, 0, 0]] * len(e),
    }


def cms_l1_objects(e):
    decay = e.truth / 10 + 3
    generated = lists(decay - 9, e.truth / 10, e.truth / 10, decay)
    return cms_l1(e) | {"gen_z0": generated, "pv_MC": lists(decay)}


def cms_l1(e):
    return {"trk_z0": e.z / 10, "trk_pt": e.pt, "pv_MC": lists(e.truth / 10)}


def cms_tracking(e):
    return {
        # The reference point is 0.5 cm along the track from the beam, and bsp_z is the beam's x.
        "trk_refpoint_x": e.z * 0 + 0.1 + 0.3,
        "trk_refpoint_y": e.z * 0 - 0.2 + 0.4,
        "trk_refpoint_z": e.z / 10 + 0.5 * 2,
        "trk_px": e.pt * 0.6,
        "trk_py": e.pt * 0.8,
        "trk_pz": e.pt * 2,
        "trk_dz": e.z / 10 - 0.8,
        "bsp_x": np.full(len(e), 0.1),
        "bsp_y": np.full(len(e), -0.2),
        "bsp_z": np.full(len(e), 0.1),
        "trk_pt": e.pt,
        "trk_dzErr": e.z_err / 10,
        "simvtx_z": lists(e.truth * 0 + 3, e.truth / 10),
        "simpv_idx": ak.Array([[1, 0]] * len(e)),
    }


NEW, OLD_LINKS = "_EFlowTrack_trackStates.", "ReconstructedParticles#1.index"
L1_TREE = "L1TrackNtuple/eventTree"
BOTH, NESTED = ("ttree", "rntuple"), ("rntuple",)  # uproot cannot write nested lists to a TTree
CASES = [
    ("flat", "events", flat, True, BOTH),
    ("flat", "some/folder/other_name", flat, True, BOTH),
    ("physlite", "CollectionTree", physlite, False, BOTH),
    ("physlite", "EventData", physlite_with_errors, True, NESTED),
    ("physlite", "EventData", older_physlite, True, NESTED),
    ("pfnano", "Events", pfnano, True, BOTH),
    ("pfnano", "Events", lambda e: pfnano(e, mended=True), True, BOTH),
    ("delphes", "Delphes", delphes, True, BOTH),
    ("edm4hep", "events", edm4hep, False, BOTH),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 3.5), False, BOTH),
    ("edm4hep", "events", lambda e: edm4hep(e, covariance="covMatrix[15]"), True, NESTED),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 2, "covMatrix[21]", 21), True, NESTED),
    ("edm4hep", "events", lambda e: edm4hep(e, NEW, 2, "covMatrix.values[21]", 21), True, NESTED),
    ("edm4hep", "events", nested_edm4hep, True, NESTED),
    ("acts", "tracksummary", acts, True, BOTH),
    ("edm4hep", "events", lambda e: edm4hep(e, "_SiTracks_trackStates."), False, BOTH),
    ("edm4hep", "events", edm4hep_without_omega, False, BOTH),
    ("edm4hep", "events", lambda e: edm4hep_without_omega(e, OLD_LINKS), False, ("ttree",)),
    ("edm4eic", "events", edm4eic, True, NESTED),
    ("acts", "tracksummary", acts_with_decays, True, BOTH),
    ("acts", "tracksummary", lambda e: acts_with_decays(e, packed=True), True, BOTH),
    ("cms-l1", L1_TREE, cms_l1, False, BOTH),
    ("cms-l1", L1_TREE, cms_l1_objects, False, BOTH),
    ("cms-l1", L1_TREE, stock_cms_l1, True, BOTH),
    ("cms-l1", L1_TREE, lambda e: stock_cms_l1(e, "tp_z0_prod", "tp_dxy"), True, BOTH),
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
    for field in set(found.fields) & {"z", "pt", "z_err", "truth"}:
        assert_close(found[field], events[field], 1e-9)
    assert "truth" in found.fields
    assert re.search(f"layout {layout}( with .*)?, tree {tree}", cli("inspect", path).out)


def test_the_sentinel_for_missing_truth(toy):
    branches = cms_l1(toy[:3]) | {"pv_MC": ak.Array([[-999.0], [], [1.5]])}
    path = write_tree("in.root", branches, "L1TrackNtuple/eventTree")
    assert_close(zvertex.read(path).truth, [np.nan, np.nan, 15])


@pytest.mark.parametrize(
    ("more", "sign"), [({}, -1), ({"trk_phi_local": [[0.0] * 3]}, 1), ({"pv_MC": [[0.1]]}, 1)]
)
def test_the_sign_and_sentinel_of_each_l1_maker(more, sign):
    tracks = {"trk_z0": [[0.1, 0.2, 0.3]], "trk_pt": [[3.0] * 3], "trk_d0": [[0.05, 999, -0.02]]}
    path = write_tree("in.root", {k: ak.Array(v) for k, v in (tracks | more).items()}, L1_TREE)
    assert_close(zvertex.read(path).d0[0], sign * np.array([0.5, np.nan, -0.2]))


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


def test_tracks_without_pt_are_refused_with_the_cause(toy):
    path = write_tree("in.root", edm4hep(toy, NEW) | {f"{NEW}omega": toy.z * 0, "mine": toy.pt})
    with pytest.raises(zvertex.DataError, match=r"omega = 0.*TrackCovariance"):
        zvertex.read(path)
    assert zvertex.read(path, pt="mine").pt.tolist() == toy.pt.tolist()


def test_of_several_collections_one_must_be_chosen(toy, cli):
    shifted = ak.with_field(toy, toy.z + 0.001, "z")
    branches = edm4hep(toy, "_A_trackStates.") | edm4hep(shifted, "_B_trackStates.")
    path = write_tree("in.root", branches)
    with pytest.raises(zvertex.DataError, match="--collection _A_trackStates or --collection _B"):
        zvertex.read(path)
    assert "guess" not in cli("inspect", path).out
    assert zvertex.read(path, collection="B").z.tolist() == shifted.z.tolist()
    with pytest.raises(zvertex.DataError, match="no track collection 'C'"):
        zvertex.read(path, collection="C")
    with pytest.warns(zvertex.ZvertexWarning, match="also has _A_trackStates, _B_trackStates"):
        usual = zvertex.read(write_tree("usual.root", branches | edm4hep(toy, NEW)))
    assert usual.z.tolist() == toy.z.tolist()


def test_an_empty_collection_is_passed_over(toy):
    empty = ak.zip(
        {k: toy[k][:, :0] for k in ("z", "pt", "z_err")} | {"truth": toy.truth}, depth_limit=1
    )
    branches = edm4eic(empty) | edm4eic(toy, "SeededTrackParameters")
    assert (
        zvertex.read(write_tree("in.root", branches, kind="rntuple")).z.tolist() == toy.z.tolist()
    )


def test_real_acts_fits():
    path = EXPECTED / "acts_fitted_phi_order.root"
    with uproot.open(path) as file:
        assert_close(zvertex.read(path).truth, file["tracksummary"]["generated_z"].array(), 1e-5)


def delphes_with_time(e, t, error):
    """As ParticlePropagator and TimeSmearing leave it: in s, with the true time in Track.T."""
    eta = ak.local_index(e.z) % 5 - 2.0
    p, length = e.pt * np.cosh(eta), 1290 * np.cosh(eta)
    flight = length / (299.792458 * p / np.sqrt(p**2 + 0.13957**2))
    outer = {"Track.TOuter": (t + flight) * 1e-9, "Track.L": length, "Track.Eta": eta}
    return delphes(e) | outer | {"Track.T": e.z * 0, "Track.ErrorT": e.z * 0 + error * 1e-9}


def acts_with_time(e, t, error):
    return acts(e) | {"eT_fit": t * 299.792458, "err_eT_fit": e.z * 0 + error * 299.792458}


def triangle(e, z_at, error):
    terms = [{z_at: e.z_err**2, 20: error**2}.get(i, 1) for i in range(21)]
    return per_track(e.z, *terms)


def edm4eic_with_time(e, t, error):
    timed = {"time": t * 299.792458, "covariance.covariance[21]": triangle(e, 2, error)}
    return edm4eic(e) | {f"CentralCKFTrackParameters.{k}": v for k, v in timed.items()}


def edm4hep_with_time(e, t, error):
    timed = {"time": t, "covMatrix.values[21]": triangle(e, 9, error)}
    return edm4hep(e, NEW) | {NEW + name: values for name, values in timed.items()}


@pytest.mark.parametrize(
    ("tree", "schema", "unmeasured"),
    [
        ("Delphes", delphes_with_time, 0),
        ("tracksummary", acts_with_time, 1),
        ("events", edm4eic_with_time, 10),
        ("events", edm4hep_with_time, 0),
    ],
)
def test_only_a_measured_time_is_supplied(toy, tree, schema, unmeasured):
    events = ak.values_astype(toy, np.float64)
    t = np.sin(events.z) / 5
    found = zvertex.read(write_tree("timed.root", schema(events, t, 0.03), tree, "rntuple"))
    assert ak.max(abs(found.t - t)) < 1e-6
    assert ak.max(abs(found.t_err - 0.03)) < 1e-6
    found = zvertex.read(write_tree("plain.root", schema(events, t, unmeasured), tree, "rntuple"))
    assert ak.all(np.isnan(found.t))
