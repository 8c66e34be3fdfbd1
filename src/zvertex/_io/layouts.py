"""Where experiments keep their tracks. Of a field's choices, the first that fits is used."""

from dataclasses import dataclass

LENGTH_UNITS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "um": 1e-3}
MOMENTUM_UNITS = {"GeV": 1.0, "MeV": 1e-3, "TeV": 1000.0}


@dataclass(frozen=True)
class Layout:
    """`{}` in an expression stands for one of `prefixes`; a colon in a name matches a dot."""

    name: str
    trees: tuple[str, ...]
    z: tuple[str, ...]
    pt: tuple[str, ...]
    z_err: tuple[str, ...] = ()
    truth: tuple[str, ...] = ()
    cut: tuple[str, ...] = ()
    own_vertex: tuple[str, ...] = ()  # the experiment's answer, which inspect offers as a reference
    # Where z and pT have common names, another tree fits only if it also has one of these.
    telling: tuple[str, ...] = ()
    prefixes: tuple[str, ...] = ("",)
    length_unit: str = "mm"
    momentum_unit: str = "GeV"


_MOVED_PARTICLES = "Particle.vertex.z[Particle.vertex.z != 0]"

_ALL = (
    Layout(
        "flat",
        trees=("events",),
        z=("track_z",),
        pt=("track_pt",),
        z_err=("track_z_err",),
        truth=("true_z",),
        own_vertex=("amvf_z",),
    ),
    Layout(
        "physlite",
        trees=("CollectionTree", "EventData"),
        prefixes=("InDetTrackParticlesAuxDyn.",),
        z=("{}z0 + {}vz",),
        pt=("sin({}theta) / abs({}qOverP)",),
        z_err=("sqrt({}definingParametersCovMatrixDiag[:, :, 1])",),
        truth=("first(TruthPrimaryVerticesAuxDyn.z)",),
        own_vertex=("first(PrimaryVerticesAuxDyn.z[PrimaryVerticesAuxDyn.vertexType == 1])",),
        momentum_unit="MeV",
    ),
    Layout(
        "pfnano",
        trees=("Events",),
        z=("PFCands_dz + PV_z",),
        pt=("PFCands_pt",),
        z_err=("PFCands_dzErr",),
        truth=("GenVtx_z",),
        # dz = -1 marks candidates without a track fit; left in, they outweigh the vertex.
        cut=("PFCands_dzErr > 0", "PFCands_dz != -1"),
        own_vertex=("PV_z",),
        length_unit="cm",
    ),
    Layout(
        "delphes",
        trees=("Delphes",),
        z=("Track.DZ",),  # Track.Z is the true production point
        pt=("Track.PT",),
        z_err=("Track.ErrorDZ",),
        truth=("Particle.Z[2]",),  # 0 and 1 are the beams
    ),
    Layout(
        "edm4hep",
        trees=("events",),
        prefixes=("_EFlowTrack_trackStates.", "EFlowTrack_1."),
        z=("{}Z0",),
        pt=(
            "2.99792458e-4 * abs(first(magFieldBz) / {}omega)",
            "2.99792458e-4 * 2 / abs({}omega)",
        ),
        z_err=("sqrt({}covMatrix.values[:, :, 9])", "sqrt({}covMatrix[:, :, 9])"),
        # Some productions leave the beams at exactly 0.
        truth=(
            f"where(count({_MOVED_PARTICLES}) > 0, first({_MOVED_PARTICLES}), "
            "first(Particle.vertex.z))",
        ),
        cut=("{}location <= 1",),  # higher locations are the same tracks, further out
    ),
    Layout(
        "acts",
        trees=("tracksummary",),
        z=("eLOC1_fit",),
        pt=("sin(eTHETA_fit) / abs(eQOP_fit)",),
        z_err=("err_eLOC1_fit",),
        truth=("first(t_vz[majorityParticleId_vertex_primary == 1 & isfinite(t_vz)])",),
    ),
    Layout(
        "cms-l1",
        trees=("L1TrackNtuple/eventTree",),
        z=("trk_z0",),
        pt=("trk_pt",),
        truth=("where(first(pv_MC) == -999, nan, first(pv_MC))",),
        telling=("pv_MC", "trk_nstub"),
        length_unit="cm",
    ),
    Layout(
        "cms-tracking",
        trees=("trackingNtuple/tree",),
        z=("trk_dz + bsp_z",),
        pt=("trk_pt",),
        z_err=("trk_dzErr",),
        truth=("simvtx_z[simpv_idx[0]]",),
        length_unit="cm",
    ),
)
LAYOUTS = {layout.name: layout for layout in _ALL}

# Plain NanoAOD is no layout, but common enough to deserve its own answer.
NANOAOD_OPTIONS = {
    "z": "IsoTrack_dz + PV_z",
    "pt": "IsoTrack_pt",
    "truth": "GenVtx_z",
    "length_unit": "cm",
}
