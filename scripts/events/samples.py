"""Draw the samples, run AMVF on them and write them.

usage: samples.py run|write SET SCRATCH OUT [ROUND...]

`run` goes round the samples in twentieths and keeps AMVF's answers in SCRATCH/amvf; it can be
stopped and started again. `write` stores the events done so far as OUT/SET/SAMPLE.root.
"""

import os
import sys
from itertools import takewhile

import amvf
import awkward as ak
import numpy as np
import overlay
from pools import write_tree

ROUNDS = 20
BASE_SEED = {"dev": 1100}
FOLD = {"dev": (0, 2)}  # the odd entries of the dev pools are left for training
SAMPLES = {  # seed offset, events. The dirty events are the first ones of zmumu_mu60.
    "vbfhinv_mu60": (1, 2000),
    "zmumu_mu60": (2, 1500),
    "hgg_mu60": (3, 1500),
    "wmunu_mu60": (4, 750),
    "ttbar_mu60": (5, 500),
    "ttbar_mu200": (7, 150),
    "vbfhinv_mu200": (8, 250),
    "zmumu_mu60_dirty": (9, 750),
}
FIELDS = (*overlay.FIELDS, "row")  # row: where the track's full covariance is


def size(name, sample):
    return SAMPLES[sample][1]


def truncated_normal(rng, sigma, limit, n):
    x = rng.normal(0, sigma, n)
    while (bad := abs(x) >= limit).any():
        x[bad] = rng.normal(0, sigma, bad.sum())
    return x


def add_faults(events, pools, seed, fold):
    """0.3% of tracks get pT times 2 to 100 (log-uniform), and 2% fake tracks are added."""
    rng = np.random.default_rng(seed)
    index = events["interaction_index"]
    entry = overlay.flat(index) + np.where(
        overlay.positions(overlay.counts(index)) > 0, pools["n_signal"], 0
    )
    n = np.add.reduceat(pools["n"][entry], overlay.starts(overlay.counts(index)))
    faulty = [np.flatnonzero(rng.random(k) < 0.003) for k in n]
    n_faulty, n_fake = [len(f) for f in faulty], rng.poisson(0.02 * n)
    events["fault_track"] = ak.unflatten(np.concatenate(faulty).astype("i4"), n_faulty)
    events["fault_pt_factor"] = ak.unflatten(
        (2 * 50 ** rng.random(sum(n_faulty))).astype("f4"), n_faulty
    )
    # A fake has the errors, eta and charge of a random minimum-bias track.
    # dN/dpT ~ pT^-2 from 0.9 to 1000 GeV.
    owner = np.repeat(np.arange(len(pools["n"])), pools["n"]) - pools["n_signal"]
    m = n_fake.sum()
    donor = rng.choice(np.flatnonzero((owner >= 0) & (owner % fold[1] == fold[0])), m)
    fake = {k: pools[k][donor] for k in FIELDS}
    drawn = {
        "z": truncated_normal(rng, overlay.BEAM_SIGMA_Z, overlay.MAX_TRACK_Z, m),
        "d0": truncated_normal(rng, 1.0, 4.0, m),
        "phi": rng.uniform(-np.pi, np.pi, m),
        "pt": 1 / rng.uniform(1 / 1000, 1 / 0.9, m),
    }
    fake.update({k: v.astype("f4") for k, v in drawn.items()})
    for k, v in fake.items():
        events[f"fake_{k}"] = ak.unflatten(v, n_fake)
    return events


def load(name, process, scratch, out):
    pools = overlay.load_pools(f"{out}/{name}", process)
    cov = np.concatenate([np.load(f"{scratch}/cov/{name}_{p}.npy") for p in (process, "minbias")])
    assert len(cov) == len(pools["z"])
    return dict(pools, row=np.arange(len(cov)), cov=cov)


def draw(name, sample, pools):
    clean = sample.removesuffix("_dirty")
    events = overlay.draw(
        pools,
        int(clean.split("_mu")[1]),
        size(name, clean),
        BASE_SEED[name] + SAMPLES[clean][0],
        FOLD[name],
    )
    if sample != clean:
        events = add_faults(
            events[: size(name, sample)], pools, BASE_SEED[name] + SAMPLES[sample][0], FOLD[name]
        )
    return events


def part(name, sample, r):
    return slice(size(name, sample) * r // ROUNDS, size(name, sample) * (r + 1) // ROUNDS)


def main(command, name, scratch, out, *rounds):
    os.makedirs(f"{scratch}/amvf", exist_ok=True)
    process = {s: s.split("_")[0] for s in SAMPLES if size(name, s)}
    pools = {p: load(name, p, scratch, out) for p in set(process.values())}
    events = {s: draw(name, s, pools[p]) for s, p in process.items()}

    def path(s, r):
        return f"{scratch}/amvf/{name}_{s}_{r:02d}.npz"

    if command == "run":
        for r in map(int, rounds or range(ROUNDS)):
            for s, p in process.items():
                if os.path.exists(path(s, r)):
                    continue
                track = overlay.build(events[s][part(name, s, r)], pools[p], FIELDS)["track"]
                vertices, ms = amvf.find(track, pools[p]["cov"], scratch)
                partial = f"{scratch}/amvf/part_{os.getpid()}.npz"
                np.savez(
                    partial,
                    v=np.concatenate(vertices),
                    n=[len(v) for v in vertices],
                    z=amvf.choose(track, vertices),
                    ms=ms,
                    digest=amvf.digest(track),
                )
                os.replace(partial, path(s, r))
                print(name, s, r, len(ms), f"events, {ms.mean():.1f} ms each", flush=True)
        return
    for s, p in process.items():
        done = [np.load(f) for f in takewhile(os.path.exists, (path(s, r) for r in range(ROUNDS)))]
        v, n, z, ms = (np.concatenate([d[k] for d in done]) for k in ("v", "n", "z", "ms"))
        e = events[s][: len(n)]
        data = {
            "event": ak.to_numpy(e["event"]),
            "amvf_z": z,
            "amvf_cpu_ms": ms.astype("f4"),
            "amvf_vertex": ak.unflatten(
                ak.zip({k: v[:, i].copy() for i, k in enumerate("xyz")}), n
            ),
        }
        for group in ("interaction", "fault", "fake"):
            members = {
                k[len(group) + 1 :]: e[k]
                for k in e.fields
                if k.startswith(group + "_") and k != "fake_row"
            }
            if members:
                data[group] = ak.zip(members)
        write_tree(f"{out}/{name}/{s}.root", "events", data, signal_process=p)
        print(name, s, len(n), "events", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
