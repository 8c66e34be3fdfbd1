"""Run the ACTS adaptive multi-vertex finder on events made by overlay.build."""

import hashlib
import tempfile
import time

import acts
import acts.examples as ex
import numpy as np
from overlay import FIELDS, counts, flat

# The example algorithm has no beam-spot option. It does give every vertex a Gaussian prior around
# its seed (0, 0, z) with initialVariances, so the beam's width in x and y there constrains it.
CONFIG = {"initialVariances": (0.0125**2, 0.0125**2, 1e2, 1e8)}

NAMES = ["d0", "z0", "phi", "theta", "qop"]
IJ = [(i, i) for i in range(5)] + [(i, j) for i in range(5) for j in range(5) if i != j]
HEAD = ",".join(
    ["trackId"]
    + NAMES
    + [f"var_{NAMES[i]}" if i == j else f"cov_{NAMES[i]}{NAMES[j]}" for i, j in IJ]
)
ROW = "%d" + ",%.9g" * 30 + "\n"
QUIET = acts.logging.FATAL


def digest(track):
    """Fingerprint of jagged tracks: every value, in order."""
    return hashlib.sha256(
        counts(track["z"]).astype("i8").tobytes()
        + b"".join(flat(track[k]).tobytes() for k in FIELDS)
    ).hexdigest()


def acts_tracks(track, covariances):
    """Perigee parameters and covariances: from the flat file, and what that lacks by track.row."""
    t = {k: flat(track[k]).astype("f8") for k in FIELDS}
    par = np.c_[
        t["d0"],
        t["z"],
        t["phi"],
        2 * np.arctan(np.exp(-t["eta"])),
        t["charge"] / (t["pt"] * np.cosh(t["eta"])),
    ]
    cov = covariances[flat(track["row"])]
    assert np.allclose(cov[:, 1, 1], t["z_err"] ** 2, rtol=1e-6, atol=0)
    cov[:, 0, 0], cov[:, 1, 1] = t["d0_err"] ** 2, t["z_err"] ** 2
    cov[:, 0, 1] = cov[:, 1, 0] = t["cov_d0_z0"]
    return par, cov


class Clock(ex.IAlgorithm):
    def __init__(self, name):
        ex.IAlgorithm.__init__(self, name, acts.logging.ERROR)
        self.t = []

    def execute(self, ctx):
        self.t.append(time.thread_time())
        return ex.ProcessCode.SUCCESS


def write_csv(directory, par, cov, n):
    i, j = np.array(IJ).T
    for k, rows in enumerate(np.split(np.c_[par, cov[:, i, j]], np.cumsum(n)[:-1])):
        with open(f"{directory}/event{k:09d}-trk.csv", "w") as f:
            f.write(
                HEAD
                + "\n"
                + (ROW * len(rows)) % tuple(np.c_[np.arange(len(rows)), rows].ravel().tolist())
            )


def run_csv(directory, events, config, writers=()):
    """Per event the vertices (x, y, z) and the CPU time of the finder alone, in ms."""
    s = ex.Sequencer(
        events=events, numThreads=1, logLevel=QUIET, trackFpes=False, outputDir=directory
    )
    s.addReader(
        ex.CsvTrackParameterReader(
            level=QUIET,
            inputDir=directory,
            inputStem="trk",
            outputTrackParameters="trk",
            beamspot=[0, 0, 0],
        )
    )
    config = {k: acts.Vector4(*v) if k == "initialVariances" else v for k, v in config.items()}
    finder = ex.AdaptiveMultiVertexFinderAlgorithm(
        level=acts.logging.ERROR,
        inputTrackParameters="trk",
        outputProtoVertices="proto",
        outputVertices="vtx",
        bField=acts.ConstantBField(acts.Vector3(0, 0, 2 * acts.UnitConstants.T)),
        **{"seedFinder": ex.VertexSeedFinder.GaussianSeeder, **config},
    )
    before, after = Clock("before"), Clock("after")
    for algorithm in (before, finder, after):
        s.addAlgorithm(algorithm)
    for writer in (
        ex.CsvVertexWriter(
            level=QUIET,
            inputVertices="vtx",
            outputDir=directory,
            outputStem="vtx",
            outputPrecision=9,
        ),
        *writers,
    ):
        s.addWriter(writer)
    s.run()
    vertices = []
    for k in range(events):
        with open(f"{directory}/event{k:09d}-vtx.csv") as f:
            vertices.append(
                np.array([line.split(",")[:3] for line in f.readlines()[1:]], "f4").reshape(-1, 3)
            )
    return vertices, 1e3 * (np.array(after.t) - np.array(before.t))


def find(track, covariances, scratch, config=CONFIG):
    with tempfile.TemporaryDirectory(dir=scratch) as directory:
        write_csv(directory, *acts_tracks(track, covariances), counts(track["z"]))
        return run_csv(directory, len(track), config)


def choose(track, vertices):
    """Highest sum pT^2; a track counts for the nearest vertex in z if |dz| sin(theta) < 0.5 mm."""
    cuts = np.cumsum(counts(track["z"]))[:-1]
    out = np.full(len(vertices), np.nan, "f4")
    for i, (z, pt, eta, v) in enumerate(
        zip(
            *(np.split(flat(track[k]).astype("f8"), cuts) for k in ("z", "pt", "eta")),
            vertices,
            strict=False,
        )
    ):
        if len(v):
            d = abs(z[:, None] - v[:, 2])
            ok = d.min(1) / np.cosh(eta) < 0.5
            out[i] = v[np.bincount(d.argmin(1)[ok], pt[ok] ** 2, len(v)).argmax(), 2]
    return out
