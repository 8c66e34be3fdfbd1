"""Whole arrays with uproot and awkward: find the vertex, then reject pile-up tracks."""

from pathlib import Path

import awkward as ak
import uproot

import zvertex

FILE = Path(__file__).parent.parent / "data" / "ttbar_mu200.root"

with uproot.open(FILE) as file:
    events = file["events"].arrays()
vertices = zvertex.find(events.track_z, events.track_pt, events.track_z_err, association=True)
signal_pt = events.track_pt[vertices.association > 0.5]

print(f"{ak.mean(ak.num(signal_pt)):.0f} of {ak.mean(vertices.n_tracks):.0f} tracks are kept")
print(f"efficiency {ak.mean(abs(vertices.z - events.true_z) < 1):.3f}")
