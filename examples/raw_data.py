"""From tracks without errors, about a beam that nobody has given, to vertices."""

from pathlib import Path

import awkward as ak
import numpy as np

import zvertex

# Stand in for raw data: drop the errors of a simulated sample, and put its beam off the axis.
events = zvertex.read(Path(__file__).parent.parent / "data" / "vbfhinv_mu60.root")
x, y, cos, sin = 0.7, -0.4, np.cos(events.phi), np.sin(events.phi)
tracks = {name: events[name] for name in ("pt", "eta", "phi", "charge")}
tracks["z"] = events.z - (x * cos + y * sin) * np.sinh(events.eta)
tracks["d0"] = events.d0 + y * cos - x * sin

calibration = zvertex.calibrate(ak.zip(tracks, depth_limit=1))
print(calibration)

found = zvertex.find_all(**tracks, config=calibration)
print(f"{ak.mean(found.n_vertices):.1f} vertices per event")

# Only this check needs the truth.
misses = ak.to_numpy(found.z - events.truth)
pulls = (misses / ak.to_numpy(found.z_err))[abs(misses) < 1]
print(f"pulls of width {1.4826 * np.median(abs(pulls)):.2f}")
print(f"efficiency {np.mean(abs(misses) < 1):.3f}")
