"""The problem that the polar angle θ was given as η."""

import numpy as np

from zvertex._arrays.events import Origin
from zvertex._arrays.tracks import Tracks
from zvertex._sanity.problem import Problem

_LEAST_TRACKS, _SAMPLE_TRACKS = 50, 2000
_LEAST_THETA = 0.005  # at η = 6; the η of one hemisphere comes closer to 0
_ASYMMETRY = 0.4  # radians, of an acceptance about the right angle
_FORWARD_THETA = 0.6  # no tracker sees only 0 < η < 0.6
_GREATEST_ETA = 10.0


def theta_as_eta(tracks: Tracks, origin: Origin) -> Problem | None:
    """θ is never negative, but nor is the η of a forward tracker, so its range must fit too."""
    if (eta := tracks.get("eta")) is None:
        return None
    sample = eta[:: len(eta) // _SAMPLE_TRACKS + 1]
    sample = sample[np.abs(sample) <= 180]  # the rest are missing, or sentinels
    if len(sample) < _LEAST_TRACKS or sample.min() < _LEAST_THETA:
        return None
    low, high = float(sample.min()), float(sample.max())
    is_central = high < np.pi and abs(low + high - np.pi) < _ASYMMETRY < high - low
    in_degrees = high > _GREATEST_ETA and np.mean(sample > _GREATEST_ETA) > 0.1
    if not (is_central or in_degrees or low < high < _FORWARD_THETA):
        return None
    half = "theta * pi / 360" if in_degrees else "theta / 2"
    remedy = f"--eta '-log(tan({half}))'" if origin.is_file else f"-log(tan({half}))"
    return Problem(
        "eta",
        f"eta lies between {low:.2f} and {high:.2f}, and looks like the polar angle theta"
        f"{' in degrees' if in_degrees else ''}. If it is, give {remedy} instead.",
    )
