"""A track's time factor: how much likelier its time is from one collision than from any."""

import math

import numpy as np

from zvertex._jit import at, inlined_step, step, whole
from zvertex._jit.simd import (
    BLOCK,
    Block,
    clip,
    exp,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from zvertex._kernels.multivertex.event_data import T
from zvertex._kernels.multivertex.track_filter import Sorter
from zvertex._kernels.timing.event_data import (
    KAON,
    PEAKS,
    PION,
    PROTON,
    TT,
    Clock,
    TimeSettings,
    TrackTimes,
)
from zvertex._types import Array, Doubles

# ns. No timing layer is finer, and a coarser time cannot part collisions. Other units give either.
LEAST_ERROR, GREATEST_ERROR = 1e-3, 1.0
LIGHT = 299.792458  # mm/ns
MASSES = (0.13957, 0.49368, 0.93827)  # GeV: the pion, kaon and proton
MASS_SHARES = (0.74, 0.16, 0.1)  # of charged hadrons near 1 GeV at the LHC
WRONG_SHARE = 0.06  # of times: a hit of another particle, or a decay on the way
WRONG_WIDTH = 1.6  # durations: the scale of their Student-t, with 3 degrees of freedom
LAYER_RADIUS, LAYER_Z = 1160.0, 3000.0  # mm: without a path length, that of CMS is assumed
_LONGEST_PATH, _LATEST = 1e5, 1e3  # mm and ns: float32 has room for the powers of these
# A delay's error as a share of it: from the momentum, from a guessed path, and from a guessed η.
DELAY_ERROR, WITHOUT_PATH, WITHOUT_ETA = 0.03, 0.25, 0.6
_MAX_FACTOR = 300.0  # of a peak: far out in time, two wrong times must not make a collision
_SAMPLE = 100  # about so many times give the event's middle and spread
_SPREAD_PER_QUARTILES = 0.6  # of a normal distribution 0.74, but slow particles widen them
_LEAST_SPREAD, _ENOUGH_TO_TELL = 0.1, 6  # errors between the quartiles, and tracks
# (1 - u² / 35)¹⁶ has a variance of 1, and is near enough to a normal density.
_BELL_RANGE, _LEAST_BASE = 35.0, 0.2  # the second keeps it clear of slow subnormal numbers
_BELL_PEAK = math.gamma(17.5) / (math.gamma(17) * math.sqrt(_BELL_RANGE * math.pi))


@step
def read_times(
    given: TrackTimes, sources: Doubles, settings: TimeSettings, tracks: Array, sorter: Sorter
) -> Clock:
    """Fill in the times of the tracks at `sources` in the input, and sum up the event's."""
    n, n_timed, errors, times, own = len(sources), whole(0), 0.0, sorter.keys, sorter.values
    for i in range(n):
        source = at(whole(sources[i]))
        t, error = given.t[source], given.t_err[source] * settings.time_error_scale
        is_timed = (abs(t) < np.inf) & (error >= LEAST_ERROR) & (error <= GREATEST_ERROR)
        times[at(n_timed)] = own[i] = t
        n_timed += is_timed
        errors += error if is_timed else 0.0
        tracks[TT.is_timed, i], tracks[TT.t_err, i] = is_timed, error
        tracks[TT.path_length, i] = given.path_length[source] if len(given.path_length) else 0.0
        is_excluded = len(given.exclude) > 0 and abs(given.exclude[source]) > 0
        tracks[TT.is_fitted, i] = is_timed & (not is_excluded)
    store(tracks, TT.is_timed, n, 0.0)
    store(tracks, TT.is_fitted, n, 0.0)
    if n_timed == 0:
        return Clock(n_timed, 0.0, settings.beam_duration, 0.0, False)
    stride = 1 + n_timed // _SAMPLE
    count = n_timed // stride
    for j in range(count):
        times[j] = times[j * stride]
    for j in range(1, count):  # so few are sorted as fast by insertion
        t = times[j]
        while j > 0 and times[at(j - 1)] > t:
            times[at(j)], j = times[at(j - 1)], j - 1
        times[at(j)] = t
    origin, spread = times[count // 2], times[3 * count // 4] - times[count // 4]
    for i in range(n):
        tracks[TT.t, i] = own[i] - origin
    error, can_tell = errors / n_timed, count >= _ENOUGH_TO_TELL
    duration = max(settings.beam_duration, min(_SPREAD_PER_QUARTILES * spread, _LATEST) * can_tell)
    return Clock(n_timed, origin, duration, error, can_tell and spread < _LEAST_SPREAD * error)


@step
def set_peaks(tracks: Array, n: int, clock: Clock) -> None:
    """Each track's peaks and floor, over the density of its time in the event at large."""
    wide = 1 / (3 * (WRONG_WIDTH * clock.duration) ** 2)
    for i in range(0, n, BLOCK):
        is_timed, cosh2 = load(tracks, TT.is_timed, i) > 0.0, load(tracks, T.cosh2, i)
        t = where(is_timed, clip(load(tracks, TT.t, i), -_LATEST, _LATEST), 0.0)
        error = where(is_timed, load(tracks, TT.t_err, i), GREATEST_ERROR)
        path = load(tracks, TT.path_length, i)
        is_known = is_timed & (path > 0.0) & (path < _LONGEST_PATH)
        inverse = maximum(sqrt(maximum(cosh2 - 1.0, 0.0)) * (1 / LAYER_Z), 1 / LAYER_RADIUS)
        flight = where(is_known, path, sqrt(cosh2) / inverse) * (1 / LIGHT)
        doubt = where(is_known, DELAY_ERROR, WITHOUT_PATH)
        sinh = load(tracks, T.sinh, i)
        doubt = where(cosh2 > 2.0 + 2.0 * sinh * sinh, WITHOUT_ETA, doubt)  # sinh is then 0
        slowness = 1.0 / (cosh2 * load(tracks, T.pt, i) * load(tracks, T.pt, i))
        of_pion = sqrt(1.0 + MASSES[0] ** 2 * slowness)
        fall = 1.0 / (1.0 + wide * t * t)
        usual = wrong = WRONG_SHARE * (2 / math.pi) * math.sqrt(wide) * fall * fall
        for kind in range(len(PEAKS)):
            delay = flight * (sqrt(1.0 + MASSES[kind] ** 2 * slowness) - of_pion)
            start, variance = t - delay, error * error + doubt * doubt * delay * delay
            share = (1 - WRONG_SHARE) * MASS_SHARES[kind]
            in_event = 1.0 / (variance + clock.duration**2)
            usual += share * sqrt(in_event * (0.5 / math.pi)) * exp(-0.5 * start * start * in_event)
            store(tracks, PEAKS[kind].t, i, start)
            store(tracks, PEAKS[kind].weight, i, 1.0 / variance)
            store(tracks, PEAKS[kind].height, i, share * _BELL_PEAK / sqrt(variance))
        scale = where(is_timed, 1.0 / usual, 0.0)
        for peak in PEAKS:
            store(
                tracks, peak.height, i, minimum(load(tracks, peak.height, i) * scale, _MAX_FACTOR)
            )
        store(tracks, TT.floor, i, where(is_timed, wrong * scale, 1.0))
        store(tracks, TT.z_height, i, load(tracks, T.height, i))


@inlined_step
def bell(chi2: Block) -> Block:
    x = maximum(1.0 - chi2 * (1 / _BELL_RANGE), _LEAST_BASE)
    x = x * x
    x = x * x
    x = x * x
    return x * x


@inlined_step
def peak_at(
    tracks: Array, peak: tuple[int, int, int], i: int, t: float
) -> tuple[Block, Block, Block]:
    """For a block of tracks: the peak's part of their factor, and its slope and weight in t."""
    distance, weight = load(tracks, peak[0], i) - t, load(tracks, peak[1], i)
    slope = distance * weight
    return load(tracks, peak[2], i) * bell(slope * distance), slope, weight


@inlined_step
def time_factor(tracks: Array, i: int, t: float) -> Block:
    factor = load(tracks, TT.floor, i) + peak_at(tracks, PION, i, t)[0]
    return factor + peak_at(tracks, KAON, i, t)[0] + peak_at(tracks, PROTON, i, t)[0]


@inlined_step
def factor_and_pull(tracks: Array, i: int, t: float) -> tuple[Block, Block, Block]:
    """The factor, and its peaks' sums weighted by their slopes and by their weights."""
    a, slope_a, weight_a = peak_at(tracks, PION, i, t)
    b, slope_b, weight_b = peak_at(tracks, KAON, i, t)
    c, slope_c, weight_c = peak_at(tracks, PROTON, i, t)
    return (
        load(tracks, TT.floor, i) + a + b + c,
        a * slope_a + b * slope_b + c * slope_c,
        a * weight_a + b * weight_b + c * weight_c,
    )
