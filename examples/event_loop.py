"""A plain Python event loop."""

from pathlib import Path

import uproot

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"

find_vertex = zvertex.compile_finder("adaptive")  # once, outside the loop
n_events = n_right = 0
with uproot.open(FILE) as file:
    branches = ["track_z", "track_pt", "track_z_err", "true_z"]
    for chunk in file["events"].iterate(branches, library="np", how=tuple):
        for z, pt, z_err, truth in zip(*chunk, strict=True):
            vertex = find_vertex(z, pt, z_err)
            if n_events < 3:
                print(f"FSMW {zvertex.fsmw(z, pt):.3f}, adaptive {vertex.z:.3f}, true {truth:.3f}")
            n_events += 1
            n_right += abs(vertex.z - truth) < 1
print(f"efficiency {n_right / n_events:.3f}")
