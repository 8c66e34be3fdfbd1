"""Notice values that look as if they were in another unit, or were sentinels."""

import numpy as np

from zvertex._io.events import Events
from zvertex._io.layouts import LAYOUTS
from zvertex._io.options import InputOptions
from zvertex._io.selection import Selection
from zvertex._tracks import Tracks
from zvertex._types import Array

ENOUGH_EVENTS = 30
_SAMPLE = 20_000
_HIGHEST_MEDIAN_PT = 150.0  # GeV
_LEAST_SPREAD, _FARTHEST_VERTEX, _LARGEST_ERROR = 12.0, 900.0, 10.0  # mm


def unit_doubts(events: Events, selection: Selection, options: InputOptions) -> list[str]:
    """Each begins with the quantity in doubt."""
    doubts = [*_overruled(selection, options)]
    typical_pt = _typical(events.tracks.pt)
    if not 0.02 < typical_pt < _HIGHEST_MEDIAN_PT:
        likely = "MeV" if typical_pt > 1 and selection.momentum_unit == "GeV" else "another unit"
        doubts.append(
            f"pT, read as {selection.momentum_unit}, has a median of {typical_pt:.3g} GeV and "
            f"looks like {likely}. Check --momentum-unit."
        )
    if (
        events.tracks.z_err is not None
        and (error := _typical(events.tracks.z_err)) > _LARGEST_ERROR
    ):
        doubts.append(
            f"z_err has a median of {error:.3g} mm, and looks like a smaller unit than z's. Scale "
            "it in its expression, as in --z-err 'error / 1000'."
        )
    spread = _spread(events.tracks.z) if np.count_nonzero(events.tracks.counts) >= 3 else 0.0
    # An e+e- collider's beam spot is short, so a small spread is fine where the unit is known.
    is_assumed = options.length_unit is None and (
        selection.layout in (None, "flat") or options.z is not None
    )
    if spread > 250 or (is_assumed and 0 < spread < _LEAST_SPREAD):
        is_cm = spread < _LEAST_SPREAD and selection.length_unit == "mm"
        doubts.append(
            f"z, read as {selection.length_unit}, spreads over {spread:.3g} mm where the LHC's "
            f"beam spot has 35 to 60, and looks like {'cm or m' if is_cm else 'another unit'}. "
            "Set or confirm --length-unit."
        )
    for name, vertices in {"truth": events.truth, **events.references}.items():
        doubts += [] if vertices is None else _vertex_doubts(name, vertices, spread)
    return doubts


def _overruled(selection: Selection, options: InputOptions) -> list[str]:
    if selection.layout is None or selection.layout == "flat":
        return []
    layout = LAYOUTS[selection.layout]
    cases = (
        ("lengths", options.z, selection.length_unit, layout.length_unit),
        ("momenta", options.pt, selection.momentum_unit, layout.momentum_unit),
    )
    return [
        f"{what} are read as {used} as you asked, but layout {layout.name} has them in {usual}."
        for what, own_expression, used, usual in cases
        if used != usual and own_expression is None
    ]


def _vertex_doubts(name: str, vertices: Array, track_spread: float) -> list[str]:
    spread, values = _spread(vertices), _sample(vertices)
    if spread > 0 and track_spread > 0 and not 0.2 < spread / track_spread < 5:
        return [
            f"{name} spreads over {spread:.3g} mm but the tracks over {track_spread:.3g} mm, so "
            "their units seem to differ, or it has sentinels. Mend it in its expression."
        ]
    if len(far := values[np.abs(values) > max(_FARTHEST_VERTEX, 10 * track_spread)]):
        return [
            f"{name} is {far[0]:g} mm in some events. If that stands for none, write it like "
            "'where(x == -999, nan, x)'."
        ]
    return []


def likely_units(tracks: Tracks) -> dict[str, str]:
    """For LHC tracks that were read as mm and GeV, the options that would fit them better."""
    units = {"momentum_unit": "MeV"} if _typical(tracks.pt) > _HIGHEST_MEDIAN_PT else {}
    return units | ({"length_unit": "cm"} if 2 < _spread(tracks.z) < _LEAST_SPREAD else {})


def _sample(values: Array) -> Array:
    some = values[:: max(1, len(values) // _SAMPLE)].astype(np.float64)
    return some[np.abs(some) < 1e100]


def _typical(values: Array) -> float:
    """The median of the positive ones, or 1 if they are too few to tell."""
    some = _sample(values)
    return float(np.median(some[some > 0])) if np.count_nonzero(some > 0) >= 5 else 1.0


def _spread(values: Array) -> float:
    if len(some := _sample(values)) < 8:
        return 0.0
    low, high = np.quantile(some, [0.16, 0.84])
    return float(high - low) / 2
