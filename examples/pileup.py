"""Count the pile-up, and keep only the signal's tracks."""

from pathlib import Path

import awkward as ak
import numpy as np

import zvertex

events = zvertex.read(Path(__file__).parent.parent / "data" / "vbfhinv_mu60.root")
names = ("z", "pt", "z_err", "eta", "phi", "d0", "d0_err", "cov_d0_z0", "charge")
found = zvertex.find_all(**{name: events[name] for name in names})

# Some collisions leave no track, and some lie too close to be told apart, so counts need a scale.
n_collisions = ak.num(events.true_vertex_z)
scale = ak.sum(n_collisions) / ak.sum(found.n_vertices)
scatter = np.std(ak.to_numpy(scale * found.n_vertices - n_collisions))
print(f"{ak.mean(found.n_vertices):.1f} vertices per event; times {scale:.2f}, that is the")
print(f"number of collisions to within {scatter:.1f}")

is_signal, is_pileup = found.track_vertex == 0, found.track_vertex > 0
print(f"pile-up has {ak.sum(events.pt[is_pileup]) / ak.sum(events.pt):.0%} of the tracks' pT")
px, py = (ak.sum((events.pt * f(events.phi))[is_signal], axis=1) for f in (np.cos, np.sin))
print(f"mean missing pT of the signal's tracks: {ak.mean(np.hypot(px, py)):.1f} GeV")
print(f"efficiency {ak.mean(abs(found.z - events.truth) < 1):.3f}")
