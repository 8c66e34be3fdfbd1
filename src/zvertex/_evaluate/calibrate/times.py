"""Measure the beam's centre and width in time, and the scale of the tracks' time errors.

Both are fits of a mixture by expectation-maximisation, since a track's mass is unknown.
"""

import math
from typing import NamedTuple

import numpy as np

from zvertex._arrays.quantities import TIMING
from zvertex._arrays.tracks import Tracks
from zvertex._finders.method import Method
from zvertex._finders.multivertex.timing import are_timed
from zvertex._finders.parameters import Settings
from zvertex._kernels.timing import track_times
from zvertex._kernels.timing.track_times import LIGHT, MASS_SHARES, MASSES, WRONG_SHARE, WRONG_WIDTH
from zvertex._kernels.unweighted.moments import MAD_TO_SIGMA
from zvertex._types import Array, Doubles

_LEAST_PAIRS, _MOST_PAIRS = 100, 15_000  # they give the scale to 15% and 1%
_LEAST_EVENTS, _MOST_TRACKS = 5, 60_000  # of a beam
_STEPS, _BEAM_STEPS = 30, 8  # the fits have then settled to 0.5%
_LEAST_PEAK, _LEAST_CONTRAST = 0.12, 1.5  # its share of pairs, and the beam's width over its own


class Measured(NamedTuple):
    value: float = math.nan
    error: float = math.nan


class Times(NamedTuple):
    """Of the tracks that have one."""

    rows: Array
    events: Array
    starts: Doubles  # [mass, track]: its collision's time, if it has that mass
    blur: Doubles  # likewise: the variance of the delay
    variance: Doubles  # as stated

    def take(self, which: Array) -> "Times":
        return Times(*(values[..., which] for values in self))


def times_of(tracks: Tracks, settings: Settings) -> Times:
    """With the delays and their errors as the finder has them."""
    given = (tracks.columns.get(k, np.nan * tracks.pt) for k in (*TIMING, "eta", "pt"))
    t, error, path, eta, pt = np.array(list(given), float)
    doubt = np.where(path > 0, track_times.DELAY_ERROR, track_times.WITHOUT_PATH)
    doubt = np.where(np.isnan(eta), track_times.WITHOUT_ETA, doubt)
    eta = np.nan_to_num(eta, nan=1.0)
    inverse = np.maximum(np.abs(np.sinh(eta)) / track_times.LAYER_Z, 1 / track_times.LAYER_RADIUS)
    slowness = np.hypot(1, np.divide.outer(MASSES, pt * np.cosh(eta)))
    delay = np.where(path > 0, path, np.cosh(eta) / inverse) / LIGHT * (slowness - slowness[0])
    events = tracks.event_indices()
    times = Times(np.arange(len(t)), events, t - delay, (doubt * delay) ** 2, error**2)
    return times.take(are_timed(t, error, settings) & np.isfinite(delay).all(axis=0))


def _normal(squares: Doubles, variance: Doubles) -> Doubles:
    return np.asarray(np.exp(-squares / (2 * variance)) / np.sqrt(2 * math.pi * variance))


def _wrong(squares: Doubles, variance: float) -> Doubles:
    """The finder's density of wrong times, in a beam of that variance."""
    width2 = 3 * WRONG_WIDTH**2 * variance
    return 2 / (math.pi * math.sqrt(width2)) / (1 + squares / width2) ** 2


def centre_and_width(times: Times, scale: float) -> tuple[Measured, Measured]:
    """Tracks of one collision are not independent, so errors come from the scatter of events."""
    times = times.take(np.arange(min(len(times.rows), _MOST_TRACKS)))
    _, events = np.unique(times.events, return_inverse=True)
    if events.max(initial=0) + 1 < _LEAST_EVENTS:
        return Measured(), Measured()
    own, centre = scale**2 * times.variance + times.blur, float(np.median(times.starts[0]))
    least = track_times.LEAST_ERROR**2
    width2 = max((MAD_TO_SIGMA * float(np.median(np.abs(times.starts[0] - centre)))) ** 2, least)
    for _ in range(_BEAM_STEPS):
        gaps, total = times.starts - centre, width2 + own
        shares = (1 - WRONG_SHARE) * np.c_[list(MASS_SHARES)] * _normal(gaps**2, total)
        shares /= shares.sum(axis=0) + WRONG_SHARE * _wrong(gaps[0] ** 2, width2)
        steps = [
            np.bincount(events, np.sum(weights * misses, axis=0)) / (weights.sum() + 1e-9)
            for weights, misses in ((shares / total, gaps), (shares / total**2, gaps**2 - total))
        ]
        centre, width2 = centre + steps[0].sum(), max(width2 + steps[1].sum(), least)
    width, (error, error2) = math.sqrt(width2), np.linalg.norm(steps, axis=1)
    return Measured(centre, error), Measured(width, math.sqrt(width2 + error2) - width)


def pairs_of(method: Method, settings: Settings, tracks: Tracks, times: Times) -> Array:
    """[2, pair] of places in `times`, of tracks that share a vertex found without their times."""
    untimed = Tracks(tracks.offsets, **{k: v for k, v in tracks.columns.items() if k not in TIMING})
    vertex = method.run(untimed, settings, extras=("track_vertex",))["track_vertex"]
    places = np.asarray(vertex.values)[times.rows]
    # Tracks that are precise in z go together: they are the likeliest to share a collision.
    errors = np.asarray(method.z_errors(tracks, settings))[times.rows]
    order = np.lexsort((errors, places, times.events))
    first, second = pairs = order[: len(order) // 2 * 2].reshape(-1, 2).T
    is_pair = (places[first] == places[second]) & (times.events[first] == times.events[second])
    return np.asarray(pairs[:, is_pair & (places[first] >= 0)][:, :_MOST_PAIRS])


def error_scale(times: Times, pairs: Array, duration: float) -> Measured:
    """A pair is of one collision, of two, or has a wrong time. The first kind makes a peak."""
    if pairs.shape[1] < _LEAST_PAIRS or not duration > 0:
        return Measured()
    first, second = map(times.take, pairs)
    squares = (first.starts[:, None] - second.starts) ** 2
    variance, blur = first.variance + second.variance, first.blur[:, None] + second.blur
    of_two = _normal(squares, 2 * duration**2 + variance + blur)
    wrong = _wrong(squares[0, 0], 2 * duration**2)
    masses, kinds, scale2, blur2 = np.array(MASS_SHARES), np.array([0.45, 0.45, 0.1]), 1.0, 1.0
    for _ in range(_STEPS):
        total, prior = scale2 * variance + blur2 * blur, np.outer(masses, masses)[..., None]
        shares, others = kinds[0] * prior * _normal(squares, total), kinds[1] * prior * of_two
        density = np.sum(shares + others, axis=(0, 1)) + kinds[2] * wrong
        shares, others = shares / density, others / density
        part, excess = scale2 * variance / total, shares * (squares / total - 1)
        scale2 *= max(1 + np.sum(part * excess) / (1 + np.sum(shares * part**2)), 0.1)
        blur2 *= max(1 + np.sum((1 - part) * excess) / (1 + np.sum(shares * (1 - part) ** 2)), 0.1)
        kinds = np.array([shares.sum(), others.sum(), np.sum(kinds[2] * wrong / density)])
        by_mass, kinds = np.sum(shares + others, axis=2), kinds / len(variance)
        masses = (by_mass.sum(axis=0) + by_mass.sum(axis=1)) / (2 * by_mass.sum() + 1e-9)
    error = math.sqrt(scale2 * np.median(variance) / 2)
    if not (
        kinds[0] > _LEAST_PEAK and track_times.LEAST_ERROR < error < duration / _LEAST_CONTRAST
    ):
        return Measured()
    slopes = np.sum(part * excess, axis=(0, 1))
    return Measured(math.sqrt(scale2), math.sqrt(scale2) / float(np.linalg.norm(slopes)))
