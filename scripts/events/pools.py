"""Select the simulated tracks and write the pools. usage: pools.py SET SCRATCH OUT

Writes OUT/SET/pool_PROCESS.root, and for AMVF the 5x5 covariances as SCRATCH/cov/SET_PROCESS.npy.
"""

import os
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import uproot


def write_tree(path, name, data, **strings):
    with uproot.recreate(f"{path}.tmp", compression=uproot.ZSTD(9)) as f:
        f.mktree(name, {k: ak.type(v).content for k, v in data.items()}).extend(data)
        for k, v in strings.items():
            f[k] = v
    os.replace(f"{path}.tmp", path)


def main(name, scratch, out):
    for d in (f"{scratch}/cov", f"{out}/{name}"):
        os.makedirs(d, exist_ok=True)
    files = sorted(Path(scratch, "chunks").glob(f"{name}_*.npz"))
    for process in sorted({f.name.split("_")[1] for f in files}):
        chunks = [np.load(f) for f in files if f.name.split("_")[1] == process]
        p, c, n, v = (np.concatenate([d[k] for d in chunks]) for k in ("par", "cov", "n", "vtx"))
        pt, eta = np.sin(p[:, 3]) / abs(p[:, 4]), -np.log(np.tan(p[:, 3] / 2))
        ok = (
            (pt > 0.9)
            & (abs(eta) < 2.5)
            & (abs(p[:, 0]) < 4)
            & np.isfinite(c).all((1, 2))
            & (np.linalg.det(c) > 0)
        )
        n = np.bincount(np.repeat(np.arange(len(n)), n)[ok], minlength=len(n))
        p, c, pt, eta = p[ok], c[ok], pt[ok], eta[ok]
        track = {
            "z": p[:, 1],
            "z_err": c[:, 1, 1] ** 0.5,
            "d0": p[:, 0],
            "d0_err": c[:, 0, 0] ** 0.5,
            "cov_d0_z0": c[:, 0, 1],
            "pt": pt,
            "eta": eta,
            "phi": p[:, 2],
        }
        track = dict(
            {k: x.astype("f4") for k, x in track.items()}, charge=np.sign(p[:, 4]).astype("i1")
        )
        assert all(np.isfinite(x).all() for x in track.values())
        data = {f"vertex_{k}": v[:, i].copy() for i, k in enumerate("xyz")}
        write_tree(
            f"{out}/{name}/pool_{process}.root",
            "interactions",
            dict(data, track=ak.unflatten(ak.zip(track), n)),
        )
        np.save(f"{scratch}/cov/{name}_{process}.npy", c)
        print(
            name,
            process,
            len(n),
            "interactions",
            len(p),
            "tracks",
            f"{np.mean(n == 0):.3f} empty",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
