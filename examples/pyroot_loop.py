"""A PyROOT event loop. Branches go in as they are, be they C arrays, std::vector or RVec."""

from pathlib import Path

import ROOT

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu20.root"

find_vertex = zvertex.compile_finder("adaptive")  # once, outside the loop
with ROOT.TFile.Open(str(FILE)) as file:
    tree, n_right = file["events"], 0
    for event in tree:
        vertex = find_vertex(event.track_z, event.track_pt, event.track_z_err)
        n_right += abs(vertex.z - event.true_z) < 1
    print(f"efficiency {n_right / tree.GetEntries():.3f}")
