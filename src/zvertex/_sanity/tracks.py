"""Problems with tracks: their units, sentinels and errors. A sample keeps them cheap."""

import itertools
import math

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.tracks import Tracks
from zvertex._sanity.angles import theta_as_eta
from zvertex._sanity.problem import Problem, around_hardest, sentinel_among
from zvertex._types import Array

ENOUGH_EVENTS = 30
_LEAST_SAMPLE, _MOST_SAMPLE = 1000, 10_000
_LEAST_PT, _HIGHEST_PT = 0.02, 150.0  # GeV, for the median
_LEAST_SPREAD, _WIDEST_SPREAD, _LARGEST_ERROR = 12.0, 250.0, 10.0  # mm
_CM_SPREAD, _M_SPREAD, _TINIEST_ERROR = (2.5, 8.0), (0.02, 0.08), 5e-4  # the LHC's, misread
_TRACKS_FOR_ERRORS = 3000


class TrackSummary:
    """Evenly spaced tracks of many events."""

    def __init__(self, tracks: Tracks) -> None:
        n = len(tracks.z)
        self.tracks = tracks
        step = max(1, n // min(max(n // 400, _LEAST_SAMPLE), _MOST_SAMPLE))
        while math.gcd(step, max(n // max(len(tracks), 1), 1)) > 1:  # or rows would alias
            step += 1
        pt = tracks.pt[::step]
        usable = (pt > 0) & (pt < np.inf)
        z = np.where(usable, tracks.z[::step], np.nan)
        ordered = _sorted_finite(z)
        self.sentinel = None
        if (ordered[2:] == ordered[:-2]).any():
            owners = np.searchsorted(tracks.offsets, np.arange(0, n, step), side="right")
            self.sentinel = sentinel_among(z, ordered, owners)
        if self.sentinel is not None:
            ordered = ordered[ordered != self.sentinel]
        self.spread = spread_of(ordered)
        self.pt = _typical(pt, 1.0)
        errors = tracks.get("z_err")
        self.error = 0.0 if errors is None else _typical(errors[::step], 0.0)


def _sorted_finite(values: Array) -> Array:
    ordered = np.sort(values)
    return ordered[ordered.searchsorted(-np.inf, "right") : ordered.searchsorted(np.inf)]


def _typical(values: Array, default: float) -> float:
    """The median of the positive ones, unless they are too few to tell."""
    ordered = np.sort(values)
    first, stop = ordered.searchsorted(0, "right"), ordered.searchsorted(np.inf)
    return float(ordered[(first + stop) // 2]) if stop - first >= 5 else default


def spread_of(ordered: Array) -> float:
    """Half the central 68% of sorted values, or 0 if they are too few."""
    if len(ordered) < 8:
        return 0.0
    skipped = int(0.16 * len(ordered))
    return float(ordered[-1 - skipped]) / 2 - float(ordered[skipped]) / 2


def likely_units(tracks: Tracks) -> dict[str, str]:
    """For LHC tracks that were read as mm and GeV, the options that would fit them better."""
    summary = TrackSummary(tracks)
    units = {"momentum_unit": "MeV"} if summary.pt > _HIGHEST_PT else {}
    return units | ({"length_unit": "cm"} if 2 < summary.spread < _LEAST_SPREAD else {})


def track_problems(summary: TrackSummary, origin: Origin) -> list[Problem]:
    lengths = _length(summary, origin) or _large_errors(summary, origin)
    found = (
        _momentum(summary, origin),
        # With φ, the finder looks at the errors once the tracks are referred to the beam.
        lengths
        or (None if "phi" in summary.tracks.columns else small_errors(summary.tracks, origin)),
        None if summary.sentinel is None else sentinel_problem(summary.sentinel, origin),
        theta_as_eta(summary.tracks, origin),
    )
    return [problem for problem in found if problem]


def sentinel_problem(value: float, origin: Origin, name: str = "z") -> Problem:
    shown = f"{value / origin.length_scale:.7g}"
    remedy = f"with --cut '{'Z' if name == 'z' else name} != {shown}'" + ", Z being its branch" * (
        name == "z"
    )
    return Problem(
        "sentinels",
        f"{name} is exactly {shown} {origin.length_unit} for many tracks, which looks like a "
        "sentinel and can pass for a vertex. Remove those tracks "
        f"{remedy if origin.is_file else 'or set their z to NaN'}.",
    )


def _momentum(summary: TrackSummary, origin: Origin) -> Problem | None:
    if _LEAST_PT < summary.pt < _HIGHEST_PT:
        return None
    is_gev = origin.momentum_unit == "GeV"
    likely = "another unit" if not is_gev else "MeV" if summary.pt > 1 else "TeV"
    return Problem(
        "pT",
        f"pT, read as {origin.momentum_unit}, has a median of {summary.pt:.3g} GeV and looks like "
        f"{likely}. {'Check --momentum-unit' if origin.is_file else 'Check momentum_unit'}.",
    )


def _length(summary: TrackSummary, origin: Origin) -> Problem | None:
    spread, n_events = summary.spread, np.count_nonzero(summary.tracks.counts[:1000])
    # An e+e- collider's beam spot is short. A file's unit can be confirmed, but an array's cannot,
    # so there only what is typical of the LHC counts.
    if origin.is_file:
        is_small = n_events >= 3 and not origin.length_is_known and 0 < spread < _LEAST_SPREAD
    else:
        in_metres = _M_SPREAD[0] < spread < _M_SPREAD[1] and summary.error < _TINIEST_ERROR
        is_small = n_events >= 8 and (_CM_SPREAD[0] < spread < _CM_SPREAD[1] or in_metres)
    if not is_small and spread <= _WIDEST_SPREAD * (1 if n_events >= 3 else 10):
        return None
    likely = "cm or m" if is_small and origin.length_unit == "mm" else "another unit"
    remedy = "Set or confirm --length-unit" if origin.is_file else "Check length_unit"
    return Problem(
        "z",
        f"z, read as {origin.length_unit}, spreads over {spread:.3g} mm where the LHC's beam spot "
        f"has 35 to 60, and looks like {likely}. {remedy}.",
    )


def _large_errors(summary: TrackSummary, origin: Origin) -> Problem | None:
    if summary.error <= _LARGEST_ERROR:
        return None
    remedy = "in its expression, as in --z-err 'error / 1000'" if origin.is_file else "to mm"
    return Problem(
        "z errors",
        f"z_err has a median of {summary.error:.3g} mm, and looks like a smaller unit than z's. "
        f"Scale it {remedy}.",
    )


def small_errors(tracks: Tracks, origin: Origin) -> Problem | None:
    """Most of the tracks that crowd around the hardest should be within their errors of it."""
    if (errors := tracks.get("z_err")) is None:
        return None
    n_events = max(int(tracks.offsets.searchsorted(_TRACKS_FOR_ERRORS)), 4)
    # A second, longer look before speaking up, since one displaced track can mislead the first.
    for count in (n_events, 20 * n_events):
        if not (factor := _scatter_over_errors(tracks, errors, count)):
            return None
    if _fit_one_vertex(tracks, errors, n_events):
        return None  # in heavy ions, the hardest track is often a fake beside the collision
    remedy = "in --z-err, or turn it off with --z-err ''" if origin.is_file else "or leave it out"
    return Problem(
        "z errors",
        f"z_err is far too small: a vertex's tracks scatter about {float(f'{factor:.1g}'):g} "
        f"times as widely. It may be a variance or in another unit, or the beam may be off the "
        f"axis. Mend it {remedy}.",
    )


def _fit_one_vertex(tracks: Tracks, errors: Array, n_events: int) -> bool:
    """Whether most tracks of the first events are within their errors of their event's median."""
    ends = tracks.offsets[: n_events + 1]
    n_fitting = 0
    for start, stop in itertools.pairwise(ends):
        z = tracks.z[start:stop]
        if len(ordered := _sorted_finite(z)):
            gaps = np.abs(z - ordered[len(ordered) // 2])
            n_fitting += int(np.count_nonzero((gaps > 0) & (gaps < 3 * errors[start:stop])))
    return bool(2 * n_fitting > ends[-1] - ends[0])


def _scatter_over_errors(tracks: Tracks, errors: Array, n_events: int) -> float:
    """0 unless it is large."""
    events, offsets, rows, hardest = around_hardest(tracks, n_events)
    if len(events) < 4:
        return 0.0
    counts = np.diff(offsets)
    with np.errstate(all="ignore"):
        gaps = np.abs(tracks.z[rows] - np.repeat(tracks.z[hardest], counts))
        near = np.flatnonzero((gaps < 30) & (gaps > 0) & (errors[rows] > 0))
        gaps, own = gaps[near], errors[rows][near]
        pulls = gaps / np.hypot(own, np.repeat(errors[hardest], counts)[near])
    n_fitting, ordered = np.count_nonzero(pulls < 3), np.sort(gaps)
    for width in (0.1, 0.5, 2.5, 10.0):
        inside, around = ordered.searchsorted([width, 3 * width])
        crowd = inside - (around - inside) / 2  # over the pile-up on either side
        if crowd > max(5 * math.sqrt(inside), n_fitting / 0.3):
            return float(np.median(pulls[gaps < width])) / 0.67
    return 0.0
