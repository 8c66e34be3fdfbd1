"""Distributions of a comparison. Their axes are fixed, so that those of any two runs add."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from zvertex._scoring.signal import is_right
from zvertex._types import Array, Doubles

_MULTIPLICITY_EDGES = np.unique(np.rint(np.append(0, np.geomspace(1, 100_000, 76))))


def histograms_of(
    residuals: Mapping[str, Doubles], n_tracks: Array, window: float
) -> dict[str, Any]:
    import hist

    label = "found z - true z [mm]"
    axes = {
        "core": hist.axis.Regular(200, -0.5, 0.5, name="residual", label=label),
        "tails": hist.axis.Regular(121, -302.5, 302.5, name="residual", label=label),
        "distance": hist.axis.Variable(
            np.geomspace(1e-4, 1e3, 71), name="distance", label="|found z - true z| [mm]"
        ),
        "multiplicity": hist.axis.Variable(
            _MULTIPLICITY_EDGES, name="n_tracks", label="tracks in the event"
        ),
    }
    histograms = {}
    for method, misses in residuals.items():
        found = misses[np.isfinite(misses)]
        contents = {
            "core": ("core", found),
            "tails": ("tails", found),
            # A failed event is beyond every window, and so lands in the overflow.
            "distance": ("distance", np.where(np.isfinite(misses), np.abs(misses), np.inf)),
            "multiplicity": ("multiplicity", n_tracks),
            "multiplicity_right": ("multiplicity", n_tracks[is_right(misses, window)]),
        }
        for name, (axis, values) in contents.items():
            histograms[f"{method}/{name}"] = hist.Hist(axes[axis]).fill(values)
    return histograms
