"""What `compare` holds for each event: the slope of its peak memory between two sizes."""

import awkward as ak
import numpy as np
import uproot

import zvertex
from benchmarks.files import PEAK_MEMORY, python

BASKET = 20_000
SIZES = (3_000_000, 6_000_000)  # so many that the events outweigh the reading of a chunk


def write(path, n_events):
    """Small events, each with three true vertices and a list of found ones."""
    toy = zvertex.simulate(BASKET, pileup=0)
    true = ak.from_regular(ak.to_numpy(toy.truth)[:, None] + np.float32([0, 2, -7]))
    random = np.random.default_rng(0)
    basket = {
        "track": ak.zip({name: toy[name][:, :4] for name in ("z", "pt", "z_err")}),
        "true_z": toy.truth,
        "w": ak.Array(random.normal(1, 1, BASKET)),
        "true": true,
        "own": true + ak.from_regular(random.normal(0, 0.03, (BASKET, 3))),
    }
    with uproot.recreate(path, compression=None) as file:
        tree = file.mktree("events", {name: v.type.content for name, v in basket.items()})
        for _ in range(n_events // BASKET):
            tree.extend(basket)
    return path


def memory(samples, scratch):
    paths = [write(scratch / f"{n}.root", n) for n in SIZES]
    small = write(scratch / "small.root", BASKET)
    one = ["--method", "fsmw"]
    cases = {
        "one method": one,
        "one method with pulls and calibration": ["--method", "adaptive"],
        "one method, and all vertices": [*one, "--true-vertex-z", "true", "--own-vertex-z", "own"],
        "three methods": [*one, "--method", "histmw", "--method", "median"],
        "one method, weighted": [*one, "--weight", "w"],
    }
    yield ["`compare`", "peak bytes per event"]
    for label, options in cases.items():
        options = [*options, "--workers", 1, "--chunk-size", BASKET]
        _, low, high = (  # the first run compiles
            int(python("-c", PEAK_MEMORY, "compare", path, *options).stdout.split()[-1])
            for path in (small, *paths)
        )
        yield [label, f"{1024 * (high - low) / (SIZES[1] - SIZES[0]):.0f}"]
    for path in paths:
        path.unlink()
