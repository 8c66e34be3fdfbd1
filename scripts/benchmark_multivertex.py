"""The time of `find_all` over that of the C++ FSMW on the same events, on one core.

It needs a C++ compiler. Toy events stand in where no flat files are named.
"""

import argparse
import tempfile
import time
from functools import partial
from pathlib import Path

import awkward as ak
from benchmarks.kernels import baseline_call, build_baseline
from benchmarks.timing import race, tiled

import zvertex

TRACKS = 1_500_000
QUANTITIES = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="with full track parameters")
    samples = {path.stem: zvertex.read(path) for path in parser.parse_args().files} or {
        f"toy, pile-up {pileup}": zvertex.simulate(20_000 // pileup, pileup=pileup)
        for pileup in (20, 60, 200, 600, 2000)
    }
    calls, sizes = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        baseline = build_baseline(Path(scratch))
    for name, sample in samples.items():
        events = tiled(sample, TRACKS * len(sample) // ak.count(sample.z))
        calls[name, "ours"] = partial(zvertex.find_all, **{key: events[key] for key in QUANTITIES})
        calls[name, "C++"] = baseline_call(baseline, events, 1)
        sizes[name] = len(events), ak.count(events.z)
    times = race(calls, 8, time.process_time)
    print("| events | tracks per event | µs per event | ns per track | over the baseline |")
    print("|---|---|---|---|---|")
    for name, (n_events, n_tracks) in sizes.items():
        ours = times[name, "ours"]
        print(
            f"| {name} | {n_tracks / n_events:.0f} | {1e6 * ours / n_events:.0f} "
            f"| {1e9 * ours / n_tracks:.0f} | {ours / times[name, 'C++']:.2f} |"
        )


if __name__ == "__main__":
    main()
