"""Notice values that look as if they were in another unit."""

import numpy as np

from zvertex._io.events import Events
from zvertex._io.options import InputOptions
from zvertex._io.selection import Selection
from zvertex._tracks import Tracks
from zvertex._types import Array

_SAMPLE = 20_000
_MIN_EVENTS = 8
_HIGHEST_MEDIAN_PT = 150.0  # GeV
_LEAST_SPREAD = 12.0  # mm


def unit_doubts(events: Events, selection: Selection, options: InputOptions) -> list[str]:
    doubts = []
    typical_pt = _typical_pt(events.tracks)
    if not 0.02 < typical_pt < _HIGHEST_MEDIAN_PT:
        likely = "MeV" if typical_pt > 1 and selection.momentum_unit == "GeV" else "another unit"
        doubts.append(
            f"pT, read as {selection.momentum_unit}, has a median of {typical_pt:.3g} GeV and "
            f"looks like {likely}. Check --momentum-unit."
        )
    if np.count_nonzero(events.tracks.counts) < _MIN_EVENTS:
        return doubts
    spread = _spread(_sample(events.tracks.z))
    # An e+e- collider's beam spot is short, so a small spread is fine where the unit is known.
    is_assumed = options.length_unit is None and (
        selection.layout in (None, "flat") or options.z is not None
    )
    if spread > 250 or (is_assumed and 0 < spread < _LEAST_SPREAD):
        likely = (
            "cm or m"
            if spread < _LEAST_SPREAD and selection.length_unit == "mm"
            else "another unit"
        )
        doubts.append(
            f"z, read as {selection.length_unit}, spreads over {spread:.3g} mm where the LHC's "
            f"beam spot has 35 to 60, and looks like {likely}. Set or confirm --length-unit."
        )
    for name, vertices in {"truth": events.truth, **events.references}.items():
        other = 0.0 if vertices is None else _spread(_sample(vertices))
        if other > 0 and spread > 0 and not 0.2 < other / spread < 5:
            doubts.append(
                f"{name} spreads over {other:.3g} mm but the tracks over {spread:.3g} mm, so their "
                "units seem to differ. Scale one in its expression, as in 'z * 10'."
            )
    return doubts


def likely_units(tracks: Tracks) -> dict[str, str]:
    """For LHC tracks that were read as mm and GeV, the options that would fit them better."""
    units = {"momentum_unit": "MeV"} if _typical_pt(tracks) > _HIGHEST_MEDIAN_PT else {}
    return units | ({"length_unit": "cm"} if 2 < _spread(_sample(tracks.z)) < _LEAST_SPREAD else {})


def _typical_pt(tracks: Tracks) -> float:
    pt = _sample(tracks.pt)
    return float(np.median(pt[pt > 0])) if np.count_nonzero(pt > 0) >= 5 else 1.0


def _sample(values: Array) -> Array:
    some = values[:: max(1, len(values) // _SAMPLE)].astype(np.float64)
    return some[np.abs(some) < 1e100]


def _spread(values: Array) -> float:
    if len(values) < _MIN_EVENTS:
        return 0.0
    low, high = np.quantile(values, [0.16, 0.84])
    return float(high - low) / 2
