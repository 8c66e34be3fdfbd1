"""Pythia 8 -> ACTS Fatras (GenericDetector, 2 T) -> smeared hits -> truth-seeded Kalman fit.

usage: simulate.py SET SCRATCH [ROUNDS]

One ACTS event is one pp interaction. Each round adds a twentieth of every pool, as
SCRATCH/chunks/SET_PROCESS_ROUND.npz (perigee parameters, 5x5 covariances, true vertices).
"""

import json
import os
import sys
import time

import acts
import acts.examples as ex
import awkward as ak
import numpy as np
import pythia8mc
from acts.examples import reconstruction as rec
from acts.examples import simulation as sim

u = acts.UnitConstants
QUIET = acts.logging.FATAL
BASE_SEED = {"dev": 1000}
BEAM_SPOT = [0.0125, 0.0125, 50.0]  # mm
PITCH = {(7, 8, 9): (0.05, 0.05), (12, 13, 14): (0.08, 1.2), (16, 17, 18): (0.12, 10.8)}  # mm
PROCESSES = {  # interactions per round, Pythia settings
    "minbias": (3000, ["SoftQCD:inelastic = on"]),
    "ttbar": (100, ["Top:gg2ttbar = on", "Top:qqbar2ttbar = on"]),
    "vbfhinv": (
        300,
        [
            "HiggsSM:ff2Hff(t:ZZ) = on",
            "HiggsSM:ff2Hff(t:WW) = on",
            "25:m0 = 125",
            "25:mayDecay = off",
        ],
    ),
    "zmumu": (
        200,
        [
            "WeakSingleBoson:ffbar2gmZ = on",
            "23:onMode = off",
            "23:onIfAny = 13",
            "PhaseSpace:mHatMin = 66",
            "PhaseSpace:mHatMax = 116",
        ],
    ),
    "hgg": (200, ["HiggsSM:gg2H = on", "25:m0 = 125", "25:onMode = off", "25:onIfMatch = 22 22"]),
    "wmunu": (100, ["WeakSingleBoson:ffbar2W = on", "24:onMode = off", "24:onIfAny = 13"]),
}


def start_pythia(settings, seed):
    p = pythia8mc.Pythia("", False)
    for s in [
        "Beams:eCM = 14000",
        "Print:quiet = on",
        "Random:setSeed = on",
        f"Random:seed = {seed}",
        *settings,
    ]:
        assert p.readString(s), s
    assert p.init()
    return p


def generate(pythia, n):
    """Per interaction, rows (pid, q, px, py, pz, m, x, y, z) of the charged final particles."""
    out = []
    while len(out) < n:
        a = pythia.nextBatch(min(100, n - len(out))).prt

        def flat(x):
            return ak.to_numpy(ak.flatten(x))

        event = np.repeat(np.arange(len(a)), ak.to_numpy(ak.num(a)))
        pid, status, px, py, pz, m = (
            flat(x)
            for x in (a["id"], a["status"], a["p"]["px"], a["p"]["py"], a["p"]["pz"], a["m"])
        )
        x, y, z = (flat(ak.fill_none(a["vProd"][k], 0.0)) for k in ("px", "py", "pz"))
        pt = np.hypot(px, py)
        k = np.flatnonzero(
            (status > 0)
            & (pt > 0.8)
            & (abs(pz) < pt * np.sinh(2.7))
            & (np.hypot(x, y) <= 300)
            & (abs(z) <= 1500)
        )
        ids, inverse = np.unique(pid[k], return_inverse=True)
        q = np.array([pythia.particleData.charge(int(i)) for i in ids])[inverse]
        k, q = k[q != 0], q[q != 0]
        rows = np.c_[pid[k], q, px[k], py[k], pz[k], m[k], x[k], y[k], z[k]]
        out += np.split(rows, np.cumsum(np.bincount(event[k], minlength=len(a)))[:-1])
    return out


class Source(ex.IReader):
    def __init__(self, particles, vertices):
        ex.IReader.__init__(self, "Source", acts.logging.ERROR)
        self.particles, self.vertices = particles, vertices
        self.handle = ex.WriteDataHandle(self, ex.SimParticleContainer, "Out")
        self.handle.initialize("particles_generated")

    def availableEvents(self):
        return (0, len(self.particles))

    def read(self, ctx):
        c = ex.SimParticleContainer()
        X, Y, Z = self.vertices[ctx.eventNumber].tolist()
        for k, (pid, q, px, py, pz, m, x, y, z) in enumerate(
            self.particles[ctx.eventNumber].tolist()
        ):
            b = ex.SimBarcode()
            b.vertexPrimary, b.particle = 1, k + 1
            p = ex.SimParticle(b, acts.PdgParticle(int(pid)), q, m)
            p.fourPosition = acts.Vector4(x + X, y + Y, z + Z, 0.0)
            p.direction = acts.Vector3(px, py, pz)
            p.absoluteMomentum = (px * px + py * py + pz * pz) ** 0.5
            c.insert(p)
        self.handle(ctx, c)
        return ex.ProcessCode.SUCCESS


class Sink(ex.IAlgorithm):
    def __init__(self):
        ex.IAlgorithm.__init__(self, "Sink", acts.logging.ERROR)
        self.par, self.cov = [], []
        self.handle = ex.ReadDataHandle(self, ex.ConstTrackContainer, "In")
        self.handle.initialize("sel")

    def execute(self, ctx):
        assert ctx.eventNumber == len(self.par)
        t = self.handle(ctx.eventStore)
        self.par.append(
            np.array(t.parameters).reshape(-1, 6)[:, :5] if len(t) else np.zeros((0, 5))
        )
        self.cov.append(
            np.array(t.covariance).reshape(-1, 6, 6)[:, :5, :5] if len(t) else np.zeros((0, 5, 5))
        )
        return ex.ProcessCode.SUCCESS


def reconstruct(particles, seed, geo, digi, logs):
    vertices = np.random.default_rng(seed).normal(0, BEAM_SPOT, (len(particles), 3)).astype("f4")
    B, rnd = acts.ConstantBField(acts.Vector3(0, 0, 2 * u.T)), ex.RandomNumbers(seed=seed)
    s = ex.Sequencer(
        events=len(particles), numThreads=1, logLevel=QUIET, trackFpes=False, outputDir=logs
    )
    source, sink = Source(particles, vertices), Sink()
    s.addReader(source)
    sim.addFatras(s, geo, B, rnd, inputParticles="particles_generated", pMin=0.3 * u.GeV)
    sim.addDigitization(s, geo, B, digiConfigFile=digi, rnd=rnd)
    sim.addDigiParticleSelection(
        s,
        sim.ParticleSelectorConfig(
            pt=(0.8 * u.GeV, None), measurements=(7, None), removeNeutral=True
        ),
    )
    rec.addSeeding(
        s,
        geo,
        B,
        rnd=rnd,
        inputParticles="particles_generated",
        seedingAlgorithm=rec.SeedingAlgorithm.TruthSmeared,
        trackSmearingSigmas=rec.TrackSmearingSigmas(*[0] * 10),
        particleHypothesis=acts.ParticleHypothesis.pion,
        initialSigmas=[5 * u.mm, 5 * u.mm, u.degree, u.degree, 0, u.ns],
        initialSigmaQoverPt=0.1,
        initialSigmaPtRel=0.1,
        initialVarInflation=[1.0] * 6,
    )
    rec.addKalmanTracks(s, geo, B)
    s.addAlgorithm(
        ex.TrackSelectorAlgorithm(
            level=QUIET,
            inputTracks="tracks",
            outputTracks="sel",
            selectorConfig=acts.TrackSelector.Config(minMeasurements=7),
        )
    )
    s.addAlgorithm(sink)
    s.run()
    return {
        "par": np.concatenate(sink.par),
        "cov": np.concatenate(sink.cov),
        "n": [len(p) for p in sink.par],
        "vtx": vertices,
    }


def main(name, scratch, rounds=20):
    logs = f"{scratch}/logs/{name}"
    for d in (logs, f"{scratch}/chunks"):
        os.makedirs(d, exist_ok=True)
    digi = f"{logs}/digi.json"

    def smearing(ws):
        return [
            {"index": i, "mean": 0.0, "stddev": w / 12**0.5, "type": "Gauss"}
            for i, w in enumerate(ws)
        ]

    with open(digi, "w") as f:
        json.dump(
            {
                "acts-geometry-hierarchy-map": {
                    "format-version": 0,
                    "value-identifier": "digitization-configuration",
                },
                "entries": [
                    {"volume": v, "value": {"smearing": smearing(ws)}}
                    for vs, ws in PITCH.items()
                    for v in vs
                ],
            },
            f,
        )
    detector = ex.GenericDetector(logLevel=QUIET)
    geo = detector.trackingGeometry()
    seeds = {p: BASE_SEED[name] + k + 1 for k, p in enumerate(PROCESSES)}
    pythia = {p: start_pythia(PROCESSES[p][1], seed) for p, seed in seeds.items()}
    for r in range(int(rounds)):
        for p, seed in seeds.items():
            t0 = time.process_time()
            particles = generate(pythia[p], PROCESSES[p][0])
            t1 = time.process_time()
            out = reconstruct(particles, (100 * seed + r) * 10000, geo, digi, logs)
            np.savez(f"{logs}/part.npz", **out)
            os.replace(f"{logs}/part.npz", f"{scratch}/chunks/{name}_{p}_{r:02d}.npz")
            print(
                time.strftime("%T"),
                name,
                p,
                r,
                "particles",
                sum(map(len, particles)),
                "tracks",
                len(out["par"]),
                f"cpu: pythia {t1 - t0:.1f} s, acts {time.process_time() - t1:.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
