"""Your own compiled event loop, calling the same kernels."""

from pathlib import Path

import numba

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"

find_vertex = zvertex.compile_finder("adaptive")


@numba.njit
def count_right(events):
    by_fsmw = by_adaptive = 0
    for event in events:
        weights = zvertex.pt_weights(event.pt, power=2, cap=20)
        by_fsmw += abs(zvertex.fsmw(event.z, weights, fraction=0.2) - event.truth) < 1
        by_adaptive += abs(find_vertex(event.z, event.pt, event.z_err).z - event.truth) < 1
    return by_fsmw, by_adaptive


events = zvertex.read(FILE)
for name, count in zip(("FSMW", "adaptive"), count_right(events), strict=True):
    print(f"{name}: efficiency {count / len(events):.3f}")
