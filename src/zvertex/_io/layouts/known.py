"""Where experiments keep their tracks. docs/reference/layouts.md gives the reasons."""

from zvertex._arrays.quantities import Per, names_per
from zvertex._io.layouts.layout import Layout, Variant

# Without true vertices, a branch of this name is the output of a finder.
FLAT_LABELS = "track_vertex + 0 * count(true_vertex_z)"
_FLAT = Layout(
    "flat",
    trees=("events",),
    choices={
        **{name: f"track_{name}" for name in names_per(Per.TRACK)},
        **{name: name for name in names_per(Per.EVENT, Per.VERTEX)},
        "truth": "true_z",
        "true_t": "true_t",
        "true_track_vertex": ("true_track_vertex", FLAT_LABELS),
        "own_vertex": "amvf_z",
        "own_vertex_z": ("amvf_vertex_z", "own_vertex_z"),
    },
)

_DIAGONAL, _OFF_DIAGONAL = (f"{{}}definingParametersCovMatrix{s}" for s in ("Diag", "OffDiag"))
_TRIANGLE = "{}definingParametersCovMatrix"  # of older files: the lower one, row by row
_PHYSLITE = Layout(
    "physlite",
    trees=("CollectionTree", "EventData"),
    collections=("InDetTrackParticlesAuxDyn",),
    choices={
        "z": "{}z0 + {}vz",
        "pt": "sin({}theta) / abs({}qOverP)",
        "z_err": (f"sqrt({_DIAGONAL}[:, :, 1])", f"sqrt({_TRIANGLE}[:, :, 2])"),
        "eta": "-log(tan({}theta / 2))",
        "phi": "{}phi",
        "d0": "{}d0",  # from the beam spot
        "d0_err": (f"sqrt({_DIAGONAL}[:, :, 0])", f"sqrt({_TRIANGLE}[:, :, 0])"),
        "cov_d0_z0": (
            # It holds correlations, and the compressed form of six lacks this one.
            f"where(count({_OFF_DIAGONAL}) == 10, {_OFF_DIAGONAL}[:, :, 0], 0) "
            f"* sqrt({_DIAGONAL}[:, :, 0] * {_DIAGONAL}[:, :, 1])",
            f"{_TRIANGLE}[:, :, 1]",
        ),
        "charge": "sign({}qOverP)",
        "origin_x": "EventInfoAuxDyn.beamPosX",
        "origin_y": "EventInfoAuxDyn.beamPosY",
        "own_vertex_z": "PrimaryVerticesAuxDyn.z[PrimaryVerticesAuxDyn.vertexType != 0]",
        "truth": "first(TruthPrimaryVerticesAuxDyn.z)",
        "own_vertex": "first(PrimaryVerticesAuxDyn.z[PrimaryVerticesAuxDyn.vertexType == 1])",
    },
    momentum_unit="MeV",
)

_PFNANO = Layout(
    "pfnano",
    trees=("Events",),
    choices={
        "z": "PFCands_dz + PV_z",
        "pt": "PFCands_pt",
        "z_err": "PFCands_dzErr * cosh(PFCands_eta)",  # dzErr is across the track
        "eta": "PFCands_eta",
        "phi": "PFCands_phi",
        "d0": "PFCands_d0",  # from the candidate's own vertex, which is on the beam
        "d0_err": "PFCands_d0Err",
        "charge": "PFCands_charge",
        "origin_x": "PV_x",
        "origin_y": "PV_y",
        "truth": "GenVtx_z",
        # dz = -1 marks candidates without a track fit; left in, they outweigh the vertex.
        "cut": ("PFCands_dzErr > 0", "PFCands_dz != -1"),
        "own_vertex": "PV_z",
    },
    variants=(
        # Where CMSSW has mended dzErr, its ratio to d0Err is near cosh(eta) and not near 1.
        Variant(
            "(PFCands_dzErr > PFCands_d0Err * sqrt(cosh(PFCands_eta)))"
            "[PFCands_dzErr > 0 & abs(PFCands_eta) > 1.5]",
            instead={"z_err": "PFCands_dzErr"},
        ),
    ),
    length_unit="cm",
)

# In s, if the track is a pion.
_DELPHES_FLIGHT = "Track.L / 299792458e3 * hypot(1, 0.13957 / (Track.PT * cosh(Track.Eta)))"
_DELPHES = Layout(
    "delphes",
    trees=("Delphes",),
    choices={
        "z": "Track.DZ",  # Track.Z is the true production point
        "pt": "Track.PT",
        "z_err": "Track.ErrorDZ",
        "eta": "Track.Eta",
        "phi": "Track.Phi",
        # Only TrackCovariance has our sign, and only it fills C.
        "d0": ("where(Track.C != 0, Track.D0, -Track.D0)", "-Track.D0"),
        "d0_err": "Track.ErrorD0",
        "cov_d0_z0": "Track.ErrorD0DZ",
        "charge": "Track.Charge",
        # Track.T is the true time. TimeSmearing measures TOuter, and only it sets ErrorT.
        "t": f"where(Track.ErrorT > 0, Track.TOuter - {_DELPHES_FLIGHT}, nan)",
        "t_err": "Track.ErrorT",
        "path_length": "Track.L",
        # With a vertex finder in the card, the true ones are GenVertex.
        "true_vertex_z": ("GenVertex.Z", "Vertex.Z"),
        "own_vertex_z": "Vertex.Z + 0 * count(GenVertex.Z)",
        # PileUpMerger moves only the stable particles to the vertex.
        "truth": (
            "first(Particle.Z[Particle.Status == 1 & Particle.IsPU == 0])",
            "first(Particle.Z[Particle.Status == 1])",
            "first(GenVertex.Z[GenVertex.Index == 0])",
            "first(Vertex.Z[Vertex.Index == 0])",
            "Particle.Z[2]",  # right only without pile-up; 0 and 1 are the beams
        ),
    },
    variants=(
        Variant(
            "Track.ErrorDZ == 0 & abs(Track.DZ - Track.Z) < 1e-3",
            warning="its tracks are unsmeared: DZ is exact and ErrorDZ is 0, so scores and tuned "
            "settings say little about a real detector. Add TrackSmearing or TrackCovariance to "
            "the Delphes card.",
        ),
    ),
    time_unit="s",
)


def _measured(t: str, variance: str) -> str:
    """A fit without timing layers keeps its seed's time, which may be the true one, and its
    error of 1 ns or more. So a time counts only if its variance is below (0.3 ns)².
    """
    return f"where(0 < {variance} < 0.09, {t}, nan)"


def _pt_of_particles(links: str) -> str:
    """The pT of the reconstructed particle that links to each of EFlowTrack's states."""
    first, stop = "ReconstructedParticles.tracks_begin", "ReconstructedParticles.tracks_end"
    states = f"EFlowTrack.trackStates_begin[{links}[where({stop} > {first}, {first}, -1)]]"
    pt = "hypot(ReconstructedParticles.momentum.x, ReconstructedParticles.momentum.y)"
    return f"{pt}[inverse({states}, {{}}Z0)]"


def _edm4hep_truth(particles: str) -> str:
    """Some productions leave the beams at exactly 0."""
    z = f"{particles}.vertex.z"
    return f"where(count({z}[{z} != 0]) > 0, first({z}[{z} != 0]), first({z}))"


_EDM4HEP_T_VARIANCE = ("{}covMatrix.values[:, :, 20]", "{}covMatrix[:, :, 20]")
_EDM4HEP = Layout(
    "edm4hep",
    trees=("events",),
    collections=("_EFlowTrack_trackStates", "EFlowTrack_1"),
    other_collections=r"(.+)\.Z0",
    choices={
        "z": "{}Z0",
        "pt": (
            "2.99792458e-4 * abs(first(magFieldBz) / {}omega)",
            "2.99792458e-4 * 2 / abs({}omega)",
        ),
        "z_err": ("sqrt({}covMatrix.values[:, :, 9])", "sqrt({}covMatrix[:, :, 9])"),
        "eta": "asinh({}tanLambda)",
        "phi": "{}phi",
        "d0": "{}D0",
        "d0_err": ("sqrt({}covMatrix.values[:, :, 0])", "sqrt({}covMatrix[:, :, 0])"),
        "cov_d0_z0": ("{}covMatrix.values[:, :, 6]", "{}covMatrix[:, :, 6]"),
        "charge": "sign({}omega)",
        "t": tuple(_measured("{}time", variance) for variance in _EDM4HEP_T_VARIANCE),
        "t_err": tuple(f"sqrt({variance})" for variance in _EDM4HEP_T_VARIANCE),
        "truth": (
            _edm4hep_truth("Particle"),
            "first(MCParticles.vertex.z[MCParticles.generatorStatus == 1])",
        ),
        "cut": "{}location <= 1",  # higher locations are the same tracks, further out
    },
    variants=(
        Variant(
            "{}omega == 0",
            instead={
                "pt": (
                    _pt_of_particles("_ReconstructedParticles_tracks.index"),
                    _pt_of_particles("`ReconstructedParticles#1.index`"),
                ),
                "d0": "-{}D0",  # copied from Delphes, which has the other sign in such a card
                "charge": (),
            },
            refusal="its tracks have omega = 0, and so no pT, as from a Delphes card without "
            "TrackCovariance, and it lacks the ReconstructedParticles that link to them. Give "
            "--pt, or produce it again with that module.",
        ),
    ),
)

_EDM4EIC = Layout(
    "edm4eic",
    trees=("events",),
    collections=("CentralCKFTrackParameters",),
    other_collections=r"(.*TrackParameters)\.loc\.b",
    choices={
        "z": "{}loc.b",
        "pt": "sin({}theta) / abs({}qOverP)",
        "z_err": "sqrt({}covariance.covariance[:, :, 2])",
        "eta": "-log(tan({}theta / 2))",
        "phi": "{}phi",
        "d0": "{}loc.a",
        "d0_err": "sqrt({}covariance.covariance[:, :, 0])",
        "cov_d0_z0": "{}covariance.covariance[:, :, 1]",
        "charge": "sign({}qOverP)",
        # EICrecon converts the covariance to ns², but leaves the time in ACTS' mm.
        "t": _measured("{}time / 299.792458", "{}covariance.covariance[:, :, 20]"),
        "t_err": "sqrt({}covariance.covariance[:, :, 20])",
        "truth": "first(MCParticles.vertex.z[MCParticles.generatorStatus == 1])",
    },
)

# Decay products keep their collision's number, but t_vz is where they were made.
_ACTS_SIGNAL = "isfinite(t_vz) & majorityParticleId_vertex_primary == 1"
_ACTS_PROMPT = f"{_ACTS_SIGNAL} & majorityParticleId_vertex_secondary == 0"
_ACTS = Layout(
    "acts",
    trees=("tracksummary",),
    choices={
        "z": "eLOC1_fit",
        "pt": "sin(eTHETA_fit) / abs(eQOP_fit)",
        "z_err": "err_eLOC1_fit",
        "eta": "-log(tan(eTHETA_fit / 2))",
        "phi": "ePHI_fit",
        "d0": "eLOC0_fit",
        "d0_err": "err_eLOC0_fit",
        "cov_d0_z0": "cov_eLOC0_eLOC1",
        "charge": "sign(eQOP_fit)",
        "t": _measured("eT_fit", "(err_eT_fit / 299.792458) ** 2"),
        "t_err": "err_eT_fit",
        "truth": (
            f"first(t_vz[{_ACTS_PROMPT} & majorityParticleId_generation == 0])",
            f"first(t_vz[{_ACTS_PROMPT}])",
            f"commonest(t_vz[{_ACTS_SIGNAL}])",
            # From the top: 12 bits of collision, 12 of secondary vertex, 16 of particle, 8 of
            # generation.
            "first(t_vz[isfinite(t_vz) & majorityParticleId >> 40 == 0x1000 "
            "& (majorityParticleId & 0xff0000) == 0])",
        ),
    },
    time_unit="mm",
)


def _cms_l1_truth(z: str, radius: str) -> str:
    """Prompt particles start within 0.1 mm of the axis or, if the beam is off it, within 1 mm."""
    near, farther = (f"{z}[tp_eventid == 0 & {radius} < {cm}]" for cm in (0.01, 0.1))
    return f"where(count({near}) > 0, commonest({near}), commonest({farther}))"


# A fit of four parameters stores 999.
_CMS_L1_D0 = "where(abs(trk_d0) == 999, nan, {sign}trk_d0)"
_CMS_L1 = Layout(
    "cms-l1",
    trees=("L1TrackNtuple/eventTree",),
    choices={
        "z": "trk_z0",
        "pt": "trk_pt",
        "z_err": "trk_sigma_z0",
        "eta": "trk_eta",
        "phi": "trk_phi",
        "d0": _CMS_L1_D0.format(sign="-"),
        "d0_err": "trk_sigma_d0",
        "truth": (
            "commonest(gen_z0)",
            _cms_l1_truth("tp_lz", "tp_lxy"),
            _cms_l1_truth("tp_z0_prod", "tp_dxy"),
            # The last stable particle, which may come from a decay.
            "where(first(pv_MC) == -999, nan, first(pv_MC))",
            "commonest(tp_lz[tp_eventid == 0])",
            "commonest(tp_z0_prod[tp_eventid == 0])",
        ),
    },
    telling=("pv_MC", "trk_nstub"),
    # L1TrackObjectNtupleMaker has our sign, and today's L1TrackNtupleMaker lacks these branches.
    variants=tuple(
        Variant(f"count({branch}) >= 0", instead={"d0": _CMS_L1_D0.format(sign="")})
        for branch in ("trk_phi_local", "pv_MC", "gen_z0")
    ),
    length_unit="cm",
)

_CMS_TRACKING = Layout(
    "cms-tracking",
    trees=("trackingNtuple/tree",),
    choices={
        # Not trk_dz + bsp_z, because the producer fills bsp_z with the beam spot's x.
        "z": "trk_refpoint_z - ((trk_refpoint_x - bsp_x) * trk_px "
        "+ (trk_refpoint_y - bsp_y) * trk_py) * trk_pz / trk_pt ** 2",
        "pt": "trk_pt",
        "z_err": "trk_dzErr",
        "eta": "trk_eta",
        "phi": "trk_phi",
        "d0": "trk_dxy",  # from the beam spot
        "d0_err": "trk_dxyErr",
        "charge": "trk_q",
        "origin_x": "bsp_x",
        "origin_y": "bsp_y",
        "truth": "simvtx_z[simpv_idx[0]]",
        "true_vertex_z": (
            "simvtx_z[simpv_idx][simvtx_bunchCrossing[simpv_idx] == 0]",
            "simvtx_z[simpv_idx]",
        ),
        "own_vertex": "first(vtx_z[vtx_valid != 0 & vtx_fake == 0])",
        "own_vertex_z": "vtx_z[vtx_valid != 0 & vtx_fake == 0]",
    },
    length_unit="cm",
)

# ALICE gives a track at some point of its path, in a frame that is turned by alpha. This is the
# way across the beam from the collision to there. The bending, which needs the field, is neglected.
_AO2D_WAY = (
    "(({}fX - fPosX * cos({}fAlpha) - fPosY * sin({}fAlpha)) * sqrt(1 - {}fSnp ** 2) "
    "+ ({}fY + fPosX * sin({}fAlpha) - fPosY * cos({}fAlpha)) * {}fSnp)"
)
_AO2D = Layout(
    "ao2d",
    trees=("*/O2collision", "*/O2collision_*"),
    collections=("O2track",),
    choices={
        "z": f"{{}}fZ - {{}}fTgl * {_AO2D_WAY}",
        "pt": "1 / abs({}fSigned1Pt)",
        # A correlation is stored in 128ths.
        "z_err": f"sqrt(O2trackcov.fSigmaZ ** 2 + ({_AO2D_WAY} * O2trackcov.fSigmaTgl) ** 2 "
        f"- {_AO2D_WAY} * O2trackcov.fSigmaTgl * O2trackcov.fSigmaZ * O2trackcov.fRhoTglZ / 64)",
        "eta": "asinh({}fTgl)",
        "phi": "{}fAlpha + asin({}fSnp)",
        "charge": "sign({}fSigned1Pt)",
        "origin_x": "fPosX",
        "origin_y": "fPosY",
        "truth": "O2mccollision.fPosZ",
        # Tracks that begin within the three innermost layers, and no tracklets of Run 2.
        "cut": ("{}fX < 5 & {}fTrackType != 255", "{}fX < 5"),
        "own_vertex": "fPosZ",
    },
    length_unit="cm",
)

_ALL = (
    _FLAT,
    _PHYSLITE,
    _PFNANO,
    _DELPHES,
    _EDM4HEP,
    _EDM4EIC,
    _ACTS,
    _CMS_L1,
    _CMS_TRACKING,
    _AO2D,
)
LAYOUTS = {layout.name: layout for layout in _ALL}

# Plain NanoAOD is no layout, but common enough to deserve its own answer.
NANOAOD_OPTIONS = {
    "z": "IsoTrack_dz + PV_z",
    "pt": "IsoTrack_pt",
    "truth": "GenVtx_z",
    "length_unit": "cm",
}
